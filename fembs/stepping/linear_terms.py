"""An implicit step with terms that are linear but nonlocal."""

import dataclasses
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..errors import ConvergenceError, InputError
from ..pde.system import System, Term
from ..util.arrays import Array, Function, Matrix
from ..util.linalg import replace_rows

if TYPE_CHECKING:
    from .stepper import Stepper

MAX_DENSE_UNKNOWNS = 3_000

# The constants of `fixed_point` are all empirical.
_TOLERANCE = 1e-13
"""The error at which the iteration ends, relative to the local size of u."""
_ROUNDING_FLOOR = 1e-8
"""A smaller change that has stopped falling is taken for rounding error."""
_MAX_ITERATIONS = 400
_ANDERSON_DEPTH = 30
"""The number of earlier iterates that Anderson's acceleration combines."""
_SLOW_CONTRACTION = 0.1
"""The acceleration starts when a change is more than this fraction of the one before."""
_BLOCK = 32
"""The number of consecutive unknowns over which the local size of u is taken."""


class NonlocalTerm(Term):
    """A term B u − g(τ), with a constant matrix B that is not sparse. `apply` gives B u.

    Its `jacobian` is a constant sparse part of B, which is solved for directly, or None.
    """

    linear = True

    @abstractmethod
    def load(self, tau: float) -> Array:
        """Return g(τ), which becomes a part of the system's load."""

    @abstractmethod
    def matrix(self) -> Array:
        """Return B."""


def with_terms(system: System, terms: tuple[Term, ...]) -> System:
    """Add terms to a system, with the loads of those that are nonlocal."""
    loaded = [term for term in terms if isinstance(term, NonlocalTerm)]

    def load(tau: float) -> Array:
        further = np.sum([term.load(tau) for term in loaded], axis=0)
        further[system.constrained] = 0
        return system.load(tau) + further

    return dataclasses.replace(system, terms=terms, load=load if loaded else system.load)


def is_affine(system: System) -> bool:
    """Tell whether the terms, if there are any, are constant matrices."""
    return all(isinstance(term, NonlocalTerm) for term in system.terms)


def nonlocal_matrix(system: System, purpose: str) -> Matrix:
    """Return the sum of the nonlocal terms' matrices, with the constrained rows empty."""
    total = sparse.csr_array(system.mass.shape)
    for term in system.terms:
        if isinstance(term, NonlocalTerm):
            if total.shape[0] > MAX_DENSE_UNKNOWNS:
                raise InputError(
                    f"{purpose} needs the dense matrix of the jumps, for which {total.shape[0]:,} unknowns "
                    f"are too many (the limit is {MAX_DENSE_UNKNOWNS:,}); use a coarser mesh"
                )
            total = total + replace_rows(sparse.csr_array(term.matrix()), system.constrained)
    return total


def solve_with_linear_terms(stepper: "Stepper", tau: float, weight: complex, right: Array, u: Array) -> Array:
    """Solve a step by fixed-point iteration. The terms' sparse part is implicit, and the rest is lagged."""
    system = stepper.system
    inside = stepper.inside(tau)
    sparse_part = system.jacobian(inside, u) if is_affine(system) else None
    if sparse_part is None:
        solver = stepper.kept_solver(tau, weight)
    else:
        solver = stepper.solver(stepper.matrix(tau, weight) + weight * sparse_part)

    def improved(u: Array) -> Array:
        terms = system.further_terms(inside, u) - (0 if sparse_part is None else sparse_part @ u)
        return stepper.solve_with(solver, tau, right - weight * terms, u)

    return fixed_point(improved, u.astype(np.result_type(right, weight)))


def _local_sizes(u: Array) -> Array:
    """Return the size of u near each unknown. On a wide domain, a call spans many orders of magnitude."""
    blocks = np.maximum.reduceat(np.abs(u), np.arange(0, len(u), _BLOCK))
    blocks += np.sort(blocks)[len(blocks) // 2] + 1e-6 * blocks.max() + 1e-300
    return np.repeat(blocks, _BLOCK)[: len(u)]


def fixed_point(improved: Function, u: Array) -> Array:
    """Solve u = improved(u). If that is slow, use Anderson's acceleration, which is like GMRES."""
    images: list[Array] = []
    residuals: list[Array] = []
    sizes = None
    changes = [np.inf]
    for _ in range(_MAX_ITERATIONS):
        image = improved(u)
        sizes = _local_sizes(image) if sizes is None else sizes
        residual = (image - u) / sizes
        change = float(np.abs(residual).max())
        stalled = len(changes) > 4 and _ROUNDING_FLOOR > change > changes[-4] / 2
        # A fast contraction leaves an error that is smaller than its last change by the same ratio.
        error = change * min(10 * change / changes[-1], 1.0) if 1 < len(changes) < 5 else change
        if error <= _TOLERANCE or stalled or not np.isfinite(change):
            return image
        images = [*images[-_ANDERSON_DEPTH:], image]
        residuals = [*residuals[-_ANDERSON_DEPTH:], residual]
        u = image
        if change > _SLOW_CONTRACTION * changes[-1] or len(changes) > 8:
            differences = np.diff(residuals, axis=0)
            norms = np.linalg.norm(differences, axis=1) + 1e-300
            weights = np.linalg.lstsq(differences.T / norms, residual, rcond=1e-10)[0] / norms
            u = image - weights @ np.diff(images, axis=0)
        changes.append(change)
    raise ConvergenceError("the nonlocal terms of a step did not converge; take more steps")
