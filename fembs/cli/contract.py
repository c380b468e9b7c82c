"""The options that describe a contract and its model."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument
from typer import Option as Flag

from .. import checks
from ..errors import InputError
from ..problem.models import BlackScholes, Dividend
from ..problem.option import American, Barrier, Bermudan, Option
from ..problem.payoffs import PAYOFFS

_FUNCTION = "X|FILE.py:NAME"


@dataclass(frozen=True, kw_only=True)
class ContractOptions:
    """A contract, a model and spots, as typed."""

    payoff: Annotated[str, Argument(metavar="PAYOFF", help=f"One of {', '.join(PAYOFFS)}.")]
    strike: Annotated[float, Flag(help="The strike, in money.")]
    maturity: Annotated[float, Flag(help="Years to expiry.")]
    rate: Annotated[
        str, Flag(metavar=_FUNCTION, help="The continuous rate (3% is 0.03), or a function f(t).")
    ]
    vol: Annotated[
        str, Flag(metavar=_FUNCTION, help="The volatility (20% is 0.2), or a function f(spot, t).")
    ]
    spot: Annotated[list[float] | None, Flag(help="A spot; repeat for more. [default: the strike]")] = None
    dividend_yield: Annotated[
        str, Flag(metavar=_FUNCTION, help="The continuous yield, or a function f(t).")
    ] = "0"
    dividend: Annotated[
        list[str] | None,
        Flag(metavar="TIME:AMOUNT", help="A dividend, such as 0.5:1.2 or 0.5:3%; repeat for more."),
    ] = None
    cash: Annotated[float | None, Flag(help="What a cash digital pays. [default: 1]")] = None
    exercise: Annotated[str | None, Flag(help="european, american or bermudan. [default: european]")] = None
    exercise_start: Annotated[
        float | None, Flag(help="The time from which American exercise is allowed.")
    ] = None
    exercise_date: Annotated[list[float] | None, Flag(help="A Bermudan exercise time; repeat for more.")] = (
        None
    )
    lower_barrier: Annotated[float | None, Flag(help="A barrier below the spot.")] = None
    upper_barrier: Annotated[float | None, Flag(help="A barrier above the spot.")] = None
    knock: Annotated[str | None, Flag(help="out or in. [default: out]")] = None
    rebate: Annotated[float | None, Flag(help="Paid at the hit (out), or at expiry if never hit (in).")] = (
        None
    )

    @property
    def spots(self) -> list[float]:
        """The spots, or the strike if none was given."""
        return self.spot or [self.strike]

    def option(self) -> Option:
        """Return the contract."""
        kind: Any = checks.choice("payoff", self.payoff, PAYOFFS)
        if self.cash is not None and not self.payoff.startswith("cash"):
            raise InputError(f"--cash belongs to cash-call and cash-put, not to {self.payoff}")
        payoff = kind(self.strike) if self.cash is None else kind(self.strike, self.cash)
        return Option(payoff, self.maturity, exercise=self._exercise(), barrier=self._barrier())

    def model(self) -> BlackScholes:
        """Return the model."""
        return BlackScholes(
            rate=_number_or_function("--rate", self.rate),
            vol=_number_or_function("--vol", self.vol),
            dividend_yield=_number_or_function("--dividend-yield", self.dividend_yield),
            dividends=[_dividend(text) for text in self.dividend or ()],
        )

    def _exercise(self) -> American | Bermudan | None:
        style = self.exercise or ("bermudan" if self.exercise_date else "european")
        checks.choice("--exercise", style, dict.fromkeys(["european", "american", "bermudan"]))
        if self.exercise_start is not None and style != "american":
            raise InputError("--exercise-start needs --exercise american")
        if bool(self.exercise_date) != (style == "bermudan"):
            raise InputError("--exercise bermudan and --exercise-date go together; give both or neither")
        if style == "american":
            return American(start=self.exercise_start or 0.0)
        return Bermudan(self.exercise_date) if self.exercise_date else None

    def _barrier(self) -> Barrier | None:
        if self.lower_barrier is None and self.upper_barrier is None:
            if self.knock is not None or self.rebate is not None:
                raise InputError("--knock and --rebate need --lower-barrier or --upper-barrier")
            return None
        return Barrier(
            lower=self.lower_barrier,
            upper=self.upper_barrier,
            knock=self.knock or "out",
            rebate=self.rebate or 0.0,
        )


def _number_or_function(flag: str, text: str) -> float | Callable[..., Any]:
    try:
        return float(text)
    except ValueError:
        path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"{flag} must be a number (20% is 0.2) or FILE.py:NAME of a function, not {text!r}")
    if not Path(path).is_file():
        raise InputError(f"{flag} names the file {path}, which does not exist")
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:
        raise InputError(f"{flag} names the file {path}, which failed to run: {error!r}") from error
    if not callable(function):
        raise InputError(f"{flag} names the function {name!r}, but {path} defines none of that name")
    return function


def _dividend(text: str) -> Dividend:
    when, _, amount = text.partition(":")
    try:
        time, size = float(when), float(amount.removesuffix("%"))
    except ValueError:
        raise InputError(f"--dividend must be TIME:AMOUNT, such as 0.5:1.2 or 0.5:3%, not {text!r}") from None
    return Dividend(time, fraction=size / 100) if amount.endswith("%") else Dividend(time, cash=size)
