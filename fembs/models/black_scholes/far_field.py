"""The value far from every kink and barrier: the payoff's asymptote, carried back in time."""

import bisect
from functools import cached_property

import numpy as np

from ...contracts.schedule import SAME_DATE
from ...pde.derivatives import Derivatives
from ...pde.far_field import FarField
from ...util.arrays import Array
from .market import LognormalProblem

_BLOCK = 1_000_000
"""The most values that are computed at once, which bounds the memory."""
_TRIED_TIMES = 256
"""About how many times of each curve are tried for exercise. It is empirical."""
_TRIED_AT_A_BOUNDARY = 64
"""About how many exercise times a boundary value tries at each step. It is empirical."""


def _times_between_events(problem: LognormalProblem) -> list[float]:
    """Return the times between events at which exercise on the forward path may be best.

    The discounted payoff a + bS changes at the rate −(a r + b S q). Far below the strike this changes sign
    with r, and far above it with q. In between it can change sign at any time, so the times at which the
    curves were sampled are tried too.
    """
    if problem.schedule.american_from >= problem.maturity or not problem.curves:
        return []
    times = [t for curve in problem.curves for t in curve.sign_changes]
    if problem.model.rate != 0 and problem.model.dividend_yield != 0:
        for curve in problem.curves:
            times += [
                *curve.times[:: 1 + len(curve.times) // _TRIED_TIMES].tolist(),
                *curve.breaks[:_TRIED_TIMES],
            ]
    return [t for t in times if problem.schedule.american_from < t < problem.maturity]


class ForwardFarField(FarField):
    """The value of a contract whose spot keeps to its forward path.

    Where the payoff is a + bS this is a e^(−rτ) + bS e^(−qτ), less the dividends that are still to come.
    Early exercise takes the best of now, each later event date and, under curves, the times between them
    at which the discounted payoff may peak. Barriers are ignored.

    Attributes
    ----------
    exercise_times, paid_at_exercise : ndarray
        The candidates for exercise, in order: each one's time, and the number of dividend dates before it.
    """

    problem: LognormalProblem

    def __init__(self, problem: LognormalProblem) -> None:
        super().__init__(problem)
        # After n dividend dates, the spot at time t is growth(t)·kept[n]·(S₀ − owed[n]): `kept` is the share
        # that the proportional dividends leave, and `owed` is today's value of the cash ones.
        self.dividend_dates = sorted(problem.schedule.dividends)
        kept = [1.0]
        owed = [0.0]
        for date in self.dividend_dates:
            share = kept[-1]
            cash = owed[-1]
            for dividend in problem.schedule.dividends[date]:
                share *= 1 - dividend.fraction
                cash += dividend.cash / (share * np.exp(problem.log_growth(0.0, date)))
            kept.append(share)
            owed.append(cash)
        self._kept = np.array(kept)
        self._owed = np.array(owed)

        candidates = {(problem.maturity, len(self.dividend_dates))}
        for date in filter(problem.schedule.may_exercise, problem.schedule.event_dates):
            candidates.add((date, bisect.bisect_left(self.dividend_dates, date)))
            if date >= problem.schedule.american_from:
                candidates.add((date, bisect.bisect_right(self.dividend_dates, date)))
        for t in _times_between_events(problem):
            candidates.add((t, bisect.bisect_right(self.dividend_dates, t)))
        self.exercise_times, self.paid_at_exercise = map(np.array, zip(*sorted(candidates), strict=True))

    def path(
        self, spots: Array, start: float | Array, paid_by_start: int, times: Array, paid: int | Array
    ) -> tuple[Array, Array]:
        """Return later spots and their derivatives in the first one; `paid` counts dividend dates passed."""
        growth = np.exp(self.problem.log_growth(start, times))
        if not self.dividend_dates:
            return growth * spots, growth + 0 * spots
        growth = growth * self._kept[paid]
        cash = (self._owed[paid] - self._owed[paid_by_start]) * np.exp(self.problem.log_growth(0.0, start))
        later = growth * (spots / self._kept[paid_by_start] - cash)
        return np.maximum(later, 0.0), np.where(later >= 0, growth / self._kept[paid_by_start], 0.0)

    def _candidates_after(self, t: float) -> tuple[int, Array, Array]:
        """Return how many dividend dates have passed at t, and the later candidates for exercise."""
        first = min(bisect.bisect_right(self.exercise_times, t), len(self.exercise_times) - 1)
        return (
            bisect.bisect_right(self.dividend_dates, t),
            self.exercise_times[first:],
            self.paid_at_exercise[first:],
        )

    @cached_property
    def _likely_best(self) -> Array:
        """A mask of the candidates that a boundary value tries, so that its cost is bounded.

        Far from the strike, the best is the last, or is beside a dividend or a change of a rate's sign.
        """
        times = self.exercise_times
        problem = self.problem
        main = ~np.isin(times, [*problem.schedule.exercise_dates, *problem.schedule.barrier_dates])
        turns = [t for curve in problem.curves for t in curve.sign_changes]
        main[:: -1 - len(times) // _TRIED_AT_A_BOUNDARY] = True
        places = np.searchsorted(times, [*turns, *self.dividend_dates, problem.schedule.american_from])
        main[np.clip([places - 1, places, places + 1], 0, len(times) - 1)] = True
        return main

    def between_dates(self, spots: Array, times: Array, start: float) -> Array:
        """Return the values, by time and spot, at times between the date `start` and the next event."""
        problem = self.problem
        now = times[:, None, None]
        paid_now, candidates, paid = self._candidates_after(start)
        if len(candidates) > _TRIED_AT_A_BOUNDARY:
            kept = self._likely_best[len(self.exercise_times) - len(candidates) :].copy()
            kept[:2] = True
            candidates = candidates[kept]
            paid = paid[kept]
        if len(times) > 1 and len(spots) * len(times) * len(candidates) > _BLOCK:
            return np.vstack([self.between_dates(spots, half, start) for half in np.array_split(times, 2)])
        later = self.path(spots[:, None], now, paid_now, candidates, paid)[0]
        discounted = problem.discount(now, candidates) * problem.payoff(later)
        if len(candidates) == 1:
            values = discounted[..., 0]
        else:
            values = discounted.max(
                axis=2, where=candidates >= now - SAME_DATE * problem.maturity, initial=-np.inf
            )
        return (
            np.maximum(values, problem.payoff(spots)) if start >= problem.schedule.american_from else values
        )

    def _candidates_from(self, t: float) -> tuple[int, Array, Array]:
        """Return what `_candidates_after` does, with exercise at t itself as a further candidate."""
        paid_now, times, paid = self._candidates_after(t)
        if t >= self.problem.schedule.american_from:
            return paid_now, np.append(t, times), np.append(paid_now, paid)
        return paid_now, times, paid

    def value(self, spots: Array, t: float) -> Array:
        """Return the values after any event at t."""
        paid_now, times, paid = self._candidates_from(t)
        if len(spots) > 1 and len(spots) * len(times) > _BLOCK:
            return np.concatenate([self.value(half, t) for half in np.array_split(spots, 2)])
        later = self.path(spots[:, None], t, paid_now, times, paid)[0]
        return (self.problem.discount(t, times) * self.problem.payoff(later)).max(axis=1)

    def derivatives(self, spots: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""
        problem = self.problem
        payoff = self.problem.payoff
        paid_now, times, paid = self._candidates_from(t)
        if len(spots) > 1 and len(spots) * len(times) > _BLOCK:
            return Derivatives.joined([self.derivatives(half, t) for half in np.array_split(spots, 2)])

        later, slope = self.path(spots[:, None], t, paid_now, times, paid)
        discount = problem.discount(t, times)
        values = discount * payoff(later)
        best = values.argmax(axis=1)
        value, later, slope = (each[np.arange(len(spots)), best] for each in (values, later, slope))
        delta = discount[best] * slope * payoff.slope(later)
        gamma = discount[best] * slope**2 * payoff.curvature(later)
        theta = problem.rate(t) * value - problem.carry(t) * spots * delta
        exercised = (best == 0) & (problem.schedule.american_from <= t < problem.maturity)
        return Derivatives.of_one_factor(value, delta, gamma, np.where(exercised, 0.0, theta))

    @cached_property
    def of_rebate(self) -> FarField:
        """The same for a knock-in that will never be hit, and so pays its rebate at maturity."""
        return _DiscountedRebate(self.problem)


class _DiscountedRebate(FarField):
    problem: LognormalProblem

    def value(self, spots: Array, t: float) -> Array:
        return self.between_dates(spots, np.array([t]), t)[0]

    def derivatives(self, spots: Array, t: float) -> Derivatives:
        value = self.value(spots, t)
        return Derivatives.constant(value, spots)._replace(theta=self.problem.rate(t) * value)

    def between_dates(self, spots: Array, times: Array, start: float) -> Array:
        rebate = self.problem.barrier.rebate if self.problem.barrier else 0.0
        return np.outer(rebate * self.problem.discount(times, self.problem.maturity), np.ones(len(spots)))
