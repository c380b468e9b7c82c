"""The two-factor pricing equation in chosen coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..util import checks
from ..util.arrays import Array
from .derivatives import Derivatives
from .equation import Equation
from .model import Coefficients
from .two_factor import TwoFactorProblem


@dataclass(frozen=True)
class TwoFactorEquation(Equation):
    """The equation for u(x, τ) = V − `shares`·S e^(−qτ): all that a space on cells needs to know.

    Attributes
    ----------
    coordinates : {"log", "spot"}
        Whether x holds the states, or the logarithms of those that are lognormal.
    domain : ndarray
        The lowest and the highest value of each state variable, as rows. NaN leaves an end to the mesh.
    source : callable, optional
        A source term f(S₁, S₂, t) or f(S, v, t), in money per year.
    shares : float
        A number of units of the first asset, whose value is subtracted from V so that u stays bounded.
    """

    problem: TwoFactorProblem
    coordinates: str = "log"
    domain: Array | None = None
    source: Callable[..., ArrayLike] | None = None
    shares: float = 0.0

    def __post_init__(self) -> None:
        checks.choice("coordinates for two factors", self.coordinates, {"log": None, "spot": None})

    @cached_property
    def logarithms(self) -> list[int]:
        """The factors whose logarithm is the coordinate."""
        return [k for k in (0, 1) if self.coordinates == "log" and self.problem.lognormal[k]]

    @property
    def power(self) -> float:
        """The exponent of the weight yᵖᵒʷᵉʳ in the inner product."""
        return self.problem.weight_power

    def position(self, states: Array) -> Array:
        """Return the positions x of states. In log S, a spot of 0 gets a finite position far off any mesh."""
        x = np.array(states, dtype=float)
        for k in self.logarithms:
            x[..., k] = np.log(np.maximum(x[..., k], 1e-300))
        return x

    def state(self, x: Array) -> Array:
        """Return the states at positions x."""
        states = np.array(x, dtype=float)
        for k in self.logarithms:
            states[..., k] = np.exp(states[..., k])
        return states

    def coefficients(self, x: Array, t: float) -> Coefficients:
        """Return the drift, the covariance and the discount rate of the positions x."""
        states = self.state(x)
        drift, covariance, discount = self.problem.coefficients(states, t)
        for k in self.logarithms:
            covariance[..., k, :] /= states[..., k, None]
            covariance[..., :, k] /= states[..., k, None]
            drift[..., k] = drift[..., k] / states[..., k] - covariance[..., k, k] / 2
        return Coefficients(drift, covariance, discount)

    def _shares_held(self, tau: float) -> float:
        return self.shares * self.problem.share_value(tau)

    def _offset(self, x: Array, tau: float) -> Array | float:
        return self._shares_held(tau) * self.state(x)[..., 0] if self.shares else 0.0

    def to_unknown(self, x: Array, tau: float, values: Array) -> Array:
        """Turn values of V into values of u."""
        return values - self._offset(x, tau)

    def to_value(self, x: Array, tau: float, u: Array) -> Array:
        """Turn values of u into values of V."""
        return u + self._offset(x, tau)

    def to_derivatives(self, x: Array, tau: float, u: Derivatives) -> Derivatives:
        """Turn u and its derivatives in x and t into V and its derivatives in the state and t."""
        slopes, curvatures = np.ones_like(x), np.zeros_like(x)
        slopes[:, self.logarithms] = 1 / self.state(x)[:, self.logarithms]
        curvatures[:, self.logarithms] = -(slopes[:, self.logarithms] ** 2)
        value, gradient, hessian, theta = u.composed(slopes, curvatures)
        gradient[:, 0] += self._shares_held(tau)
        offset = self._offset(x, tau)
        return Derivatives(value + offset, gradient, hessian, theta + self.problem.share_yield(tau) * offset)

    def forcing(self, x: Array, tau: float) -> Array:
        """Return the source term at positions x."""
        return self.source_at(self.state(x), self.problem.maturity - tau) + np.zeros(x.shape[:-1])
