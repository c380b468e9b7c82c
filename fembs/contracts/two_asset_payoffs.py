"""What an option on two assets pays."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util import checks
from ..util.arrays import Array
from ..util.display import short_repr
from ..util.functions import sample
from .option import PairPayoff
from .payoffs import BasePayoff

Line = tuple[float, float, float]
"""The numbers (a, b, c) of the line a S₁ + b S₂ = c."""
_STEP = 2e-5
"""The step of the differences of a user's payoff, relative to the spot. Empirical."""


def pair(name: str, values: ArrayLike, *, at_least: float = -np.inf) -> tuple[float, float]:
    """Return `values` as two finite floats, one for each asset."""
    given = checks.array(name, values, at_least=at_least)
    if given.shape != (2,):
        raise InputError(f"{name} must be two numbers, one for each asset, not {values!r:.80}")
    return float(given[0]), float(given[1])


class TwoFactorPayoff(PairPayoff):
    """A payoff g of two state variables, smooth except on its `lines`."""

    @abstractmethod
    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return g, in money."""

    @abstractmethod
    def derivatives(self, first: Array, second: Array) -> Array:
        """Return g, g₁, g₂, g₁₁, g₁₂ and g₂₂, stacked."""

    @property
    @abstractmethod
    def lines(self) -> tuple[Line, ...]:
        """The lines on which g or its slope may jump."""

    @property
    def signed_lines(self) -> tuple[Line, ...]:
        """The `lines`, together with those that only negative states can reach."""
        return self.lines

    @property
    def scale(self) -> float | None:
        """The size of the strike, if there is one."""
        levels = sorted(abs(c) / max(abs(a), abs(b)) for a, b, c in self.lines if c)
        return levels[len(levels) // 2] if levels else None


@dataclass(frozen=True)
class IndexPayoff(TwoFactorPayoff):
    """A one-spot payoff, applied to an index that is piecewise linear in the two spots."""

    payoff: BasePayoff

    def __post_init__(self) -> None:
        checks.instance(f"the payoff inside {type(self).__name__}", self.payoff, BasePayoff, "Call(100)")

    @abstractmethod
    def shares(self, first: float | Array, second: float | Array) -> tuple[Any, Any]:
        """Return the amount of each asset that makes up the index."""

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return g(S₁, S₂), in money."""
        first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
        a, b = self.shares(first, second)
        return self.payoff(a * first + b * second)

    def derivatives(self, first: Array, second: Array) -> Array:
        """Return g and its first and second derivatives, by the chain rule."""
        a, b = self.shares(first, second)
        index = a * first + b * second
        slope = self.payoff.slope(index)
        curvature = self.payoff.curvature(index)
        return np.array(
            [
                self.payoff(index),
                a * slope,
                b * slope,
                a * a * curvature,
                a * b * curvature,
                b * b * curvature,
            ]
        )

    @property
    def lines(self) -> tuple[Line, ...]:
        """The lines on which the index is at a kink of the payoff."""
        a, b = self.shares(1.0, 1.0)
        # If the weights have the same sign, the index has that sign too.
        reached = [k for k in self.payoff.kinks if a * b < 0 or k * (a + b) > 0]
        return tuple((a, b, kink) for kink in reached)

    @property
    def signed_lines(self) -> tuple[Line, ...]:
        """The `lines`, together with those that only negative states can reach."""
        a, b = self.shares(1.0, 1.0)
        return tuple((a, b, kink) for kink in self.payoff.kinks)

    @property
    def scale(self) -> float | None:
        """The size of the strike, if it is not zero."""
        negative = [-c for _, _, c in self.lines if c < 0]
        return self.payoff.scale or (negative[len(negative) // 2] if negative else None)


class Spread(IndexPayoff):
    """Pays `payoff` of S₁ − S₂. ``Spread(Call(0))`` is the option to exchange the second for the first."""

    def shares(self, first: float | Array, second: float | Array) -> tuple[Any, Any]:
        """Return 1 and −1."""
        return 1.0, -1.0


class OnFirst(IndexPayoff):
    """Pays `payoff` of the first state variable: the spot, where the second is its variance or a rate."""

    def shares(self, first: float | Array, second: float | Array) -> tuple[Any, Any]:
        """Return 1 and 0."""
        return 1.0, 0.0


@dataclass(frozen=True)
class Basket(IndexPayoff):
    """Pays `payoff` of w₁S₁ + w₂S₂.

    Parameters
    ----------
    payoff : Call, Put, CashCall, CashPut, AssetCall, AssetPut or Payoff
        What is paid, as a function of the basket.
    weights : pair of float
        The amounts w₁ and w₂, of either sign. The default is the average.
    """

    weights: Sequence[float] = field(default=(0.5, 0.5), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weights", pair("weights", self.weights))
        if not any(self.weights):
            raise InputError("weights are both 0, which leaves an empty basket; give one a size")

    def shares(self, first: float | Array, second: float | Array) -> tuple[Any, Any]:
        """Return the weights."""
        return self.weights[0], self.weights[1]


class _Ranked(IndexPayoff):
    best: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.payoff.check_on_spot(f"the {'best' if self.best else 'worst'} of two assets")

    def shares(self, first: float | Array, second: float | Array) -> tuple[Any, Any]:
        chosen = 1.0 * ((first >= second) == self.best)
        return chosen, 1 - chosen

    @property
    def lines(self) -> tuple[Line, ...]:
        levels = [kink for kink in self.payoff.kinks if kink > 0]
        return (1.0, -1.0, 0.0), *((a, 1 - a, level) for level in levels for a in (1.0, 0.0))

    @property
    def signed_lines(self) -> tuple[Line, ...]:
        return (1.0, -1.0, 0.0), *((a, 1 - a, level) for level in self.payoff.kinks for a in (1.0, 0.0))


class BestOf(_Ranked):
    """Pays `payoff` of max(S₁, S₂)."""

    best = True


class WorstOf(_Ranked):
    """Pays `payoff` of min(S₁, S₂)."""

    best = False


@dataclass(frozen=True)
class TwoAssetPayoff(TwoFactorPayoff):
    """A payoff of your own on two assets.

    Parameters
    ----------
    function : callable
        g(S₁, S₂), in money. It is fastest if it accepts arrays, but need not.
    kinks : sequence of (a, b, c)
        The lines a S₁ + b S₂ = c on which g or its slope jumps. Meshes follow them and integrals are split
        there. Other kinks, such as curved ones, are left to adaptive quadrature, which is less accurate.
    """

    function: Callable[..., ArrayLike]
    kinks: Sequence[Sequence[float]] = field(default=(), kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        checks.instance("function", self.function, Callable, "lambda s1, s2: abs(s1 - s2)")
        lines = checks.array("kinks", self.kinks)
        if lines.size and (lines.ndim != 2 or lines.shape[1] != 3 or not lines[:, :2].any(axis=1).all()):
            raise InputError(
                f"kinks must list lines (a, b, c), for a*S1 + b*S2 = c with a or b not 0, such as "
                f"[(1, -1, 0)], not {self.kinks!r:.80}"
            )
        object.__setattr__(self, "kinks", tuple(map(tuple, lines.reshape(-1, 3).tolist())))

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return g(S₁, S₂), in money."""
        values = sample("payoff", self.function, first, second)
        if (bad := ~np.isfinite(values)).any():
            s1, s2 = (np.broadcast_to(spot, bad.shape)[bad][0] for spot in (first, second))
            raise InputError(f"the payoff is {values[bad][0]} at spots ({s1:g}, {s2:g}); it must be finite")
        return values

    def derivatives(self, first: Array, second: Array) -> Array:
        """Return g and its first and second derivatives, by one-sided differences."""
        h, k = (_STEP * np.maximum(np.abs(spot), 1e-3 * (self.scale or 1.0)) for spot in (first, second))
        steps = (0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (1, 1)
        g, east, far_east, north, far_north, both = (self(first + i * h, second + j * k) for i, j in steps)
        slopes = (4 * east - 3 * g - far_east) / (2 * h), (4 * north - 3 * g - far_north) / (2 * k)
        second_differences = np.array(
            [g - 2 * east + far_east, g - east - north + both, g - 2 * north + far_north]
        )
        second_differences[
            np.abs(second_differences) < 1e-14 * (np.abs(g) + np.abs(first) + np.abs(second))
        ] = 0
        return np.array([g, *slopes, *(second_differences / [h * h, h * k, k * k])])

    @property
    def lines(self) -> tuple[Line, ...]:
        """The declared kinks."""
        return tuple((a, b, c) for a, b, c in self.kinks)


PAIR_PAYOFFS: dict[str, Callable[..., TwoFactorPayoff]] = {
    "spread": Spread,
    "basket": Basket,
    "best-of": BestOf,
    "worst-of": WorstOf,
}
