"""Events at stopping times, as maps from one price profile to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..contracts.dividend import Dividend
from ..contracts.option import Barrier
from ..pde.problem import Problem
from ..util.arrays import Array
from .profiles import Profile, before_dividend, best_of, constant, exercise_profile, knocked


class Event(ABC):
    """Something that happens at one instant. A knock-in has two profiles: the plain option's, and its own."""

    @abstractmethod
    def before(self, after: list[Profile]) -> list[Profile]:
        """Return the prices just before the event, from those just after it."""


@dataclass(frozen=True)
class Exercise(Event):
    """A chance to exercise. Its kinks are sought between the `probes`, if given."""

    payoff: Profile
    probes: Array | None = None

    def before(self, after: list[Profile]) -> list[Profile]:
        """Return the better of holding and exercising. A knock-in cannot be exercised before the hit."""
        return [best_of(after[0], self.payoff, self.probes), *after[1:]]


@dataclass(frozen=True)
class Payment(Event):
    """A dividend."""

    dividend: Dividend

    def before(self, after: list[Profile]) -> list[Profile]:
        """Return the prices after the dividend, read at the spot less the dividend."""
        return [before_dividend(each, self.dividend) for each in after]


@dataclass(frozen=True)
class Observation(Event):
    """The monitoring of a barrier at one instant."""

    barrier: Barrier

    def before(self, after: list[Profile]) -> list[Profile]:
        """Return the rebate beyond a knock-out barrier, or the plain option beyond a knock-in one."""
        if self.barrier.knock == "out":
            return [knocked(after[0], self.barrier, constant(self.barrier.rebate))]
        return [after[0], knocked(after[1], self.barrier, after[0])]


def at_maturity(problem: Problem) -> list[Profile]:
    """Return the prices after the last event: the payoff and, for a knock-in not yet hit, the rebate."""
    barrier = problem.barrier
    waiting = [constant(barrier.rebate)] if barrier and barrier.knock == "in" else []
    return [exercise_profile(problem), *waiting]


def at_date(
    problem: Problem,
    t: float,
    probes: Array | None = None,
    *,
    last_exercise: bool = True,
    decided: bool = False,
    watched: bool = True,
) -> list[Event]:
    """Return the events of a date, in reverse order.

    In calendar order, the barriers are monitored, the holder may exercise, each dividend is paid and the
    barriers are monitored again, and then an American holder may exercise once more. Unless `watched`, the
    first monitoring is left out. `Contract.profiles` describes `last_exercise` and `decided`.
    """
    schedule = problem.schedule
    observation: list[Event] = (
        [Observation(problem.barrier)] if problem.barrier and schedule.watches(t) else []
    )
    dividends = schedule.dividends.get(t, ())
    undecided = t < schedule.maturity and not decided
    found: list[Event] = []
    if dividends and undecided and t >= schedule.american_from:
        found.append(Exercise(exercise_profile(problem)))
    for dividend in reversed(dividends):
        found += [*observation, Payment(dividend)]
    if last_exercise and schedule.may_exercise(t) and (dividends or undecided):
        found.append(Exercise(exercise_profile(problem), probes))
    return found + observation if watched else found
