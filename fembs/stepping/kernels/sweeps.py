"""Relaxation sweeps over a sparse matrix, given as its CSR arrays `starts`, `columns` and `entries`."""

from ...util.arrays import Array
from .compiling import kernel


@kernel
def projected_sor(
    starts: Array,
    columns: Array,
    entries: Array,
    right: Array,
    lower_bound: Array,
    values: Array,
    weight: float,
    tol: float,
    limit: int,
) -> int:
    """Relax `values` in place, above `lower_bound`; return the sweeps taken, or −1 on failure."""
    for sweep in range(1, limit + 1):
        change = 0.0
        for row in range(len(values)):
            residual, diagonal = right[row], 0.0
            for k in range(starts[row], starts[row + 1]):
                residual -= entries[k] * values[columns[k]]
                if columns[k] == row:
                    diagonal += entries[k]
            if not abs(residual / diagonal) < 1e300:
                return -1
            new = max(values[row] + weight * residual / diagonal, lower_bound[row])
            change = max(change, abs(new - values[row]))
            values[row] = new
        if change <= tol:
            return sweep
    return -1


@kernel
def relax(
    starts: Array,
    columns: Array,
    entries: Array,
    weights: Array,
    right: Array,
    values: Array,
    successive: bool,
    target: float,
    limit: int,
) -> int:
    """Iterate u ← u + `weights` (b − A u) on `values`: by SOR if `successive`, and else by Jacobi's method.

    Return the sweeps that bring the residual's norm down to `target`, or −1 on failure.
    """
    residuals = right.copy()
    for sweep in range(limit + 1):
        squares = 0.0
        for row in range(len(values)):
            residual = right[row]
            for k in range(starts[row], starts[row + 1]):
                residual -= entries[k] * values[columns[k]]
            residuals[row] = residual
            squares += residual.real**2 + residual.imag**2
        if squares**0.5 <= target:
            return sweep
        if not squares < 1e300:
            break
        for row in range(len(values)):
            if successive:
                residuals[row] = right[row]
                for k in range(starts[row], starts[row + 1]):
                    residuals[row] -= entries[k] * values[columns[k]]
            values[row] += weights[row] * residuals[row]
    return -1
