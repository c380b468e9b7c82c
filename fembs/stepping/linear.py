"""Solvers for the linear system of each implicit step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ..util.arrays import Array, Matrix
from ..util.linalg import factorise

Solve = Callable[[Array, Array], tuple[Array, int | None]]
"""Maps a right-hand side and a first guess to the solution and its iteration count, if it has one."""


class LinearSolver(ABC):
    """A way to solve B u = b many times with one matrix."""

    @abstractmethod
    def prepare(self, matrix: Matrix, constrained: Array) -> Solve:
        """Do the work that depends on B alone. The `constrained` rows hold boundary conditions."""


@dataclass(frozen=True)
class Direct(LinearSolver):
    """LU factorisation, banded where the matrix is, done once and reused."""

    def prepare(self, matrix: Matrix, constrained: Array) -> Solve:
        """Factor the matrix."""
        solve = factorise(matrix)
        return lambda right, guess: (solve(right), None)
