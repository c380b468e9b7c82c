"""The Black-Scholes model, with local volatility, term structures and discrete dividends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...contracts.curve import Curve
from ...contracts.dividend import Dividend, read_dividends
from ...errors import InputError
from ...pde.model import NON_NEGATIVE, Model
from ...util import checks
from ...util.arrays import Array
from ...util.display import short_repr

if TYPE_CHECKING:
    from ..jumps.base import JumpLaw

DIVIDEND_MODELS = {name: name for name in ("spot", "escrowed")}
ESCROWED_DIVIDENDS = "escrowed dividends"


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Model):
    """The model dS = (r − q) S dt + σ S dW, under which V_t + ½σ²S² V_SS + (r − q) S V_S − r V = 0.

    Parameters
    ----------
    rate : float, Curve or callable
        The continuous interest rate r per year, a `Curve`, or the instantaneous rate ``f(t)``.
    vol : float or callable
        The volatility σ per root year (20% is 0.2), the local volatility ``f(spot, t)``, or one that depends
        on gamma: `UncertainVol`, `Leland`, `BarlesSoner` or `GammaVol`.
    dividend_yield : float, Curve or callable
        The continuous yield q per year, a `Curve`, or ``f(t)``.
    dividends : sequence of Dividend
        Drops of the spot on known dates.
    dividend_model : {"spot", "escrowed"}
        What has the volatility σ between dividends: the spot itself, or the spot less the present value of
        the cash dividends up to the option's maturity.
    jumps : MertonJumps, KouJumps, CGMYJumps or Jumps, optional
        Random jumps in log S. The drift is compensated for them.
    """

    rate: float | Callable[..., Any]
    vol: float | Callable[..., Any]
    dividend_yield: float | Callable[..., Any] = 0.0
    dividends: Sequence[Dividend] = ()
    dividend_model: str = "spot"
    jumps: "JumpLaw | None" = None
    bounds = NON_NEGATIVE

    __repr__ = short_repr

    def __post_init__(self) -> None:
        for name in ("rate", "dividend_yield"):
            if not callable(getattr(self, name)):
                checks.store_number(self, name)
        if self.jumps is not None:
            from ..jumps.base import JumpLaw

            checks.instance("jumps", self.jumps, JumpLaw, "MertonJumps(intensity=0.4, mean=-0.1, sd=0.2)")
        if not callable(self.vol):
            checks.store_number(self, "vol", at_least=0)
        elif isinstance(self.vol, Curve):
            raise InputError(
                "vol cannot be a Curve, which holds rates; for a volatility that changes with time, give the "
                "instantaneous one as a function f(spot, t)"
            )
        checks.choice("dividend_model", self.dividend_model, DIVIDEND_MODELS)
        if not isinstance(self.dividends, tuple) or self.dividends:
            object.__setattr__(self, "dividends", read_dividends(self.dividends))
        if self.dividend_model == "escrowed" and ESCROWED_DIVIDENDS in (terms := list(self.further_terms)):
            terms.remove(ESCROWED_DIVIDENDS)
            if terms:
                raise InputError(
                    f"dividend_model 'escrowed' cannot be combined with {' and '.join(terms)}: the escrow is "
                    "carried only by a linear diffusion; use dividend_model 'spot'"
                )

    def coefficients(self, spot: float | Array, t: float | Array) -> tuple[Any, Any, Any]:  # type: ignore[override]
        """Return (r − q) S, σS and r."""
        rate, dividend_yield = (
            each(t) if callable(each) else each for each in (self.rate, self.dividend_yield)
        )
        vol = self.vol(spot, t) if callable(self.vol) else self.vol
        return (rate - dividend_yield) * spot, vol * spot, rate

    @property
    def further_terms(self) -> tuple[str, ...]:
        """Any jumps, any cash dividends in escrow, and any dependence of the volatility on gamma."""
        names = [] if self.jumps is None else ["jumps"]
        if self.dividend_model == "escrowed" and any(dividend.cash for dividend in self.dividends):
            names.append(ESCROWED_DIVIDENDS)
        return (*names, *getattr(self.vol, "further_terms", ()))

    @property
    def constant(self) -> bool:
        """Whether rate, volatility and yield are all plain numbers."""
        return not (callable(self.rate) or callable(self.vol) or callable(self.dividend_yield))
