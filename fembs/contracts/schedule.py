"""The dates on which something happens to a contract."""

import bisect
import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .asian import Asian
from .dividend import Dividend
from .option import American, Barrier, Bermudan, Option

SAME_DATE = 1e-10
"""Dates closer than this fraction of the maturity are one date."""


class Schedule:
    """One contract's exercise rights, dividends and barrier monitoring, in calendar time.

    Attributes
    ----------
    dividends : dict
        The dividends that are paid, by date.
    exercise_dates : tuple of float
        The Bermudan dates.
    american_from : float
        The start of the American window; infinite if there is none.
    barrier_dates : tuple of float
        The dates on which a discrete barrier is watched.
    window : pair of float or None
        The period in which a barrier is watched continuously, which may be the option's whole life.
    partial_barrier : bool
        Whether there is a barrier that is not watched all the time. The spot can then be beyond it.
    fixings : dict or None
        For an Asian on dates, the number of fixings on each, in increasing order.
    event_dates : tuple of float
        Today, the maturity, and every date between at which the contract or the spot changes.
    """

    def __init__(self, option: Option, dividends: Sequence[Dividend] = ()) -> None:
        self.maturity = option.maturity
        self._known = [0.0, self.maturity] if self.maturity else [0.0]
        self.dividends: dict[float, list[Dividend]] = {}
        for dividend in dividends:
            if dividend.time <= self.maturity * (1 + SAME_DATE) and (dividend.cash or dividend.fraction):
                self.dividends.setdefault(self._date(dividend.time), []).append(dividend)
        exercise = option.exercise
        self.american_from = self._date(exercise.start) if isinstance(exercise, American) else math.inf
        self.exercise_dates = tuple(map(self._date, exercise.times)) if isinstance(exercise, Bermudan) else ()
        self._exercise_dates = frozenset(self.exercise_dates)
        self.barrier_dates: tuple[float, ...] = ()
        self.window: tuple[float, float] | None = None
        self.partial_barrier = False
        if (barrier := option.barrier) is not None:
            self._read_barrier(barrier)
        self.fixings: dict[float, int] | None = None
        if isinstance(option.payoff, Asian) and option.payoff.times is not None:
            self.fixings = Counter(map(self._date, option.payoff.times))
        self.event_dates = tuple(self._known)

    def _read_barrier(self, barrier: Barrier) -> None:
        times = barrier.times
        if times is None:
            start, end = map(self._date, barrier.window) if barrier.window else (0.0, self.maturity)
            if start < end or not self.maturity:
                self.window = (start, end)
                times = ()
            else:
                # A window that is too short to tell from an instant is one date.
                times = [start]
        self.barrier_dates = tuple(dict.fromkeys(map(self._date, times)))
        self.partial_barrier = self.window != (0.0, self.maturity)

    def watches_after(self, t: float) -> bool:
        """Tell whether the barrier is watched continuously from t until the next event."""
        return self.window is not None and self.window[0] <= t < self.window[1]

    def next_watch(self, t: float) -> float | None:
        """Return the first time after t at which the barrier is watched, if any; t itself within a window."""
        if self.window is not None:
            return max(t, self.window[0]) if t < self.window[1] else None
        place = bisect.bisect(self.barrier_dates, t)
        return self.barrier_dates[place] if place < len(self.barrier_dates) else None

    def watches(self, t: float) -> bool:
        """Tell whether the barrier is watched at time t."""
        if self.window is not None:
            return self.window[0] <= t <= self.window[1]
        place = bisect.bisect_left(self.barrier_dates, t)
        return self.barrier_dates[place : place + 1] == (t,)

    def restarts_at(self, t: float) -> bool:
        """Tell whether an event at the date t changes the price, or the equations that it obeys."""
        watched = self.partial_barrier and self.watches(t) and (self.window is None or t in self.window)
        return watched or t in self.dividends or t in self._exercise_dates or t in (self.fixings or ())

    def fraction_after(self, t: float) -> float:
        """Return the fraction of an Asian's averaging from today on that comes after time t."""
        if self.fixings is None:
            return (self.maturity - t) / self.maturity
        return 1 - bisect.bisect(self._each_fixing, t) / len(self._each_fixing)

    def fixing_weight(self, t: float) -> float:
        """Return the weight of the fixings at time t in the average of those from t on."""
        count = (self.fixings or {}).get(t, 0)
        if not count:
            return 0.0
        return count / (len(self._each_fixing) - bisect.bisect_left(self._each_fixing, t))

    @cached_property
    def _each_fixing(self) -> list[float]:
        return list(Counter(self.fixings).elements())

    @property
    def watch_gap(self) -> float:
        """The median time between the dates of a discrete barrier, as a fraction of the maturity."""
        gaps = np.diff([0.0, *(date for date in self.barrier_dates if date)])
        return float(np.median(gaps)) / self.maturity if len(gaps) else 1.0

    def _date(self, t: float) -> float:
        """Return the known date that is within `SAME_DATE` of t. If there is none, add t and return it."""
        place = bisect.bisect(self._known, t)
        for known in self._known[max(place - 1, 0) : place + 1]:
            if abs(known - t) <= SAME_DATE * self.maturity:
                return known
        self._known.insert(place, t)
        return t

    @property
    def american(self) -> bool:
        """Whether exercise is continuous for some time."""
        return self.american_from < self.maturity

    def date_at(self, tau: float) -> float:
        """Return the calendar time T − τ, or the event date that it equals but for rounding."""
        t = self.maturity - tau
        place = bisect.bisect(self.event_dates, t)
        nearest = min(self.event_dates[max(place - 1, 0) : place + 1], key=lambda date: abs(date - t))
        return nearest if abs(nearest - t) <= SAME_DATE * self.maturity else t

    def may_exercise(self, t: float) -> bool:
        """Tell whether early exercise is allowed at time t, before any dividend of that date."""
        return t >= self.american_from or t in self._exercise_dates
