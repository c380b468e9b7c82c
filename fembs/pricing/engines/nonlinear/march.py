"""The monotone march: implicit Euler steps of lumped linear elements, each solved by Newton's method.

The scheme is monotone, stable and consistent, so by the theorem of Barles and Souganidis it converges to the
viscosity solution. Where σ²Γ is piecewise linear in Γ, Newton's method is Howard's policy iteration.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ....errors import ConvergenceError
from ....models.nonlinear.base import Variance
from ....models.nonlinear.diffusion_law import DiffusionLaw
from ....stepping import kernels
from ....stepping.contract import Contract
from ....stepping.interval_layer import value_at_barrier
from ....stepping.profiles import Profile
from ....util.arrays import Array
from .linear_elements import LinearLayer

# All are empirical.
_UNDAMPED_ITERATIONS = 12
_SPARE_ITERATIONS = 200
"""Newton's method may take one iteration for each node, and this many more."""
_ROUNDING = 1e-13

Observer = Callable[[Array, float, float, Variance], None]
"""A function that is called after each step with the inner nodes, the time, the length and the variance."""


class MonotoneMarch:
    """The march of one contract from expiry to today. Each step is solved to `solve_tol`, in money."""

    def __init__(
        self,
        contract: Contract[LinearLayer],
        law: DiffusionLaw,
        solve_tol: float,
        observer: Observer | None = None,
    ) -> None:
        self._contract = contract
        self._law = law
        self._solve_tol = solve_tol
        self._observer = observer
        self._problem = law.problem

    def run(self, grids: Sequence[Array]) -> Profile:
        """Return today's price, given the falling times of each interval between dates, from expiry back."""
        contract = self._contract
        maturity = self._problem.maturity
        u = contract.initial()
        for times in grids:
            if times[0] < maturity:
                u = contract.restart(maturity - times[0], u)
            # The parts are views, and the plain option of a knock-in comes first.
            parts = contract.split(u)
            start = float(times[-1])
            numbers = contract.in_force(start)
            traces = np.empty(0)
            waiting = contract.layers[numbers[-1]]
            levels = list(waiting.barriers.values()) if waiting.waiting else []
            for number in numbers:
                layer = contract.layers[number]
                watched = np.abs(layer.space.nodes[:, None] - levels).argmin(axis=0)
                traces = self._advance(layer, parts[number], times, self._ends(layer, times, traces), watched)
        return contract.profiles(u, 0.0)[-1]

    def _ends(self, layer: LinearLayer, times: Array, traces: Array) -> Array:
        """Return the values at both ends after each step. `traces` are the plain option's on the barriers."""
        start = float(times[-1])
        ends = np.array(layer.far_field.between_dates(layer.space.nodes[[0, -1]], times[1:], start))
        for place, (end, level) in enumerate(layer.barriers.items()):
            given = traces[:, place] if layer.waiting else value_at_barrier(self._problem, level, start)
            ends[:, int(end == "upper")] = given
        return ends

    def _advance(self, layer: LinearLayer, u: Array, times: Array, ends: Array, watched: Array) -> Array:
        """March a layer in place; return its values at the `watched` nodes after each step."""
        problem = self._problem
        law = self._law
        space = layer.space
        spots = space.nodes[1:-1]
        stencil = space.stencil
        least_slope = law.least_slope
        obstacle = np.full(len(spots), -np.inf)
        exercised = np.zeros(len(spots), dtype=bool)
        if not layer.waiting and times[-1] >= problem.schedule.american_from:
            obstacle = layer.exercise_values[1:-1]
            np.maximum(u[1:-1], obstacle, out=u[1:-1])
        # These weights make each step exact for a price that is linear in the spot.
        discounts = problem.discount(times[1:], times[:-1]).tolist()
        carries = (-np.expm1(-problem.log_growth(times[1:], times[:-1]))).tolist()
        compoundings = (1 / problem.discount(times[1:], problem.maturity)).tolist()
        traces = np.empty((len(ends), len(watched)))
        solve = kernels.monotone.solve_linearised
        tangent_error = kernels.monotone.tangent_error

        x = space.cash_gamma(u)
        variance = law(spots, float(times[0]), x)
        for step, (t, length) in enumerate(zip(times[1:].tolist(), (-np.diff(times)).tolist(), strict=True)):
            known = discounts[step] * u[1:-1]
            last_error = math.inf
            damping = 1.0
            u[0], u[-1] = ends[step]
            # A law that jumps at a date is taken from inside the interval.
            inside = t + 1e-9 * length
            for iteration in range(len(spots) + _SPARE_ITERATIONS):
                new_x = solve(
                    stencil, length, carries[step], least_slope, known, obstacle, exercised, x, *variance, u
                )
                new = law(spots, inside, new_x, compoundings[step])
                error = length / 2 * tangent_error(stencil, u, x, *variance, new_x, new.value)
                if error <= self._solve_tol:
                    break
                if iteration >= _UNDAMPED_ITERATIONS and not law.vol.homogeneous:
                    # Newton's method may cycle if σ²Γ is neither convex nor concave, as a user's can be.
                    damping = max(damping / 2, 1 / 64) if error >= last_error else min(1.2 * damping, 1.0)
                    new_x = x + damping * (new_x - x)
                    new = law(spots, inside, new_x, compoundings[step])
                x = new_x
                variance = new
                last_error = error
            x = new_x
            variance = new
            if not least_slope and variance.slope.min() <= 0:
                law.check(spots, t, x, variance, _ROUNDING * stencil[0] * np.abs(u[1:-1]))
            if not error <= self._solve_tol:
                raise ConvergenceError(
                    f"Newton's method did not converge at time {t:g}; vol has to be continuous in gamma, "
                    "except at a gamma of 0"
                )
            if self._observer is not None:
                self._observer(spots, inside, length, variance)
            if len(watched):
                traces[step] = u[watched]
        return traces
