"""Solvers for the complementarity problem of each step with early exercise.

Let N map the coefficients to the values at the nodes, and let T combine the equations into one for each node.
The problem is

    min(T (B u − b), N u − lower_bound) = 0,    row by row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError, InputError
from ..pde.system import Nodal
from ..util import checks
from ..util.arrays import Array, Matrix
from ..util.linalg import factorise_entries
from . import kernels

Solve = Callable[[Array, Array, Array], tuple[Array, int]]
"""Maps b, the obstacle and a first guess to the solution and its iteration count."""

# Relative allowances for rounding: below the obstacle, and in the sign of the multiplier. Both are empirical.
_OBSTACLE_ROUNDING, _MULTIPLIER_ROUNDING = 1e-13, 1e-14


class ExerciseSolver(ABC):
    """A way to solve the complementarity problem."""

    @abstractmethod
    def prepare(self, matrix: Matrix, nodal: Nodal) -> Solve:
        """Do the work that depends on B alone."""


@dataclass(frozen=True)
class PolicyIteration(ExerciseSolver):
    """The active-set method: guess the exercise region, solve directly, correct the guess.

    It ends after a few solves with the exact solution, whatever the shape of the region.
    """

    def prepare(self, matrix: Matrix, nodal: Nodal) -> Solve:
        """Return the solver, which keeps its factors for as long as the region stays the same."""
        return _ActiveSet(nodal.tests @ matrix, nodal)


class _ActiveSet:
    def __init__(self, matrix: Matrix, nodal: Nodal) -> None:
        self._matrix, self._nodal, self._magnitude = matrix, nodal, abs(matrix)
        self._held, self._exercised = matrix.tocoo(), nodal.values.tocoo()
        self._factored_for = b""

    def _solve(self, active: Array, right: Array) -> Array:
        if (key := active.tobytes()) != self._factored_for:
            held, exercised = self._held, self._exercised
            keep, take = ~active[held.row], active[exercised.row]
            self._factors = factorise_entries(
                len(active),
                np.concatenate([held.row[keep], exercised.row[take]]),
                np.concatenate([held.col[keep], exercised.col[take]]),
                np.concatenate([held.data[keep], exercised.data[take]]),
            )
            self._factored_for = key
        return self._factors(right)

    def __call__(self, right: Array, lower_bound: Array, guess: Array) -> tuple[Array, int]:
        right = self._nodal.tests @ right
        slack = _OBSTACLE_ROUNDING * np.where(np.isfinite(lower_bound), np.abs(lower_bound), 0.0)
        active = self._nodal.values @ guess <= lower_bound + 100 * slack
        seen, cycling = set(), False
        for iteration in range(1, len(right) + 50):
            u = self._solve(active, np.where(active, lower_bound, right))
            below = ~active & (self._nodal.values @ u < lower_bound - slack)
            released = active & (
                self._matrix @ u - right < -_MULTIPLIER_ROUNDING * (self._magnitude @ np.abs(u))
            )
            # High degrees do not give M-matrices, so the active set can cycle. Once it does, it only grows.
            cycling = cycling or active.tobytes() in seen
            seen.add(active.tobytes())
            wrong = below if cycling else below | released
            if not wrong.any():
                return u, iteration
            active = active ^ wrong
        raise ConvergenceError("policy iteration did not converge to an exercise region; take more steps")


@dataclass(frozen=True, kw_only=True)
class ProjectedSOR(ExerciseSolver):
    """Cryer's projected successive over-relaxation, for comparison; it slows as the mesh is refined.

    Parameters
    ----------
    weight : float
        The relaxation weight ω, between 0 and 2.
    tol : float
        The iteration ends when no value changes by more than `tol` times the median price at the nodes where
        exercise can be optimal, or a thousandth of the largest price if that is more.
    max_iterations : int
        The limit for each step, at which `ConvergenceError` is raised.
    """

    weight: float = 1.4
    tol: float = 1e-12
    max_iterations: int = 100_000

    def __post_init__(self) -> None:
        checks.store_number(self, "weight", above=0, at_most=1.999)
        checks.store_number(self, "tol", above=0)
        checks.integer("max_iterations", self.max_iterations, at_least=1, at_most=10**9)

    def prepare(self, matrix: Matrix, nodal: Nodal) -> Solve:
        """Change to nodal unknowns, on which the constraint is a simple bound."""
        coefficients = nodal.coefficients
        if coefficients is None:
            raise InputError("projected SOR needs unknowns that are local to the nodes; use policy iteration")
        rows = (nodal.tests @ matrix @ coefficients).tocsr()

        def solve(right: Array, lower_bound: Array, guess: Array) -> tuple[Array, int]:
            values = np.maximum(nodal.values @ guess, lower_bound)
            bounded = np.isfinite(lower_bound)
            change = self.tol * np.median(np.abs(values[bounded])) if bounded.any() else 0
            iterations = kernels.sweeps.projected_sor(
                rows.indptr, rows.indices, rows.data, nodal.tests @ right, lower_bound, values,
                self.weight, max(change, self.tol * 1e-3 * np.abs(values).max()), self.max_iterations,
            )  # fmt: skip
            if iterations < 0:
                raise ConvergenceError(
                    f"projected SOR did not converge in {self.max_iterations:,} sweeps; lower its weight, "
                    "take more steps, or use policy iteration"
                )
            return coefficients @ values, iterations

        return solve


EXERCISE_SOLVERS: dict[str, type[ExerciseSolver]] = {"policy": PolicyIteration, "psor": ProjectedSOR}
