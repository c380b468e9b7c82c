"""Finding the cells that hold many points, in near-linear time and memory."""

import numpy as np
from scipy.spatial import cKDTree

from ..util.arrays import Array
from .maps import CellMaps

_BRANCHES = 4
_CHUNK = 8192
_SLACK = 1e-9
"""How far outside a cell a point may lie, in reference coordinates. Empirical."""
_ROUNDING = 2e-15
"""The relative rounding error that a position may have. Empirical."""


class CellFinder:
    """A tree of bounding boxes over the cells, which all the points descend together."""

    def __init__(self, maps: CellMaps) -> None:
        self._maps = maps
        corners = maps.hulls()
        inverses = maps.metric(maps.shape.corners.mean(axis=0, keepdims=True))[0][:, 0]
        # Boxes are drawn along the mesh's principal axes, or those of a slanted strip would all overlap.
        self._centre = corners.mean(axis=(0, 1))
        _, singular_values, axes = np.linalg.svd((corners - self._centre).reshape(-1, 2), full_matrices=False)
        self._frame = axes.T / singular_values
        rotated = (corners - self._centre) @ self._frame
        self._order = cKDTree(rotated.mean(axis=1), leafsize=1).indices
        low = rotated.min(axis=1)[self._order]
        high = rotated.max(axis=1)[self._order]
        # A point that went through a logarithm is wrong in its last digits, which matters in a thin cell.
        rounding = _ROUNDING * np.maximum(np.abs(corners).max(axis=1), np.abs(corners).max() * 1e-3)
        self._slack = _SLACK + (np.abs(inverses) @ rounding[..., None]).sum(axis=(1, 2))
        margin = 4 * self._slack[self._order, None] * (high - low).max(axis=1, keepdims=True)
        self._last = np.empty((0, 2)), np.empty(0, dtype=int), np.empty((0, 2))
        self._boxes = [(low - margin, high + margin)]
        while len(self._boxes[0][0]) > _BRANCHES:
            low, high = self._boxes[0]
            starts = np.arange(0, len(low), _BRANCHES)
            self._boxes.insert(0, (np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return each point's cell, or −1 if it has none, and its place on the reference cell."""
        # A price and its Greeks ask for the same points in turn.
        known, cells, local = self._last
        if not np.array_equal(known, x):
            cells, local = self._search(x)
            self._last = x.copy(), cells, local
        return cells, local

    def _search(self, x: Array) -> tuple[Array, Array]:
        cells = np.full(len(x), -1)
        local = np.zeros((len(x), 2))
        for start in range(0, len(x), _CHUNK):
            points, candidates = self._candidates(x[start : start + _CHUNK])
            points += start
            places = self._maps.to_reference(x[points, None], candidates)[:, 0]
            inside = self._maps.shape.distance_outside(places) <= self._slack[candidates]
            cells[points[inside]] = candidates[inside]
            local[points[inside]] = places[inside]
        return cells, local

    def _candidates(self, x: Array) -> tuple[Array, Array]:
        rotated = (x - self._centre) @ self._frame
        points = np.arange(len(x))
        boxes = np.zeros(len(x), dtype=int)
        for low, high in self._boxes:
            points = points.repeat(_BRANCHES)
            boxes = (boxes[:, None] * _BRANCHES + range(_BRANCHES)).ravel()
            places = rotated[points]
            known = np.minimum(boxes, len(low) - 1)
            within = (low[known] <= places) & (places <= high[known])
            keep = within[:, 0] & within[:, 1] & (boxes == known)
            points = points[keep]
            boxes = boxes[keep]
        return points, self._order[boxes]
