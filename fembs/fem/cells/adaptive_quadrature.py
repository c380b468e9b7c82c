"""Quadrature on triangles for a user's function, which may have kinks and narrow features anywhere.

The cells are cut along the known kinks into patches, each the image of a square. The function is scanned
on every patch, and those on which no polynomial fits it are halved, the worst first.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import cKDTree

from ...mesh.cell_mesh import areas
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array, Function
from ..quadrature import gauss
from .quadrature import CELLS_AT_ONCE, chord_parts, height_rule, slices_of
from .reference import ReferenceElement

SCAN_LINES = 600
"""The first scan has at least so many points across the mesh, in each coordinate."""
_NEAR = 2.0
_CLOSER = 4
"""Within `_NEAR` patches of a rough one, a second scan is so many times denser."""
_ERROR_PER_MISFIT = 0.3
"""The quadrature error on a patch that a jump crosses, as a fraction of its misfit. Empirical."""
_INTERVALS = 12
"""A patch is scanned on a grid with so many intervals a side."""
_FIT_DEGREE = 7
# A patch's sides may lie on a known jump, so the scan stops just short of them.
_SCAN = np.linspace(1e-8, 1 - 1e-8, _INTERVALS + 1)
_PATCHES_AT_ONCE = 2048


class _Patches(NamedTuple):
    """Patches of triangles, with one entry for each in every array.

    A horizontal chord of the triangle `cell` is divided by the kinks into parts, of which `part` is one. The
    patch spans the heights from `bottom` to `top`, and the fractions of that part from `left` to `right`.
    """

    cell: Array
    part: Array
    bottom: Array
    top: Array
    left: Array
    right: Array

    def take(self, chosen: Array | slice) -> "_Patches":
        return _Patches(*(column[chosen] for column in self))

    def batches(self) -> Iterator["_Patches"]:
        for start in range(0, len(self.cell), _PATCHES_AT_ONCE):
            yield self.take(slice(start, start + _PATCHES_AT_ONCE))

    def divided(self, across: Array, up: Array) -> "_Patches":
        """Cut each patch into so many equal columns and rows."""
        counts = across * up
        parent = np.repeat(np.arange(len(counts)), counts)
        row, column = np.divmod(np.arange(len(parent)) - (counts.cumsum() - counts)[parent], across[parent])
        cell, part, bottom, top, left, right = self.take(parent)
        height = (top - bottom) / up[parent]
        width = (right - left) / across[parent]
        bottom = bottom + row * height
        left = left + column * width
        return _Patches(cell, part, bottom, bottom + height, left, left + width)


def _joined(parts: list[_Patches]) -> _Patches:
    return _Patches(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def _to_residuals() -> Array:
    """Return the map from scanned values to their distances from the best polynomial."""
    table = legvander(2 * _SCAN - 1, _FIT_DEGREE)
    return np.eye(len(_SCAN)) - table @ np.linalg.pinv(table)


class AdaptiveRule:
    """A rule for one function on the triangles with the given `corners`, against an `element`'s functions.

    Attributes
    ----------
    errors : ndarray
        The likely error of the function's mean over each cell, if the patches' errors are independent.
    """

    def __init__(
        self,
        equation: TwoFactorEquation,
        corners: Array,
        lines: Array,
        function: Function,
        element: ReferenceElement,
    ) -> None:
        self._equation = equation
        self._corners = corners
        self._lines = lines
        self._function = function
        self._count = max(element.total_degree // 2 + 5, _FIT_DEGREE)
        self._areas = np.abs(areas(corners.reshape(-1, 2), np.arange(corners.size // 2).reshape(-1, 3)))
        self._longest = np.ptp(corners, axis=(0, 1)) * _INTERVALS / SCAN_LINES
        self.errors = np.zeros(len(corners))
        # The tolerance and the budget are empirical. They tighten with the degree, so that a refinement in
        # the degree also shows the error of the quadrature.
        effort = min(max(element.degree - 4, 0), 4)
        self._patches = self._refined(self._first_patches(), 10.0 ** -(6 + effort), 4000 * 2**effort)

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of patches: the cell of each, its positions and its weights."""
        points, weights = gauss(self._count)
        for some in self._patches.batches():
            y, row_weights = height_rule(self._equation, some.bottom, some.top, self._count)
            x, widths = self._positions(some, y, points)
            products = (row_weights * widths)[:, :, None] * weights
            yield some.cell, x.reshape(len(x), -1, 2), products.reshape(len(x), -1)

    def _positions(self, patches: _Patches, y: Array, across: Array) -> tuple[Array, Array]:
        """Return positions as (patch, row, column, 2), and the patches' widths at the heights y."""
        ends = chord_parts(self._equation, self._corners[patches.cell], self._lines, y)
        each = np.arange(len(y))
        start = ends[each, :, patches.part]
        chord = ends[each, :, patches.part + 1] - start
        widths = chord * (patches.right - patches.left)[:, None]
        first = (start + chord * patches.left[:, None])[:, :, None] + widths[:, :, None] * across
        return np.stack(np.broadcast_arrays(first, y[:, :, None]), axis=-1), widths

    def _first_patches(self) -> _Patches:
        batches = []
        for start in range(0, len(self._corners), CELLS_AT_ONCE):
            corners = self._corners[start : start + CELLS_AT_ONCE]
            cells, bottom, top = slices_of(self._equation, corners, self._lines)
            y = bottom[:, None] + (top - bottom)[:, None] * _SCAN
            widths = np.diff(chord_parts(self._equation, corners[cells], self._lines, y), axis=2).max(axis=1)
            slices, parts = np.nonzero(widths > 0)
            zeros = np.zeros(len(parts))
            whole = _Patches(start + cells[slices], parts, bottom[slices], top[slices], zeros, zeros + 1)
            across = np.ceil(widths[slices, parts] / self._longest[0]).astype(int)
            up = np.ceil((whole.top - whole.bottom) / self._longest[1]).astype(int)
            batches.append(whole.divided(across, up))
        return _joined(batches)

    def _scan(self, patches: _Patches) -> Array:
        """Return three rows: each patch's horizontal misfit, its vertical misfit and its largest value.

        The misfits are weighted by the fraction of its cell that the patch covers.
        """
        results = []
        for some in patches.batches():
            heights = some.top - some.bottom
            x, widths = self._positions(some, some.bottom[:, None] + heights[:, None] * _SCAN, _SCAN)
            values = self._function(x)
            fraction = heights * widths.mean(axis=1) / self._areas[some.cell]
            across = np.abs(values @ _to_residuals()).mean(axis=(1, 2))
            up = np.abs(_to_residuals() @ values).mean(axis=(1, 2))
            results.append([fraction * across, fraction * up, np.abs(values).max(axis=(1, 2))])
        return np.concatenate(results, axis=1)

    def _refined(self, patches: _Patches, tolerance: float, budget: int) -> _Patches:
        """Divide the patches whose misfit exceeds `tolerance` times the function's size on their cell."""
        scanned = self._scan(patches)
        # Where terms cancel, their rounding errors are not to be taken for features.
        sizes = np.full(len(self._corners), 1e-6 * self._equation.problem.scale)
        np.maximum.at(sizes, patches.cell, scanned[2])
        rough = scanned[:2].max(axis=0) > tolerance * sizes[patches.cell]
        if not rough.any():
            return patches
        # A thin strip that was met in one patch may have slipped through the scan of those around it.
        centres = self._positions(patches, (patches.bottom + patches.top)[:, None] / 2, np.array([0.5]))[0]
        centres = centres[:, 0, 0] / self._longest
        near = np.flatnonzero(cKDTree(centres[rough]).query(centres, distance_upper_bound=_NEAR)[0] < _NEAR)
        closer = np.full(len(near), _CLOSER)
        parts = patches.take(near).divided(closer, closer)
        scanned = self._scan(parts)
        np.maximum.at(sizes, parts.cell, scanned[2])
        misfits = scanned[:2].max(axis=0).reshape(len(near), -1).sum(axis=1)
        rough[near] |= misfits > tolerance * sizes[patches.cell[near]]
        kept = rough[near].repeat(_CLOSER**2)
        halved = self._bisected(parts.take(kept), scanned[:2, kept], tolerance * sizes, budget)
        return _joined([patches.take(~rough), halved])

    def _bisected(self, patches: _Patches, misfits: Array, tolerances: Array, budget: int) -> _Patches:
        """Halve up to `budget` patches, the worst first, until each is within its cell's tolerance."""
        finished = []
        squares = np.zeros(len(tolerances))
        while True:
            excess = misfits.max(axis=0) / tolerances[patches.cell]
            done = (excess <= 1) | (budget <= 0)
            finished.append(patches.take(done))
            np.add.at(squares, patches.cell[done], misfits[:, done].max(axis=0) ** 2)
            if done.all():
                break
            worst = ~done & (excess >= excess.max() / 4)
            sideways = (misfits[0] >= misfits[1])[worst].astype(int)
            halves = patches.take(worst).divided(1 + sideways, 2 - sideways)
            patches = _joined([patches.take(~done & ~worst), halves])
            misfits = np.hstack([misfits[:, ~done & ~worst], self._scan(halves)[:2]])
            budget -= len(sideways)
        self.errors = _ERROR_PER_MISFIT * np.sqrt(squares)
        return _joined(finished)
