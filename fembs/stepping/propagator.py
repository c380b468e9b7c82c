"""Exact time integration of a symmetric system."""

import numpy as np
from scipy.linalg import eigh

from ..util.arrays import Array


def propagator(mass: Array, operator: Array) -> Array:
    """Return exp(−M⁻¹A) M⁻¹ for dense symmetric M and A: it takes M u(0) to u(1) under M u′ + A u = 0."""
    # The eigenvalues of this pencil are 1/(1 + λ), so the slow modes, which matter, are the accurate ones.
    eigenvalues, modes = eigh(mass, mass + operator)
    return modes * (np.exp(1 - 1 / eigenvalues) / eigenvalues) @ modes.T
