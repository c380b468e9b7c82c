"""Small triangles that tile the part of a mesh within a window, on which to draw contours."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ...solver.cell_sampling import CellSampler
from ...solver.two_factor_solution import TwoFactorSolution
from ...util.arrays import Array

# These constants are all empirical. Lengths are fractions of the window.
_COARSE = 1 / 50
"""The longest edge in the window."""
_FINE = 1 / 600
"""The length, about a pixel, to which an edge that crosses a contour is split."""
_FIRST_PIECES = 10_000
"""The number of pieces into which the whole mesh is first divided."""
_MAX_ADDED_VERTICES = 60_000
_MAX_PASSES = 6


def within(window: Array, states: Array) -> Array:
    """Tell which states lie in a window."""
    return np.all((window[:, 0] <= states) & (states <= window[:, 1]), axis=1)


class Tiling:
    """Triangles that follow the boundary of the mesh, and are small in the window.

    Attributes
    ----------
    states : ndarray
        The vertices, with the shape (n, 2). Some lie just outside the window.
    triangles : ndarray
        Three vertices for each.
    """

    def __init__(self, solution: TwoFactorSolution, window: Array) -> None:
        self._equation = solution.equation
        self._find = solution.discretisation.find
        self._window = window
        samples = math.ceil(math.sqrt(_FIRST_PIECES / len(solution.mesh.cells)))
        self.states, (cells,), _ = CellSampler(solution.discretisation).straight(samples)
        self.triangles = np.vstack([cells[:, [0, k, k + 1]] for k in range(1, cells.shape[1] - 1)])
        self._crop()
        while self._split(self._lengths() > _COARSE):
            self._crop()

    def on_mesh(self, states: Array) -> Array:
        """Tell which states are on the mesh."""
        with np.errstate(divide="ignore", invalid="ignore"):
            x = self._equation.position(states)
        found = np.isfinite(x[:, 0]) & np.isfinite(x[:, 1])
        found[found] = self._find(x[found])[0] >= 0
        return found

    def sample(self, function: Callable[[Array], Array], states: Array) -> Array:
        """Evaluate a function at vertices.

        A vertex on a chord of a curved boundary can be just off the mesh, and takes the nearest value on it.
        """
        missed = ~self.on_mesh(states)
        if missed.any():
            scale, others = np.ptp(self._window, axis=1), self.states[self.on_mesh(self.states)]
            states = states.copy()
            states[missed] = others[cKDTree(others / scale).query(states[missed] / scale)[1]]
        return np.asarray(function(states), dtype=float)

    def resolve(self, heights: Array, height: Callable[[Array], Array], levels: Array) -> Array:
        """Split the edges that cross a level until they are a pixel long, and return the new heights.

        Interpolation would draw a jump, such as that of a Greek at a barrier, as teeth the size of an edge.
        """
        most = len(self.states) + _MAX_ADDED_VERTICES
        for _ in range(_MAX_PASSES):
            bands = np.digitize(heights, levels)[self.triangles]
            marked = (bands != np.roll(bands, -1, axis=1)) & (self._lengths() > _FINE)
            if len(self.states) + marked.sum() / 2 > most or not self._split(marked):
                break
            heights = np.concatenate([heights, self.sample(height, self.states[len(heights) :])])
        return heights

    def _lengths(self) -> Array:
        """Return the length of the edge from each corner to the next."""
        corners = (self.states / np.ptp(self._window, axis=1))[self.triangles]
        return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)

    def _crop(self) -> None:
        """Drop the triangles whose bounding boxes miss the window."""
        corners = self.states[self.triangles]
        low, high = self._window.T
        seen = ((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)
        used, numbers = np.unique(self.triangles[seen], return_inverse=True)
        self.states, self.triangles = self.states[used], numbers.reshape(-1, 3)

    def _split(self, marked: Array) -> bool:
        """Bisect the marked edges, longest first, and tell whether there were any."""
        if not marked.any():
            return False
        triangles, count = self.triangles.astype(np.int64), len(self.states)
        ends = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)[marked], axis=1)
        edges, numbers = np.unique(ends[:, 0] * count + ends[:, 1], return_inverse=True)
        middles = np.full(triangles.shape, -1)
        middles[marked] = count + numbers
        longest = np.where(marked, self._lengths(), 0).argmax(axis=1)
        # Edges are straight in the solve's coordinates.
        first, second = (self._equation.position(self.states[end]) for end in np.divmod(edges, count))
        self.states = np.vstack([self.states, self._equation.state((first + second) / 2)])

        finished = []
        while len(triangles):
            whole = (middles < 0).all(axis=1)
            finished.append(triangles[whole])
            turn = (longest[~whole, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles[~whole], turn, axis=1).T
            ab, bc, ca = np.take_along_axis(middles[~whole], turn, axis=1).T
            # Each half has one of the other old edges, which comes first.
            triangles = np.vstack([np.c_[c, a, ab], np.c_[b, c, ab]])
            middles = np.full(triangles.shape, -1)
            middles[:, 0] = np.r_[ca, bc]
            longest = np.zeros(len(triangles), dtype=int)
        self.triangles = np.vstack(finished)
        return True
