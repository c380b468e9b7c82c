"""What an option pays, as a function of the spot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util import checks, limits
from ..util.arrays import Array
from ..util.display import short_repr
from ..util.functions import sample

# The steps of the differences of a user's payoff, relative to the spot. They are empirical.
_SLOPE_STEP = 1e-5
_CURVATURE_STEP = 1e-4


class BasePayoff(ABC):
    """A payoff g(S) of one spot, smooth except at its `kinks`."""

    kinks: Sequence[float]

    @abstractmethod
    def __call__(self, spot: ArrayLike) -> Array:
        """Return g(S), in money."""

    @abstractmethod
    def slope(self, spot: Array) -> Array:
        """Return g′(S)."""

    @abstractmethod
    def curvature(self, spot: Array) -> Array:
        """Return g″(S), away from the kinks."""

    @property
    def splits(self) -> Sequence[float]:
        """The spots at which integrals of the payoff have to be split."""
        return self.kinks

    @property
    def scale(self) -> float | None:
        """A typical spot: the strike or the middle one of the positive kinks, if there is one."""
        positive = [kink for kink in self.kinks if kink > 0]
        return positive[len(positive) // 2] if positive else None

    def check_on_spot(self, underlying: str = "one asset") -> None:  # noqa: B027
        """Refuse a payoff that makes no sense on an `underlying` that is never negative."""


@dataclass(frozen=True)
class StrikePayoff(BasePayoff):
    """A payoff that is a + bS strictly on one side of the strike, and zero elsewhere.

    The strike may be negative only inside a `Spread` or a `Basket`, or if the model's state may be.
    """

    strike: float
    side: ClassVar[int]

    def __post_init__(self) -> None:
        checks.store_number(self, "strike", at_least=-limits.MAX_LEVEL, at_most=limits.MAX_LEVEL)
        if self.strike:
            checks.number(
                "the size of a strike that is not 0", abs(self.strike), at_least=1 / limits.MAX_LEVEL
            )

    def check_on_spot(self, underlying: str = "one asset") -> None:
        """Refuse a negative strike."""
        if self.strike < 0:
            raise InputError(
                f"strike must be at least 0, not {self.strike:g}, on {underlying}; a negative strike is for "
                "a spread or a basket, or for a state that may be negative"
            )

    @property
    @abstractmethod
    def line(self) -> tuple[float, float]:
        """The pair (a, b)."""

    @property
    def kinks(self) -> tuple[float, ...]:  # type: ignore[override]
        """The strike."""
        return (self.strike,)

    def __call__(self, spot: ArrayLike) -> Array:
        """Return g(S), in money."""
        spots = np.asarray(spot, dtype=float)
        cash, shares = self.line
        return np.where(self._pays(spots), cash + shares * spots, 0.0)

    def slope(self, spot: Array) -> Array:
        """Return g′(S)."""
        return np.where(self._pays(spot), self.line[1], 0.0)

    def curvature(self, spot: Array) -> Array:
        """Return g″(S), which is zero."""
        return np.zeros(np.shape(spot))

    def _pays(self, spots: Array) -> Array:
        return spots > self.strike if self.side > 0 else spots < self.strike


class _Vanilla(StrikePayoff):
    @property
    def line(self) -> tuple[float, float]:
        return -self.side * self.strike, float(self.side)


@dataclass(frozen=True)
class _CashDigital(StrikePayoff):
    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store_number(self, "cash")

    @property
    def line(self) -> tuple[float, float]:
        return self.cash, 0.0


class _AssetDigital(StrikePayoff):
    @property
    def line(self) -> tuple[float, float]:
        return 0.0, 1.0


class Call(_Vanilla):
    """Pays max(S − K, 0), for K = `strike` in money."""

    side = 1


class Put(_Vanilla):
    """Pays max(K − S, 0), for K = `strike` in money."""

    side = -1


class CashCall(_CashDigital):
    """Pays the amount `cash` if S > `strike`."""

    side = 1


class CashPut(_CashDigital):
    """Pays the amount `cash` if S < `strike`."""

    side = -1


class AssetCall(_AssetDigital):
    """Pays S if S > `strike`."""

    side = 1


class AssetPut(_AssetDigital):
    """Pays S if S < `strike`."""

    side = -1


@dataclass(frozen=True)
class Payoff(BasePayoff):
    """A payoff of your own.

    Parameters
    ----------
    function : callable
        g(S), in money. It is fastest if it accepts arrays, but need not.
    kinks : sequence of float
        The spots at which g or its slope jumps. Meshes put nodes there and integrals are split there.
    """

    function: Callable[..., ArrayLike]
    kinks: Sequence[float] = field(default=(), kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        checks.instance("function", self.function, Callable, "lambda spot: abs(spot - 100)")
        object.__setattr__(self, "kinks", tuple(np.unique(checks.array("kinks", self.kinks)).tolist()))

    def __call__(self, spot: ArrayLike) -> Array:
        """Return g(S), in money."""
        values = sample("payoff", self.function, spot)
        bad = ~np.isfinite(values)
        if bad.any():
            where = np.asarray(spot)[bad][0]
            raise InputError(f"the payoff is {values[bad][0]} at spot {where:g}; it must be finite")
        return values

    def slope(self, spot: Array) -> Array:
        """Return g′(S), by a difference that crosses no kink."""
        step, near, middle, far = self._three_points(spot, _SLOPE_STEP)
        return (4 * middle - 3 * near - far) / (2 * step)

    def curvature(self, spot: Array) -> Array:
        """Return g″(S), by a difference that crosses no kink."""
        step, near, middle, far = self._three_points(spot, _CURVATURE_STEP)
        second = near - 2 * middle + far
        return np.where(np.abs(second) > 1e-14 * np.abs(middle), second, 0.0) / step**2

    def _three_points(self, spot: Array, relative_step: float) -> tuple[Array, Array, Array, Array]:
        """Return a step h, and g at S, S + h and S + 2h. The step is negative if a kink lies just above S."""
        step = relative_step * np.maximum(np.abs(spot), 1e-3 * (self.scale or 1.0))
        blocked = np.searchsorted(self.kinks, spot + 2 * step, "right") > np.searchsorted(self.kinks, spot)
        step = np.where(blocked & ((spot > 2 * step) | (spot < 0)), -step, step)
        return step, self(spot), self(spot + step), self(spot + 2 * step)


PAYOFFS: dict[str, type[StrikePayoff]] = {
    "call": Call,
    "put": Put,
    "cash-call": CashCall,
    "cash-put": CashPut,
    "asset-call": AssetCall,
    "asset-put": AssetPut,
}
