"""The models with two factors: two correlated assets, and one asset with a random variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from .pair_payoffs import pair


@dataclass(frozen=True, kw_only=True)
class TwoAssets:
    """The model dSᵢ = (r − qᵢ) Sᵢ dt + σᵢ Sᵢ dWᵢ for i = 1, 2, with dW₁ dW₂ = ρ dt.

    Parameters
    ----------
    rate : float
        The continuous interest rate r per year.
    vols : pair of float
        The volatilities σ₁ and σ₂ per root year (20% is 0.2).
    correlation : float
        ρ, from −1 to 1.
    dividend_yields : pair of float
        The continuous yields q₁ and q₂ per year.
    """

    rate: float
    vols: Sequence[float]
    correlation: float
    dividend_yields: Sequence[float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        checks.store_number(self, "rate")
        checks.store_number(self, "correlation", at_least=-1, at_most=1)
        object.__setattr__(self, "vols", pair("vols", self.vols, at_least=0))
        object.__setattr__(self, "dividend_yields", pair("dividend_yields", self.dividend_yields))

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

    def starting_from(self, states: Array) -> Array:
        """Return the states: this model fixes neither variable's start."""
        return states

    def generator(self, s1: Array, s2: Array) -> list[Any]:
        """Return the factors of V, V₁, V₂, V₁₁, V₁₂ and V₂₂ in −∂V/∂t."""
        (c11, c12), (_, c22) = self.covariance
        first, second = self.carries
        return [-self.rate, first * s1, second * s2, c11 / 2 * s1**2, c12 * s1 * s2, c22 / 2 * s2**2]


@dataclass(frozen=True, kw_only=True)
class Heston:
    """The model dS = (r − q) S dt + √v S dW₁, dv = κ(θ − v) dt + ξ √v dW₂, with dW₁ dW₂ = ρ dt.

    The Feller condition 2κθ ≥ ξ² need not hold.

    Parameters
    ----------
    rate, dividend_yield : float
        The continuous rates r and q per year.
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
    """

    rate: float
    dividend_yield: float = 0.0
    v0: float
    kappa: float
    theta: float
    vol_of_vol: float
    correlation: float

    def __post_init__(self) -> None:
        for name in ("rate", "dividend_yield"):
            checks.store_number(self, name)
        for name in ("v0", "kappa", "theta", "vol_of_vol"):
            checks.store_number(self, name, at_least=0)
        checks.store_number(self, "correlation", at_least=-1, at_most=1)

    @property
    def carries(self) -> Array:
        """The rate r − q at which the forward grows, and 0 for the variance."""
        return np.array([self.rate - self.dividend_yield, 0.0])

    @property
    def feller(self) -> float:
        """The ratio 2κθ/ξ². Below 1, the variance can reach 0."""
        return 2 * self.kappa * self.theta / self.vol_of_vol**2 if self.vol_of_vol**2 else math.inf

    def memory(self, time: float) -> float:
        """Return ∫ e^(−κt) dt up to a time: for how long today's variance counts."""
        return -math.expm1(-self.kappa * time) / self.kappa if self.kappa else time

    def total_variance(self, time: float) -> float:
        """Return the mean of ∫ v dt up to a time."""
        return self.theta * max(time - self.memory(time), 0.0) + self.v0 * self.memory(time)

    def deviation(self, time: float) -> float:
        """Return the root of `total_variance`."""
        return math.sqrt(self.total_variance(time))

    def starting_from(self, states: Array) -> Array:
        """Return the states with v₀ for their variance."""
        return np.c_[states[:, 0], np.full(len(states), self.v0)]

    def generator(self, spot: Array, v: Array) -> list[Any]:
        """Return the factors of V, V_S, V_v, V_SS, V_Sv and V_vv in −∂V/∂t."""
        xi, drifts = self.vol_of_vol, (self.carries[0] * spot, self.kappa * (self.theta - v))
        return [-self.rate, *drifts, v * spot**2 / 2, self.correlation * xi * v * spot, xi**2 * v / 2]


PlaneModel = TwoAssets | Heston
