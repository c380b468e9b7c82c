"""The maps from the reference cell onto the cells of a mesh."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from ..util.arrays import Array
from .cell_mesh import CellMesh, sides_of
from .shapes import Shape, barycentric

Cells = Array | slice
ALL = slice(None)

_MOST_NEWTON_STEPS = 30


class CellMaps:
    """x = F(ξ): affine on a straight triangle, bilinear on a quadrilateral, and quadratic along a curve.

    Reference points have the shape (point, 2) if the cells share them, and else (cell, point, 2).

    Attributes
    ----------
    corners, sags : ndarray
        Each cell's vertices, and how far the middle of each side is from its chord.
    curved : ndarray
        Which cells have a curved side.
    affine : bool
        Whether the cells are straight triangles.
    """

    def __init__(self, mesh: CellMesh) -> None:
        self.shape = mesh.shape
        self.corners = mesh.points[mesh.cells]
        self.sags = mesh.sags(sides_of(mesh.cells))
        self.curved = np.asarray(self.sags.any(axis=(1, 2)))
        self.affine = mesh.cells.shape[1] == 3 and not self.curved.any()
        if self.affine:
            jacobians = (self.corners[:, 1:] - self.corners[:, :1]).transpose(0, 2, 1)
            self._constant = _inverted(jacobians[:, None])
        else:
            self._nodes = np.concatenate([self.corners, self.sags], axis=1)

    def __len__(self) -> int:
        return len(self.corners)

    def positions(self, local: Array, cells: Cells = ALL) -> Array:
        """Return F(ξ), with the shape (cell, point, 2)."""
        if self.affine:
            return barycentric(local) @ self.corners[cells]
        return self.shape.tabulate(local) @ self._nodes[cells]

    def bulges(self, local: Array, cells: Cells) -> Array:
        """Return F(ξ) less the map of the same cell with straight sides."""
        return self.shape.tabulate(local)[..., self.sags.shape[1] :] @ self.sags[cells]

    def _derivatives(self, local: Array, cells: Cells, *orders: tuple[int, int]) -> Array:
        """Return the derivatives of F of the given orders in (ξ, η), along a last axis."""
        first, second = (np.stack([np.ones_like(x), x, x * x], axis=-1) for x in np.moveaxis(local, -1, 0))
        powers = (first[..., None] * second[..., None, :]).reshape(*local.shape[:-1], 9)
        series = np.stack([_differentiated(self.shape, order) for order in orders], axis=-1)
        own = np.tensordot(self._nodes[cells], series, axes=(1, 0)).transpose(0, 2, 1, 3)
        flat = powers @ own.reshape(len(own), 9, 2 * len(orders))
        return flat.reshape(len(own), local.shape[-2], 2, len(orders))

    def metric(self, local: Array, cells: Cells = ALL) -> tuple[Array, Array]:
        """Return the matrices ∂ξ/∂x, and the determinants of ∂x/∂ξ, by cell and point.

        If the maps are affine, one point stands for all.
        """
        if self.affine:
            return self._constant[0][cells], self._constant[1][cells]
        return _inverted(self._derivatives(local, cells, (1, 0), (0, 1)))

    def second_derivatives(self, local: Array, cells: Cells) -> Array:
        """Return ∂²x/∂ξ², ∂²x/∂ξ∂η twice and ∂²x/∂η² along a last axis, for maps that are not affine."""
        return self._derivatives(local, cells, (2, 0), (1, 1), (1, 1), (0, 2))

    def to_reference(self, x: Array, cells: Array) -> Array:
        """Invert the maps at positions of the shape (cell, point, 2). It gives NaN far from a cell."""
        if self.affine:
            return (x - self.corners[cells, :1]) @ self._constant[0][cells, 0].transpose(0, 2, 1)
        local = np.broadcast_to(self.shape.corners.mean(axis=0), x.shape).copy()
        moving = np.arange(len(x))
        steps = np.zeros(x.shape)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_NEWTON_STEPS):
                at = local[moving]
                derivatives = self._derivatives(at, cells[moving], (0, 0), (1, 0), (0, 1))
                residual = x[moving] - derivatives[..., 0]
                steps[moving] = (_inverted(derivatives[..., 1:])[0] * residual[..., None, :]).sum(axis=-1)
                # Newton's method is kept near the cell, beyond which the map may fold.
                local[moving] = np.clip(at + steps[moving], -0.1, 1.1)
                moving = moving[np.abs(local[moving] - at).max(axis=(1, 2), initial=0) > 1e-9]
                if not len(moving):
                    break
        return np.where(np.abs(steps).max(axis=-1, keepdims=True) < 1e-6, local, np.nan)

    def hulls(self) -> Array:
        """Return points whose convex hull holds each cell: its corners, and its curves' control points."""
        if not self.curved.any():
            return self.corners
        chords = (self.corners + np.roll(self.corners, -1, axis=1)) / 2
        return np.concatenate([self.corners, chords + 2 * self.sags], axis=1)

    def orientations(self) -> Array:
        """Return 1 for a cell that is listed anticlockwise, −1 if clockwise, and 0 if it folds or is flat."""
        pieces = 8 if self.curved.any() else 1
        signs = np.sign(self.metric(self.shape.lattice(pieces)[0] / pieces)[1])
        return signs[:, 0] * (signs == signs[:, :1]).all(axis=1)


@cache
def _differentiated(shape: Shape, order: tuple[int, int]) -> Array:
    """Return a derivative of a shape's functions, as their coefficients of the nine ξⁱηʲ."""
    series = polynomial.polyder(polynomial.polyder(shape.functions, order[0], axis=1), order[1], axis=2)
    return np.pad(series, [(0, 0), (0, order[0]), (0, order[1])]).reshape(-1, 9)


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and the determinants of 2 × 2 matrices."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    determinants = a * d - b * c
    adjugates = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
    with np.errstate(all="ignore"):
        return adjugates / determinants[..., None, None], determinants
