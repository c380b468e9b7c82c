"""The variables in which the pricing equation is solved.

Each system maps the spot S to a position x, and writes the price as V = exp(αx + βτ) u(x, τ), so that

    u_τ = a u_xx + b u_x − c u,        τ = T − t.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, SupportsIndex, TypeVar

import numpy as np

from ..util.arrays import Array

Real = TypeVar("Real", float, Array)
"""A number or an array; the result is of the same kind."""


class Coordinates(ABC):
    """A change of variables: x(S), and the exponents α and β of the weight V/u."""

    name: ClassVar[str]
    alpha = 0.0
    beta = 0.0

    @abstractmethod
    def position(self, spot: Real) -> Real:
        """Return x(S)."""

    @abstractmethod
    def spot(self, x: Real) -> Real:
        """Return S(x)."""

    @abstractmethod
    def position_derivatives(self, spot: Real) -> tuple[Real | float, Real | float]:
        """Return dx/dS and d²x/dS²."""

    @abstractmethod
    def spot_derivative(self, spot: Real) -> Real | float:
        """Return dS/dx."""

    def weight(self, x: Real, tau: float) -> Real | float:
        """Return V/u."""
        return np.exp(self.alpha * x + self.beta * tau) if self.alpha or self.beta else 1.0


@dataclass(frozen=True)
class SpotCoordinates(Coordinates):
    """x = S/`unit` and u = V."""

    name = "spot"
    unit: float = 1.0

    def position(self, spot: Real) -> Real:
        """Return S/unit."""
        return spot / self.unit

    def spot(self, x: Real) -> Real:
        """Return x·unit."""
        return x * self.unit

    def position_derivatives(self, spot: Real) -> tuple[Real | float, Real | float]:
        """Return 1/unit and 0."""
        return 1 / self.unit, 0.0

    def spot_derivative(self, spot: Real) -> Real | float:
        """Return the unit."""
        return self.unit


@dataclass(frozen=True)
class LogCoordinates(Coordinates):
    """x = log(S/`origin`) and u = V."""

    name = "log"
    origin: float = 1.0

    def position(self, spot: Real) -> Real:
        """Return the logarithm of the spot."""
        return np.log(spot / self.origin)

    def spot(self, x: Real) -> Real:
        """Return the spot whose logarithm is x."""
        return self.origin * np.exp(x)

    def position_derivatives(self, spot: Real) -> tuple[Real | float, Real | float]:
        """Return 1/S and −1/S²."""
        return 1 / spot, -((1 / spot) ** 2)

    def spot_derivative(self, spot: Real) -> Real | float:
        """Return S."""
        return spot

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        # Callers test `is LOG`, so a pickle has to give back the same object.
        return "LOG" if self is LOG else super().__reduce_ex__(protocol)


@dataclass(frozen=True)
class HeatCoordinates(LogCoordinates):
    """x = log(S/K), with the α and the β that leave u_τ = a u_xx."""

    name = "heat"
    alpha: float = 0.0
    beta: float = 0.0


LOG = LogCoordinates()
COORDINATES = dict.fromkeys(["spot", "log", "heat"])
