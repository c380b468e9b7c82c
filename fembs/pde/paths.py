"""How far a model's state goes, from seeded paths with amplified noise.

By the theory of large deviations, a path that is z standard deviations out is as likely as one that is z/λ
out under λ times the noise. So a few hundred paths give tails of 1e-16. The result only places domains and
meshes, and no price is computed from it.
"""

import itertools
import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.schedule import Schedule
from ..util.arrays import Array
from ..util.partition import split_evenly
from .model import Coefficients

# The tuning constants of this module are empirical.
_AMPLIFICATIONS = np.array([1.0, 1.5, 2.0, 2.5, 3.0])
"""The factors λ on the noise."""
_PATHS = 512
_RANK = 2
"""So many of the most extreme paths are left out, which makes the extent less random."""
_TYPICAL_EXTREME = 2.8
"""The running maximum of the most extreme path that remains, in standard deviations."""
_FEWEST_STEPS = 64
_MOST_STEPS = 3000
_STEPS_BETWEEN_STOPS = 4
# Paths are kept within this distance of their starts: in the logarithm, or else in the state.
_FARTHEST_LOGARITHM = 40.0
_FARTHEST = 1e15


class Dynamics(Protocol):
    """What `Paths` needs of a problem. Positions are the states, or the logarithms of lognormal ones."""

    maturity: float
    schedule: Schedule

    @property
    def starts(self) -> Array: ...  # noqa: D102
    @property
    def bounds(self) -> Array: ...  # noqa: D102
    @property
    def lognormal(self) -> tuple[bool, ...]: ...  # noqa: D102
    @property
    def stops(self) -> tuple[float, ...]: ...  # noqa: D102
    def coefficients(self, states: Array, t: ArrayLike) -> Coefficients: ...  # noqa: D102
    def position_of(self, states: Array) -> Array: ...  # noqa: D102
    def state_at(self, positions: Array) -> Array: ...  # noqa: D102


def steps_for_drift(problem: Dynamics) -> int:
    """Return a number of explicit steps that is stable for the fastest mean reversion at the starts."""
    start = problem.starts.max(axis=0)
    times = np.linspace(0.1, 0.9, 5)[:, None] * problem.maturity
    steps = 1e-5 * np.maximum(np.abs(start), 1e-3) * np.where(start < problem.bounds[:, 1], 1, -1)
    drift = problem.coefficients(np.vstack([start, start + np.diag(steps)]), times).drift
    speed = np.abs((drift[:, 1:] - drift[:, :1]).diagonal(axis1=1, axis2=2) / steps).max()
    return int(np.clip(4 * speed * problem.maturity, _FEWEST_STEPS, _MOST_STEPS))


class Paths:
    """The extent of a problem's paths, in positions.

    Attributes
    ----------
    deviations : ndarray
        Each factor's largest standard deviation over the option's life.
    medians : ndarray
        The least and the greatest value on each factor's median paths, as rows.
    drifts : ndarray
        How far each factor's median path moves.
    compounding : float
        A bound on the discount factor, which only rare paths exceed. It is 1 unless rates can be negative.
    """

    def __init__(self, problem: Dynamics) -> None:
        self._problem = problem
        starts = problem.position_of(problem.starts)
        corners = np.array([starts.min(axis=0), starts.max(axis=0)])
        farthest = np.where(problem.lognormal, _FARTHEST_LOGARITHM, _FARTHEST)
        bounds = problem.position_of(problem.bounds.T)
        self._limits = np.clip(bounds, corners[0] - farthest, corners[1] + farthest)
        # The axes are the amplification, the corner, the path and the factor.
        x = np.tile(corners[:, None], (len(_AMPLIFICATIONS), 1, _PATHS, 1))
        lowest = x.copy()
        highest = x.copy()
        interest = np.zeros(x.shape[:-1])
        medians = [corners]
        quantile_ranges = []
        least_interest = 0.0
        rng = np.random.default_rng(0)
        for early, late in itertools.pairwise(self._times().tolist()):
            half = rng.standard_normal((_PATHS // 2, x.shape[-1]))
            x, discount = self._step(self._after_dividends(x, early), early, late, np.vstack([half, -half]))
            interest += discount * (late - early)
            lowest, highest = np.minimum(lowest, x), np.maximum(highest, x)
            ordered = np.sort(x[0], axis=1)
            medians.append(ordered[:, _PATHS // 2])
            # These quantiles of a normal distribution are four standard deviations apart.
            quantile_ranges.append(ordered[:, int(0.977 * _PATHS)] - ordered[:, int(0.023 * _PATHS)])
            least_interest = min(least_interest, np.partition(interest[1].ravel(), _RANK)[_RANK])
        self.medians = np.c_[np.min(medians, axis=(0, 1)), np.max(medians, axis=(0, 1))]
        self.drifts = np.ptp(medians, axis=0).max(axis=0)
        # A factor without noise still needs a width, for its cells.
        least = np.maximum(self.drifts / 30, 1e-6 * np.maximum(np.abs(corners).max(axis=0), 1e-3))
        self.deviations = np.maximum(np.max(quantile_ranges, axis=(0, 1)) / 4, least)
        self.compounding = math.exp(min(-least_interest, 200.0))
        self._lows = np.minimum.accumulate(np.sort(lowest, axis=2)[:, :, _RANK].min(axis=1))
        self._highs = np.maximum.accumulate(np.sort(highest, axis=2)[:, :, -1 - _RANK].max(axis=1))

    def _times(self) -> Array:
        stops = np.array(self._problem.stops)
        counts = np.ceil(steps_for_drift(self._problem) * np.diff(stops) / stops[-1]).astype(int)
        return split_evenly(stops, np.maximum(counts, _STEPS_BETWEEN_STOPS if len(stops) < 200 else 1))

    def _after_dividends(self, x: Array, t: float) -> Array:
        for dividend in self._problem.schedule.dividends.get(t, ()):
            states = self._problem.state_at(x)
            states[..., 0] = dividend.after(states[..., 0])
            x = np.clip(self._problem.position_of(states), *self._limits)
        return x

    def _step(self, x: Array, early: float, late: float, noise: Array) -> tuple[Array, Array]:
        """Take an Euler-Maruyama step; return the new positions, and the discount rates on the way."""
        problem = self._problem
        length = late - early
        states = problem.state_at(x)
        drift, covariance, discount = problem.coefficients(states, (early + late) / 2)
        units = np.where(problem.lognormal, states, 1.0)
        vols = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1)) / units
        drift = drift / units - np.where(problem.lognormal, vols**2 / 2, 0.0)
        shocks = noise + 0 * x
        if x.shape[-1] == 2:
            product = np.sqrt(covariance[..., 0, 0] * covariance[..., 1, 1])
            correlation = np.clip(covariance[..., 0, 1] / np.maximum(product, 1e-300), -1, 1)
            shocks[..., 1] = correlation * shocks[..., 0] + np.sqrt(1 - correlation**2) * shocks[..., 1]
        # Under strong mean reversion an explicit step would overshoot the paths' mean, so it is limited.
        middle = x[:1].mean(axis=2, keepdims=True)
        towards = (middle - x) * drift > 0
        longest_move = np.abs(middle - x) + np.abs(drift[:1].mean(axis=2, keepdims=True)) * length
        moves = np.where(towards, np.clip(drift * length, -longest_move, longest_move), drift * length)
        x = x + moves + _AMPLIFICATIONS[:, None, None, None] * vols * math.sqrt(length) * shocks
        return np.clip(x, *self._limits), discount

    def range(self, deviations: float) -> Array:
        """Return the ends, as rows, within which each factor stays to so many standard deviations."""
        known = np.append(0.0, _TYPICAL_EXTREME * _AMPLIFICATIONS)
        ends = []
        for side, (extremes, sign) in enumerate(((self._lows, -1), (self._highs, 1))):
            table = np.maximum(np.vstack([0 * extremes[0], sign * (extremes - self.medians[:, side])]), 0)
            distance = np.array([np.interp(deviations, known, column) for column in table.T])
            distance *= max(deviations / known[-1], 1.0) ** 2
            ends.append(self.medians[:, side] + sign * np.maximum(distance, deviations * self.deviations / 3))
        ends = np.clip(ends, *self._limits)
        # An end that is near a bound is moved onto it, where the equation may need no boundary condition.
        near = np.abs(ends - self._limits) < self.deviations * (deviations > 0)
        return np.where(near, self._limits, ends).T
