"""The march of Dupire's equation in the maturity.

Prices are in units of the discounted forward, which takes the term qC out of the equation, and x is log(K/S).
The result is a `System` like any other, and the shared Radau scheme advances it.
"""

import itertools

import numpy as np
from scipy import sparse

from ..pde.system import System
from ..stepping.complementarity import PolicyIteration
from ..stepping.linear import Direct
from ..stepping.march import march
from ..stepping.schemes.radau import Radau, radau_tableau
from ..stepping.stepper import Stepper
from ..stepping.timeline import Steps
from ..util.arrays import Array, Matrix
from ..util.partition import inset, split_evenly
from .dupire_elements import DupireElements
from .dupire_grid import DupireGrid


class DupireMarch:
    """One solve, with each cell and each step of a grid divided into so many parts.

    Attributes
    ----------
    calls : ndarray
        The call prices at `points`, with a row for each maturity.
    truncation : ndarray
        Bounds on the error from the lower and the upper end. There the time value is set to 0, and its slope
        in x is then K times the probability of reaching that end, which the true time value cannot exceed.
    missed : float
        The error from what the steps did not integrate of the model's functions.
    """

    def __init__(self, grid: DupireGrid, degree: int, cell_parts: int, step_parts: int) -> None:
        self._problem, self._maturities = grid.problem, grid.maturities
        self._elements = DupireElements(split_evenly(grid.nodes, cell_parts), degree)
        self.points = self._elements.points
        self._ends = np.array([0, len(self.points) - 1])
        # A jump of the volatility at a node is sampled from either side.
        self._spots = self._elements.cell_points.copy()
        self._spots[:, [0, -1]] += np.outer(inset(self._elements.nodes), [1, -1])
        self._spots = grid.problem.scale * np.exp(self._spots)
        self._rows = np.repeat(np.arange(len(self.points)), np.diff(self._elements.operator.indptr))

        self.calls = self._solve(grid.times, step_parts)
        slopes = self._elements.basis.evaluate(self.points[self._ends], 1) @ self.calls.T
        slopes[0] += np.exp(self.points[0] - grid.problem.log_growth(0.0, self._maturities))
        self.truncation = np.abs(slopes).max(axis=1)
        self.missed = 0.0
        if grid.problem.sampled:
            times = split_evenly(grid.times, step_parts)
            tableau, lengths = radau_tableau(Radau.stages), np.diff(times)[:, None]
            stages = times[:-1, None] + lengths * np.minimum(tableau.nodes, 1 - 1e-9)
            missed = grid.resolution.quadrature_error(times, stages, lengths * tableau.weights)
            self.missed = missed / grid.problem.scale

    def _solve(self, stops: Array, step_parts: int) -> Array:
        mass = self._elements.weights.copy()
        mass[self._ends] = 0
        system = System(
            sparse.csr_array(sparse.diags_array(mass)),
            self._operator,
            self._load,
            self._ends,
            self._problem.steady,
        )
        stepper = Stepper(system, Direct(), PolicyIteration())
        plan = [Steps(start, end, step_parts) for start, end in itertools.pairwise(stops.tolist())]
        initial = self._intrinsic(self.points, 0.0)
        history = march(stepper, Radau(), plan, initial, restart=lambda _, u: u, stride=step_parts)
        return history.coefficients[np.isin(stops, self._maturities)]

    def _intrinsic(self, x: Array, t: Array | float) -> Array:
        """Return the call price without volatility."""
        return np.maximum(-np.expm1(x - self._problem.log_growth(0.0, t)), 0)

    def _operator(self, t: float) -> Matrix:
        """Return A(t) of the weak form, with each row scaled so that the mass is the same at all times."""
        elements, problem = self._elements, self._problem
        with np.errstate(divide="ignore", over="ignore"):
            variances = np.square(problem.vol(self._spots, t))
            diffusion = elements.weights / elements.lumped(2 * elements.cell_weights / variances)
        entries = diffusion[self._rows] * elements.operator.data + problem.carry(t) * elements.convection.data
        at_ends = (self._rows == 0) | (self._rows == self._ends[1])
        entries[at_ends] = (self._rows == elements.operator.indices)[at_ends]
        return sparse.csr_array((entries, elements.operator.indices, elements.operator.indptr))

    def _load(self, t: float) -> Array:
        load = np.zeros(len(self.points))
        load[self._ends] = self._intrinsic(self.points[self._ends], t)
        return load

    def calls_at(self, x: Array) -> Array:
        """Return the call prices at log strikes within the domain, with a row for each maturity."""
        return (self._elements.basis.evaluate(x) @ self.calls.T).T

    def time_values(self, x: Array, which: Array) -> Array:
        """Return the time values at log strikes, each at the maturity of the given number."""
        values = np.zeros(len(x))
        (inside,) = np.nonzero((x > self.points[0]) & (x < self.points[-1]))
        inside = inside[np.argsort(which[inside], kind="stable")]
        for places in np.split(inside, np.flatnonzero(np.diff(which[inside])) + 1) if len(inside) else ():
            index = which[places[0]]
            calls = self._elements.basis.evaluate(x[places]) @ self.calls[index]
            values[places] = calls - self._intrinsic(x[places], self._maturities[index])
        return values
