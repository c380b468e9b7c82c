"""Radau steps on an interval, solved by static condensation with no global matrix.

A cell's unknowns are ordered as left vertex, interior, right vertex, each with all its stages together.
Eliminating all but the right vertex leaves a small Schur complement, which is added to the next cell's
matrix. The scheme is algebraically stable, so no pivoting is needed.
"""

import numpy as np

from ...util.arrays import Array
from .compiling import inlined, kernel


@inlined
def _factorise(mass: Array, operators: Array, rates: Array, factors: Array) -> None:
    """Store each cell's LU factors of rates ⊗ M + diag(A at each stage), with Dirichlet ends."""
    cells, local, stages = len(mass), mass.shape[1], len(rates)
    size = local * stages
    last = size - stages
    for cell in range(cells):
        matrix = factors[cell]
        for i in range(local):
            for k in range(stages):
                row = matrix[i * stages + k]
                operator = operators[min(k, len(operators) - 1), cell, i]
                for j in range(local):
                    for m in range(stages):
                        row[j * stages + m] = rates[k, m] * mass[cell, i, j]
                    row[j * stages + k] += operator[j]
        for k in range(stages):
            if cell == 0:
                for j in range(size):
                    matrix[k, j] = j == k
            else:
                for m in range(stages):
                    matrix[k, m] += factors[cell - 1, last + k, last + m]
        for k in range(last):
            matrix[k, k] = 1 / matrix[k, k]
            for i in range(k + 1, size):
                matrix[i, k] *= matrix[k, k]
                factor = matrix[i, k]
                # Unsigned counters spare the checks for negative indices, so that the loop is vectorised.
                for j in range(np.uint64(k + 1), np.uint64(size)):
                    matrix[i, j] -= factor * matrix[k, j]


@inlined
def _dot(row: Array, values: Array, first: int, end: int) -> float:
    total = 0.0
    for j in range(np.uint64(first), np.uint64(end)):
        total += row[j] * values[j]
    return total


@inlined
def _substitute(factors: Array, ends: Array, values: Array) -> None:
    """Turn each cell's right-hand side, in `values`, into its solution."""
    cells, size, stages = len(factors), factors.shape[1], len(ends)
    last = size - stages
    for cell in range(cells):
        for k in range(stages):
            values[cell, k] = values[cell, k] + values[cell - 1, last + k] if cell else ends[k, 0]
        for i in range(1, size):
            values[cell, i] -= _dot(factors[cell, i], values[cell], 0, min(i, last))
    for cell in range(cells - 1, -1, -1):
        for k in range(stages):
            values[cell, last + k] = ends[k, 1] if cell == cells - 1 else values[cell + 1, k]
        for i in range(last - 1, -1, -1):
            rest = _dot(factors[cell, i], values[cell], i + 1, size)
            values[cell, i] = (values[cell, i] - rest) * factors[cell, i, i]


@kernel
def march_radau(
    mass: Array, operators: Array, rates: Array, ends: Array, moments: Array, factors: Array, factored: bool
) -> tuple[Array, Array]:
    """Take equal Radau steps of M u′ + A(τ) u = 0.

    Parameters
    ----------
    mass : ndarray
        The cell matrices of M.
    operators : ndarray
        The cell matrices of A, by step and stage; both axes have length 1 if A is constant.
    rates : ndarray
        The inverse of the Butcher matrix, divided by the length of a step.
    ends : ndarray
        The two boundary values, by step and stage.
    moments : ndarray
        Each cell's part of M u at the start. It is updated.
    fronts : ndarray
        Workspace for the LU factors. If `factored`, it already holds those of a constant A.

    Returns
    -------
    tuple of ndarray
        Each cell's coefficients at the end, and the vertex values by step and stage.
    """
    cells, local, stages = len(mass), mass.shape[1], len(rates)
    values, u = np.empty((cells, local * stages)), np.empty((cells, local))
    vertices = np.empty((len(ends), stages, cells + 1))
    for step in range(len(ends)):
        if step < len(operators) and not factored:
            _factorise(mass, operators[step], rates, factors)
        for k in range(stages):
            total = 0.0
            for m in range(stages):
                total += rates[k, m]
            for cell in range(cells):
                for i in range(local):
                    values[cell, i * stages + k] = total * moments[cell, i]
        _substitute(factors, ends[step], values)
        for cell in range(cells):
            for i in range(local):
                u[cell, i] = values[cell, i * stages + stages - 1]
            for i in range(local):
                moments[cell, i] = _dot(mass[cell, i], u[cell], 0, local)
            for k in range(stages):
                vertices[step, k, cell] = values[cell, k]
                vertices[step, k, cells] = ends[step, k, 1]
    return u, vertices
