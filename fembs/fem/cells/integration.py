"""Integrals of functions against the basis, over the cells of a mesh."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ...util.arrays import Array, Function
from .adaptive_quadrature import AdaptiveRule
from .basis import VALUES_AT_ONCE, CellBasis
from .curved_quadrature import curved_rules
from .quadrature import crossed, split_rules

# The parts into which each side of a curved cell is cut, for known kinks and for unknown ones. Empirical.
_CURVED_PIECES = 4
_ROUGH_CURVED_PIECES = 16


def rules(basis: CellBasis, count: int, cells: Array | None = None) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of cells, each with the points and weights of a rule that suits the weight there."""
    cells = np.arange(len(basis.maps)) if cells is None else cells
    power = basis.equation.power
    corners = basis.maps.corners[cells]
    # Bit k is set if corner k lies on y = 0, where the weight is singular.
    touching = (corners[..., 1] == 0) @ (1 << np.arange(corners.shape[1])) * bool(power)
    for kind in np.unique(touching).tolist():
        alike = cells[touching == kind]
        points, weights = basis.cell.rule(count, power, kind)
        at_once = max(VALUES_AT_ONCE // (len(points) * max(basis.cell.count, 9)), 1)
        for start in range(0, len(alike), at_once):
            yield alike[start : start + at_once], points, weights


def _weighted(basis: CellBasis, values: Array, x: Array) -> Array:
    return values * x[..., 1] ** basis.equation.power if basis.equation.power else values


def moments(
    basis: CellBasis, integrand: Callable[[Array, Array, Array], Array], cells: Array, count: int
) -> Array:
    """Integrate ``integrand(x, cells, table)`` against the basis, over some whole cells.

    The integrand gets the quadrature points, their cells, and the basis functions' values at the points.
    """
    by_cell = np.zeros(basis.dofs.shape)
    tabulated = None
    table = np.empty(0)
    for some, local, weights in rules(basis, count, cells):
        if local is not tabulated:
            tabulated = local
            table = basis.cell.tabulate(local)[0]
        x = basis.maps.positions(local, some)
        sizes = np.abs(basis.maps.metric(local, some)[1])
        by_cell[some] = _weighted(basis, integrand(x, some, table), x) * (sizes * weights) @ table
    return np.bincount(basis.dofs.ravel(), by_cell.ravel())


def load(basis: CellBasis, function: Function, lines: Array) -> Array:
    """Return ∫ f v dx for every v, with the integrals split at the lines on which f has kinks."""
    maps = basis.maps
    cell = basis.cell
    equation = basis.equation
    cut = np.zeros(len(maps), dtype=bool)
    if len(lines):
        cut = crossed(equation, maps.hulls(), lines)
    whole = moments(basis, lambda x, *_: function(x), np.flatnonzero(~cut), basis.gauss_count)
    owners, triangles = _triangles(basis, cut & ~maps.curved)
    pieces = split_rules(equation, triangles, lines, cell.total_degree // 2 + 5)
    straight = _on_triangles(basis, function, owners, pieces)
    return whole + straight + _on_curved(basis, function, cut & maps.curved, lines, _CURVED_PIECES)


def rough_load(basis: CellBasis, function: Function, lines: Array) -> tuple[Array, Array]:
    """Return `load` for a function with unknown kinks too, and the likely error of each cell's mean."""
    curved = basis.maps.curved
    errors = np.zeros(len(basis.maps))
    total = _on_curved(basis, function, curved, lines, _ROUGH_CURVED_PIECES)
    owners, triangles = _triangles(basis, ~curved)
    if len(owners):
        rule = AdaptiveRule(basis.equation, triangles, lines, function, basis.cell)
        np.maximum.at(errors, owners, rule.errors)
        total += _on_triangles(basis, function, owners, rule)
    return total, errors


def _triangles(basis: CellBasis, chosen: Array) -> tuple[Array, Array]:
    """Return the cell and the corners of each of the triangles that tile some straight cells."""
    pattern = basis.maps.shape.triangles
    owners = np.flatnonzero(chosen).repeat(len(pattern))
    return owners, basis.maps.corners[chosen][:, pattern].reshape(-1, 3, 2)


def _on_triangles(
    basis: CellBasis, function: Function, owners: Array, pieces: Iterable[Sequence[Array]]
) -> Array:
    """Integrate over pieces of triangles, given in batches of triangles, positions and weights."""
    total = np.zeros(basis.size)
    for triangles, x, weights in pieces:
        cells = owners[triangles]
        local = basis.maps.to_reference(x, cells)
        total += _summed(basis, cells, local, _weighted(basis, function(x), x) * weights)
    return total


def _on_curved(basis: CellBasis, function: Function, chosen: Array, lines: Array, pieces: int) -> Array:
    total = np.zeros(basis.size)
    maps = basis.maps
    count = basis.cell.total_degree // 2 + 4
    batches = curved_rules(basis.equation, maps, np.flatnonzero(chosen), lines, count, pieces)
    for cells, local, weights in batches:
        x = maps.positions(local, cells)
        sizes = np.abs(maps.metric(local, cells)[1])
        total += _summed(basis, cells, local, _weighted(basis, function(x), x) * sizes * weights)
    return total


def _summed(basis: CellBasis, cells: Array, local: Array, weights: Array) -> Array:
    batches = 1 + weights.size * basis.cell.count // (8 * VALUES_AT_ONCE)
    parts = zip(np.array_split(local, batches), np.array_split(weights, batches), strict=True)
    by_piece = np.concatenate([basis.cell.moments(*part) for part in parts])
    return np.bincount(basis.dofs[cells].ravel(), by_piece.ravel(), minlength=basis.size)
