"""The coarsest mesh and time steps on which Dupire's equation is solved."""

import math

import numpy as np

from ..mesh.grading import Focus, graded_axis
from ..models.black_scholes.problem import BlackScholesProblem
from ..pde.resolution import Resolution
from ..pde.scales import NARROWEST
from ..util.arrays import Array
from ..util.partition import gauss_rule, with_breaks

# The constants are empirical.
_UNRESOLVED_SHARE = 1 / 30
_TIME_RATIO = 4
"""The mesh is graded for the price's width at times that differ by this factor."""
_DENSITY, _LEAST_DENSITY, _SLIVER = 1.3, 0.6, 1e-5
_MOST_WIDTHS = 100
"""The drift is followed across so many widths of the price's bend at most."""
_LEAST_STEPS = 6
_EARLY_STEPS, _STEP_GROWTH = 5, 2.2
"""The steps shrink towards today by this factor, and so many of them lie before the first maturity."""
_LONG_STEP = 1.8
"""A step is divided if the time grows by more than this factor over it."""


class DupireGrid:
    """The first level's nodes and times, which follow the kink at the spot and the features of the model.

    Parameters
    ----------
    problem : BlackScholesProblem
        A call that is struck at the spot, and expires at the last of the increasing `maturities`.
    low, high : float
        The ends of the domain in x = log(K/S).
    tol : float
        The error that is aimed for, in units of the spot.
    """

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
        times = np.geomspace(first, last, 2 + int(math.log(last / first, _TIME_RATIO)))
        # The volatility may vanish at the spot for a while.
        deviations = np.maximum(self._deviations(times), self.problem.scales.deviation * times / last / 10)
        # The bend of the price travels with the forward.
        growths = self.problem.log_growth(0.0, np.outer(times, np.linspace(0, 1, 9)))
        foci = [
            Focus(path.min(), path.max(), max(deviation, np.ptp(path) / _MOST_WIDTHS))
            for path, deviation in zip(growths, deviations, strict=True)
        ]
        breaks = self.resolution.spot_breaks - math.log(self.problem.scale)
        anchors = with_breaks(
            [low, 0.0, high], breaks[(breaks > low) & (breaks < high)], _SLIVER * deviations[0]
        )
        return graded_axis(
            foci, np.array(anchors), density=_DENSITY / math.sqrt(len(foci)), least_density=_LEAST_DENSITY
        )

    def _times(self) -> Array:
        problem, (first, last) = self.problem, self.maturities[[0, -1]]
        dates = np.array(self.resolution.dates)
        steps = _LEAST_STEPS + min(problem.scales.drift / problem.scales.deviation, _MOST_WIDTHS)
        counts = np.ceil(steps * np.diff(problem.scales.clock(dates))).astype(int)
        times = np.union1d(self.resolution.time_grid(dates, np.maximum(counts, 1)), self.maturities)
        # The price is singular today, so no step is much longer than the time that has passed.
        early = last / _STEP_GROWTH ** np.arange(1, math.log(last / first, _STEP_GROWTH) + _EARLY_STEPS + 1)
        following = np.searchsorted(times, early)
        return np.union1d(times, early[times[following] > _LONG_STEP * times[following - 1]])
