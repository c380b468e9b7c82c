"""Where in log S the solution has structure, and how far the spot can travel.

Default domains and graded meshes both follow from these lengths.
"""

import bisect
import itertools
import math
import operator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .problem import Problem

_NARROWEST, _FARTHEST = 1e-9, 30.0
_TABLE = np.linspace(0, 1, 49)


class Focus(NamedTuple):
    """An interval of log S that holds detail of the given width."""

    low: float
    high: float
    width: float


class Reach:
    """The length scales of a problem, in log S.

    Attributes
    ----------
    deviation : float
        σ√T at the strike.
    drift : float
        The longest way that the median path moves in one direction, dividends aside.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._centre, self._local = math.log(problem.scale), callable(problem.model.vol)
        quarters = [(start, (end - start) / 4) for start, end in itertools.pairwise(problem.dates)]
        self._times = np.array([start + length * (k + 0.5) for start, length in quarters for k in range(4)])
        self._durations = np.array([length for _, length in quarters for _ in range(4)])
        self._table = np.array([self._centre]), np.zeros(1)
        if self._local:
            self.deviation = float(self._deviations(self._table[0])[0])
        else:
            self.deviation = max(problem.vol(None, None) * math.sqrt(problem.maturity), _NARROWEST)
        # A path can start and end at any time, so take the widest swings of the carry.
        growth = problem.log_growth(0.0, np.array([0.0, *self._times, problem.maturity])).tolist()
        self._rise = max(map(operator.sub, growth, itertools.accumulate(growth, min)))
        self._fall = max(map(operator.sub, itertools.accumulate(growth, max), growth))
        self.drift = max(self._rise, self._fall + self.deviation**2 / 2)
        paid = [dividend for dividends in problem.dividends.values() for dividend in dividends]
        self._cash = sum(dividend.cash for dividend in paid)
        self._fall -= sum(math.log1p(-dividend.fraction) for dividend in paid)

    def _deviations(self, x: Array) -> Array:
        variances = self._problem.vol(np.exp(x)[:, None], self._times) ** 2 @ self._durations
        return np.maximum(np.sqrt(variances), _NARROWEST)

    def deviation_at(self, x: float) -> float:
        """Return (∫ σ² dt)^½ at the fixed spot e^x."""
        return (
            self.deviation
            if x == self._centre or not self._local
            else float(self._deviations(np.array([x]))[0])
        )

    def travel(self, x: float, deviations: float) -> float:
        """Return the log spot that lies a signed number of standard deviations from x."""
        if not self._local:
            return x + deviations * self.deviation
        # The distance in deviations is ∫ dx / (σ√T). Its table grows only as far as is needed, because a
        # user's surface may not be defined far out.
        margin = abs(deviations) * self.deviation
        while True:
            grid, distance = self._table
            low, high = min(grid[0], x), max(grid[-1], x)
            target = np.interp(x, grid, distance) + deviations
            if len(grid) == 1:
                low, high = low - 1.25 * margin, high + 1.25 * margin
            elif (low, high) == (grid[0], grid[-1]):
                if target < distance[0] and x - low < _FARTHEST:
                    low -= max(margin, x - low) / 3
                elif target > distance[-1] and high - x < _FARTHEST:
                    high += max(margin, high - x) / 3
                else:
                    return float(np.interp(target, distance, grid))
            grid = low * (1 - _TABLE) + high * _TABLE
            local = self._deviations(grid)
            steps = (grid[1] - grid[0]) / np.maximum(local[1:], local[:-1])
            self._table = grid, np.append(0.0, steps.cumsum())

    def forwards(self, low: float, high: float, deviations: float) -> tuple[float, float]:
        """Return the interval that log spots from low to high stay in, to so many standard deviations."""
        lowest = self.travel(low - self._fall - self.deviation**2 / 2, -deviations)
        if self._cash:
            left = math.exp(lowest) - self._cash
            lowest = math.log(left) if left > 0 else -math.inf
        return lowest, self.travel(high + self._rise, deviations)

    def _sources(self, level: float) -> tuple[float, float]:
        """Return the log spots whose median path meets a level at some time."""
        return math.log(level) - self._rise, math.log(level + self._cash) + self._fall + self.deviation**2 / 2

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        """The places that a mesh has to resolve."""
        problem = self._problem
        kinks = [kink for kink in problem.payoff.kinks if kink > 0]
        barriers = list(problem.barrier.levels) if problem.barrier else []
        levels = (kinks + barriers) or [problem.scale]
        foci = [Focus(*self._sources(level), self.deviation_at(math.log(level))) for level in levels]
        # Drift presses the solution into a layer of width σ²/|r − q| against barriers and exercise regions.
        layer = self.deviation**2 / max(self._rise, self._fall, self.deviation)
        early = problem.option.exercise is not None
        for level in barriers + (kinks if early else []):
            foci.append(Focus(math.log(level), math.log(level), max(layer / 2, _NARROWEST)))
        if early:
            foci += [Focus(*self._sources(low), self.deviation) for low in self._carry_balances(kinks)]
        for dividends in problem.dividends.values():
            if cash := sum(dividend.cash for dividend in dividends):
                foci.append(Focus(*self._sources(cash), self.deviation))
        if early and self._cash and (waits := self._costs_of_waiting()):
            foci += [
                Focus(math.log(cost), math.log(cost), self.deviation) for cost in (min(waits), max(waits))
            ]
        return merged(foci)

    def _costs_of_waiting(self) -> list[float]:
        """Return the small spots below which a put is exercised, not held until a dividend wipes them out."""
        problem, paid = self._problem, sorted(self._problem.dividends)
        most = float(problem.payoff(1e-9 * problem.scale))
        waits = [(t, paid[bisect.bisect_right(paid, t)]) for t in problem.event_dates if t < paid[-1]]
        costs = [most * (1 - problem.discount(*wait)) for wait in waits]
        return [cost for cost in costs if cost > 1e-9 * problem.scale]

    def _carry_balances(self, kinks: list[float]) -> list[float]:
        """Return the spots rK/q at which holding and exercising earn the same, where exercise pays."""
        problem = self._problem
        rates, yields = np.broadcast_arrays(problem.rate(self._times), problem.dividend_yield(self._times))
        ratios = np.extract(rates * yields > 0, rates) / np.extract(rates * yields > 0, yields)
        if not len(ratios):
            return []
        spots = np.outer(kinks, np.clip([ratios.min(), ratios.max()], 1e-6, 1e6)).ravel()
        return np.unique(spots[problem.payoff(spots) > 0]).tolist()

    def structured(self, deviations: float) -> list[tuple[float, float]]:
        """Return the intervals outside which the far field holds, to so many standard deviations."""
        return [(self.travel(low, -deviations), self.travel(high, deviations)) for low, high, _ in self.foci]


def merged(foci: list[Focus]) -> tuple[Focus, ...]:
    """Join overlapping foci of like width, so that many kinks or dividends do not multiply the cells."""
    merged: list[Focus] = []
    for focus in sorted(foci):
        for index, other in enumerate(merged):
            if focus.low <= other.high + focus.width / 2 and 0.7 < focus.width / other.width < 1.4:
                merged[index] = Focus(other.low, max(other.high, focus.high), min(other.width, focus.width))
                break
        else:
            merged.append(focus)
    return tuple(merged)


def typical_spot(spots: Array) -> float:
    """Return a positive spot that stands for all the given ones."""
    if spots.size == 1:
        return spots.item() or 1.0
    positive = spots[spots > 0]
    return math.sqrt(positive.min()) * math.sqrt(positive.max()) if positive.size else 1.0
