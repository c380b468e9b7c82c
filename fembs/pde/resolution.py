"""A model's functions resolved on a domain: the breaks, the steps and the nodes that they call for."""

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

_TABLE_POINTS = 97
_MOST_LINES = 128
_MOST_SLICES = 128
# A surface is sliced at least at these shares of the maturity. It tends to be steepest near today.
_SLICE_EDGES = np.concatenate([4.0 ** np.arange(-10, -1), np.linspace(0, 1, 9)])
_MOST_NEW_STEPS, _MOST_NEW_NODES, _MOST_SPOT_BREAKS = 4000, 600, 1000
_CHECK_SAMPLES = 3000
_CHECK_OFFSETS = np.array([-0.83, -0.21, 0.37, 0.94])
_TIGHTEST_ACCURACY = 1e-11
_EARLY_SHARE = 30.0


class _Slices(NamedTuple):
    """What sampling in the spot finds: stationary breaks, and demands on the mesh and the steps."""

    breaks: Array
    requirements: list[Requirement]
    without_breaks: list[Requirement]
    """Further demands on a mesh that has no nodes on the breaks."""
    early_times: Array


class Resolution:
    """A model's coefficients, sampled over the option's life and a range of positions on the problem's axis.

    Parameters
    ----------
    domain, starts : pair of float
        The range to sample, and the part of it in which the spot starts.
    tol : float
        The error of the price, in money, that a grid may cause by what it does not resolve.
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
        self._problem, self._scales, self._domain, self._density = problem, scales, domain, density
        self._tol = max(tol, _TIGHTEST_ACCURACY * problem.scale)
        self._start = np.clip(starts, *domain)
        self._paths = np.clip(scales.path_range(*starts, 0.0), *domain)
        self._table = np.linspace(*domain, _TABLE_POINTS)
        local = scales.deviations_at(self._table)
        # The volatility may vanish at the strike, and still move the price from elsewhere.
        self._deviation = max(scales.deviation, min(local.max(), 1.0) / 30)
        self._local = np.maximum(local, self._deviation / 10)
        steps = np.diff(self._table) / np.maximum(self._local[1:], self._local[:-1])
        self._distance = np.append(0.0, steps.cumsum())
        self._per_variance, self._per_rate = _sensitivities(problem, min(self._deviation, 1.0))

        self.dates = problem.dates
        self._moving = False
        self._in_time = [
            Requirement(curve.panels, lambda _, t: self._per_rate / self._tol) for curve in problem.curves
        ]
        for surface in problem.surfaces if not problem.steady else ():
            self._sample_in_time(surface)

    def even_points(self, per_deviation: float, most: int) -> Array:
        """Return positions across the domain, with so many to each local standard deviation."""
        count = min(max(math.ceil(per_deviation * self._distance[-1]), 8), most)
        return np.interp(np.linspace(0, self._distance[-1], count + 1), self._distance, self._table)

    def _importance(self, x: Array) -> Array:
        """Overestimate the chance that the spot gets to x."""
        here = np.interp(x, self._table, self._distance)
        away = here - np.clip(here, *np.interp(self._paths, self._table, self._distance))
        return np.exp(-(away**2) / 3)

    def _sensitivity(self, surface: Surface, x: Array) -> Array:
        """Return the derivative of the price in a coefficient's integral over time, at x."""
        per_integral = {"variance": self._per_variance, "drift": self._per_rate}.get(
            surface.role, self._problem.scale
        )
        # The state spends less time where σ is high.
        return per_integral * np.minimum(self._deviation / np.interp(x, self._table, self._local), 1) ** 2

    def _spread(self, t: Array) -> Array:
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
            return self._sensitivity(surface, x) / self._tol * self._importance(x) / LINES_PER_DEVIATION

        for panels in (surface.panels, across):
            stationary, moving = self._sort_breaks(panels, LINE_SHIFT)
            self.dates = problem.with_breaks(self.dates, stationary) if panels is across else self.dates
            self._in_time.append(Requirement(panels, weight, moving, lambda _, t: t / 8))

    def _sort_breaks(self, panels: Panels, shift: Array | float) -> tuple[Array, Breaks]:
        """Return the positions of the breaks that a grid can follow, and the others."""
        lines, positions = panels.breaks
        if not len(positions):
            return positions, panels.breaks
        stationary = panels.stationary(shift)
        self._moving = self._moving or not stationary.all()
        span = panels.end - panels.start
        return distinct(positions[stationary], span), Breaks(lines[~stationary], positions[~stationary])

    def resolved_times(self, edges: Array) -> Array:
        """Add times to a grid that holds all `dates`, until it resolves the coefficients."""
        return subdivide(edges, self._in_time, _MOST_NEW_STEPS)

    def time_grid(self, dates: Array, counts: Array, power: int = 1) -> Array:
        """Return a grid that resolves the coefficients, with at least so many steps between two dates.

        The steps follow `LengthScales.clock`. With a power of 2 they are uniform in the root of the time
        to the next date.
        """
        counts = counts * self._density
        interval = np.repeat(np.arange(len(counts)), counts - 1)
        rank = np.arange(len(interval)) - (np.cumsum(counts - 1) - counts)[interval]
        readings = self._scales.clock(dates)
        inner = readings[interval + 1] - np.diff(readings)[interval] * (rank / counts[interval]) ** power
        return self.resolved_times(
            np.unique(np.concatenate([dates, self._scales.time_at(inner), self._in_spot.early_times]))
        )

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
        maturity, is_variance = self._problem.maturity, surface.role == "variance"
        times, durations, rooms = self._slices
        least = 1e-4 * self._deviation**2 / maturity
        bounds = [x for x in self._problem.axis_limits if x in self._domain and self._problem.axis is not LOG]
        # The price's derivative in the sampled function, if that changed everywhere and for good.
        sensitivity = self._per_variance * self._deviation**2 if is_variance else self._per_rate

        def function(t: Array, x: Array) -> Array:
            values = surface.function(x, t)
            for bound in bounds if is_variance else ():
                # A variance that vanishes on a bound is no dip.
                values = values + self._deviation**2 / maturity * np.exp(-np.abs(x - bound) / self._deviation)
            # The logarithm shows a dip towards 0, which holds the spot back, as clearly as a peak.
            return np.log(values + least) if is_variance else values * maturity

        def fit(lines: Array, known: Array, lenient: bool) -> tuple[Panels, Array, Breaks]:
            samples = SURFACE_SAMPLES * self._density
            panels = fit_panels(
                function, lines, *self._domain, samples=samples, known=known, unit=1.0, lenient=lenient
            )
            return panels, *self._sort_breaks(panels, np.interp(panels.breaks.lines, times, rooms) / 4)

        def weight(t: Array, x: Array) -> Array:
            # The density of the spot is at most 1/width, early on too.
            width = np.maximum(self._spread(t), np.abs(x - np.clip(x, *self._paths)))
            share = np.interp(t, times, durations)
            return sensitivity / self._tol * share * self._importance(x) / (2.5 * width)

        # The breaks of one slice often serve all, which saves the search for them.
        last_slice, first, _ = fit(times[-1:], np.empty(0), lenient=False)
        panels, further, moving = fit(times, first, lenient=True)
        breaks = distinct(np.append(first, further), np.ptp(self._domain))
        if len(breaks) > _MOST_SPOT_BREAKS:
            self._moving = True
            breaks = np.sort(breaks[np.argsort(-self._importance(breaks))[:_MOST_SPOT_BREAKS]])
        requirement = Requirement(panels, weight, moving, lambda t, _: self._spread(t) / 8)
        at_breaks = Requirement(last_slice, lambda t, x: weight(t, x) / durations[-1])
        return _Slices(breaks, [requirement], [at_breaks], self._early_times(panels))

    def _early_times(self, panels: Panels) -> Array:
        """Return the early slices that have detail as fine as the spot's own spread, as a steep smile has.

        No fixed spot sees that detail change quickly, but a path does, so the steps have to shrink with it.
        """
        spread = self._spread(panels.lines)
        near = np.abs(panels.left - np.clip(panels.left, *self._start)) < 3 * spread
        matters = spread**2 * self._per_variance > _EARLY_SHARE * self._tol
        early = panels.lines < self._problem.maturity / 16
        return np.unique(panels.lines[panels.refined & (panels.width < spread / 2) & near & matters & early])

    @cached_property
    def _slices(self) -> tuple[Array, Array, Array]:
        """Return the times at which to sample in the spot, their shares of the clock, and their intervals."""
        maturity = self._problem.maturity
        if self._problem.steady:
            return np.array([maturity / 2]), np.ones(1), np.array([maturity])
        edges = self.resolved_times(np.array(self._problem.with_breaks(self.dates, maturity * _SLICE_EDGES)))
        edges = edges[(edges == 0) | (edges > 1e-7 * maturity)]
        chosen = np.unique(np.linspace(0, len(edges) - 2, _MOST_SLICES * self._density).round().astype(int))
        rooms = np.diff(edges)[chosen]
        shares = np.diff(self._scales.clock(np.append(edges[chosen], maturity)))
        return edges[chosen] + 0.47 * rooms, shares, rooms

    @property
    def spot_breaks(self) -> Array:
        """The positions at which a coefficient jumps or bends, for a while or for good."""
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
        return bool(self._in_spot.requirements) and self._moving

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
