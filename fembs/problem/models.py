"""The Black-Scholes model, with local volatility, term structures and discrete dividends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import checks, limits
from ..arrays import Array
from ..errors import InputError


@dataclass(frozen=True)
class Dividend:
    """A drop of the spot from S to max(S (1 − fraction) − cash, 0).

    Parameters
    ----------
    time : float
        The ex-date, in years from today. A dividend today or at maturity is paid; a later one is ignored.
    cash : float
        The fixed amount, in money.
    fraction : float
        The share of the spot, from 0 to less than 1.
    """

    time: float
    _: KW_ONLY
    cash: float = 0.0
    fraction: float = 0.0

    def __post_init__(self) -> None:
        for name in ("time", "cash", "fraction"):
            value = checks.number(f"dividend {name}", getattr(self, name), at_least=0)
            object.__setattr__(self, name, value)
        if self.fraction >= 1:
            raise InputError(f"dividend fraction must be less than 1 (3% is 0.03), not {self.fraction:g}")

    def after(self, spot: Array) -> Array:
        """Return the spot just after the drop."""
        return np.maximum(spot * (1 - self.fraction) - self.cash, 0.0)

    def before(self, spot: float) -> float:
        """Return the highest spot that drops to `spot`."""
        return (spot + self.cash) / (1 - self.fraction)


def parse_dividend(name: str, text: str) -> Dividend:
    """Read "TIME:CASH" or "TIME:PERCENT%"; `name` is the flag or the column, for the message."""
    when, _, amount = text.partition(":")
    try:
        time, size = float(when), float(amount.removesuffix("%"))
    except ValueError:
        raise InputError(
            f"{name} must be TIME:AMOUNT, such as 0.5:1.2 or 0.5:3%, not {text[:40]!r}"
        ) from None
    return Dividend(time, fraction=size / 100) if amount.endswith("%") else Dividend(time, cash=size)


@dataclass(frozen=True, kw_only=True)
class BlackScholes:
    """The model dS = (r − q) S dt + σ S dW, under which V_t + ½σ²S² V_SS + (r − q) S V_S − r V = 0.

    Parameters
    ----------
    rate : float or callable
        The continuous interest rate r per year, or the instantaneous rate ``f(t)``.
    vol : float or callable
        The volatility σ per root year (20% is 0.2), or the local volatility ``f(spot, t)``.
    dividend_yield : float or callable
        The continuous yield q per year, or ``f(t)``.
    dividends : sequence of Dividend
        Jumps in the spot.
    """

    rate: float | Callable[..., Any]
    vol: float | Callable[..., Any]
    dividend_yield: float | Callable[..., Any] = 0.0
    dividends: Sequence[Dividend] = ()

    def __post_init__(self) -> None:
        for name in ("rate", "dividend_yield"):
            if not callable(getattr(self, name)):
                checks.store_number(self, name)
        if not callable(self.vol):
            checks.store_number(self, "vol", at_least=0)
        if not isinstance(self.dividends, tuple) or self.dividends:
            checks.instance("dividends", self.dividends, Iterable, "[Dividend(0.5, cash=1)]")
            dividends = list(self.dividends)
            checks.integer("the number of dividends", len(dividends), at_least=0, at_most=limits.MAX_DATES)
            for dividend in dividends:
                checks.instance("each of dividends", dividend, Dividend, "Dividend(0.5, cash=1)")
            object.__setattr__(self, "dividends", tuple(sorted(dividends, key=lambda paid: paid.time)))

    @property
    def constant(self) -> bool:
        """Whether rate, volatility and yield are all plain numbers."""
        return not (callable(self.rate) or callable(self.vol) or callable(self.dividend_yield))
