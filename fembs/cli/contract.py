"""The options that describe a contract, beside those of its model."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument
from typer import Option as Flag

from ..contracts.option import Option
from ..contracts.terms import PAYOFF_NAMES, AverageNames, Names, read_barrier, read_exercise, read_payoff
from ..contracts.two_asset_payoffs import PAIR_PAYOFFS
from ..errors import InputError
from ..util import checks, limits
from .model import ModelOptions
from .values import numbers

_NAMES = Names(
    "--exercise",
    "--exercise-start",
    "--exercise-date",
    "--knock",
    "--rebate",
    "--lower-barrier",
    "--upper-barrier",
    "--barrier-date",
    "--barrier-window",
)
_AVERAGE_NAMES = AverageNames(
    "--fixing-date", "--fixing-dates", "--past-fixing", "--past-average", "--past-period"
)


@dataclass(frozen=True, kw_only=True)
class ContractOptions(ModelOptions):
    """A contract, a model and spots, as typed."""

    payoff: Annotated[str, Argument(metavar="PAYOFF", help=f"One of {', '.join(PAYOFF_NAMES)}.")]
    strike: Annotated[float, Flag(help="The strike, in money; negative only if the underlying can be.")]
    maturity: Annotated[float, Flag(help="Years to expiry.")]
    spot: Annotated[
        list[str] | None,
        Flag(
            metavar="S|S1,S2",
            help="A spot, or a pair for two factors; repeat for more. [default: the strike]",
        ),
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
    barrier_date: Annotated[
        list[float] | None, Flag(help="Monitor the barrier only at this time; repeat for more.")
    ] = None
    barrier_dates: Annotated[
        int | None,
        Flag(metavar="N", help="Monitor the barrier on N equally spaced dates, the last at maturity."),
    ] = None
    barrier_window: Annotated[
        str | None, Flag(metavar="START,END", help="The only period in which the barrier is monitored.")
    ] = None
    knock: Annotated[str | None, Flag(help="out or in. [default: out]")] = None
    rebate: Annotated[float | None, Flag(help="Paid at the hit (out), or at expiry if never hit (in).")] = (
        None
    )
    fixing_date: Annotated[
        list[float] | None,
        Flag(help="A time at which the spot is fixed; repeat for more. [default: average continuously]"),
    ] = None
    fixing_dates: Annotated[
        int | None, Flag(metavar="N", help="Fix the spot on N equally spaced dates, the last at maturity.")
    ] = None
    past_fixing: Annotated[
        list[float] | None, Flag(help="A price that is fixed already; repeat for more.")
    ] = None
    past_average: Annotated[float | None, Flag(help="The continuous average so far.")] = None
    past_period: Annotated[float | None, Flag(help="The years over which --past-average was taken.")] = None
    weights: Annotated[str | None, Flag(metavar="W1,W2", help="Of a basket. [default: 0.5,0.5]")] = None

    @property
    def spots(self) -> list[Any]:
        """The spots, as pairs for two assets, or the strike if none was given."""
        if (self.own_model.assets == 1) if self.own_model else self.on is None:
            return [numbers("--spot", text, 1)[0] for text in self.spot or ()] or [
                self.strike if self.own_model else abs(self.strike)
            ]
        if not self.spot:
            raise InputError("two assets or factors need --spot S1,S2, such as --spot 100,90")
        return [numbers("--spot", text, 2) for text in self.spot]

    def _spaced(self, flag: str, count: int | None) -> list[float]:
        """Return so many equally spaced times, of which the last is the maturity."""
        if count is None:
            return []
        checks.integer(flag, count, at_least=1, at_most=limits.MAX_DATES)
        return [self.maturity * (k / count) for k in range(1, count + 1)]

    def option(self) -> Option:
        """Return the contract."""
        if self.cash is not None and not self.payoff.startswith("cash"):
            raise InputError(f"--cash belongs to cash-call and cash-put, not to {self.payoff}")
        payoff: Any = read_payoff(
            _AVERAGE_NAMES,
            self.payoff,
            self.strike,
            self.maturity,
            cash=1.0 if self.cash is None else self.cash,
            dates=self.fixing_date or (),
            count=self.fixing_dates,
            fixings=self.past_fixing or (),
            average=self.past_average,
            elapsed=self.past_period,
        )
        if self.weights is not None and self.on != "basket":
            raise InputError("--weights needs --on basket")
        if self.on is not None:
            weights = {} if self.weights is None else {"weights": numbers("--weights", self.weights, 2)}
            payoff = checks.choice("--on", self.on, PAIR_PAYOFFS)(payoff, **weights)
        exercise = read_exercise(_NAMES, self.exercise, self.exercise_start, self.exercise_date or ())
        dates = [*(self.barrier_date or ()), *self._spaced("--barrier-dates", self.barrier_dates)]
        window = () if self.barrier_window is None else numbers("--barrier-window", self.barrier_window, 2)
        barrier = read_barrier(
            _NAMES, self.lower_barrier, self.upper_barrier, self.knock, self.rebate, dates, window
        )
        return Option(payoff, self.maturity, exercise=exercise, barrier=barrier)
