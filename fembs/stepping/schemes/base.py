"""What a time scheme provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...util.arrays import Array
from ..stepper import Stepper


class Step(NamedTuple):
    """One step in the time to expiry. Equal steps have exactly equal `length`, so that factors are reused."""

    start: float
    end: float
    length: float


class Scheme(ABC):
    """A way to advance M u′ + A(τ) u = f(τ) over an interval in which nothing jumps."""

    @property
    @abstractmethod
    def order(self) -> int:
        """The order of convergence in the step, for smooth solutions."""

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        """Return the number of steps to take when the user gives none. The numbers are empirical."""
        return {1: 4000, 2: 400}.get(self.order, 40)

    def longest_step(self, stepper: Stepper, start: float, end: float) -> float:
        """Return the longest step that the mesh allows between two times. Default steps keep within it."""
        return math.inf

    @abstractmethod
    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution at the end of each step. The first `u` may be rough."""
