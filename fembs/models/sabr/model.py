"""A forward with a lognormal volatility."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...pde.model import Model, read_spots_with_variance
from ...util import checks, limits
from ...util.arrays import Array
from ...util.display import short_repr
from ..carry import Rate, rate_at


@dataclass(frozen=True, kw_only=True)
class SABR(Model):
    """The model dF = σ F^β dW₁, dσ = ν σ dW₂, with σ(0) = α and dW₁ dW₂ = ρ dt. F is absorbed at 0.

    The spot is the forward F. The second factor is the variance v = σ², as under `Heston`, so a solution
    gives the price at another σ for ``variance=σ**2``.

    Parameters
    ----------
    rate : float or callable
        The continuous rate r per year, or ``f(t)``. It only discounts.
    alpha : float
        Today's σ, per root year and in units of F^(1 − β). A volatility of 20% is about 0.2 F^(1 − β).
    beta : float
        β, from 0 (normal) to 1 (lognormal).
    vol_of_vol : float
        ν, per root year.
    correlation : float
        ρ, from −1 to 1.
    """

    rate: Rate
    alpha: float
    beta: float
    vol_of_vol: float
    correlation: float
    bounds = ((0.0, None), (0.0, None))

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if not callable(self.rate):
            checks.store_number(self, "rate")
        checks.store_number(self, "alpha", at_least=0, at_most=limits.MAX_LEVEL)
        checks.store_number(self, "beta", at_least=0, at_most=1)
        checks.store_number(self, "vol_of_vol", at_least=0)
        checks.store_number(self, "correlation", at_least=-1, at_most=1)

    def coefficients(
        self, forward: float | Array, v: float | Array, t: float | Array
    ) -> tuple[Any, Any, Any]:  # type: ignore[override]
        """Return (0, ν²v), (√v F^β, 2νv) and r."""
        vols = np.sqrt(v) * forward**self.beta * (forward > 0), 2 * self.vol_of_vol * v
        return (0 * forward, self.vol_of_vol**2 * v), vols, rate_at(self.rate, t)

    def volatility(self, parameter: str) -> float:
        """Return α, in which vega is taken."""
        return self.alpha

    def with_volatility_moved(self, parameter: str, shift: float) -> "SABR":
        """Return the model with α moved."""
        return dataclasses.replace(self, alpha=self.alpha + shift)

    @property
    def assets(self) -> int:
        """1, since the second factor is no asset."""
        return 1

    def read_states(
        self, spot: ArrayLike, variance: ArrayLike | None = None
    ) -> tuple[Array, tuple[int, ...]]:
        """Return the states (F, v), with α² as the default variance, and the shape that results will have."""
        return read_spots_with_variance(spot, self.alpha**2 if variance is None else variance)
