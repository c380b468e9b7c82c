"""Payoffs, exercise rights and barriers from flat settings, as the command line and a book have them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import InputError
from ..util import checks, limits
from .asian import Asian
from .option import American, Barrier, Bermudan
from .payoffs import PAYOFFS, StrikePayoff

PAYOFF_NAMES = (*PAYOFFS, "asian-call", "asian-put")


class Names(NamedTuple):
    """The names of the settings for error messages: flags for a command, or columns for a book."""

    exercise: str
    exercise_start: str
    exercise_dates: str
    knock: str
    rebate: str
    lower_barrier: str
    upper_barrier: str
    barrier_dates: str
    barrier_window: str


class AverageNames(NamedTuple):
    """The names of an Asian's settings for error messages. The defaults are a book's columns."""

    dates: str = "fixing_dates"
    number: str = "fixing_count"
    fixings: str = "past_fixings"
    average: str = "past_average"
    elapsed: str = "past_period"


def read_payoff(
    names: AverageNames,
    name: str,
    strike: float,
    maturity: float,
    *,
    cash: float = 1.0,
    dates: Sequence[float] = (),
    count: float | None = None,
    fixings: Sequence[float] = (),
    average: float | None = None,
    elapsed: float | None = None,
) -> StrikePayoff | Asian:
    """Return the payoff that is one of `PAYOFF_NAMES`.

    An Asian is fixed on its `dates`, or on `count` equally spaced ones after today that end at maturity. With
    neither, it averages continuously. A count of 0 says that only the past `fixings` count.
    """
    checks.choice("payoff", name, dict.fromkeys(PAYOFF_NAMES))
    kind: Any = PAYOFFS[name.removeprefix("asian-")]
    plain: Any = kind(strike, cash) if "cash" in name else kind(strike)
    if name in PAYOFFS:
        asian_settings = (dates or None, count, fixings or None, average, elapsed)
        for label, setting in zip(names, asian_settings, strict=True):
            if setting is not None:
                raise InputError(f"{label} needs the payoff asian-call or asian-put, not {name}")
        return plain
    if (average is None) != (elapsed is None):
        raise InputError(f"{names.average} and {names.elapsed} go together; give both or neither")
    if not dates and count is None:
        if fixings:
            raise InputError(
                f"{names.fixings} needs {names.dates} or {names.number}, which is 0 if none is left"
            )
        return Asian(plain, average=average, elapsed=elapsed)
    if average is not None:
        raise InputError(f"{names.average} belongs to a continuous average; on dates, give {names.fixings}")
    if count is not None:
        if dates:
            raise InputError(f"give one of {names.dates} and {names.number}, not both")
        checks.number("maturity", maturity, at_least=0)
        whole = int(count) if float(count).is_integer() else count
        number = checks.integer(names.number, whole, at_least=0 if fixings else 1, at_most=limits.MAX_DATES)
        dates = [maturity * (k / number) for k in range(1, number + 1)]
    return Asian(plain, dates, fixings=fixings)


def read_exercise(
    names: Names, style: str | None, start: float | None, dates: Sequence[float]
) -> American | Bermudan | None:
    """Return the exercise rights. Dates alone make a Bermudan."""
    style = style or ("bermudan" if dates else "european")
    checks.choice(names.exercise, style, dict.fromkeys(["european", "american", "bermudan"]))
    if start is not None and style != "american":
        raise InputError(f"{names.exercise_start} needs {names.exercise} american")
    if bool(dates) != (style == "bermudan"):
        raise InputError(
            f"{names.exercise} bermudan and {names.exercise_dates} go together; give both or neither"
        )
    if style == "american":
        return American(start=start or 0.0)
    return Bermudan(dates) if dates else None


def read_barrier(
    names: Names,
    lower: float | None,
    upper: float | None,
    knock: str | None,
    rebate: float | None,
    dates: Sequence[float],
    window: Sequence[float],
) -> Barrier | None:
    """Return the barrier, if there is a level."""
    if lower is not None or upper is not None:
        return Barrier(
            lower=lower,
            upper=upper,
            knock=knock or "out",
            rebate=rebate or 0.0,
            times=dates or None,
            window=window or None,
        )
    if dates or window:
        name = names.barrier_dates if dates else names.barrier_window
        raise InputError(f"{name} needs {names.lower_barrier} or {names.upper_barrier}")
    if knock is not None or rebate is not None:
        raise InputError(
            f"{names.knock} and {names.rebate} need {names.lower_barrier} or {names.upper_barrier}"
        )
    return None
