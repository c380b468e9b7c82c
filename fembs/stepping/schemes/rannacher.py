"""Crank-Nicolson with Rannacher's start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...util.arrays import Array
from ..stepper import Stepper
from .base import Scheme, Step
from .theta import theta_step


@dataclass(frozen=True)
class Rannacher(Scheme):
    """Crank-Nicolson, with the first two steps after expiry or an event made as four implicit half-steps.

    The start damps the high frequencies of a kink, so prices and Greeks keep the second order. All steps
    share the matrix M + ½Δτ A. A step that is over twice as long as the time marched so far is damped in the
    same way, since the kink is still sharp on its scale.
    """

    order = 2

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        start = steps[0].start
        for index, step in enumerate(steps):
            if index < 2 or step.length > 2 * (step.start - start):
                half = step.length / 2
                u = theta_step(stepper, Step(step.start, step.start + half, half), 1.0, u)
                u = theta_step(stepper, Step(step.start + half, step.end, half), 1.0, u)
            else:
                u = theta_step(stepper, step, 0.5, u)
            yield u
