"""The value far from the spots, where the noise is ignored and the state follows its drift."""

import bisect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from ..util.arrays import Array, Function
from .derivatives import Derivatives, first_factor
from .model import Coefficients
from .paths import steps_for_drift
from .problem import Problem

_TABULATED_TIMES = 25
_KEPT_TABLES = 8
_MOST_STOPS = 32
"""With more event dates than this, a path stops only at some. Otherwise the cost would be quadratic."""
_SHORT_WAIT = 1 / 64
"""Over this fraction of the maturity, the discount rate on a boundary is taken to be constant. Empirical."""


class FarField(ABC):
    """What a price tends to beyond the domain. Barriers are ignored."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def value(self, states: Array, t: float) -> Array:
        """Return the values after any event at t."""

    @abstractmethod
    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""

    def between_dates(self, states: Array, times: Array, start: float) -> Array:
        """Return the values, by time and state, at times between the date `start` and the next event."""
        return np.array([self.value(states, t) for t in times.tolist()])

    @cached_property
    def of_rebate(self) -> "FarField":
        """The far field of a knock-in that will never be hit, and so pays its rebate at maturity."""
        problem = self.problem
        rebate = problem.barrier.rebate if problem.barrier else 0.0
        paths = DriftPaths(problem, lambda x: np.full(x.shape[:-1], rebate), exercising=False)
        return DriftFarField(problem, paths)


class DriftPaths:
    """The discounted payoff at the end of the path dX = μ dt or, with early exercise, at its best time.

    For the states of a boundary it is tabulated in time, so that a march does not integrate at every step.
    """

    def __init__(self, problem: Problem, pays: Function, *, exercising: bool = True) -> None:
        self._problem = problem
        self._pays = pays
        self._exercising = exercising
        self._tables: dict[tuple[bytes, int], tuple[scipy.interpolate.CubicSpline, Coefficients]] = {}

    def __call__(self, states: Array, times: Array, start: float) -> Array:
        """Return the values, by time and state, at times between the date `start` and the next event."""
        schedule = self._problem.schedule
        if start >= schedule.maturity:
            return np.tile(self._pays(states), (len(times), 1))
        interval = bisect.bisect(self._stops, start) - 1
        if (key := (states.tobytes(), interval)) not in self._tables:
            if len(self._tables) >= _KEPT_TABLES:
                del self._tables[next(iter(self._tables))]
            early, late = self._stops[interval : interval + 2]
            knots = np.linspace(early, late, _TABULATED_TIMES)
            spline = scipy.interpolate.CubicSpline(knots, self.integrated(states, knots, interval))
            self._tables[key] = spline, self._problem.coefficients(states, (early + late) / 2)
        spline, typical = self._tables[key]
        values = spline(times)
        following = bisect.bisect(schedule.exercise_dates, start)
        if self._exercising and following < len(schedule.exercise_dates):
            date = schedule.exercise_dates[following]
            if date < self._stops[interval + 1]:
                values = np.maximum(values, self._exercised_soon(states, date - times, typical))
        american = self._exercising and start >= schedule.american_from
        return np.maximum(values, self._pays(states)) if american else values

    @cached_property
    def _stops(self) -> Sequence[float]:
        """The dates at which the integration of a path stops.

        These are the event dates, unless there are many. Then they are the dividends, the start of American
        exercise, the last Bermudan date, and the first Bermudan date in each of `_MOST_STOPS` equal periods.
        """
        schedule = self._problem.schedule
        if len(schedule.event_dates) <= _MOST_STOPS:
            return schedule.event_dates
        dates = np.array(schedule.exercise_dates)
        periods = np.floor(dates * (_MOST_STOPS / schedule.maturity))
        firsts = dates[np.diff(periods, prepend=-1) > 0].tolist()
        changes = [*schedule.dividends, min(schedule.american_from, schedule.maturity)]
        return sorted({0.0, *firsts, *schedule.exercise_dates[-1:], *changes, schedule.maturity})

    def _exercised_soon(self, states: Array, waits: Array, typical: Coefficients) -> Array:
        """Return the value of exercise on a near date that is not one of the stops, by one Euler step."""
        x = np.clip(states + typical.drift * waits[:, None, None], *self._problem.bounds.T)
        return np.exp(-typical.discount * waits[:, None]) * self._pays(x)

    @cached_property
    def _longest_step(self) -> float:
        return 2 * self._problem.maturity / steps_for_drift(self._problem)

    def integrated(self, states: Array, times: Array, interval: int) -> Array:
        """Return the values at times between the stop `interval` and the next, by the midpoint method."""
        problem = self._problem
        schedule = self._problem.schedule
        x = np.tile(states, (len(times), 1, 1))
        t = times[:, None]
        interest = np.zeros(x.shape[:-1])
        best = np.full(x.shape[:-1], -np.inf)
        for start, end in itertools.pairwise(self._stops[interval:]):
            count = math.ceil((end - start) / self._longest_step)
            length = (end - t) / count
            for _ in range(count):
                if self._exercising and start >= schedule.american_from:
                    best = np.maximum(best, np.exp(-interest) * self._pays(x))
                half = x + problem.coefficients(x, t + length / 2).drift * length[..., None] / 2
                drift, _, discount = problem.coefficients(half, t + length / 2)
                x = np.clip(x + drift * length[..., None], *np.clip(problem.bounds.T, -1e100, 1e100))
                interest, t = interest + discount * length, t + length
            if self._exercising and schedule.may_exercise(end):
                best = np.maximum(best, np.exp(-interest) * self._pays(x))
            for dividend in schedule.dividends.get(end, ()):
                x[..., 0] = dividend.after(x[..., 0])
        return np.maximum(best, np.exp(np.minimum(-interest, 300.0)) * self._pays(x))


class DriftFarField(FarField):
    """The far field of any model."""

    def __init__(self, problem: Problem, paths: DriftPaths | None = None) -> None:
        super().__init__(problem)
        self._paths = paths or DriftPaths(problem, problem.pays)

    def value(self, states: Array, t: float) -> Array:
        """Return the values after any event at t."""
        return self.between_dates(states, np.array([t]), t)[0]

    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values, with one-sided differences along each factor."""
        problem = self.problem
        points = states.reshape(-1, self.problem.factors)
        steps = 1e-4 * np.maximum(np.abs(points), 1e-2 * np.where(problem.centre, np.abs(problem.centre), 1))
        steps = np.where(points + 2 * steps > problem.bounds[:, 1], -steps, steps)
        value, gradient, hessian, _ = Derivatives.constant(self.value(states, t), states)
        for k, direction in enumerate(np.eye(problem.factors)):
            middle, far = (self.value(points + count * steps * direction, t) for count in (1, 2))
            gradient[:, k] = (4 * middle - 3 * value - far) / (2 * steps[:, k])
            hessian[:, k, k] = (value - 2 * middle + far) / steps[:, k] ** 2
        drift, _, discount = problem.coefficients(points, t)
        return Derivatives(value, gradient, hessian, discount * value - (drift * gradient).sum(axis=1))

    def between_dates(self, states: Array, times: Array, start: float) -> Array:
        """Return the values, by time and state, at times between the date `start` and the next event."""
        return self._paths(states.reshape(-1, self.problem.factors), times, start)


class BeforeWatch(FarField):
    """The far field of an option whose barrier is not being watched, but may be later.

    A state far beyond the barrier is sure to be hit then. A knock-out is worth its rebate, or what exercise
    pays before that, and a knock-in is worth the plain option.
    """

    def __init__(self, problem: Problem, never_hit: FarField) -> None:
        super().__init__(problem)
        assert problem.barrier is not None
        self._barrier = problem.barrier
        self._never_hit = never_hit
        self._known_rates: dict[tuple[bytes, float], Array] = {}

    def _next_hit(self, states: Array, start: float) -> tuple[Array, float]:
        """Tell which states will be past the barrier when it is next watched, and give that time."""
        when = self.problem.schedule.next_watch(start)
        return self._barrier.hit(first_factor(states)) & (when is not None), when or 0.0

    def _knocked_out(self, states: Array, times: Array, start: float, when: float) -> Array:
        """Return the values, by time and state, of states that will be hit at the time `when`."""
        problem = self.problem
        schedule = self.problem.schedule
        rebate = self._barrier.rebate
        short = len(times) > 1 and when - start < _SHORT_WAIT * problem.maturity

        def discount(date: float) -> Array:
            if short:
                return np.exp(-np.outer(np.maximum(date - times, 0.0), self._rates(states, start)))
            return np.array([problem.discount_at(states, t, max(date, t)) for t in times.tolist()])

        values = rebate * discount(when) if rebate else np.zeros((len(times), len(states)))
        dates = schedule.exercise_dates
        first = bisect.bisect(dates, start)
        last = bisect.bisect_left(dates, when) - 1
        # Only the first and the last time for exercise before the hit are tried.
        candidates = {dates[first], dates[last]} if first <= last else set()
        if schedule.american_from < when:
            candidates = {schedule.american_from, when}
        for date in candidates:
            values = np.maximum(values, discount(date) * problem.intrinsic(states))
        return values

    def _stuck_at_zero(self, states: Array) -> Array:
        """Tell which states stay at 0, where the plain option might be exercised before it is knocked in."""
        problem = self.problem
        early = problem.factors == 1 and problem.option.exercise is not None
        return (first_factor(states) == 0) & (early and problem.lognormal[0])

    def _knocked_in(self, states: Array, times: Array, when: float) -> Array:
        """Return the values, by time and state, of states that stay where they are and are hit at `when`."""
        problem = self.problem
        at_hit = problem.far_field.value(states, when)
        if problem.schedule.may_exercise(when):
            at_hit = np.maximum(at_hit, problem.intrinsic(states))
        return at_hit * np.array([problem.discount_at(states, t, max(when, t)) for t in times.tolist()])

    def _rates(self, states: Array, start: float) -> Array:
        """Return the mean discount rates over the short period that holds a date."""
        length = _SHORT_WAIT * self.problem.maturity
        period = min(start // length, 1 / _SHORT_WAIT - 1)
        if (key := (states.tobytes(), period)) not in self._known_rates:
            factors = self.problem.discount_at(states, period * length, (period + 1) * length)
            self._known_rates[key] = -np.log(factors) / length
        return self._known_rates[key]

    def between_dates(self, states: Array, times: Array, start: float) -> Array:
        """Return the values, by time and state, at times between the date `start` and the next event."""
        values = self._never_hit.between_dates(states, times, start)
        will_hit, when = self._next_hit(states, start)
        if not will_hit.any():
            return values
        if self._barrier.knock == "in":
            values[:, will_hit] = self.problem.far_field.between_dates(states[will_hit], times, start)
            if (stuck := will_hit & self._stuck_at_zero(states)).any():
                values[:, stuck] = self._knocked_in(states[stuck], times, when)
        else:
            values[:, will_hit] = self._knocked_out(states[will_hit], times, start, when)
        return values

    def value(self, states: Array, t: float) -> Array:
        """Return the values after any event at t."""
        return self.between_dates(states, np.array([t]), t)[0]

    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""
        problem = self.problem
        will_hit, when = self._next_hit(states, t)
        result = self._never_hit.derivatives(states, t)
        beyond = states[will_hit]
        if not will_hit.any():
            return result
        if self._barrier.knock == "in":
            result = result.replaced(will_hit, problem.far_field.derivatives(beyond, t))
            if not (stuck := will_hit & self._stuck_at_zero(states)).any():
                return result
            values = self._knocked_in(states[stuck], np.array([t]), when)[0]
            waiting = result.take(stuck)._replace(value=values)
            return result.replaced(stuck, problem.with_theta(states[stuck], t, waiting))
        values = self._knocked_out(beyond, np.array([t]), t, when)[0]
        waiting = problem.with_theta(beyond, t, Derivatives.constant(values, beyond))
        exercised = (values == problem.intrinsic(beyond)) & (t >= problem.schedule.american_from)
        knocked_out = waiting.replaced(exercised, problem.payoff_derivatives(beyond[exercised]))
        return result.replaced(will_hit, knocked_out)
