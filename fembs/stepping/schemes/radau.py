"""The Radau IIA collocation schemes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from ...errors import InputError
from ...util import checks
from ...util.arrays import Array, Matrix
from ..linear_terms import fixed_point, is_affine
from ..stepper import Stepper
from .base import Scheme, Step


class _Tableau(NamedTuple):
    nodes: Array
    inverse: Array
    weights: Array
    # For each real eigenvalue or conjugate pair of the Butcher matrix: the eigenvalue, its left
    # eigenvector, and its weight in the last stage.
    modes: list[tuple[complex, Array, complex]]


@cache
def radau_tableau(stages: int) -> _Tableau:
    """Return the stages' times, the inverse of the Butcher matrix, the quadrature weights and the modes."""
    nodes = np.append((scipy.special.roots_jacobi(stages - 1, 1, 0)[0] + 1) / 2, 1.0)
    powers = np.arange(stages)
    butcher = nodes[:, None] ** (powers + 1) / (powers + 1) @ np.linalg.inv(nodes[:, None] ** powers)
    eigenvalues, vectors = np.linalg.eig(butcher)
    modes = []
    for value, left, last in zip(eigenvalues, np.linalg.inv(vectors), vectors[-1], strict=True):
        if value.imag == 0:
            modes.append((float(value.real), left.real, float(last.real)))
        elif value.imag > 0:
            modes.append((complex(value), left, complex(2 * last)))  # type: ignore[arg-type]
    return _Tableau(nodes, np.linalg.inv(butcher), butcher[-1], modes)  # type: ignore[arg-type]


def stage_entries(matrices: Sequence[Matrix]) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of the matrix that applies the k-th of s matrices to stage k.

    Unknown i of stage k has the number i·s + k, which keeps the matrix banded.
    """
    count = len(matrices)
    blocks = [matrix.tocoo() for matrix in matrices]
    rows = np.concatenate([block.row * count + k for k, block in enumerate(blocks)])
    columns = np.concatenate([block.col * count + k for k, block in enumerate(blocks)])
    return rows, columns, np.concatenate([block.data for block in blocks])


def stage_rows(rows: Array, stages: int) -> Array:
    """Return the numbers that some rows have in all the stages, in the order of `stage_entries`."""
    return (rows[:, None] * stages + np.arange(stages)).ravel()


@dataclass(frozen=True)
class Radau(Scheme):
    """The Radau IIA Runge-Kutta scheme with s stages: L-stable, and of order 2s − 1.

    With a constant operator the stages decouple, and a step costs about s/2 complex solves. Otherwise they
    are solved together, as one banded system. It cannot impose American exercise.

    Parameters
    ----------
    stages : int
        s, from 2 to 5.
    """

    stages: int = 3

    def __post_init__(self) -> None:
        checks.integer("stages", self.stages, at_least=2, at_most=5)

    @property
    def order(self) -> int:
        """The order of convergence, 2s − 1."""
        return 2 * self.stages - 1

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        if stepper.exercising:
            raise InputError(
                "scheme 'radau' couples its stages, so it cannot impose American exercise; "
                "use 'bdf2' or 'rannacher'"
            )
        if not is_affine(stepper.system):
            stepper.require_linear("radau")
        take = self._decoupled if stepper.system.steady else self._coupled
        for step in steps:
            u = u + take(stepper, step, u)
            yield u

    def _stage_rates(self, stepper: Stepper, step: Step, u: Array) -> tuple[Array, Array]:
        # Solving for the stages' increments keeps rounding errors in proportion to the change.
        times = step.start + step.length * radau_tableau(self.stages).nodes
        rates = np.array([stepper.load(tau) - stepper.operator(tau) @ u for tau in times])
        if stepper.system.terms:
            rates = rates - stepper.system.further_terms(step.end, u)
        return times, rates

    def _decoupled(self, stepper: Stepper, step: Step, u: Array) -> Array:
        _, rates = self._stage_rates(stepper, step, u)
        zero = np.zeros_like(u)
        change = np.zeros_like(u)
        for eigenvalue, left, weight in radau_tableau(self.stages).modes:
            change += (
                weight * stepper.implicit(step.end, eigenvalue * step.length, zero, zero, left @ rates)
            ).real
        return change

    def _coupled(self, stepper: Stepper, step: Step, u: Array) -> Array:
        times, rates = self._stage_rates(stepper, step, u)
        count, system = self.stages, stepper.system
        masses = sparse.kron(system.mass, radau_tableau(count).inverse / step.length, format="coo")
        rows, columns, values = stage_entries([stepper.operator(tau) for tau in times])
        places = np.append(masses.row, rows), np.append(masses.col, columns)
        coupled = sparse.csr_array((np.append(masses.data, values), places), shape=masses.shape)
        constrained = stage_rows(system.constrained, count)
        if not system.terms:
            return stepper.solve_once(coupled, constrained, rates.T.ravel())[count - 1 :: count]
        sparse_part = system.jacobian(step.end, u)
        sparse_part = sparse.kron(
            0 * system.mass if sparse_part is None else sparse_part, np.eye(count), format="csr"
        )
        stepper.factorisations += 1
        solver = stepper.linear_solver.prepare(coupled + sparse_part, constrained)

        def improved(stages: Array) -> Array:
            terms = [system.further_terms(step.end, stage) for stage in stages.reshape(-1, count).T]
            return solver((rates - terms).T.ravel() + sparse_part @ stages, stages)[0]

        return fixed_point(improved, np.zeros(rates.size))[count - 1 :: count]
