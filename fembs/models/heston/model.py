"""One asset with a random variance."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...contracts.dividend import Dividend, read_dividends
from ...pde.model import read_spots_with_variance
from ...util import checks
from ...util.arrays import Array
from ...util.display import short_repr
from ..carry import rate_at
from ..constant_carry import ConstantCarryModel

if TYPE_CHECKING:
    from ..jumps.base import JumpLaw


@dataclass(frozen=True, kw_only=True)
class Heston(ConstantCarryModel):
    """The model dS = (r − q) S dt + L √v S dW₁, dv = κ(θ − v) dt + ξ √v dW₂, with dW₁ dW₂ = ρ dt.

    The Feller condition 2κθ ≥ ξ² need not hold.

    Parameters
    ----------
    rate, dividend_yield : float or callable
        The continuous rates r and q per year, or the instantaneous rates ``f(t)``.
    v0 : float
        Today's variance per year (a volatility of 20% is 0.04).
    kappa : float
        The speed κ of mean reversion, per year.
    theta : float
        The long-run variance θ.
    vol_of_vol : float
        ξ.
    correlation : float
        ρ, from −1 to 1.
    leverage : callable, optional
        L as ``f(spot, t)``, which makes this a stochastic local volatility model. Without it L is 1.
    dividends : sequence of Dividend
        Drops of the spot on known dates.
    jumps : MertonJumps, KouJumps, CGMYJumps or Jumps, optional
        Random jumps in log S, which make this the Bates model.
    """

    rate: Any
    dividend_yield: Any = 0.0
    v0: float
    kappa: float
    theta: float
    vol_of_vol: float
    correlation: float
    leverage: Callable[..., Any] | None = None
    dividends: Sequence[Dividend] = ()
    jumps: "JumpLaw | None" = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        for name in ("rate", "dividend_yield"):
            if not callable(getattr(self, name)):
                checks.store_number(self, name)
        for name in ("v0", "kappa", "theta", "vol_of_vol"):
            checks.store_number(self, name, at_least=0)
        checks.store_number(self, "correlation", at_least=-1, at_most=1)
        if self.leverage is not None:
            checks.instance("leverage", self.leverage, Callable, "lambda spot, t: (spot / 100) ** -0.3")
        if not isinstance(self.dividends, tuple) or self.dividends:
            object.__setattr__(self, "dividends", read_dividends(self.dividends))
        if self.jumps is not None:
            from ..jumps.base import JumpLaw

            checks.instance("jumps", self.jumps, JumpLaw, "MertonJumps(intensity=0.4, mean=-0.1, sd=0.2)")

    @property
    def further_terms(self) -> tuple[str, ...]:
        """The name "jumps", if there are jumps."""
        return () if self.jumps is None else ("jumps",)

    @property
    def plain(self) -> bool:
        """Whether it has no curves, no leverage and no discrete dividends."""
        functions = self.rate, self.dividend_yield, self.leverage
        return not (self.dividends or any(map(callable, functions)))

    @property
    def carries(self) -> Array:
        """The rate r − q at which the forward grows, and 0 for the variance."""
        return np.array([self.rate - self.dividend_yield, 0.0])

    @property
    def feller(self) -> float:
        """The ratio 2κθ/ξ². Below 1, the variance can reach 0."""
        return 2 * self.kappa * self.theta / self.vol_of_vol**2 if self.vol_of_vol**2 else math.inf

    def memory(self, time: float) -> float:
        """Return ∫ e^(−κt) dt from 0 to `time`, the weight of v₀ in `total_variance`."""
        return -math.expm1(-self.kappa * time) / self.kappa if self.kappa else time

    def total_variance(self, time: float) -> float:
        """Return the mean of ∫ v dt up to a time."""
        return self.theta * max(time - self.memory(time), 0.0) + self.v0 * self.memory(time)

    def deviation(self, time: float) -> float:
        """Return the root of `total_variance`."""
        return math.sqrt(self.total_variance(time))

    def in_forward_frame(self) -> "Heston":
        """Return the model without discounting or a yield."""
        return dataclasses.replace(self, rate=0.0, dividend_yield=0.0)

    def volatility(self, parameter: str) -> float:
        """Return infinity, since a shift may take √v₀ through 0: only its square matters."""
        return math.inf

    def with_volatility_moved(self, parameter: str, shift: float) -> "Heston":
        """Return the model with √v₀ moved."""
        return dataclasses.replace(self, v0=(math.sqrt(self.v0) + shift) ** 2)

    def coefficients(self, spot: float | Array, v: float | Array, t: float | Array) -> tuple[Any, Any, Any]:  # type: ignore[override]
        """Return ((r − q) S, κ(θ − v)), (L√v S, ξ√v) and r."""
        rate = rate_at(self.rate, t)
        vol = np.sqrt(v) * spot
        if self.leverage is not None:
            # A leverage may be singular at S = 0, where it has no effect.
            vol = vol * self.leverage(spot + (spot == 0), t)
        drift = (rate - rate_at(self.dividend_yield, t)) * spot, self.kappa * (self.theta - v)
        return drift, (vol, self.vol_of_vol * np.sqrt(v)), rate

    @property
    def assets(self) -> int:
        """1, since the second factor is no asset."""
        return 1

    def read_states(
        self, spot: ArrayLike, variance: ArrayLike | None = None
    ) -> tuple[Array, tuple[int, ...]]:
        """Return the states (S, v), in which v defaults to `v0`, and the shape that results will have."""
        return read_spots_with_variance(spot, self.v0 if variance is None else variance)
