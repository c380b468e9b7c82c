"""American exercise by operator splitting, which needs no new factorisation as the region moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..stepper import Stepper
from .base import Scheme, Step
from .bdf2 import bdf2_weights

_SWEEPS = 2
_SHARE = 0.6


def _substeps(steps: Sequence[Step]) -> Iterator[tuple[float, float, bool]]:
    """Yield the end and length of each substep, and whether it ends a step.

    The exercise boundary moves like √τ, so the length is halved each time τ falls by a factor of four.
    """
    for index, step in enumerate(steps):
        parts = 2 ** int(np.log2(len(steps) / (index + 0.5)) / 2)
        for part in range(parts - 1, -1, -1):
            yield step.end - part * step.length / parts, step.length / parts, part == 0


@dataclass(frozen=True)
class Splitting(Scheme):
    """BDF2 with the multiplier of the exercise constraint carried from step to step.

    Each step solves the linear equation with the last multiplier λ as a source, then moves the values and
    λ at each node so that V ≥ payoff, λ ≥ 0 and one of them is tight (Ikonen and Toivanen's splitting). The
    matrix never depends on the exercise region. Early steps are subdivided, so give it equal ones.
    """

    order = 2

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        """Return 100."""
        return 100

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        mass = stepper.system.mass
        obstacle = stepper.system.obstacle if stepper.exercising else None
        if obstacle:
            nodal = obstacle.nodal
            if nodal.coefficients is None:
                raise InputError("operator splitting needs unknowns that are local to the nodes; use 'bdf2'")
            # A source no stronger than the mass matrix allows keeps the update of λ from overshooting.
            strengths = _SHARE * (nodal.tests @ mass).multiply(nodal.coefficients.T).sum(axis=1)
            to_rows = nodal.values.T.tocsr()
        # The constraint is imposed here, so the stepper is to solve linear equations.
        stepper.exercising = False
        multiplier, past, last_length = np.zeros_like(u), [u, u], np.inf
        for end, length, whole in _substeps(steps):
            # After a doubling, the state two substeps back gives equal steps, and spares a factorisation.
            older, ratio = (past[0], 1.0) if length == 2 * last_length else (past[1], length / last_length)
            weight, memory = bdf2_weights(length, ratio)
            known = mass @ (u + memory * (u - older))
            past, last_length = [past[1], u], length
            if obstacle is None:
                u = stepper.implicit(end, weight, known, u)
            else:
                floor = obstacle.floor(end)
                for _ in range(_SWEEPS):
                    u = stepper.implicit(end, weight, known + to_rows @ (weight * strengths * multiplier), u)
                    free = nodal.values @ u - weight * multiplier
                    multiplier = np.maximum(floor - free, 0) / weight
                u = nodal.coefficients @ np.maximum(free, floor)
            if whole:
                yield u
