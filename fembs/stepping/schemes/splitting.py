"""American exercise by operator splitting, which needs no new factorisation as the region moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...pde.system import Obstacle
from ...util.arrays import Array
from ...util.linalg import replace_rows
from ..linear_terms import is_affine
from ..stepper import Stepper
from .base import Scheme, Step
from .bdf2 import bdf2_weights

# The update of λ converges only if the spectral radius of the map from λ to the nodal values is below 2.
# The radius is estimated by power iteration, and the map is scaled to suit. These constants are empirical.
_POWER_ITERATIONS = 12
_MIN_RADIUS = 2.5
"""The estimate is raised to at least this."""
_SCALED_RADIUS = 1.55
"""The radius after scaling."""


def _substeps(steps: Sequence[Step]) -> Iterator[tuple[float, float, bool]]:
    """Yield the end and length of each substep, and whether it ends a step.

    The exercise boundary moves like √τ, so the length is halved each time τ falls by a factor of four.
    """
    for index, step in enumerate(steps):
        parts = 2 ** int(np.log2(len(steps) / (index + 0.5)) / 2)
        for part in range(parts - 1, -1, -1):
            yield step.end - part * step.length / parts, step.length / parts, part == 0


class _Multiplier:
    """The multiplier λ of the constraint at each node, in money per year."""

    def __init__(self, stepper: Stepper, obstacle: Obstacle, tau: float, weight: float) -> None:
        nodal, system = obstacle.nodal, stepper.system
        if nodal.coefficients is None:
            raise InputError("operator splitting needs unknowns that are local to the nodes; use 'bdf2'")
        self._stepper = stepper
        self._obstacle = obstacle
        self._coefficients = nodal.coefficients
        masses = (nodal.tests @ system.mass).multiply(nodal.coefficients.T).sum(axis=1)
        self._sources = replace_rows(nodal.values.multiply(masses[:, None]).T.tocsr(), system.constrained)
        self._now = self._before = zero = np.zeros(len(masses))
        response = np.cos(np.arange(len(masses)) ** 2.0)
        for _ in range(_POWER_ITERATIONS):
            response /= np.sqrt(masses @ response**2) or 1.0
            response = nodal.values @ stepper.implicit(tau, weight, self._sources @ response, zero, zero)
        self._sources /= max(np.sqrt(masses @ response**2), _MIN_RADIUS) / _SCALED_RADIUS

    def step(self, tau: float, weight: float, known: Array, u: Array) -> Array:
        """Return the solution of one implicit step, on or above the obstacle."""
        lower_bound, values = self._obstacle.lower_bound(tau), self._obstacle.nodal.values
        # A falling λ is extrapolated, or its lag would leave an error of first order. Doing the same to a
        # rising one makes it oscillate where exercise is optimal on a line.
        self._now, self._before = np.clip(2 * self._now - self._before, 0, self._now), self._now
        for _ in range(2):
            u = self._stepper.implicit(tau, weight, known + self._sources @ (weight * self._now), u)
            free = values @ u - weight * self._now
            self._now = np.maximum(lower_bound - free, 0) / weight
        return self._coefficients @ np.maximum(free, lower_bound)


@dataclass(frozen=True)
class Splitting(Scheme):
    """BDF2 with the multiplier of the exercise constraint carried from step to step.

    Each step solves the linear equation with a predicted multiplier λ as a source, then moves the values and
    λ at each node so that V ≥ payoff and λ ≥ 0, with equality in one of them. This is done twice a step. It
    is Ikonen and Toivanen's splitting, whose matrix does not depend on the exercise region. The scheme
    subdivides its early steps itself, so give it equal steps.
    """

    order = 2

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        """Return 100, which is empirical."""
        return 100

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        obstacle, solve = stepper.system.obstacle, stepper.implicit
        if obstacle and stepper.exercising:
            if not is_affine(stepper.system):
                stepper.require_linear("splitting")
            # The constraint is imposed here, so the stepper must solve only linear equations.
            stepper.exercising = False
            end, length, _ = min(_substeps(steps), key=lambda substep: substep[1])
            solve = _Multiplier(stepper, obstacle, end, bdf2_weights(length, 1.0)[0]).step  # type: ignore[assignment]
        past, lengths = [u, u], [np.inf, np.inf]
        for end, length, whole in _substeps(steps):
            # After a doubling, the state two substeps back gives equal steps, and saves a factorisation.
            doubled = length == 2 * lengths[0] == 2 * lengths[1]
            older, ratio = (past[0], 1.0) if doubled else (past[1], length / lengths[1])
            weight, memory = bdf2_weights(length, ratio)
            known = stepper.system.mass @ (u + memory * (u - older))
            past = [past[1], u]
            lengths = [lengths[1], length]
            u = solve(end, weight, known, u)
            if whole:
                yield u
