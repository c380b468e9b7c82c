"""A direct solver for a sum of Kronecker products of cell matrices, by static condensation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from ....util.arrays import Array


class _Numbering(NamedTuple):
    """The numbering of a grid's unknowns. The skeleton consists of those on the cells' sides.

    Attributes
    ----------
    entries : ndarray
        For each entry of a cell's matrix, with the interior first, its index in the outer product of the
        two factors.
    interior, skeleton : ndarray
        The grid's unknowns inside each cell, and on the skeleton.
    sides : ndarray
        Each cell's unknowns in the skeleton's numbering.
    bandwidth : int
        That of the skeleton's matrix.
    in_bands : ndarray
        The index of each entry of the condensed cell matrices in LAPACK's banded storage.
    """

    entries: Array
    interior: Array
    skeleton: Array
    sides: Array
    bandwidth: int
    in_bands: Array


@lru_cache(maxsize=32)
def _numbering(cells_x: int, count_x: int, cells_y: int, count_y: int) -> _Numbering:
    a, b = np.divmod(np.arange(count_x * count_y), count_y)
    on_side = (a % (count_x - 1) == 0) | (b % (count_y - 1) == 0)
    order = np.argsort(on_side, kind="stable")
    a = a[order]
    b = b[order]
    inner = int((~on_side).sum())
    entries = (a[:, None] * count_x + a) * count_y**2 + b[:, None] * count_y + b
    rows = (count_x - 1) * np.arange(cells_x)[:, None, None] + a
    columns = (count_y - 1) * np.arange(cells_y)[:, None] + b
    unknowns = (rows * (cells_y * (count_y - 1) + 1) + columns).reshape(cells_x * cells_y, -1)
    skeleton, sides = np.unique(unknowns[:, inner:].ravel(), return_inverse=True)
    sides = sides.reshape(len(unknowns), -1)
    bandwidth = int(np.ptp(sides, axis=1).max())
    in_bands = sides[:, None] * (3 * bandwidth) + 2 * bandwidth + sides[:, :, None]
    return _Numbering(
        entries.ravel(), unknowns[:, :inner].copy(), skeleton, sides, bandwidth, in_bands.ravel()
    )


class KroneckerSolver:
    """Solves with Σₜ Xₜ ⊗ Yₜ. The cells' interiors are eliminated all at once, and the rest is banded.

    Parameters
    ----------
    in_x, in_y : ndarray
        The cell matrices of Xₜ and of Yₜ, as (term, cell, row, column), with unknowns from left to right.
    """

    def __init__(self, in_x: Array, in_y: Array) -> None:
        self._places = places = _numbering(*in_x.shape[1:3], *in_y.shape[1:3])
        cells, inner = places.interior.shape
        local = in_x.shape[2] * in_y.shape[2]
        terms = len(in_x)
        left = np.ascontiguousarray(in_x.reshape(terms, in_x.shape[1], -1).transpose(1, 2, 0))
        right = np.ascontiguousarray(in_y.reshape(terms, in_y.shape[1], -1).transpose(1, 0, 2))
        matrices = (left[:, None] @ right).reshape(cells, -1).take(places.entries, axis=1)
        matrices = matrices.reshape(cells, local, local)
        self._inverses = np.linalg.inv(matrices[:, :inner, :inner])
        self._to_sides = np.ascontiguousarray(matrices[:, inner:, :inner])
        self._from_sides = self._inverses @ matrices[:, :inner, inner:]
        condensed = matrices[:, inner:, inner:] - self._to_sides @ self._from_sides
        height = 3 * places.bandwidth + 1
        size = len(places.skeleton)
        bands = np.bincount(places.in_bands, condensed.ravel(), height * size).reshape(size, height).T
        self._factors, self._pivots, _ = dgbtrf(bands, places.bandwidth, places.bandwidth, overwrite_ab=True)

    def solve(self, right: Array, solution: Array) -> None:
        """Fill `solution`. In both vectors, y runs fastest."""
        places = self._places
        inside = self._inverses @ right[places.interior][..., None]
        loads = right[places.skeleton] - np.bincount(places.sides.ravel(), (self._to_sides @ inside).ravel())
        width = places.bandwidth
        solution[places.skeleton] = on_sides = dgbtrs(self._factors, width, width, loads, self._pivots)[0]
        solution[places.interior] = (inside - self._from_sides @ on_sides[places.sides][..., None])[..., 0]
