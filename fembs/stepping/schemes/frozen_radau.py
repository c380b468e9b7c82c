"""Radau's scheme for an operator that changes in time, where a factorisation is expensive."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...util.arrays import Array
from ..linear_terms import is_affine
from ..stepper import Stepper
from .base import Step
from .radau import Radau, radau_tableau

_MAX_ITERATIONS, _MAX_CONTRACTION = 20, 0.5
"""The iteration gives up after so many steps, or if a correction shrinks by less. Both are empirical."""


@dataclass(frozen=True)
class FrozenRadau(Radau):
    """Radau IIA, whose stages are found by the simplified Newton iteration.

    With A frozen at one time the stages decouple, and its factors serve for as many steps as the iteration
    converges with them. If it fails with fresh factors too, the stages are solved together.

    Parameters
    ----------
    accuracy : float
        The change of the stages, in the units of u, at which the iteration ends.
    """

    accuracy: float = 1e-9

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        if stepper.exercising or stepper.system.steady or not is_affine(stepper.system):
            yield from super().advance(stepper, steps, u)
            return
        frozen = (steps[0].start + steps[0].end) / 2
        for step in steps:
            middle = (step.start + step.end) / 2
            change = self._iterated(stepper, step, u, frozen)
            if change is None and frozen != middle:
                frozen = middle
                change = self._iterated(stepper, step, u, frozen)
            u = u + (self._coupled(stepper, step, u) if change is None else change)
            yield u

    def _iterated(self, stepper: Stepper, step: Step, u: Array, frozen: float) -> Array | None:
        """Return the change over a step, or None if the iteration is too slow."""
        tableau = radau_tableau(self.stages)
        times, rates = self._stage_rates(stepper, step, u)
        operators = [stepper.operator(tau) for tau in times]
        lefts = np.array([row for _, left, _ in tableau.modes for row in (left.real, left.imag) if row.any()])
        to_stages = np.linalg.inv(lefts)
        stages = np.zeros_like(rates)
        residual = rates
        last = np.inf
        for _ in range(_MAX_ITERATIONS):
            parts = []
            for eigenvalue, left, _ in tableau.modes:
                weight = eigenvalue * step.length
                right = stepper.row_weights(weight) * (left @ residual)
                mode = stepper.solve_with(stepper.kept_solver(frozen, weight), frozen, right, right)
                parts += [mode.real, mode.imag] if np.iscomplexobj(left) else [mode]
            correction = to_stages @ parts
            stages += correction
            size = float((np.abs(correction) / (self.accuracy + 1e-10 * np.abs(u + stages[-1]))).max())
            if size <= 1:
                return stages[-1]
            if size > _MAX_CONTRACTION * last:
                break
            slopes = tableau.inverse @ stages / step.length
            residual = rates - [
                stepper.system.mass @ k + a @ z for k, a, z in zip(slopes, operators, stages, strict=True)
            ]
            if stepper.system.terms:
                residual -= [stepper.system.further_terms(step.end, z) for z in stages]
            last = size
        return None
