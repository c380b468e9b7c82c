"""What `price` returns, and what its engines pass to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..problem.greeks import Greeks
from ..problem.problem import Problem


@dataclass(frozen=True)
class Quote(Greeks):
    """A price with its Greeks and its error, each shaped like the spot; floats for one spot.

    Attributes
    ----------
    value
        V, in money.
    delta, gamma, theta
        ∂V/∂S, ∂²V/∂S², and ∂V/∂t per year of calendar time.
    vega, rho
        ∂V/∂σ and ∂V/∂r per unit, if asked for; otherwise None.
    error
        An estimate of the absolute error of `value`, from space, time and the truncated domain together.
    """

    error: Any = field(kw_only=True)


@dataclass(frozen=True)
class Estimate:
    """An engine's best result at a flat array of spots, whether or not it meets the tolerance.

    Attributes
    ----------
    rows : ndarray
        Value, delta, gamma and theta, stacked.
    reprice : callable
        Gives the values under a slightly different model, such that differences are free of noise: on the
        same mesh and steps, or to a much tighter tolerance.
    """

    rows: Array
    error: Array
    reprice: Callable[[Problem], Array]
