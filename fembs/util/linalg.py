"""Direct factorisation of the matrices that the spaces produce."""

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from ..errors import ConvergenceError
from .arrays import Array, Function, Matrix

_SINGULAR = "the matrix is singular; check the mesh, the basis and the boundary conditions"
_MAX_FILL = 12
"""Dense or banded storage is used if it has at most so many entries for each nonzero. Empirical."""


def factorise(matrix: Matrix) -> Function:
    """Factor a square matrix once, and return the function that solves with it.

    LAPACK's banded or dense routines are used where the pattern suits them, and SuperLU otherwise.
    """
    entries = matrix.tocoo(copy=False)
    return factorise_entries(matrix.shape[0], entries.row, entries.col, entries.data)


def factorise_entries(size: int, rows: Array, columns: Array, values: Array) -> Function:
    """Factor the matrix with the given entries, each position listed once."""
    return _Factors(size, rows, columns, values)


class _Factors:
    """Solves with a matrix. Its factors cannot be pickled, so a copy makes them again."""

    def __init__(self, size: int, rows: Array, columns: Array, values: Array) -> None:
        self._entries = size, rows, columns, values
        self._solve = _solver(*self._entries)

    def __call__(self, right: Array) -> Array:
        return self._solve(right)

    def __reduce__(self) -> tuple[type, tuple[int, Array, Array, Array]]:
        return _Factors, self._entries


def _solver(size: int, rows: Array, columns: Array, values: Array) -> Function:
    offsets = rows - columns
    below = int(offsets.max(initial=0))
    above = -int(offsets.min(initial=0))
    height = 2 * below + above + 1
    if height > size and size * size <= _MAX_FILL * len(values):
        dense = np.zeros((size, size), dtype=values.dtype, order="F")
        dense[rows, columns] = values
        return _dense(dense)
    if height * size <= _MAX_FILL * len(values):
        bands = np.zeros((height, size), dtype=values.dtype, order="F")
        bands[below + above + offsets, columns] = values
        return _banded(bands, below, above)
    return _sparse(sparse.csc_array((values, (rows, columns)), shape=(size, size)))


def _dense(matrix: Array) -> Function:
    factor, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, info = factor(matrix, overwrite_a=True)
    if info:
        raise ConvergenceError(_SINGULAR)
    return lambda right: substitute(factors, pivots, right)[0]


def _banded(bands: Array, below: int, above: int) -> Function:
    factor, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
    factors, pivots, info = factor(bands, below, above, overwrite_ab=True)
    if info:
        raise ConvergenceError(_SINGULAR)
    return lambda right: substitute(factors, below, above, right, pivots)[0]


def _sparse(matrix: sparse.csc_array) -> Function:
    try:
        # Finite element patterns are symmetric, and a symmetric ordering keeps the fill low.
        factors = splu(
            matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        if "malloc" in str(error).lower():
            raise MemoryError from error
        raise ConvergenceError(_SINGULAR) from error
    return lambda right: factors.solve(np.asarray(right, dtype=matrix.dtype))


def rows_matrix(columns: Array, values: Array, width: int) -> Matrix:
    """Build the matrix whose row i holds ``values[i]`` at ``columns[i]``."""
    count, each = values.shape
    starts = np.arange(0, count * each + 1, each)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(count, width))


def replace_rows(matrix: Matrix, rows: Array, replacement: Matrix | None = None) -> Matrix:
    """Return `matrix` with the given rows taken from `replacement`, in order, or emptied."""
    entries = matrix.tocoo(copy=False)
    kept = np.ones(matrix.shape[0], dtype=bool)
    kept[rows] = False
    keep = kept[entries.row]
    parts = [(entries.data[keep], entries.row[keep], entries.col[keep])]
    if replacement is not None:
        new = replacement.tocoo(copy=False)
        parts.append((new.data, rows[new.row], new.col))
    values, at_rows, at_columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.csr_array((values, (at_rows, at_columns)), shape=matrix.shape)


def factorise_scaled(matrix: Matrix) -> Function:
    """Factor a mass matrix, and return the function that solves with it.

    The diagonal is first scaled to 1. Otherwise a graded mesh would force row exchanges, which add fill.
    """
    scales = np.abs(matrix.diagonal()) ** -0.5
    entries = matrix.tocoo()
    solve = factorise_entries(
        len(scales), entries.row, entries.col, entries.data * scales[entries.row] * scales[entries.col]
    )
    return lambda right: scales * solve(scales * right)
