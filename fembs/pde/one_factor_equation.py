"""The pricing equation on a bounded interval, in chosen coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util.arrays import Array
from .coordinates import Coordinates
from .derivatives import Derivatives
from .equation import Equation
from .one_factor import OneFactorProblem

_MAX_LOG_WEIGHT = 40.0
"""The largest |αx| in heat coordinates. Beyond it, rounding errors in u swamp the price. Empirical."""


@dataclass(frozen=True)
class OneFactorEquation(Equation):
    """u_τ = a u_xx + b u_x − c u + f for x within `bounds`: all that a space needs to know.

    Attributes
    ----------
    domain : tuple of float
        The lowest and the highest spot.
    source : callable, optional
        s(S, t), which is added to the left side of the pricing equation.
    """

    problem: OneFactorProblem
    coordinates: Coordinates
    domain: tuple[float, float]
    source: Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        low, high = self.domain
        if not self.problem.bounds[0, 0] <= low < high <= self.problem.bounds[0, 1]:
            raise InputError(
                f"domain must be (s_min, s_max) with {self.problem.bounds[0, 0]:g} <= s_min < s_max, "
                f"within the model's bounds, not ({low:g}, {high:g})"
            )
        if low <= 0 and self.coordinates.name != "spot":
            raise InputError(
                f"domain starts at {low:g}, which has no logarithm "
                f"for coordinates {self.coordinates.name!r}; "
                "raise s_min or use coordinates 'spot'"
            )
        exponent = abs(self.coordinates.alpha) * max(map(abs, self.bounds))
        if exponent > _MAX_LOG_WEIGHT:
            raise InputError(
                f"coordinates 'heat' scale the price by up to exp({exponent:.0f}) on this domain, because "
                "the drift is large beside the variance; use 'log', or a narrower domain"
            )

    @cached_property
    def free_ends(self) -> tuple[bool, bool]:
        """Whether the equation itself holds at each end, and so needs no condition."""
        return self.problem.free_ends(self.domain)

    @cached_property
    def attainable_ends(self) -> list[int]:
        """The ends, 0 for the lower and 1 for the upper, on which the equation itself has to be imposed."""
        return np.flatnonzero(self.problem.is_attainable(np.array(self.domain)[:, None], 0)).tolist()

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The ends of the domain, as positions x."""
        low, high = (float(self.coordinates.position(spot)) for spot in self.domain)
        return low, high

    @property
    def steady(self) -> bool:
        """Whether a, b and c are independent of time."""
        return self.problem.steady

    def positions_inside(self, spots: Sequence[float]) -> Array:
        """Return, in order, the positions x of those spots that lie strictly inside the domain."""
        low, high = self.domain
        inside = [spot for spot in spots if low + 1e-12 * abs(low) < spot < high - 1e-12 * abs(high)]
        return self.coordinates.position(np.array(sorted(set(inside))))

    def coefficients(self, x: Array, tau: float) -> tuple[Array, Array, Array]:
        """Return a, b and c at positions x, each shaped like x."""
        terms = self.problem.terms_in(self.coordinates, x, self.problem.maturity - tau)
        a, b, c, _ = np.broadcast_arrays(*terms, x)
        return a, b, c

    def position(self, states: Array) -> Array:
        """Return the positions x of spots."""
        return self.coordinates.position(states)

    def state(self, x: Array) -> Array:
        """Return the spots at positions x."""
        return self.coordinates.spot(x)

    def forcing(self, x: Array, tau: float) -> Array:
        """Return f at positions x."""
        source = self.source_at(self.state(x), self.problem.maturity - tau)
        return self.to_unknown(x, tau, source + np.zeros_like(x))

    def to_unknown(self, x: Array, tau: float, values: Array) -> Array:
        """Return u = V exp(−αx − βτ)."""
        return values / self.coordinates.weight(x, tau)

    def to_value(self, x: Array, tau: float, u: Array) -> Array:
        """Return V = u exp(αx + βτ)."""
        return u * self.coordinates.weight(x, tau)

    def to_derivatives(self, x: Array, tau: float, u: Derivatives) -> Derivatives:
        """Turn u and its derivatives in x and t into V and its derivatives in S and t."""
        value, first, second, theta = u.greeks(1)
        alpha = self.coordinates.alpha
        beta = self.coordinates.beta
        if alpha or beta:
            parts = (
                value,
                first + alpha * value,
                second + 2 * alpha * first + alpha**2 * value,
                theta - beta * value,
            )
            value, first, second, theta = self.to_value(x, tau, np.array(parts))
        x_s, x_ss = self.coordinates.position_derivatives(self.state(x))
        return Derivatives.of_one_factor(value, first * x_s, second * x_s**2 + first * x_ss, theta)
