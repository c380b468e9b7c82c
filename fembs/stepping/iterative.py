"""Iterative solvers for the linear system of each implicit step."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import linalg

from ..errors import ConvergenceError, InputError
from ..util import checks
from ..util.arrays import Array, Matrix
from ..util.linalg import factorise
from . import kernels
from .linear import Direct, LinearSolver, Solve

Iterate = Callable[[Array, Array, float], tuple[Array, int]]
"""Maps b, a first guess and the wanted norm of the residual to the solution and a count, −1 on failure."""

_RESIDUAL_ROUNDING = 2e-15
"""The residual that rounding alone leaves, relative to ‖D u‖. It is empirical."""
_INVERSE_ITERATIONS = 30
"""The steps of inverse iteration for Jacobi's slowest mode. It is empirical."""


@dataclass(frozen=True, kw_only=True)
class IterativeSolver(LinearSolver):
    """An iteration on B u = b, after the unknowns that boundary conditions fix have been eliminated.

    Parameters
    ----------
    tol : float
        The iteration ends when ‖b − B u‖ ≤ tol ‖b‖, or when the residual is down to rounding error.
    max_iterations : int
        The limit for each step, at which `ConvergenceError` is raised.
    warm_start : bool
        Whether the first guess is the solution of the step before, or zero.
    """

    tol: float = 1e-12
    max_iterations: int = 100_000
    warm_start: bool = True

    def __post_init__(self) -> None:
        checks.store_number(self, "tol", above=0, at_most=1)
        checks.integer("max_iterations", self.max_iterations, at_least=1, at_most=10**9)
        checks.instance("warm_start", self.warm_start, bool, "True or False")

    @abstractmethod
    def iteration(self, matrix: Matrix) -> Iterate:
        """Return the iteration for a matrix with no constraints in it."""

    def prepare(self, matrix: Matrix, constrained: Array) -> Solve:
        """Eliminate the constrained unknowns, whose rows would spoil both symmetry and scaling."""
        free = np.delete(np.arange(matrix.shape[0]), constrained)
        if not len(free):
            return Direct().prepare(matrix, constrained)
        rows, edges = matrix[free], matrix[constrained]
        inverse = sparse.csr_array(np.linalg.inv(edges[:, constrained].toarray()))
        to_edges, from_edges = inverse @ edges[:, free], rows[:, constrained]
        reduced = (rows[:, free] - from_edges @ to_edges).tocsr()
        diagonal = reduced.diagonal()
        if not diagonal.all():
            raise InputError(f"{type(self).__name__} divides by the diagonal, which has a zero; use 'direct'")
        iterate = self.iteration(reduced)

        def solve(right: Array, guess: Array) -> tuple[Array, int]:
            fixed = inverse @ right[constrained]
            known = right[free] - from_edges @ fixed
            rounding = _RESIDUAL_ROUNDING * np.linalg.norm(diagonal * guess[free])
            target = float(max(self.tol * np.linalg.norm(known), rounding))
            start = (guess[free] * self.warm_start).astype(known.dtype)
            inner, count = iterate(known, start, target) if known.any() else (known, 0)
            if count < 0:
                raise ConvergenceError(
                    f"{type(self).__name__} diverged, or missed tol = {self.tol:g} in "
                    f"{self.max_iterations:,} iterations; take more steps, or use 'gmres' or 'direct'"
                )
            u = np.empty(len(right), dtype=inner.dtype)
            u[free] = inner
            u[constrained] = fixed - to_edges @ inner
            return u, count

        return solve


class _Relaxation(IterativeSolver):
    _successive: ClassVar[bool] = True

    def _weights(self, matrix: Matrix) -> list[complex]:
        """Return the relaxation weights to try. The next one is taken if the iteration diverges."""
        return [1.0]

    def iteration(self, matrix: Matrix) -> Iterate:
        diagonal, weights = matrix.diagonal(), self._weights(matrix)
        pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)

        def iterate(right: Array, u: Array, target: float) -> tuple[Array, int]:
            while True:
                new = u.copy()
                row_weights = weights[0] / diagonal
                count = kernels.sweeps.relax(
                    *pattern,
                    matrix.data,
                    row_weights,
                    right,
                    new,
                    self._successive,
                    target,
                    self.max_iterations,
                )
                if count >= 0 or len(weights) == 1 or np.abs(new).max() < 1e100:
                    return new, count
                del weights[0]

        return iterate


class Jacobi(_Relaxation):
    """u ← u + D⁻¹(b − B u). It needs a dominant diagonal, as finite differences have.

    It takes `tol`, `max_iterations` and `warm_start`, as every iterative solver does.
    """

    _successive = False


class GaussSeidel(_Relaxation):
    """Jacobi's iteration with each new value used at once, which halves the count on three-point stencils.

    It takes `tol`, `max_iterations` and `warm_start`, as every iterative solver does.
    """


@dataclass(frozen=True, kw_only=True)
class SOR(_Relaxation):
    """Successive over-relaxation: Gauss-Seidel with each change multiplied by a weight ω.

    Parameters
    ----------
    weight : float, optional
        ω, between 0 and 2. The default is Young's 2/(1 + √(1 − μ²)), with μ the largest eigenvalue of
        Jacobi's iteration. It is optimal for a tridiagonal matrix; where it diverges on another, it is
        lowered towards 1.
    """

    weight: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight is not None:
            checks.store_number(self, "weight", above=0, at_most=1.999)

    def _weights(self, matrix: Matrix) -> list[complex]:
        if self.weight is not None:
            return [self.weight]
        slowest = _slowest_jacobi_mode(matrix)
        best = 2 / (1 + np.sqrt(1 - slowest**2)) if abs(slowest) < 1 else 1.0
        return [best, (1 + best) / 2, 1.0]


def _slowest_jacobi_mode(matrix: Matrix) -> complex:
    """Return the eigenvalue of I − D⁻¹B that is nearest to 1."""
    diagonal = matrix.diagonal()
    rows, columns = matrix.nonzero()
    size = len(diagonal)
    products = matrix.diagonal(1) * matrix.diagonal(-1) / (diagonal[1:] * diagonal[:-1])
    if np.abs(rows - columns).max() == 1 and np.isrealobj(products) and products.min() >= 0:
        top = size - 1, size - 1
        return eigvalsh_tridiagonal(np.zeros(size), np.sqrt(products), select="i", select_range=top)[0]
    solve = factorise(matrix)
    mode = np.random.default_rng(0).random(size)
    for _ in range(_INVERSE_ITERATIONS):
        last = mode / np.linalg.norm(mode)
        mode = solve(diagonal * last)
    return 1 - 1 / np.vdot(last, mode)


class _Krylov(IterativeSolver):
    @abstractmethod
    def _run(self, matrix: Matrix, right: Array, **options: object) -> tuple[Array, int]:
        """Call SciPy's routine."""

    def iteration(self, matrix: Matrix) -> Iterate:
        preconditioner = sparse.diags_array(1 / matrix.diagonal())

        def iterate(right: Array, u: Array, target: float) -> tuple[Array, int]:
            calls: list[None] = []
            options = {"M": preconditioner, "rtol": 0.0, "callback": lambda _: calls.append(None)}
            # SciPy's tests for a breakdown are absolute, so solve for a correction of unit size.
            residual = right - matrix @ u
            if (size := np.linalg.norm(residual)) <= target:
                return u, 0
            change, failed = self._run(matrix, residual / size, atol=target / size, **options)
            return u + size * change, -1 if failed else max(len(calls), 1)

        return iterate


class ConjugateGradient(_Krylov):
    """Conjugate gradients with the diagonal as preconditioner. The matrix must be symmetric.

    That holds in "heat" coordinates for finite elements, and for finite differences on a uniform mesh.
    It takes `tol`, `max_iterations` and `warm_start`, as every iterative solver does.
    """

    def iteration(self, matrix: Matrix) -> Iterate:
        """Refuse a matrix that is not symmetric, on which the iteration has no meaning."""
        scaling = sparse.diags_array(np.abs(matrix.diagonal()) ** -0.5)
        if abs(scaling @ (matrix - matrix.T.conj()) @ scaling).max() > 1e-9:
            raise InputError(
                "linear_solver 'cg' needs a real symmetric matrix, and this one is not; use 'bicgstab' or "
                "'gmres', or coordinates 'heat' with finite elements or uniform finite differences, and a "
                "scheme other than 'radau'"
            )
        return super().iteration(matrix)

    def _run(self, matrix: Matrix, right: Array, **options: object) -> tuple[Array, int]:
        return linalg.cg(matrix, right, maxiter=self.max_iterations, **options)


class BiCGSTAB(_Krylov):
    """Van der Vorst's stabilised biconjugate gradients, with the diagonal as preconditioner.

    An iteration costs two products. It takes `tol`, `max_iterations` and `warm_start`, as every iterative
    solver does.
    """

    def _run(self, matrix: Matrix, right: Array, **options: object) -> tuple[Array, int]:
        return linalg.bicgstab(matrix, right, maxiter=self.max_iterations, **options)


@dataclass(frozen=True, kw_only=True)
class GMRES(_Krylov):
    """The generalised minimal residual method, with the diagonal as preconditioner.

    Parameters
    ----------
    restart : int
        The number of iterations after which the Krylov space is discarded.
    """

    restart: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("restart", self.restart, at_least=1, at_most=2000)

    def _run(self, matrix: Matrix, right: Array, **options: object) -> tuple[Array, int]:
        # With this kind of callback, maxiter counts iterations and not restarts.
        limits = {"restart": self.restart, "maxiter": self.max_iterations, "callback_type": "legacy"}
        return linalg.gmres(matrix, right, **limits, **options)


LINEAR_SOLVERS: dict[str, type[LinearSolver]] = {
    "direct": Direct,
    "jacobi": Jacobi,
    "gauss-seidel": GaussSeidel,
    "sor": SOR,
    "cg": ConjugateGradient,
    "gmres": GMRES,
    "bicgstab": BiCGSTAB,
}
