"""The march through a contract's events, on one grid."""

import itertools
from abc import ABC, abstractmethod

import numpy as np

from ....models.jumps.problem import JumpProblem
from ....stepping import events
from ....stepping.profiles import Profile, exercised_before_hit
from ....util.arrays import Array
from .grid import Grid


class March(ABC):
    """A march from expiry back to today. Its unknowns have one row, and a knock-in's have two.

    The first row of a knock-in is the plain option, and the second is the value before the barrier is hit.
    """

    def __init__(self, problem: JumpProblem, grid: Grid) -> None:
        self.problem = problem
        self.grid = grid
        self.beyond = grid.beyond(problem) if problem.barrier else np.zeros(grid.size, dtype=bool)
        self.knocks_in = problem.barrier is not None and problem.barrier.knock == "in"
        self.rebate = problem.barrier.rebate if problem.barrier and not self.knocks_in else 0.0

    @abstractmethod
    def project(self, profiles: list[Profile], start: float) -> Array:
        """Return the unknowns that stand for prices, for the interval that goes back to `start`."""

    @abstractmethod
    def march_back(self, u: Array, start: float, end: float) -> Array:
        """Return the unknowns at the date `start` from those at the next date."""

    @abstractmethod
    def rate(self, u: Array) -> Array:
        """Return today's ∂u/∂τ."""

    def observe(self, u: Array) -> Array | None:
        """Return the unknowns just before the barrier is monitored, or None to have that done on profiles."""
        return None

    def _before_events(self, u: Array, start: float, t: float) -> Array:
        problem = self.problem
        schedule = self.problem.schedule
        if t == problem.maturity:
            profiles = events.at_maturity(problem)
        elif not schedule.restarts_at(t):
            return u
        else:
            only_watched = schedule.barrier_dates and not (
                t in schedule.dividends or schedule.may_exercise(t)
            )
            if only_watched and (observed := self.observe(u)) is not None:
                return observed
            profiles = [self.grid.profile(each) for each in u]
        for event in events.at_date(problem, t, self.grid.spots):
            profiles = event.before(profiles)
        if schedule.partial_barrier and t > schedule.american_from:
            profiles[0] = exercised_before_hit(problem, profiles[0])
        return self.project(profiles, start)

    def today(self) -> Profile:
        """Return today's prices."""
        u = np.empty(0)
        for end, start in itertools.pairwise(self.problem.schedule.event_dates[::-1]):
            u = self.march_back(self._before_events(u, start, end), start, end)
        rates = self.rate(u)
        profiles = [self.grid.profile(u[row], rates[row]) for row in range(len(u))]
        for event in events.at_date(self.problem, 0.0):
            profiles = event.before(profiles)
        return profiles[-1]
