"""The Radau IIA schemes for a system with nonlinear terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..util.arrays import Array, Matrix
from .newton import newton, row_sizes
from .schemes.base import Step
from .schemes.radau import Radau, radau_tableau, stage_entries, stage_rows
from .stepper import Stepper


@dataclass(frozen=True, repr=False)
class NewtonRadau(Radau):
    """`Radau`, with all the stages of a step found together by Newton's method."""

    def __repr__(self) -> str:
        return repr(Radau(self.stages))

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        if stepper.exercising:
            yield from super().advance(stepper, steps, u)
            return
        masses = sparse.kron(stepper.system.mass, radau_tableau(self.stages).inverse, format="csr")
        for step in steps:
            u = self._step(stepper, step, masses / step.length, u)
            yield u

    def _step(self, stepper: Stepper, step: Step, masses: Matrix, u: Array) -> Array:
        count, system = self.stages, stepper.system
        times = [stepper.inside(tau) for tau in step.start + step.length * radau_tableau(count).nodes]
        linear = masses + _by_stage([stepper.operator(tau) for tau in times])
        start = u.repeat(count)
        rates = np.array([stepper.load(tau) - stepper.operator(tau) @ u for tau in times]).T.ravel()
        constrained = stage_rows(system.constrained, count)

        def terms(stages: Array) -> Array:
            return np.array(
                [system.further_terms(tau, stages[k::count]) for k, tau in enumerate(times)]
            ).T.ravel()

        def solve_linearised(stages: Array) -> tuple[Array, Matrix, Array]:
            jacobian = _by_stage([system.jacobian(tau, stages[k::count]) for k, tau in enumerate(times)])
            matrix = linear + jacobian
            right = rates - terms(stages) + jacobian @ (stages - start)
            # Solving for the increments keeps rounding errors in proportion to the change.
            return start + stepper.solve_once(matrix, constrained, right), jacobian, row_sizes(matrix)

        return newton(terms, solve_linearised, start, step.end)[count - 1 :: count]


def _by_stage(matrices: Sequence[Matrix]) -> Matrix:
    """Return the matrix that applies each to the unknowns of its own stage."""
    rows, columns, values = stage_entries(matrices)
    size = len(matrices) * matrices[0].shape[0]
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))
