"""The limit of zero volatility, or of zero maturity, in which the spot keeps to its forward path."""

import numpy as np

from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....pde.sampling import fit_in_time
from ....util.arrays import Array

# All are empirical.
_GRID = 512
"""The equally spaced times at which a path is sampled."""
_ZOOMS = 8
"""How often the search for the best time of exercise narrows, each time by a factor of 16."""
_LINES = 128
"""The spots at which a volatility is checked to be 0."""
_BLOCK = 500_000
"""The most values that are computed at once, which bounds the memory."""


class _Paths:
    """The forward paths of some spots.

    They are sampled at moments. A moment is a time with the number of dividend dates passed, so that a
    dividend date has two: before the drop, and after it.
    """

    def __init__(self, problem: BlackScholesProblem, spots: Array) -> None:
        self._problem = problem
        self._far = problem.far_field
        self._spots = spots[:, None]
        dates = self._far.dividend_dates
        times = np.union1d(np.linspace(0, problem.maturity, _GRID), problem.dates)
        for curve in problem.curves:
            times = np.union1d(times, [*curve.times, *curve.sign_changes])
        self._times = np.sort(np.append(times, dates))
        self._paid = np.searchsorted(dates, self._times) + np.append(False, np.diff(self._times) == 0)
        self._rows = np.arange(len(spots))

    def _spot(self, times: Array, paid: Array) -> Array:
        return self._far.path(self._spots, 0.0, 0, times, paid)[0]

    def _first_hit(self) -> tuple[Array, Array]:
        """Return the first moment of the grid that is on or past a barrier, and the time of the hit."""
        barrier = self._problem.barrier
        assert barrier is not None
        schedule = self._problem.schedule
        hits = barrier.hit(self._spot(self._times, self._paid)) & list(
            map(schedule.watches, self._times.tolist())
        )
        first = np.where(hits.any(axis=1), hits.argmax(axis=1), len(self._times))
        before = np.clip(first - 1, 0, len(self._times) - 1)
        early, late = self._times[before, None], self._times[np.minimum(first, len(self._times) - 1), None]
        # A hit comes between two moments only if the barrier is watched between them.
        early = np.where([[schedule.watches_after(t)] for t in early[:, 0].tolist()], early, late)
        for _ in range(50):
            middle = (early + late) / 2
            hit = barrier.hit(self._spot(middle, self._paid[before, None]))
            early, late = np.where(hit, early, middle), np.where(hit, middle, late)
        return first, late[:, 0]

    def _discounted_payoff(self, times: Array, paid: Array) -> Array:
        return self._problem.discount(0.0, times) * self._problem.payoff(self._spot(times, paid))

    def _best_exercise(self, alive: Array, start: Array, end: Array) -> Array:
        """Return the best exercise at the `alive` moments or, if American, at any time from start to end."""
        problem = self._problem
        far = self._far
        allowed = self._times >= problem.schedule.american_from
        for time, paid in zip(far.exercise_times, far.paid_at_exercise, strict=True):
            allowed |= (self._times == time) & (self._paid == paid)
        discounted = np.where(alive & allowed, self._discounted_payoff(self._times, self._paid), -np.inf)
        best = discounted.max(axis=1)
        if problem.schedule.american_from >= problem.maturity:
            return best
        start = np.maximum(start, problem.schedule.american_from)
        for shift in (-1, 0):
            cell = np.clip(discounted.argmax(axis=1) + shift, 0, len(self._times) - 2)
            early, late = np.maximum(self._times[cell], start), np.minimum(self._times[cell + 1], end)
            usable = early < late
            for _ in range(_ZOOMS):
                times = np.linspace(early, late, 33, axis=1)
                values = self._discounted_payoff(times, self._paid[cell, None])
                top = values.argmax(axis=1)
                early, late = (times[self._rows, np.clip(top + step, 0, 32)] for step in (-1, 1))
            best = np.where(usable, np.maximum(best, values.max(axis=1)), best)
        return best

    def value(self) -> Array:
        problem = self._problem
        barrier = self._problem.barrier
        today = np.zeros(len(self._rows))
        expiry = np.full(len(self._rows), problem.maturity)
        if barrier is None:
            return self._best_exercise(np.array(True), today, expiry)
        first, when = self._first_hit()
        hit = first < len(self._times)
        before = np.arange(len(self._times)) < first[:, None]
        rebate = barrier.rebate * problem.discount(0.0, when)
        if barrier.knock == "in":
            return np.where(hit, self._best_exercise(~before, when, expiry), rebate)
        return np.maximum(self._best_exercise(before, today, when), np.where(hit, rebate, -np.inf))


def _values(problem: BlackScholesProblem, spots: Array) -> Array:
    chunk = 1 + _BLOCK // (_GRID + len(problem.dates) + sum(len(curve.times) for curve in problem.curves))
    return np.concatenate(
        [_Paths(problem, spots[k : k + chunk]).value() for k in range(0, len(spots), chunk)]
    )


def has_no_diffusion(problem: BlackScholesProblem, spots: Array) -> bool:
    """Tell whether a volatility that is a function is 0 on the whole way of the spots."""
    x = np.log(np.maximum(spots, 1e-9 * problem.scale))
    low, high = problem.scales.path_range(x.min(), x.max(), 0.0)
    lines = np.union1d(np.linspace(max(low, x.min() - 20), high, _LINES), x[:: 1 + len(x) // _LINES])
    return not fit_in_time("the square of vol", problem.variance, lines, problem.maturity).series.any()


def price_deterministic(problem: BlackScholesProblem, spots: Array) -> Derivatives:
    """Return the value along the forward path, with its derivatives."""
    if not (problem.barrier or problem.option.exercise or 0.0 in problem.schedule.dividends):
        return problem.far_field.derivatives(spots, 0.0)
    step = 1e-5 * np.maximum(spots, 1e-3 * problem.scale)
    value = _values(problem, spots)
    # Take differences on each side, and keep the side with less curvature, which has no kink in it.
    sides = []
    for signed in (step, np.where(spots > 2 * step, -step, step)):
        near, far = _values(problem, spots + signed), _values(problem, spots + 2 * signed)
        sides.append([(4 * near - 3 * value - far) / (2 * signed), value - 2 * near + far])
    delta, bend = np.where(np.abs(sides[0][1]) <= np.abs(sides[1][1]), *sides)
    gamma = np.where(np.abs(bend) > 1e-14 * (np.abs(value) + spots), bend, 0.0) / step**2
    # As on a mesh, theta is that after today's dividends, and a knock-in that waits is not exercised.
    later = spots
    kept = 1.0
    for dividend in problem.schedule.dividends.get(0.0, ()):
        later = dividend.after(later)
        kept = kept * (1 - dividend.fraction)
    allowed = problem.schedule.may_exercise(0.0) & problem.is_live(spots, 0.0) & (problem.maturity > 0)
    held = problem.rate(0.0) * value - problem.carry(0.0) * later * delta / kept
    theta = np.where(allowed & (value <= problem.payoff(spots)), 0.0, held)
    return Derivatives.of_one_factor(value, delta, gamma, theta)


def diffusion_effect(problem: BlackScholesProblem, spots: Array, deviation: float) -> Array:
    """Bound what a small σ√T adds to the deterministic value, by that value's distance from a line."""
    factors = np.exp(deviation * np.linspace(-8, 8, 9))[:, None]
    values = _values(problem, (spots * factors).ravel()).reshape(len(factors), -1)
    line = values[0] + (values[-1] - values[0]) * (factors - factors[0]) / (factors[-1] - factors[0])
    return np.abs(values - line).max(axis=0)
