"""The base class of the volatilities that depend on gamma."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from ...util.arrays import Array

SIDES = {"upper": 1, "lower": -1}
"""The sign of the transaction costs in the seller's price and in the buyer's."""

NONLINEAR_VOL = "a nonlinear vol"


class Variance(NamedTuple):
    """σ² at some cash gammas x = S²Γ, and the slope ∂(σ²x)/∂x, the variance of the linearised equation."""

    value: Array
    slope: Array


class NonlinearVol(ABC):
    """A variance σ²(S, t, Γ). The equation is well posed where σ²Γ increases with Γ."""

    further_terms: ClassVar[tuple[str, ...]] = (NONLINEAR_VOL,)
    """The names that it adds to `Model.further_terms`."""
    homogeneous: ClassVar[bool] = True
    """Whether σ depends on the spot only through S²Γ, and on time only through the time left."""
    may_degenerate: ClassVar[bool] = True
    """Whether a slope of 0 is valid. If it is not, it shows that the equation has become ill-posed."""

    @abstractmethod
    def __call__(self, spot: Array | float, t: Array | float) -> Array | float:
        """Return the volatility of the linear problem from which meshes and domains are found."""

    @abstractmethod
    def variance(self, spots: Array, t: float, cash_gamma: Array, compounding: float) -> Variance:
        """Return σ² and its slope, given S²Γ in money. `compounding` is exp ∫ r dt from t to maturity."""

    @abstractmethod
    def shifted(self, shift: float) -> "NonlinearVol":
        """Return the same law with its volatility moved, as for vega."""

    @property
    def room_below(self) -> float:
        """How far the volatility can be shifted down."""
        return math.inf

    def linear_vol(self, sign: int) -> float | None:
        """Return the constant volatility that applies if gamma has that sign, or None if there is none.

        A `sign` of 0 means that gamma may have either sign.
        """
        return None

    def least_slope(self, sign: int) -> float:
        """Return a lower bound on the slope over the gammas of that sign; of either sign if it is 0."""
        return 0.0
