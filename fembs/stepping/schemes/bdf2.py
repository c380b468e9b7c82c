"""The two-step backward differentiation formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...util.arrays import Array
from ..stepper import Stepper
from .base import Scheme, Step

Length = TypeVar("Length", float, Array)


def bdf2_weights(length: Length, ratio: Length) -> tuple[Length, Length]:
    """Return w and m in M (uⁿ⁺¹ − uⁿ − m (uⁿ − uⁿ⁻¹)) = w (f − A u)ⁿ⁺¹.

    `ratio` is the step's length over that of the step before; 0 gives implicit Euler.
    """
    return length * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)


@dataclass(frozen=True)
class BDF2(Scheme):
    """M (3uⁿ⁺¹ − 4uⁿ + uⁿ⁻¹)/(2Δτ) = (f − A u)ⁿ⁺¹, with variable steps and an implicit Euler start.

    It is of second order and L-stable, and the usual choice with early exercise.
    """

    order = 2

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        older, last_length = u, float("inf")
        for step in steps:
            weight, memory = bdf2_weights(step.length, step.length / last_length)
            known = stepper.system.mass @ (u + memory * (u - older))
            older, u = u, stepper.implicit(step.end, weight, known, u)
            last_length = step.length
            yield u
