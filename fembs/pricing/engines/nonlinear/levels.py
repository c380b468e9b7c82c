"""The nested discretisations of a nonlinear problem. Level n has 2ⁿ times the cells and steps of level 0."""

import dataclasses
import itertools
import math

import numpy as np

from ....mesh.grading import Focus
from ....models.nonlinear.base import Variance
from ....models.nonlinear.convexity import true_kinks
from ....models.nonlinear.problem import NonlinearProblem
from ....pde.coordinates import SpotCoordinates
from ....pde.derivatives import Derivatives
from ....pde.one_factor_equation import OneFactorEquation
from ....stepping.contract import Contract
from ....stepping.layer import roles_of
from ....util.arrays import Array
from ..interval.domain import TruncatedDomain
from .linear_elements import LinearLayer, LumpedLinear
from .march import MonotoneMarch, Observer

# All are empirical. The first three describe level 0.
_DENSITY = 2.0
_STEPS = 10
_FEWEST_STEPS = 2
# The widths of the grading at a kink and at a jump, in standard deviations. They are small because a
# nonlinear equation does not smooth away the errors of its first steps.
_KINK_WIDTH = 0.1
_JUMP_WIDTH = 0.003
# The power p of the steps' grading τ = (k/n)ᵖ after each date.
_KINK_POWER = 2
_JUMP_POWER = 3
_NEWTON_SHARE = 1e-3
"""The fraction of the tolerance that Newton's method may leave, over all the steps."""
_CELLS_PER_CALL = 500
"""The fixed cost of a step, in cells."""
_WIDENINGS = 3
_SPARE_WIDTH = 1.2
"""The domain is kept if the volatility that it was chosen for is too low by less than this factor."""


class Levels:
    """The meshes and the steps for a problem at some spots.

    Without barriers, dividends or exercise, a law in S²Γ alone is the same in the forward as in the spot.
    The problem is then solved in the forward, where there is no drift, and kinks stay on their nodes.

    Attributes
    ----------
    domain : TruncatedDomain
        That of a linear problem whose paths go at least as far.
    law : DiffusionLaw
        The diffusion on that domain.
    """

    def __init__(self, problem: NonlinearProblem, spots: Array, tol: float) -> None:
        self._given = problem
        self._spots = spots
        self._tol = tol
        events = problem.barrier or problem.option.exercise or problem.schedule.dividends
        self._in_forward = problem.nonlinear_vol.homogeneous and not events
        self._build_domain(problem.widening)

    def _in_frame(self, problem: NonlinearProblem) -> tuple[NonlinearProblem, float]:
        """Return the problem that is solved, and the factor that takes the user's spots to its own."""
        if not self._in_forward:
            return problem, 1.0
        model = dataclasses.replace(problem.model, dividend_yield=problem.model.rate)
        return problem.with_model(model), math.exp(problem.log_growth(0.0, problem.maturity))

    def _build_domain(self, widening: float) -> None:
        problem, growth = self._in_frame(self._given)
        vol = problem.nonlinear_vol
        self._widening = widening
        linear = problem.linear(
            widening * vol(problem.scale, 0.0) if vol.homogeneous else lambda spot, t: widening * vol(spot, t)
        )
        domain = TruncatedDomain(linear, growth * self._spots, self._tol)
        self._terms = {"payoff": domain.problem.payoff, "barrier": domain.problem.barrier}
        self.problem = problem = problem.with_terms(**self._terms)
        self.law = problem.law_on(domain.domains[0])

        kinks = true_kinks(problem.payoff, domain.domains[0])
        barriers = problem.barrier.levels if problem.barrier else ()
        jumps = {*barriers, *(kink for kink, signs in kinks.items() if len(signs) == 2)}
        deviation = domain.scales.deviation
        self.domain = domain.refocused(
            [
                Focus(math.log(at), math.log(at), deviation * (_JUMP_WIDTH if at in jumps else _KINK_WIDTH))
                for at in sorted({*kinks, *jumps})
            ]
        )
        self.probes = self.domain.probes(self._spots)
        self._power = _JUMP_POWER if jumps else _KINK_POWER
        self._cells = self.domain.cells(_DENSITY)
        self._dates = np.array(problem.schedule.event_dates)
        if domain.resolution is not None and not vol.homogeneous:
            # The steps integrate the rates exactly, but only sample a user's vol.
            self._dates = domain.resolution.resolved_times(np.array(domain.resolution.dates))
        shares = np.diff(domain.scales.clock(self._dates))
        self._steps = np.ceil(np.maximum(_STEPS * np.sqrt(shares), _FEWEST_STEPS)).astype(int)

    def widen(self) -> bool:
        """Widen the domain for the largest diffusion in a coarse march. Return whether that succeeded."""
        vol = self.law.vol
        if vol.linear_vol(1) is not None or vol.linear_vol(-1) is not None:
            return True
        for _ in range(_WIDENINGS):
            if (needed := self._needed_widening()) <= _SPARE_WIDTH * self._widening:
                return True
            self._build_domain(needed)
        return False

    def _needed_widening(self) -> float:
        """Return the factor by which the effective volatility exceeds the linear one.

        Its square is the time average of the largest ratio of the slope ∂(σ²x)/∂x to the linear variance.
        """
        parts = []

        def observe(spots: Array, t: float, length: float, variance: Variance) -> None:
            linear = np.square(self.law.vol(spots, t)) + 0 * spots
            parts.append(length * (variance.slope / np.maximum(linear, linear.mean() / 100 + 1e-300)).max())

        self.derivatives(0, self._spots, observer=observe)
        return math.sqrt(sum(parts) / self.problem.maturity)

    def work(self, level: int) -> float:
        """Return the cost of a level, in cells times steps."""
        cells = (int(self._cells.sum()) << level) + _CELLS_PER_CALL
        steps = int(self._steps.sum()) << level
        layers = 2 if roles_of(self.problem)[-1].waiting else 1
        return float(cells * steps * layers)

    def derivatives(
        self,
        level: int,
        spots: Array,
        shifted: NonlinearProblem | None = None,
        observer: Observer | None = None,
    ) -> Derivatives:
        """Return a level's price at some spots, under the problem's own model or a nearby one."""
        given = self._given if shifted is None else shifted
        problem, growth = self._in_frame(given)
        problem = problem.with_terms(**self._terms)
        law = dataclasses.replace(self.law, problem=problem, vol=problem.nonlinear_vol)
        grids = self._grids(level)
        # A difference of two prices magnifies what Newton's method leaves.
        solve_tol = _NEWTON_SHARE ** (1 if shifted is None else 2) * self._tol / sum(map(len, grids))
        profile = MonotoneMarch(self._contract(problem, level), law, solve_tol, observer).run(grids)
        found = profile.derivatives(growth * spots).composed(np.full((len(spots), 1), growth))
        if not self._in_forward:
            return found
        return found._replace(theta=found.theta - given.carry(0.0) * spots * found.gradient[:, 0])

    def _contract(self, problem: NonlinearProblem, level: int) -> Contract[LinearLayer]:
        nodes = np.exp(self.domain.nodes(self._cells << level))
        layers = []
        for role, ends in zip(roles_of(problem), self.domain.domains, strict=True):
            first, last = np.abs(nodes[:, None] - ends).argmin(axis=0)
            own = np.concatenate([ends[:1], nodes[first + 1 : last], ends[1:]])
            equation = OneFactorEquation(problem, SpotCoordinates(), ends)
            layers.append(LinearLayer(equation, LumpedLinear(own), role))
        return Contract(layers)

    def _grids(self, level: int) -> list[Array]:
        grids = []
        for (start, end), steps in zip(itertools.pairwise(self._dates), self._steps << level, strict=True):
            shares = (np.arange(steps + 1) / steps) ** self._power
            grids.append(end * (1 - shares) + start * shares)
        return grids[::-1]
