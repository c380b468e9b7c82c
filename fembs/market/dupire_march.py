"""The march of Dupire's equation in the maturity, refined to a tolerance.

Prices are in units of the discounted forward, which takes the term qC out of the equation, and x is log(K/S).
The result is a `System` like any other, and the shared Radau scheme advances it.
"""

import itertools
import math

import numpy as np
from scipy import sparse

from ..mesh.grading import Focus, graded_axis
from ..models.black_scholes.problem import BlackScholesProblem
from ..pde.resolution import Resolution
from ..pde.scales import NARROWEST
from ..pde.system import System
from ..pricing.refinement import UNREACHED_SAFETY
from ..stepping.complementarity import PolicyIteration
from ..stepping.linear import Direct
from ..stepping.schemes.base import Step
from ..stepping.schemes.radau import Radau, radau_tableau
from ..stepping.stepper import Stepper
from ..util.arrays import Array, Matrix
from ..util.partition import gauss_rule, inset, split_evenly, with_breaks
from .dupire_elements import DupireElements

# The constants are empirical.
_LEVELS = (4, 1, 1), (6, 1, 2), (8, 1, 3), (11, 1, 5), (11, 2, 9), (11, 4, 16)
"""The degree, and the parts into which each cell and each step of the first level is divided."""
_LEAST_STEPS = 6
_EARLY_STEPS, _STEP_GROWTH = 5, 2.2
"""The steps shrink towards today by this factor, and so many of them lie before the first maturity."""
_WIDENINGS, _FARTHEST = 6, 60.0
_TRUNCATION_SHARE, _UNRESOLVED_SHARE = 1 / 10, 1 / 30
_LEAST_REDUCTION = 3.0
"""Changes that fall by less than this factor a level are given a safety factor."""
_LOOSEST, _ROUNDING = 1e-5, 1e-13


def refined_time_values(problem: BlackScholesProblem, x: Array, maturities: Array, tol: float) -> Array:
    """Return the time values and their errors, stacked. The problem is a call struck at the spot."""
    aim = min(tol, _LOOSEST)
    centre = math.log(problem.scale)
    deviations = min(math.sqrt(-2 * math.log(_TRUNCATION_SHARE * aim)) + 0.5, 9.0)
    reach = np.abs(np.array(problem.scales.path_range(centre, centre, deviations)) - centre)
    # The call price has its weight further up, by the variance.
    reach += [NARROWEST, NARROWEST + problem.scales.deviation**2]
    for remaining in range(_WIDENINGS, -1, -1):
        reach = np.minimum(reach, _FARTHEST)
        grid = _Grid(problem, -reach[0], reach[1], np.unique(maturities), aim)
        values, errors, leaks = _refine(grid, x, maturities, tol, aim, may_widen=remaining > 0)
        too_near = leaks > np.maximum(_TRUNCATION_SHARE * aim, errors.max() / 10)
        if (errors <= tol).all() or not (too_near & (reach < _FARTHEST)).any():
            break
        reach[too_near] *= 1.6
    return np.array([values, errors])


def _refine(
    grid: "_Grid", x: Array, maturities: Array, tol: float, aim: float, *, may_widen: bool
) -> tuple[Array, Array, Array]:
    """Return the values, their errors, and the bounds on the error from each end of the domain."""
    coarse = None
    change = np.full(len(grid.maturities), np.inf)
    which = np.searchsorted(grid.maturities, maturities)
    for level in _LEVELS:
        march = _March(grid, *level)
        errors = np.full(len(x), np.inf)
        if coarse is not None:
            # Over the whole mesh, two levels cannot agree by chance.
            earlier, change = change, np.abs(march.calls - coarse.calls_at(march.points)).max(axis=1)
            safety = np.where(change > earlier / _LEAST_REDUCTION, UNREACHED_SAFETY, 1.0)
            errors = (safety * change + march.missed + march.leaks.sum() + _ROUNDING)[which]
            if grid.resolution.rough:
                # Convergence is then uneven, so one small change proves nothing.
                errors = np.maximum(errors, earlier[which])
            leaking = march.leaks.max() > max(_TRUNCATION_SHARE * aim, 3 * change.max())
            if (errors <= tol).all() or (may_widen and leaking and march.leaks.sum() > tol / 2):
                break
        coarse = march
    return march.time_values(x, which), errors, march.leaks


class _Grid:
    """The first level's nodes and times, which follow the kink at the spot and the features of the model."""

    def __init__(
        self, problem: BlackScholesProblem, low: float, high: float, maturities: Array, tol: float
    ) -> None:
        self.problem, self.maturities = problem, maturities
        centre = math.log(problem.scale)
        self.resolution = Resolution(
            problem, (centre + low, centre + high), (centre, centre), _UNRESOLVED_SHARE * tol * problem.scale
        )
        self.nodes = self.resolution.resolved_nodes(centre + self._graded_nodes(low, high)) - centre
        self.times = self._times()

    def _deviations(self, times: Array) -> Array:
        """Return σ√t at the spot."""
        points, weights = gauss_rule(np.append(0, times))
        variances = self.problem.variance(np.array(math.log(self.problem.scale)), points)
        return np.maximum(np.sqrt(np.cumsum((variances * weights).sum(axis=1))), NARROWEST)

    def _graded_nodes(self, low: float, high: float) -> Array:
        first, last = self.maturities[[0, -1]]
        times = np.geomspace(first, last, 2 + int(math.log(last / first, 4)))
        deviations = np.maximum(self._deviations(times), self.problem.scales.deviation * times / last / 10)
        # The bend of the price travels with the forward.
        growths = self.problem.log_growth(0.0, np.outer(times, np.linspace(0, 1, 9)))
        foci = [
            Focus(path.min(), path.max(), max(deviation, np.ptp(path) / 100))
            for path, deviation in zip(growths, deviations, strict=True)
        ]
        breaks = self.resolution.spot_breaks - math.log(self.problem.scale)
        anchors = with_breaks(
            [low, 0.0, high], breaks[(breaks > low) & (breaks < high)], 1e-5 * deviations[0]
        )
        return graded_axis(foci, np.array(anchors), density=1.3 / math.sqrt(len(foci)), least_density=0.6)

    def _times(self) -> Array:
        problem, (first, last) = self.problem, self.maturities[[0, -1]]
        dates = np.array(self.resolution.dates)
        steps = _LEAST_STEPS + min(problem.scales.drift / problem.scales.deviation, 100)
        counts = np.ceil(steps * np.diff(problem.scales.clock(dates))).astype(int)
        times = np.union1d(self.resolution.time_grid(dates, np.maximum(counts, 1)), self.maturities)
        # The price is singular today, so no step is much longer than the time that has passed.
        early = last / _STEP_GROWTH ** np.arange(1, math.log(last / first, _STEP_GROWTH) + _EARLY_STEPS + 1)
        following = np.searchsorted(times, early)
        return np.union1d(times, early[times[following] > 1.2 * _STEP_GROWTH**0.5 * times[following - 1]])


class _March:
    """One level of refinement.

    Attributes
    ----------
    calls : ndarray
        The call prices at `points`, with a row for each maturity.
    leaks : ndarray
        Bounds on the error from the lower and the upper end. There the time value is set to 0, and its slope
        in x is then K times the probability of reaching that end, which the true time value cannot exceed.
    missed : float
        The error from what the steps did not integrate of the model's functions.
    """

    def __init__(self, grid: _Grid, degree: int, cell_parts: int, step_parts: int) -> None:
        self._problem, self._maturities = grid.problem, grid.maturities
        self._elements = DupireElements(split_evenly(grid.nodes, cell_parts), degree)
        self.points = self._elements.points
        self._ends = np.array([0, len(self.points) - 1])
        # A jump of the volatility at a node is sampled from either side.
        self._spots = self._elements.cell_points.copy()
        self._spots[:, [0, -1]] += np.outer(inset(self._elements.nodes), [1, -1])
        self._spots = grid.problem.scale * np.exp(self._spots)
        self._rows = np.repeat(np.arange(len(self.points)), np.diff(self._elements.operator.indptr))

        times = split_evenly(grid.times, step_parts)
        self.calls = self._solve(grid.times, times, step_parts)
        slopes = self._elements.basis.evaluate(self.points[self._ends], 1) @ self.calls.T
        slopes[0] += np.exp(self.points[0] - grid.problem.log_growth(0.0, self._maturities))
        self.leaks = np.abs(slopes).max(axis=1)
        self.missed = 0.0
        if grid.problem.sampled:
            tableau, lengths = radau_tableau(Radau.stages), np.diff(times)[:, None]
            stages = times[:-1, None] + lengths * np.minimum(tableau.nodes, 1 - 1e-9)
            missed = grid.resolution.quadrature_error(times, stages, lengths * tableau.weights)
            self.missed = missed / grid.problem.scale

    def _solve(self, stops: Array, times: Array, step_parts: int) -> Array:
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
        u, calls = self._intrinsic(self.points, 0.0), []
        wanted = np.isin(stops, self._maturities)
        for index, (start, end) in enumerate(itertools.pairwise(stops.tolist())):
            stepper.enter(start, end, exercising=False)
            edges = times[index * step_parts : (index + 1) * step_parts + 1].tolist()
            steps = [Step(a, b, (end - start) / step_parts) for a, b in itertools.pairwise(edges)]
            *_, u = Radau().advance(stepper, steps, u)
            if wanted[index + 1]:
                calls.append(u)
        return np.array(calls)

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
