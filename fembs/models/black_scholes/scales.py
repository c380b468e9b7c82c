"""Where in log S the solution has detail, and how far the spot can travel.

Default domains and graded meshes both follow from these lengths.
"""

import bisect
import math
from functools import cached_property

import numpy as np

from ...contracts.payoffs import Payoff
from ...errors import InputError
from ...mesh.grading import Focus, merged
from ...pde.coordinates import Coordinates
from ...pde.scales import NARROWEST, LengthScales
from ...util.arrays import Array
from .market import LognormalProblem

# All are empirical.
_FARTHEST = 30.0
"""How far in log S a local volatility is followed."""
_DOMAIN_DEVIATIONS = 7.0
"""The standard deviations between a default domain's ends and the nearest detail."""
_TABLE = np.linspace(0, 1, 49)
"""The points at which a local volatility is tabulated, as shares of the table's range."""
_LARGEST_RATIO = 1e6
"""The bound on r/q and on q/r in the search for an exercise boundary."""


class LognormalScales(LengthScales):
    """The length scales of a Black-Scholes problem, in log S."""

    def __init__(self, problem: LognormalProblem) -> None:
        super().__init__(problem.surfaces[0] if problem.surfaces else None, problem.dates)
        self._problem = problem
        self._centre = math.log(problem.scale)
        self._table = np.array([self._centre]), np.zeros(1)
        self._local = bool(problem.surfaces)
        if self._local:
            self.deviation = float(self.deviations_at(self._table[0])[0])
        else:
            self.deviation = max(
                float(problem.vol(problem.scale, 0.0)) * math.sqrt(problem.maturity), NARROWEST
            )
        self._curve_times = np.array([0.0, problem.maturity])
        for curve in problem.curves:
            self._curve_times = np.union1d(self._curve_times, curve.times)
        # `_rise` and `_fall` are the most that the log forward rises and falls between any two times.
        if problem.curves:
            growth = problem.log_growth(0.0, self._curve_times)
            self._rise = float((growth - np.minimum.accumulate(growth)).max())
            self._fall = float((np.maximum.accumulate(growth) - growth).max())
        else:
            growth = problem.log_growth(0.0, problem.maturity)
            self._rise = max(growth, 0.0)
            self._fall = max(-growth, 0.0)
        self.drift = max(self._rise, self._fall + self.deviation**2 / 2)
        paid = [dividend for dividends in problem.schedule.dividends.values() for dividend in dividends]
        self._cash = sum(dividend.cash for dividend in paid)
        self._fall -= sum(math.log1p(-dividend.fraction) for dividend in paid)

    def _deviation_at(self, level: float) -> float:
        if level == self._problem.scale or not self._local:
            return self.deviation
        return float(self.deviations_at(np.log([level]))[0])

    def travel(self, x: float, deviations: float) -> float:
        """Return the log spot that lies a signed number of standard deviations from x."""
        if not self._local or not deviations:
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
            local = self.deviations_at(grid)
            steps = (grid[1] - grid[0]) / np.maximum(local[1:], local[:-1])
            self._table = grid, np.append(0.0, steps.cumsum())

    def path_range(self, low: float, high: float, deviations: float) -> tuple[float, float]:
        """Return the interval that log spots from low to high stay in, to so many standard deviations."""
        lowest = self.travel(low - self._fall - self.deviation**2 / 2, -deviations)
        if self._cash:
            left = math.exp(lowest) - self._cash
            lowest = math.log(left) if left > 0 else -math.inf
        return lowest, self.travel(high + self._rise, deviations)

    def _sources(self, low: float, high: float, width: float) -> Focus:
        """Return the log spots whose median path meets the spots from low to high at some time."""
        top = math.log(high + self._cash) + self._fall + self.deviation**2 / 2
        return Focus(math.log(low) - self._rise, top, width)

    @cached_property
    def _features(self) -> tuple[list[Focus], list[float]]:
        """The foci of a mesh, and the spots at which the contract or a dividend bends the price."""
        problem = self._problem
        kinks = [kink for kink in problem.payoff.kinks if kink > 0]
        barriers = list(problem.barrier.levels) if problem.barrier else []
        levels = (kinks + barriers) or [problem.scale]
        foci = [self._sources(level, level, self._deviation_at(level)) for level in levels]
        # Drift presses the solution into a layer of width σ²/|r − q| against barriers and exercise regions.
        layer = self.deviation**2 / max(self._rise, self._fall, self.deviation)
        early = problem.option.exercise is not None
        for level in barriers + (kinks if early else []):
            foci.append(Focus(math.log(level), math.log(level), max(layer / 2, NARROWEST)))
        foci += problem.watch_foci(self.deviation) if problem.schedule.barrier_dates else []
        ranges = self._break_even_ranges(kinks) if early else []
        for dividends in problem.schedule.dividends.values() if problem.can_be_wiped_out else ():
            if cash := sum(dividend.cash for dividend in dividends):
                ranges.append((cash, cash))
        foci += [self._sources(low, high, self.deviation) for low, high in ranges]
        levels += [level for ends in ranges for level in ends]
        if early and self._cash and problem.can_be_wiped_out and (thresholds := self._put_thresholds()):
            levels += [min(thresholds), max(thresholds)]
            foci += [Focus(math.log(spot), math.log(spot), self.deviation) for spot in levels[-2:]]
        return foci, levels

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        """The places that a mesh has to resolve."""
        return merged(self._features[0])

    @property
    def outermost_levels(self) -> tuple[float, float]:
        """The lowest and the highest spot at which the contract or a dividend bends the price."""
        return min(self._features[1]), max(self._features[1])

    def _put_thresholds(self) -> list[float]:
        """Return the spots below which a put is exercised before the next dividend takes the spot to 0.

        Waiting for that dividend gains the spot, and loses the interest on the strike until then.
        """
        problem = self._problem
        paid = sorted(self._problem.schedule.dividends)
        most = float(problem.payoff(1e-9 * problem.scale))
        waits = [
            (t, paid[bisect.bisect_right(paid, t)]) for t in problem.schedule.event_dates if t < paid[-1]
        ]
        costs = [most * (1 - problem.discount(*wait)) for wait in waits]
        return [cost for cost in costs if cost > 1e-9 * problem.scale]

    def _break_even_ranges(self, kinks: list[float]) -> list[tuple[float, float]]:
        """Return the ranges of rK/q that are in the money. An exercise boundary starts at that spot."""
        problem = self._problem
        times = self._curve_times
        rates, yields, _ = np.broadcast_arrays(problem.rate(times), problem.dividend_yield(times), times)
        if not (rates.any() and yields.any()):
            return []
        if (rates.min() >= 0 >= yields.max()) or (rates.max() <= 0 <= yields.min()):
            return []
        least, most = 1 / _LARGEST_RATIO, _LARGEST_RATIO
        # Where a sign changes, the ratio of the means over some period takes any value.
        if rates.min() * rates.max() > 0 and yields.min() * yields.max() > 0:
            least, most = np.clip([(rates / yields).min(), (rates / yields).max()], least, most).tolist()
        ranges = []
        for kink in kinks:
            if least < 1 and problem.payoff(kink * least) > 0:
                ranges.append((kink * least, kink * min(most, 1)))
            if most > 1 and problem.payoff(kink * most) > 0:
                ranges.append((kink * max(least, 1), kink * most))
        return ranges

    def characteristic_foot(self, x: float) -> float:
        """Return the log spot whose forward is eˣ."""
        return x - self._problem.log_growth(0.0, self._problem.maturity)

    def detail_intervals(self, deviations: float) -> list[tuple[float, float]]:
        """Return the intervals outside which the far field holds, to so many standard deviations."""
        return [(self.travel(low, -deviations), self.travel(high, deviations)) for low, high, _ in self.foci]

    def default_domain(self, spots: Array, coordinates: Coordinates) -> tuple[float, float]:
        """Choose a domain that holds the spots, and at whose ends the far field is right to 1e-11."""
        problem = self._problem
        scale = self._centre
        # Detail near rK/q or near the size of a dividend is of no interest unless the spot can get there.
        levels = [*problem.payoff.kinks, *(problem.barrier.levels if problem.barrier else ()), problem.scale]
        wanted = np.log([level for level in (*levels, *spots) if level > 0])
        starts, ends = zip(*self.detail_intervals(_DOMAIN_DEVIATIONS), strict=True)
        low, high = min(starts), max(ends)
        if len(starts) > 1:
            lowest, highest = self.path_range(wanted.min(), wanted.max(), 1.5 * _DOMAIN_DEVIATIONS)
            low, high = max(low, lowest), min(high, highest)
        # Users expect to see from half to twice the strike, as far as the heat transform allows.
        margin = min(math.log(2), 3 / max(abs(coordinates.alpha), 1e-9))
        low = min(low, scale - margin, wanted.min() - self.deviation)
        high = max(high, scale + margin, wanted.max() + self.deviation)
        if high - low > 600:
            raise InputError(
                f"vol * sqrt(maturity) = {self.deviation:g} needs too wide a domain; give domain="
            )
        from_zero = coordinates.name == "spot" and (spots == 0).any()
        return 0.0 if from_zero else math.exp(low), math.exp(high)

    def far_field_errors(self, ends: Array, returns: Array, size: float) -> Array:
        """Bound the far field's error at two end spots. It is exact on paths that never return to a level."""
        problem = self._problem
        lowest, highest = self.outermost_levels
        own_payoff = isinstance(problem.payoff, Payoff)
        if own_payoff:
            # Nothing is known of a user's payoff beyond the domain, unless a dividend takes the spot to 0.
            wiped_out = self.path_range(math.log(ends[0]), math.log(ends[0]), 0.0)[0] == -math.inf
            returns = np.array([returns[0] if wiped_out else 1.0, 1.0])
        # The forward is a martingale, so by Doob's inequality a small spot is unlikely to become large.
        returns = np.minimum(returns, [ends[0] * math.exp(self.drift) / min(lowest, problem.scale), 1.0])
        if own_payoff or highest > ends[1]:
            return returns * np.maximum(size, np.abs(problem.payoff(ends)))
        return returns * size
