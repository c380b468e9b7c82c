"""The transaction costs of Barles and Soner, for a seller with exponential utility."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cache

import numpy as np

from ...util import checks
from ...util.arrays import Array, Function
from .base import NonlinearVol, Variance

# The knots of the spline for Ψ, in log(1 + Ψ). They give Ψ to about 1e-12, for |A| up to 1e25.
_KNOT_SPACING = 0.005
_KNOTS_EACH_SIDE = 12_000
_SPLINE_END = 20.0
"""The largest arsinh |A|^⅓ within the knots."""


@dataclass(frozen=True)
class BarlesSoner(NonlinearVol):
    """The variance σ² (1 + Ψ(a² e^(rτ) S²Γ)), where Ψ′(A) = (Ψ + 1)/(2√(AΨ) − A) and Ψ(0) = 0.

    Parameters
    ----------
    vol : float
        σ, per root year.
    a : float
        μ√(γN), for the cost μ as a share of the trade, the risk aversion γ and N options sold. Its unit is
        one over the root of money.
    """

    vol: float
    _: KW_ONLY
    a: float

    def __post_init__(self) -> None:
        checks.store_number(self, "vol", at_least=0)
        checks.store_number(self, "a", at_least=0, at_most=1e6)

    def __call__(self, spot: Array | float, t: Array | float) -> float:
        """Return the volatility at a gamma of 0."""
        return self.vol

    def variance(self, spots: Array, t: float, cash_gamma: Array, compounding: float) -> Variance:
        """Return σ² and its slope, which by Ψ's equation is 2σ²/(2 ∓ √(A/Ψ)) for a positive or negative A."""
        argument = self.a**2 * compounding * cash_gamma
        factor = np.exp(_log_factor()(np.clip(np.arcsinh(np.cbrt(argument)), -_SPLINE_END, _SPLINE_END)))
        root = np.sqrt(np.abs(argument) / (np.abs(factor - 1) + 1e-15))
        variance = self.vol**2 * factor
        return Variance(variance, variance / (1 - np.minimum(np.copysign(root, argument), 1) / 2))

    @property
    def room_below(self) -> float:
        """The volatility."""
        return self.vol

    def shifted(self, shift: float) -> "BarlesSoner":
        """Return the law with another `vol`."""
        return replace(self, vol=self.vol + shift)

    def linear_vol(self, sign: int) -> float | None:
        """Return σ if there are no costs or σ is 0, and otherwise None."""
        return None if self.a and self.vol else self.vol

    def least_slope(self, sign: int) -> float:
        """Return σ² for a convex price. As gamma falls to −∞, the slope falls to 0."""
        return self.vol**2 if sign > 0 else 0.0


@cache
def _log_factor() -> Function:
    """Return log(1 + Ψ) as a spline in arsinh A^⅓, in which it is smooth, and linear at both ends.

    The equation's solution is known implicitly: √A = √Ψ − arsinh(√Ψ)/√(1 + Ψ) for Ψ > 0, and
    √−A = arcsin(√−Ψ)/√(1 + Ψ) − √−Ψ for −1 < Ψ < 0.
    """
    from scipy.interpolate import CubicSpline

    logs = _KNOT_SPACING * np.arange(-_KNOTS_EACH_SIDE, _KNOTS_EACH_SIDE + 1)
    root = np.sqrt(np.abs(np.expm1(logs)))
    factor_root = np.exp(logs / 2)
    angle = np.where(logs > 0, np.arcsinh(root), np.arctan2(root, factor_root))
    argument = np.sign(logs) * (root - angle / factor_root) ** 2
    return CubicSpline(np.arcsinh(np.cbrt(argument)), logs)
