"""The exponential of an operator, from the Krylov space of one of its resolvents."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from ....util.arrays import Array

POLE = 0.12
"""The shift γ of the resolvent. It is empirical, and suits relative errors from 1e-5 to 1e-9."""
MAX_DIMENSION = 60
_INVARIANT = 1e-13
"""A new vector that is shorter than this shows that the space is invariant."""


class RationalKrylov:
    """Arnoldi's approximations to exp(L) u, in the space of u, Bu, B²u, … with B = (I − γL)⁻¹.

    With an orthonormal basis V and H = VᵀBV, they are V exp((I − H⁻¹)/γ) Vᵀu. Their convergence does not
    depend on the stiffness of L.

    Parameters
    ----------
    resolvent : callable
        Writes B times its first argument into its second.
    """

    def __init__(self, resolvent: Callable[[Array, Array], None], start: Array) -> None:
        self._resolvent = resolvent
        self._norm = math.sqrt(start @ start)
        self._basis = np.empty((MAX_DIMENSION + 1, len(start)))
        self._basis[0] = start / self._norm
        self._hessenberg = np.zeros((MAX_DIMENSION + 1, MAX_DIMENSION))
        self._dimension = 0
        self._invariant = False

    def _extend(self) -> None:
        k = self._dimension
        known = self._basis[: k + 1]
        new = self._basis[k + 1]
        self._resolvent(known[k], new)
        self._hessenberg[: k + 1, k] = coefficients = known @ new
        new -= coefficients @ known
        self._hessenberg[k + 1, k] = length = math.sqrt(new @ new)
        self._dimension = k + 1
        self._invariant = length < _INVARIANT
        new /= max(length, _INVARIANT)

    def approximation(self, dimension: int) -> Array:
        """Return exp(L) u and L exp(L) u, as rows. A stray eigenvalue of H may make them overflow."""
        while self._dimension < dimension and not self._invariant:
            self._extend()
        size = min(dimension, self._dimension)
        generator = (np.eye(size) - np.linalg.inv(self._hessenberg[:size, :size])) / POLE
        coefficients = self._norm * expm(generator)[:, 0]
        return np.array([coefficients, generator @ coefficients]) @ self._basis[:size]
