"""The reference cell of the march over dates, and a rational approximation of e^(−s)."""

from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.linalg import block_diag, eigh

from ....fem import forms
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.interval.reference import own_reference_cell
from ....fem.quadrature import gauss, lobatto
from ....stepping.kernels import WIDTH
from ....util.arrays import Array

# The poles lie on a parabola around the spectrum. Its coefficients are empirical, for an error of 1e-11.
_VERTEX = 4.3
_BEND = 16.1
_HEIGHT = 15.9
_FITTED_POINTS = 200


def exponential_poles() -> tuple[Array, Array]:
    """Return z and w with e^(−s) ≈ Re Σ w/(s + z) for s ≥ 0.

    The w are fitted by least squares, and most closely near s = 0, since slow modes pass through many steps.
    """
    angles = (np.arange(WIDTH) + 0.5) / WIDTH
    poles = _VERTEX - _BEND * angles**2 + 1j * _HEIGHT * angles
    s = 9 * np.tan(np.pi / 2 * np.arange(_FITTED_POINTS) / _FITTED_POINTS) ** 2
    fractions = 1 / (s[:, None] + poles)
    weights = 1 + 1 / (s + 1e-3)
    columns = weights[:, None] * np.hstack([fractions.real, -fractions.imag])
    parts = np.linalg.lstsq(columns, weights * np.exp(-s), rcond=0)[0]
    residues = parts[:WIDTH] + 1j * parts[WIDTH:]
    return poles, residues / (residues / poles).sum().real


@cache
def from_gauss_points() -> Array:
    """Return the matrix that takes a row of values at a cell's Gauss points to its row of powers."""
    return np.linalg.inv(np.vander(2 * gauss(WIDTH)[0] - 1, increasing=True)).T


@cache
def tables() -> Array:
    """Return the rows that `kernels.remeshing` names, for a cell of width 1.

    The bubbles are combined into the cell's eigenfunctions, of mass 1. In order, the rows hold:

    - the Gauss points and weights, and the Lobatto points;
    - the real and the imaginary parts of the poles z, and of the residues w;
    - the masses that couple each vertex to the bubbles;
    - the stiffnesses of the bubbles;
    - the mass and the stiffness of a vertex, with itself and with the other vertex;
    - the maps from the values at the Gauss points to the value at each end;
    - the local functions in powers of the cell's coordinate, and then the transpose of that matrix.
    """
    cell = own_reference_cell(ElementLineLegendre, WIDTH - 1)
    ends = np.array([0.0, 1.0])
    mass = cell.cell_matrices(forms.mass, ends)[0]
    stiffness = cell.cell_matrices(forms.heat_operator, ends, diffusion=0.5)[0]
    eigenvalues, modes = eigh(stiffness[2:, 2:], mass[2:, 2:])
    legendre = [Legendre.basis(k).convert(kind=Polynomial).coef for k in range(WIDTH)]
    powers = np.transpose([np.pad(each, (0, WIDTH - len(each))) for each in legendre]) @ cell.series
    powers = powers @ block_diag(np.eye(2), modes)
    poles, residues = exponential_poles()
    rows = [
        *gauss(WIDTH),
        lobatto(WIDTH)[0],
        *(part for each in (poles, residues) for part in (each.real, each.imag)),
        *mass[:2, 2:] @ modes,
        eigenvalues,
        [*mass[0, :2], *stiffness[0, :2]],
        *np.vander([-1.0, 1.0], WIDTH, increasing=True) @ from_gauss_points().T,
        *powers,
        *powers.T,
    ]
    return np.array([np.pad(row, (0, WIDTH - len(row))) for row in rows])
