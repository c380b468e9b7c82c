"""The contract: a payoff, a maturity, exercise rights and barriers."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..util import checks, limits
from ..util.arrays import Array
from ..util.display import short_repr
from .asian import Asian
from .payoffs import BasePayoff


class PairPayoff(ABC):  # noqa: B024
    """The base class by which `Option` recognises a payoff of two spots."""


@dataclass(frozen=True, kw_only=True)
class American:
    """The right to exercise at any time from `start`, in years from today, to maturity."""

    start: float = 0.0

    def __post_init__(self) -> None:
        checks.store_number(self, "start", at_least=0)


@dataclass(frozen=True)
class Bermudan:
    """The right to exercise at the given `times`, in years from today, and at maturity."""

    times: Sequence[float]

    __repr__ = short_repr

    def __post_init__(self) -> None:
        times = np.unique(checks.array("times", self.times, at_least=0))
        checks.integer("the number of exercise times", len(times), at_least=0, at_most=limits.MAX_DATES)
        object.__setattr__(self, "times", tuple(times.tolist()))


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """One or two levels of the spot, which are monitored all the time, on dates, or in a window.

    Parameters
    ----------
    lower, upper : float, optional
        The levels, in money; with two factors, of the first. Touching either is a hit.
    knock : {"out", "in"}
        Whether a hit ends the option or starts it.
    rebate : float
        Money paid at the hit for a knock-out, and at maturity for a knock-in that was never hit.
    times : sequence of float, optional
        The only times at which the barrier is watched, in years from today. There may be up to 10,000.
    window : pair of float, optional
        The start and the end of the only period in which it is watched.
    """

    lower: float | None = None
    upper: float | None = None
    knock: str = "out"
    rebate: float = 0.0
    times: Sequence[float] | None = None
    window: Sequence[float] | None = None
    __repr__ = short_repr

    def __post_init__(self) -> None:
        self._check_times()
        checks.choice("knock", self.knock, {"out": None, "in": None})
        checks.store_number(self, "rebate")
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                level = checks.number(
                    f"{name} barrier",
                    getattr(self, name),
                    at_least=-limits.MAX_LEVEL,
                    at_most=limits.MAX_LEVEL,
                )
                object.__setattr__(self, name, level)
        if not self.levels:
            raise InputError("a barrier needs a level: give lower=, upper= or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"the lower barrier {self.lower:g} must be below the upper one, {self.upper:g}")

    def _check_times(self) -> None:
        if self.times is not None and self.window is not None:
            raise InputError("a barrier is watched on times or in a window; give one of the two")
        if self.times is not None:
            times = np.unique(checks.array("the barrier's times", self.times, at_least=0))
            checks.integer(
                "the number of the barrier's times", len(times), at_least=1, at_most=limits.MAX_DATES
            )
            object.__setattr__(self, "times", tuple(times.tolist()))
        if self.window is not None:
            ends = checks.array("the barrier's window", self.window, at_least=0)
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise InputError(
                    f"window must be a pair (start, end) with start < end, not {self.window!r:.80}"
                )
            object.__setattr__(self, "window", tuple(ends.tolist()))

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels that are set, in increasing order."""
        return tuple([level for level in (self.lower, self.upper) if level is not None])

    def cut(self, low: float, high: float) -> tuple[float, float]:
        """Return (low, high), with the lower and the upper barrier in their place where those are set."""
        lower = low if self.lower is None else self.lower
        upper = high if self.upper is None else self.upper
        return lower, upper

    def hit(self, spot: Array) -> Array:
        """Tell which spots are on or past a level."""
        lower, upper = self.cut(-np.inf, np.inf)
        if self.lower is None or self.upper is None:
            return spot >= upper if self.lower is None else spot <= lower
        return (spot <= lower) | (spot >= upper)


@dataclass(frozen=True)
class Option:
    """A contract on the spot.

    Parameters
    ----------
    payoff : Call, Put, CashCall, CashPut, AssetCall, AssetPut, Payoff or Asian
        What exercise pays. For two assets, a `Spread`, `Basket`, `BestOf` or `WorstOf` around one of them.
    maturity : float
        Years from today to expiry.
    exercise : American or Bermudan, optional
        Early exercise rights. The default is European.
    barrier : Barrier, optional
        Levels that knock the option out or in.
    """

    payoff: Any
    maturity: float
    _: KW_ONLY
    exercise: American | Bermudan | None = None
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        checks.instance(
            "payoff", self.payoff, (BasePayoff, PairPayoff, Asian), "Put(100) or Payoff(function)"
        )
        checks.store_number(self, "maturity", at_least=0, at_most=1000)
        if isinstance(self.payoff, Asian):
            self._check_asian(self.payoff)
        if self.barrier is not None:
            checks.instance("barrier", self.barrier, Barrier, "Barrier(upper=120)")
            watched = self.barrier.times or self.barrier.window
            if watched and self._is_after_maturity(watched[-1]):
                raise InputError(
                    f"the barrier is watched at time {watched[-1]:g}, after the maturity {self.maturity:g}"
                )
        if self.exercise is not None:
            checks.instance("exercise", self.exercise, (American, Bermudan), "American() or Bermudan(times)")
            times = (self.exercise.start,) if isinstance(self.exercise, American) else self.exercise.times
            if times and self._is_after_maturity(times[-1]):
                raise InputError(f"exercise time {times[-1]:g} is after the maturity, {self.maturity:g}")

    def _is_after_maturity(self, t: float) -> bool:
        """Tell whether t is after the maturity by more than rounding."""
        return t > self.maturity * (1 + 1e-12)

    def _check_asian(self, asian: Asian) -> None:
        if self.exercise is not None:
            raise InputError(
                "an Asian cannot have early exercise: the decision needs both the spot and the average so "
                "far, which its reduction to one dimension merges; leave exercise out"
            )
        if self.barrier is not None:
            raise InputError(
                "an Asian cannot have a barrier: a level of the spot is lost in its reduction to one "
                "dimension; leave the barrier out"
            )
        if asian.times and self._is_after_maturity(asian.times[-1]):
            raise InputError(
                f"fixing time {asian.times[-1]:g} is after the maturity, {self.maturity:g}; give times in "
                "years from today"
            )
