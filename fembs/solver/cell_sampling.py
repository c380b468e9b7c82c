"""The points at which a two-factor solution is written."""

import math
from dataclasses import dataclass

import numpy as np

from ..fem.cells.basis import CellBasis
from ..io.paraview import lagrange_nodes
from ..util.arrays import Array
from .sampling import Pieces, Sampler, check_points, checked_samples, exponential_orders

_MIN_TRIANGLES = 20_000
"""By default a file has at least so many small triangles, so that it looks smooth. It is empirical."""


@dataclass(frozen=True)
class CellSampler(Sampler):
    """Cuts triangles or quadrilaterals into smaller ones, or turns them into Lagrange cells."""

    space: CellBasis
    frames = 26

    @property
    def corners(self) -> int:
        """The number of a cell's corners."""
        return int(self.space.vertices.shape[1])

    @property
    def degrees(self) -> Array:
        """The degree of each cell."""
        return np.full(len(self.space.maps), self.space.degree)

    def straight(self, samples: int | None, copies: int = 1) -> Pieces:
        """Return the states, and the small cells between them."""
        space, cells = self.space, np.arange(len(self.space.maps))
        if samples is None:
            triangles = len(cells) * len(space.maps.shape.triangles)
            samples = max(space.degree, math.ceil(math.sqrt(_MIN_TRIANGLES / triangles)))
        samples = checked_samples(samples, lambda pieces: len(cells) * _lattice_size(space, pieces))
        lattice, pattern = space.maps.shape.lattice(samples)
        states, numbers = _shared_points(space, cells, lattice, samples)
        return Pieces(states, [numbers[:, pattern].reshape(-1, self.corners)], cells.repeat(len(pattern)))

    def lagrange(self) -> Pieces:
        """Return cells of an order that represents the element, curved sides and, in log S, S = eˣ."""
        space, maps = self.space, self.space.maps
        orders = np.maximum(space.cell.highest_degree, 1 + maps.curved)
        if logarithms := space.equation.logarithms:
            # The exponential of a quadratic varies like that of a line twice as long.
            widths = np.ptp(maps.hulls()[..., logarithms], axis=1).max(axis=1) * (1 + maps.curved)
            orders = np.maximum(orders, exponential_orders(widths))
        distinct, counts = np.unique(orders, return_counts=True)
        sizes = [_lattice_size(space, order) for order in distinct.tolist()]
        check_points(int(counts @ sizes), "high_order=True", "fewer cells")
        states, blocks = np.empty((0, 2)), []
        for order in distinct.tolist():
            alike = np.flatnonzero(orders == order)
            own, numbers = _shared_points(space, alike, lagrange_nodes(self.corners, order), order)
            blocks.append(len(states) + numbers)
            states = np.vstack([states, own])
        return Pieces(states, blocks, np.argsort(orders, kind="stable"))


def _lattice_size(space: CellBasis, pieces: int) -> int:
    return (pieces + 1) * (pieces + 2) // 2 if space.vertices.shape[1] == 3 else (pieces + 1) ** 2


def _shared_points(space: CellBasis, cells: Array, lattice: Array, pieces: int) -> tuple[Array, Array]:
    """Return the states at the points of a lattice in some cells, and each cell's numbers for them."""
    maps, corners = space.maps, space.vertices.shape[1]
    # ParaView warps along the normals, so a cell that runs clockwise is mirrored.
    local = np.stack([lattice, lattice[:, ::-1]]) / pieces
    mirrored = (maps.orientations()[cells] < 0).astype(int)
    # Neighbours share a point when they give the same weights to the same vertices.
    weights = np.rint(maps.shape.tabulate(local)[..., :corners] * pieces**2).astype(np.int64)[mirrored]
    keys = np.where(weights > 0, space.vertices[cells, None].astype(np.int64) * (pieces**2 + 1) + weights, 0)
    _, first, same = np.unique(
        np.sort(keys.reshape(-1, corners), axis=1), axis=0, return_index=True, return_inverse=True
    )
    rows, places = np.divmod(first, len(lattice))
    x = maps.positions(local[mirrored[rows], places, None], cells[rows])[:, 0]
    return space.equation.state(x), same.reshape(len(cells), -1)
