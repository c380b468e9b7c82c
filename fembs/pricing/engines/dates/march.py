"""One contract's dates, its domain on each of them, and its price at any level of refinement."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ....contracts.payoffs import StrikePayoff
from ....models.black_scholes.problem import BlackScholesProblem
from ....stepping import kernels
from ....util.arrays import Array
from .pieces import DividendMap, Pieces, interpolated, new_fronts, spaced_nodes
from .tables import tables

# All are empirical. The first three size the cells at level 0, as `kernels.remeshing` describes.
_RESOLUTION = 4.0
_GROWTH = 2.0
_WIDEST = 1.5
_REFINEMENT = 2.0
"""The factor by which the cells shrink from one level to the next."""
_NOISE = 1e-7
"""At level 0, a gain from exercise below this fraction of the price makes no kink for the mesh to follow."""
_NOISE_REDUCTION = 100.0
"""The factor by which that threshold falls with each level, down to `_LEAST_NOISE`."""
_LEAST_NOISE = 1e-13
_LEAST_VARIANCE = 0.02
"""This fraction of the total variance is added on each date, so that today's domain has some width."""
_TRUNCATION = 1e-3
"""The fraction of the tolerance that is left to the truncation of the domain."""
# The rounding error of a march and of each of its dates, as fractions of the price.
_ROUNDING = 1e-11
_ROUNDING_PER_DATE = 5e-14


class DatedMarch:
    """The march back from maturity to just after today's events.

    The domain on a date holds the paths from the `starts`, so it narrows towards today. An American
    may be exercised on the event dates and at the `further_times`.
    """

    def __init__(
        self, problem: BlackScholesProblem, starts: Array, tol: float, further_times: ArrayLike = ()
    ) -> None:
        assert isinstance(problem.payoff, StrikePayoff)
        self._payoff = problem.payoff
        self._scale = problem.scale
        low = float(starts.min())
        high = float(starts.max())
        self._tol = tol
        schedule = problem.schedule
        barrier = problem.barrier
        times = np.union1d(schedule.event_dates, further_times)
        variances = problem.constant_vol**2 * times
        interest = problem.rate.integral(times)
        drifts = interest - problem.dividend_yield.integral(times) - variances / 2
        self._drops = {
            int(np.searchsorted(times, t)): DividendMap(paid, self._scale)
            for t, paid in schedule.dividends.items()
            if t
        }
        self._rebate = barrier.rebate if barrier else 0.0
        self._knocks_in = barrier is not None and barrier.knock == "in"
        levels = barrier.cut(0.0, math.inf) if barrier else (0.0, math.inf)
        self._strike, *self._levels = (
            math.log(level / self._scale) if level else -math.inf for level in (self._payoff.strike, *levels)
        )
        cash, shares = self._payoff.line
        growth = math.exp(max(-interest.min(), 0.0, float((drifts + variances / 2 - interest).max())))
        self._size = growth * max(
            abs(cash), abs(shares) * self._scale * max(math.exp(high), 1), abs(self._rebate)
        )

        self._dates = np.zeros((len(times), 8))
        columns = kernels.remeshing
        self._dates[1:, columns.VARIANCE] = variances[1:] - variances[:-1]
        self._dates[1:, columns.DRIFT] = drifts[1:] - drifts[:-1]
        self._dates[1:, columns.DISCOUNT] = np.exp(interest[:-1] - interest[1:])
        self._dates[np.searchsorted(times, schedule.exercise_dates), columns.EXERCISE] = 1
        self._dates[np.searchsorted(times, schedule.barrier_dates), columns.WATCH] = 1
        if problem.maturity not in schedule.dividends:
            self._dates[-1, columns.EXERCISE] = 0
        self._dates[times > schedule.american_from, columns.EXERCISE] = columns.BEFORE_HIT
        if schedule.american:
            self._dates[times == schedule.american_from, columns.EXERCISE] = 1
        probability = min(_TRUNCATION * tol / max(self._size, tol), 1e-8)
        margins = math.sqrt(-2 * math.log(probability)) * np.sqrt(variances + _LEAST_VARIANCE * variances[-1])
        self._dates[:, columns.MARGIN] = margins
        # A price that grows like S gives weight to higher paths, by the variance.
        self._set_domains(low + drifts - margins, high + drifts + margins + variances, probability)

    def __len__(self) -> int:
        return len(self._dates) - 1

    def least_error(self, values: Array) -> Array:
        """Return the error that no level removes, given the layers' values at each spot."""
        sizes = np.maximum(np.abs(values).max(axis=1), min(self._size, self._scale))
        return (_ROUNDING + _ROUNDING_PER_DATE * len(self)) * sizes + _TRUNCATION * self._tol

    def _set_domains(self, lows: Array, highs: Array, probability: float) -> None:
        """Set the domain on each date, with its ends moved by the dividends.

        A cash dividend may take the lower end to 0. The domain then stops at a floor, below which the price
        is taken to be constant.
        """
        floor = math.log(probability) + min(0.0, *(level for level in self._levels if level > -math.inf))
        self._at_expiry = lows[-1], highs[-1]
        for place, drop in sorted(self._drops.items()):
            low = max(float(drop.after(lows[place])), min(floor, lows[place]))
            high = max(float(drop.after(highs[place])), low + min(highs[place] - lows[place], 1.0))
            lows[place + 1 :] += low - lows[place]
            highs[place + 1 :] += high - highs[place]
            self._at_expiry = (low, high) if place == len(lows) - 1 else (lows[-1], highs[-1])
        self._dates[:, kernels.remeshing.LOW] = lows
        self._dates[:, kernels.remeshing.HIGH] = highs

    def solve(self, level: int) -> Pieces | None:
        """Return the price, or None if it needs more cells than the kernel allows."""
        widest = _WIDEST / _REFINEMENT**level / 2
        pieces = interpolated(
            self._payoff_layers,
            spaced_nodes(*self._at_expiry, widest, [self._strike]),
            new_fronts([self._strike]),
        )
        stops = sorted({len(self._dates) - 1, *self._drops, 1, 0}, reverse=True)
        for late, early in itertools.pairwise(stops):
            if late in self._drops:
                pieces = self._before_dividend(pieces, late, widest)
            # Later steps smooth out most of a step's error. The last step is therefore a level finer.
            dates = self._dates[late:early:-1].copy()
            terms = self._terms(level + (early == 0))
            pieces = Pieces(*kernels.remeshing.march_dates(dates, terms, tables(), *pieces))
            if not len(pieces.nodes):
                return None
        return pieces

    def _terms(self, level: int) -> Array:
        """Return the kernel's array of the contract's terms and the sizes of the cells."""
        fineness = _REFINEMENT**level
        cash, shares = self._payoff.line
        sizes = _RESOLUTION / fineness, _GROWTH / fineness, _WIDEST / fineness
        contract = self._payoff.side, self._strike, cash, shares * self._scale, *self._levels, self._rebate
        noise = max(_NOISE / _NOISE_REDUCTION**level, _LEAST_NOISE)
        return np.array([*contract, *sizes, noise * self._size])

    def _payoff_layers(self, x: Array) -> Array:
        cash, shares = self._payoff.line
        values = np.full((*x.shape, 1 + self._knocks_in), self._rebate)
        in_the_money = self._payoff.side * (x - self._strike) > 0
        values[..., 0] = np.where(in_the_money, cash + shares * self._scale * np.exp(x), 0.0)
        return values

    def _before_dividend(self, after: Pieces, place: int, widest: float) -> Pieces:
        """Return the price before a dividend, and before any monitoring of the barriers that follows it."""
        drop = self._drops[place]
        date = self._dates[place]
        columns = kernels.remeshing
        lower, upper = self._levels if date[columns.WATCH] else (-math.inf, math.inf)

        def values(x: Array) -> Array:
            later = drop.after(x)
            layers = after.at(later)
            hit = (later <= lower) | (later >= upper)
            layers[hit, -1] = layers[hit, 0] if self._knocks_in else self._rebate
            return layers

        barrier_fronts = new_fronts([lower, upper])
        breaks = drop.before(np.append(after.nodes, barrier_fronts[:, 0]))
        nodes = spaced_nodes(date[columns.LOW], date[columns.HIGH], widest, breaks)
        return interpolated(values, nodes, drop.fronts_before(np.vstack([after.fronts, barrier_fronts])))
