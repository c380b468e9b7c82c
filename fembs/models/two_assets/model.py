"""Two correlated lognormal assets."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...contracts.two_asset_payoffs import pair
from ...util import checks
from ...util.arrays import Array
from ...util.display import short_repr
from ..carry import rate_at
from ..constant_carry import ConstantCarryModel


@dataclass(frozen=True, kw_only=True)
class TwoAssets(ConstantCarryModel):
    """The model dSᵢ = (r − qᵢ) Sᵢ dt + σᵢ Sᵢ dWᵢ for i = 1, 2, with dW₁ dW₂ = ρ dt.

    Parameters
    ----------
    rate : float or callable
        The continuous interest rate r per year, or the instantaneous rate ``f(t)``.
    vols : pair of float
        The volatilities σ₁ and σ₂ per root year (20% is 0.2).
    correlation : float
        ρ, from −1 to 1.
    dividend_yields : pair of float or callable
        The continuous yields q₁ and q₂ per year. Either may be ``f(t)``.
    """

    rate: Any
    vols: Sequence[float]
    correlation: float
    dividend_yields: Sequence[Any] = (0.0, 0.0)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if not callable(self.rate):
            checks.store_number(self, "rate")
        checks.store_number(self, "correlation", at_least=-1, at_most=1)
        object.__setattr__(self, "vols", pair("vols", self.vols, at_least=0))
        yields = self.dividend_yields
        if isinstance(yields, list | tuple) and len(yields) == 2 and any(map(callable, yields)):
            yields = tuple(q if callable(q) else checks.number("dividend_yields", q) for q in yields)
        else:
            yields = pair("dividend_yields", yields)
        object.__setattr__(self, "dividend_yields", yields)

    @property
    def plain(self) -> bool:
        """Whether the rate and the yields are numbers."""
        return not any(map(callable, (self.rate, *self.dividend_yields)))

    @property
    def carries(self) -> Array:
        """The rates r − qᵢ at which the forwards grow."""
        return self.rate - np.array(self.dividend_yields)

    @property
    def covariance(self) -> Array:
        """The covariance matrix of the logarithms of the spots, per year."""
        return np.outer(self.vols, self.vols) * [[1, self.correlation], [self.correlation, 1]]

    def deviation(self, time: float) -> float:
        """Return the larger standard deviation of a log spot at a time."""
        return max(self.vols) * math.sqrt(time)

    def in_forward_frame(self) -> "TwoAssets":
        """Return the model without discounting, and without a drift in log S."""
        return dataclasses.replace(self, rate=0.0, dividend_yields=[-(vol**2) / 2 for vol in self.vols])

    def volatility(self, parameter: str) -> float:
        """Return σ₁ or σ₂, for the parameter "vol 1" or "vol 2"."""
        return self.vols[parameter == "vol 2"]

    def with_volatility_moved(self, parameter: str, shift: float) -> "TwoAssets":
        """Return the model with `shift` added to that volatility."""
        vols = list(self.vols)
        vols[parameter == "vol 2"] += shift
        return dataclasses.replace(self, vols=vols)

    def coefficients(
        self, first: float | Array, second: float | Array, t: float | Array
    ) -> tuple[Any, Any, Any]:  # type: ignore[override]
        """Return (r − qᵢ) Sᵢ, σᵢSᵢ and r."""
        rate = rate_at(self.rate, t)
        vols = self.vols
        carries = [rate - rate_at(each, t) for each in self.dividend_yields]
        return (carries[0] * first, carries[1] * second), (vols[0] * first, vols[1] * second), rate
