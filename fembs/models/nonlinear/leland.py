"""Leland's transaction costs, in the form of Hoggard, Whalley and Wilmott."""

from dataclasses import KW_ONLY, dataclass, replace

from ...util import checks
from .base import SIDES
from .two_valued import TwoValuedVol


@dataclass(frozen=True)
class Leland(TwoValuedVol):
    """The variance σ² (1 ± Le sign Γ) of a hedge that is rebalanced at fixed intervals, at a cost.

    Parameters
    ----------
    vol : float
        σ, per root year. Vega moves it with `number` held fixed.
    number : float
        Le = √(2/π) k / (σ√δt), for the round-trip cost k as a share of the trade, and the interval δt.
        From 1 up, the equation is well posed only if gamma keeps the sign that raises the variance.
    side : {"upper", "lower"}
        The seller's price, with the plus sign, or the buyer's.
    """

    vol: float
    _: KW_ONLY
    number: float
    side: str = "upper"
    may_degenerate = False

    def __post_init__(self) -> None:
        checks.store_number(self, "vol", at_least=0)
        checks.store_number(self, "number", at_least=0)
        checks.choice("side", self.side, SIDES)

    @property
    def variances(self) -> tuple[float, float]:
        """σ² for a negative gamma, and for a positive one."""
        variance = self.vol * self.vol
        cost = SIDES[self.side] * self.number
        return variance * (1 - cost), variance * (1 + cost)

    @property
    def room_below(self) -> float:
        """The volatility."""
        return self.vol

    def shifted(self, shift: float) -> "Leland":
        """Return the law with another `vol`."""
        return replace(self, vol=self.vol + shift)
