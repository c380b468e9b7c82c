"""The operations from which time schemes are built."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..pde.system import System
from ..util.arrays import Array, Matrix
from .complementarity import ExerciseSolver
from .linear import LinearSolver
from .linear_terms import solve_with_linear_terms
from .newton import solve_by_newton

T = TypeVar("T")
Solve = Callable[..., tuple[Array, int | None]]

_CACHE_SIZE = 6
"""How many operators, loads and factorisations are kept, of each. It is empirical."""


class Stepper:
    """A system during a march: it solves implicit steps, reuses factors and counts the work.

    Attributes
    ----------
    exercising : bool
        Whether the system's obstacle holds in the present interval.
    iterations : list of int
        The count of every iterative solve so far.
    step_limits : dict
        The stability limits found so far, by time.
    """

    def __init__(self, system: System, linear_solver: LinearSolver, exercise_solver: ExerciseSolver) -> None:
        self.system = system
        self.linear_solver = linear_solver
        self._exercise_solver = exercise_solver
        self.exercising = False
        self.factorisations = 0
        self.iterations: list[int] = []
        self.step_limits: dict[Hashable, float] = {}
        self._earliest, self._latest = -math.inf, math.inf
        self._operators: dict[Hashable, Matrix] = {}
        self._loads: dict[Hashable, Array] = {}
        self._solvers: dict[Hashable, Solve] = {}

    def enter(self, start: float, end: float, *, exercising: bool) -> None:
        """Begin an interval between stops. Data that jump at its ends are taken from inside it."""
        margin = min(1e-12 * end, (end - start) / 4)
        self._earliest, self._latest = start + margin, end - margin
        self.exercising = exercising

    def inside(self, tau: float) -> float:
        """Move τ just inside the present interval."""
        return min(max(tau, self._earliest), self._latest)

    def operator(self, tau: float) -> Matrix:
        """Return A(τ)."""
        tau = self.inside(tau)
        return _cached(self._operators, self.system.steady or tau, lambda: self.system.operator(tau))

    def load(self, tau: float) -> Array:
        """Return f(τ), which must not be changed."""
        tau = self.inside(tau)
        return _cached(self._loads, tau, lambda: self.system.load(tau))

    def rate(self, tau: float, u: Array) -> Array:
        """Return M u′ = f(τ) − A(τ) u − N(τ, u), with zeros in the constrained rows."""
        rate = self.load(tau) - self.operator(tau) @ u
        if self.system.terms:
            rate -= self.system.further_terms(self.inside(tau), u)
        rate[self.system.constrained] = 0
        return rate

    def matrix(self, tau: float, weight: complex) -> Matrix:
        """Return M + weight·A(τ), with the constrained rows holding C itself."""
        operator = self.operator(tau)
        scales = np.repeat(self.row_weights(weight), np.diff(operator.indptr))
        scaled = sparse.csr_array((operator.data * scales, operator.indices, operator.indptr), operator.shape)
        return self.system.mass + scaled

    def row_weights(self, weight: complex) -> Array:
        """Return `weight` for each row, but 1 for the constrained ones."""
        weights = np.full(self.system.mass.shape[0], weight)
        weights[self.system.constrained] = 1
        return weights

    def implicit(
        self, tau: float, weight: complex, known: Array, guess: Array, load: Array | None = None
    ) -> Array:
        """Solve M u + weight·(A u + N − f) = known at τ, with C u = g and, if exercising, above the obstacle.

        `known` must be zero in the constrained rows. `load` stands in for f(τ) if given.
        """
        right = known + self.row_weights(weight) * (self.load(tau) if load is None else load)
        if self.system.terms:
            if all(term.linear for term in self.system.terms):
                return solve_with_linear_terms(self, tau, weight, right, guess)
            return solve_by_newton(self, tau, weight, right, guess)
        return self.solve_with(self.kept_solver(tau, weight), tau, right, guess)

    def solver(self, matrix: Matrix) -> Solve:
        """Prepare a matrix, for the complementarity problem if exercising."""
        self.factorisations += 1
        if self.exercising and self.system.obstacle:
            return self._exercise_solver.prepare(matrix, self.system.obstacle.nodal)
        return self.linear_solver.prepare(matrix, self.system.constrained)

    def kept_solver(self, tau: float, weight: complex) -> Solve:
        """Return the `solver` of M + weight·A(τ), which is kept for later steps."""
        key = self.system.steady or tau, weight, self.exercising
        return _cached(self._solvers, key, lambda: self.solver(self.matrix(tau, weight)))

    def solve_with(self, solver: Solve, tau: float, right: Array, guess: Array) -> Array:
        """Solve with a prepared matrix, above the obstacle if exercising."""
        if self.exercising and self.system.obstacle:
            return self._counted(*solver(right, self.system.obstacle.lower_bound(tau), guess))
        return self._counted(*solver(right, guess))

    def require_linear(self, scheme: str) -> None:
        """Refuse a system with terms, for a scheme that is built on M and A alone."""
        if self.system.terms:
            raise InputError(f"scheme {scheme!r} cannot take nonlocal or nonlinear terms; use 'bdf2'")

    def solve_once(self, matrix: Matrix, constrained: Array, right: Array) -> Array:
        """Solve a linear system that the scheme has assembled itself, and do not keep its factors."""
        self.factorisations += 1
        return self._counted(*self.linear_solver.prepare(matrix, constrained)(right, np.zeros_like(right)))

    def _counted(self, u: Array, count: int | None) -> Array:
        if count is not None:
            self.iterations.append(count)
        return u


def _cached(recent: dict[Hashable, T], key: Hashable, make: Callable[[], T]) -> T:
    if key not in recent:
        if len(recent) >= _CACHE_SIZE:
            del recent[next(iter(recent))]
        recent[key] = make()
    return recent[key]
