"""The time steps and the nodes that are needed to resolve a model's coefficients on a domain.

Each coefficient is sampled along lines in time at fixed spots, and along slices in the spot at fixed times.
The error of interpolating it on a grid is weighted by its effect on the price, and compared with the
tolerance. A break is a point at which a coefficient or its slope jumps.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from ..util.panels import Breaks, LineFunction, Panels, distinct, fit_panels
from ..util.partition import Requirement, dense_integrals, subdivide, weighted_error
from .coordinates import LOG
from .curves import RATE_UNIT
from .one_factor import LINE_SHIFT, OneFactorProblem
from .sampling import LINES_PER_DEVIATION, SURFACE_SAMPLES, fit_in_time
from .scales import Surface

# The tuning constants of this module are empirical.
_TABLE_POINTS = 97
"""The positions at which the local standard deviation is tabulated."""
_MOST_LINES = 128
"""The positions at which a coefficient is sampled densely in time."""
_MOST_SLICES = 128
"""The times at which a coefficient is sampled densely in the spot."""
_SLICE_EDGES = np.concatenate([4.0 ** np.arange(-10, -1), np.linspace(0, 1, 9)])
"""There is a slice between any two of these fractions of the maturity. Smiles are steepest near today."""
_MOST_NEW_STEPS = 4000
_MOST_NEW_NODES = 600
_MOST_SPOT_BREAKS = 1000
_CHECK_SAMPLES = 3000
_CHECK_OFFSETS = np.array([-0.83, -0.21, 0.37, 0.94])
"""The positions of the independent check, in standard deviations from the median paths."""
_TIGHTEST_ACCURACY = 1e-11
_EARLY_EFFECT = 30.0
"""Early detail gets its own steps if the variance until then is worth so many tolerances."""


class _Slices(NamedTuple):
    """What sampling in the spot finds: stationary breaks, requirements on the mesh, and extra times."""

    breaks: Array
    requirements: list[Requirement]
    without_breaks: list[Requirement]
    """Further requirements on a mesh that has no nodes on the breaks."""
    early_times: Array


class Resolution:
    """A model's coefficients, sampled over the option's life and a range of positions on the problem's axis.

    Parameters
    ----------
    domain, starts : pair of float
        The range to sample, and the part of it in which the spot starts.
    tol : float
        The error of the price, in money, that is allowed for unresolved features of the coefficients.
    density : int
        A factor on the number of samples.

    Attributes
    ----------
    dates : tuple of float
        The event dates, and the times at which a coefficient jumps or bends anywhere in the domain.
    """

    def __init__(
        self,
        problem: OneFactorProblem,
        domain: tuple[float, float],
        starts: tuple[float, float],
        tol: float,
        density: int = 1,
    ) -> None:
        scales = problem.scales
        self._problem = problem
        self._scales = scales
        self._domain = domain
        self._density = density
        self._tol = max(tol, _TIGHTEST_ACCURACY * problem.scale)
        self._start = np.clip(starts, *domain)
        self._paths = np.clip(scales.path_range(*starts, 0.0), *domain)
        self._table = np.linspace(*domain, _TABLE_POINTS)
        local = scales.deviations_at(self._table)
        # The volatility may vanish at the strike, and still move the price from elsewhere.
        self._deviation = max(scales.deviation, min(local.max(), 1.0) / 30)
        self._local = np.maximum(local, self._deviation / 10)
        steps = np.diff(self._table) / np.maximum(self._local[1:], self._local[:-1])
        # The distance along the axis, counted in local standard deviations.
        self._distance = np.append(0.0, steps.cumsum())
        self._per_variance, self._per_rate = _sensitivities(problem, min(self._deviation, 1.0))

        self.dates = problem.dates
        self._has_moving_breaks = False
        self._in_time = [
            Requirement(curve.panels, lambda _, t: self._per_rate / self._tol) for curve in problem.curves
        ]
        if not problem.steady:
            for surface in problem.surfaces:
                self._sample_in_time(surface)

    def even_points(self, per_deviation: float, most: int) -> Array:
        """Return positions across the domain, with so many to each local standard deviation."""
        count = min(max(math.ceil(per_deviation * self._distance[-1]), 8), most)
        return np.interp(np.linspace(0, self._distance[-1], count + 1), self._distance, self._table)

    def _chance_to_reach(self, x: Array) -> Array:
        """Overestimate the chance that the spot gets to x."""
        here = np.interp(x, self._table, self._distance)
        away = here - np.clip(here, *np.interp(self._paths, self._table, self._distance))
        return np.exp(-(away**2) / 3)

    def _sensitivity(self, surface: Surface, x: Array) -> Array:
        """Return the derivative of the price in a coefficient's integral over time, at x."""
        by_role = {"variance": self._per_variance, "drift": self._per_rate}
        per_integral = by_role.get(surface.role, self._problem.scale)
        # The state spends less time where σ is high.
        return per_integral * np.minimum(self._deviation / np.interp(x, self._table, self._local), 1) ** 2

    def _deviation_at(self, t: Array) -> Array:
        """Return the standard deviation of the log spot at t."""
        return self._deviation * np.sqrt(self._scales.clock(t))

    def _sample_in_time(self, surface: Surface) -> None:
        problem = self._problem
        edges = self.even_points(LINES_PER_DEVIATION * math.sqrt(self._density), _MOST_LINES)
        across = fit_in_time(
            f"the {surface.role}",
            surface.function,
            (edges[1:] + edges[:-1]) / 2,
            problem.maturity,
            samples=SURFACE_SAMPLES * self._density,
            known=problem.dates,
            unit=0.0 if surface.role == "variance" else RATE_UNIT,
            lenient=True,
        )

        def weight(x: Array, t: Array) -> Array:
            return self._sensitivity(surface, x) / self._tol * self._chance_to_reach(x) / LINES_PER_DEVIATION

        for panels in (surface.panels, across):
            stationary, moving = self._classify_breaks(panels, LINE_SHIFT)
            if panels is across:
                self.dates = problem.with_breaks(self.dates, stationary)
            self._in_time.append(Requirement(panels, weight, moving, lambda _, t: t / 8))

    def _classify_breaks(self, panels: Panels, shift: Array | float) -> tuple[Array, Breaks]:
        """Return the positions of the stationary breaks, which a grid can follow, and the moving breaks."""
        lines, positions = panels.breaks
        if not len(positions):
            return positions, panels.breaks
        stationary = panels.stationary(shift)
        self._has_moving_breaks = self._has_moving_breaks or not stationary.all()
        span = panels.end - panels.start
        return distinct(positions[stationary], span), Breaks(lines[~stationary], positions[~stationary])

    def resolved_times(self, edges: Array) -> Array:
        """Add times to a grid that holds all `dates`, until it resolves the coefficients."""
        return subdivide(edges, self._in_time, _MOST_NEW_STEPS)

    def time_grid(self, dates: Array, counts: Array, power: int = 1) -> Array:
        """Return a grid that resolves the coefficients, with at least so many steps between two dates.

        With a `power` of 1 the steps are equal on `LengthScales.clock`. With 2 they are equal in the square
        root of the clock's time to the next date.
        """
        counts = counts * self._density
        interval = np.repeat(np.arange(len(counts)), counts - 1)
        rank = np.arange(len(interval)) - (np.cumsum(counts - 1) - counts)[interval]
        readings = self._scales.clock(dates)
        inner = readings[interval + 1] - np.diff(readings)[interval] * (rank / counts[interval]) ** power
        times = np.concatenate([dates, self._scales.time_at(inner), self._in_spot.early_times])
        return self.resolved_times(np.unique(times))

    @cached_property
    def _in_spot(self) -> _Slices:
        found = [
            _Slices(np.empty(0), [], [], np.empty(0)),
            *map(self._sample_in_spot, self._problem.surfaces),
        ]
        return _Slices(
            distinct(np.concatenate([each.breaks for each in found]), np.ptp(self._domain)),
            [requirement for each in found for requirement in each.requirements],
            [requirement for each in found for requirement in each.without_breaks],
            np.concatenate([each.early_times for each in found]),
        )

    def _sample_in_spot(self, surface: Surface) -> _Slices:
        maturity = self._problem.maturity
        is_variance = surface.role == "variance"
        times, durations, lengths = self._slices
        least = 1e-4 * self._deviation**2 / maturity
        bounds = [x for x in self._problem.axis_limits if x in self._domain and self._problem.axis is not LOG]
        # The derivative of the price in the sampled function, for a change at all spots and times.
        sensitivity = self._per_variance * self._deviation**2 if is_variance else self._per_rate

        def function(t: Array, x: Array) -> Array:
            values = surface.function(x, t)
            if not is_variance:
                return values * maturity
            for bound in bounds:
                # A variance may vanish on a bound. That needs no refinement, so it is filled in.
                values = values + self._deviation**2 / maturity * np.exp(-np.abs(x - bound) / self._deviation)
            # The logarithm shows a dip towards 0, which holds the spot back, as clearly as a peak.
            return np.log(values + least)

        def fit(lines: Array, known: Array, lenient: bool) -> tuple[Panels, Array, Breaks]:
            samples = SURFACE_SAMPLES * self._density
            panels = fit_panels(
                function, lines, *self._domain, samples=samples, known=known, unit=1.0, lenient=lenient
            )
            return panels, *self._classify_breaks(panels, np.interp(panels.breaks.lines, times, lengths) / 4)

        def weight(t: Array, x: Array) -> Array:
            # The density of the spot is at most 1/width, early on too.
            width = np.maximum(self._deviation_at(t), np.abs(x - np.clip(x, *self._paths)))
            fraction = np.interp(t, times, durations)
            return sensitivity / self._tol * fraction * self._chance_to_reach(x) / (2.5 * width)

        # The breaks of one slice often serve all, which saves the search for them.
        last_slice, first, _ = fit(times[-1:], np.empty(0), lenient=False)
        panels, further, moving = fit(times, first, lenient=True)
        breaks = distinct(np.append(first, further), np.ptp(self._domain))
        if len(breaks) > _MOST_SPOT_BREAKS:
            self._has_moving_breaks = True
            breaks = np.sort(breaks[np.argsort(-self._chance_to_reach(breaks))[:_MOST_SPOT_BREAKS]])
        requirement = Requirement(panels, weight, moving, lambda t, _: self._deviation_at(t) / 8)
        at_breaks = Requirement(last_slice, lambda t, x: weight(t, x) / durations[-1])
        return _Slices(breaks, [requirement], [at_breaks], self._early_times(panels))

    def _early_times(self, panels: Panels) -> Array:
        """Return the early times at which a coefficient varies within one standard deviation of the spot.

        A steep smile does so. It may change slowly at each fixed spot, but it changes quickly along a path,
        so short steps are needed there.
        """
        deviation_then = self._deviation_at(panels.lines)
        near = np.abs(panels.left - np.clip(panels.left, *self._start)) < 3 * deviation_then
        matters = deviation_then**2 * self._per_variance > _EARLY_EFFECT * self._tol
        early = panels.lines < self._problem.maturity / 16
        return np.unique(
            panels.lines[panels.refined & (panels.width < deviation_then / 2) & near & matters & early]
        )

    @cached_property
    def _slices(self) -> tuple[Array, Array, Array]:
        """The slices' times, the fraction of the clock that each stands for, and their intervals' lengths."""
        maturity = self._problem.maturity
        if self._problem.steady:
            return np.array([maturity / 2]), np.ones(1), np.array([maturity])
        edges = self.resolved_times(np.array(self._problem.with_breaks(self.dates, maturity * _SLICE_EDGES)))
        edges = edges[(edges == 0) | (edges > 1e-7 * maturity)]
        chosen = np.unique(np.linspace(0, len(edges) - 2, _MOST_SLICES * self._density).round().astype(int))
        lengths = np.diff(edges)[chosen]
        fractions = np.diff(self._scales.clock(np.append(edges[chosen], maturity)))
        # A time just off the middle is unlikely to be a round number, at which a coefficient may jump.
        return edges[chosen] + 0.47 * lengths, fractions, lengths

    @property
    def spot_breaks(self) -> Array:
        """The positions at which a coefficient has a break, for part of the time or throughout."""
        return self._in_spot.breaks

    def resolved_nodes(self, nodes: Array) -> Array:
        """Add nodes to a mesh that holds all `spot_breaks`, until it resolves the coefficients."""
        return subdivide(nodes, self._in_spot.requirements, _MOST_NEW_NODES, finest=1e-5 * self._deviation)

    def mesh_error(self, nodes: Array) -> float:
        """Estimate the error of the price from what a mesh on the axis leaves unresolved."""
        requirements = self._in_spot.requirements + self._in_spot.without_breaks
        return self._tol * sum(weighted_error(nodes, each) for each in requirements)

    @property
    def rough(self) -> bool:
        """Whether a coefficient has breaks that no grid follows, so that convergence is slow and uneven."""
        # Reading `_in_spot` does the sampling in the spot, which may set `_has_moving_breaks`.
        return bool(self._in_spot.requirements) and self._has_moving_breaks

    def quadrature_error(self, edges: Array, times: Array, weights: Array) -> float:
        """Estimate the error of the price from what a march's own quadrature missed of the coefficients.

        `times` and `weights` have a row for each step between the `edges`. They are compared with a dense
        quadrature at times and spots that no earlier sampling used.
        """
        problem = self._problem
        checked: list[tuple[LineFunction, Array, Array | float]] = [
            (curve.on_line, np.zeros(1), self._per_rate) for curve in problem.curves
        ]
        for surface in problem.surfaces:
            first, last = np.interp(self._paths, self._table, self._distance)
            distances = np.linspace(first, last, len(_CHECK_OFFSETS)) + _CHECK_OFFSETS
            lines = np.interp(distances, self._distance, self._table)
            checked.append((surface.function, lines, self._sensitivity(surface, lines)))
        error = 0.0
        for function, lines, sensitivity in checked:
            used = (function(lines[:, None, None], times) * weights).sum(axis=-1)
            missed = dense_integrals(function, lines, edges, _CHECK_SAMPLES * self._density) - used
            error += np.mean(sensitivity * np.abs(missed.cumsum(axis=1)).max(axis=1))
        return float(error)


def _sensitivities(problem: OneFactorProblem, deviation: float) -> tuple[float, float]:
    """Return rough bounds on the derivatives of the price in ∫ σ² dt and in ∫ r dt."""
    nearby = problem.on_axis(problem.kinks or [problem.landmark])[:, None] + deviation * np.linspace(-1, 1, 9)
    payoffs = problem.payoff(np.clip(problem.axis.spot(nearby), *problem.bounds[0]))
    variation = float(np.ptp(payoffs, axis=1).max())
    if barrier := problem.barrier:
        variation += float(np.abs(problem.payoff(np.array(barrier.levels)) - barrier.rebate).max())
    variation = max(variation, problem.scale * deviation)
    return 0.25 * variation / deviation**2, problem.scale + 0.4 * variation / deviation
