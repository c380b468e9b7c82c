"""Piecewise polynomials that stand in for a user's functions in a saved solution.

A function takes n states to an array of the shape (n, m). Pieces are divided until its first column is
matched to rounding, or until there are too many.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...errors import InputError
from ...fem.cells.triangle import bernstein_triangle
from ...mesh.cell_mesh import CellMesh, rectangle
from ...mesh.maps import CellMaps
from ...mesh.point_location import CellFinder
from ...mesh.refinement import refine
from ...mesh.stencils import locate
from ...mesh.triangulation import align, triangulated
from ...util.arrays import Array, Function

_ROUNDING = 4e-15
_LINE_DEGREE, _MOST_LINE_PIECES = 12, 20_000
_TRIANGLE_DEGREE, _MOST_TRIANGLES = 7, 12_000
_INSET = 1e-9
"""How far inside a triangle the samples stay, since a side may lie on a jump."""
_MARGIN = 1e-3
"""How far beyond its ends a table may be read, as a share of their size. Differences need that room."""


def _check_reach(points: Array, low: Array, high: Array) -> None:
    margin = _MARGIN * np.maximum(np.abs(low), np.abs(high))
    for point in points[((points < low - margin) | (points > high + margin)).any(axis=1)][:1]:
        raise InputError(
            f"a loaded solution knows your functions only on its own domain, and not at "
            f"{', '.join(f'{x:g}' for x in point)}; use the option and the model that you solved with"
        )


@dataclass(frozen=True, eq=False, repr=False)
class LineTable:
    """Chebyshev series between breaks.

    Attributes
    ----------
    series : ndarray
        The coefficients, by piece, term and column.
    at_breaks : ndarray
        The values on the breaks themselves, where the function may jump.
    error : float
        The largest misfit that was seen.
    """

    breaks: Array
    series: Array
    at_breaks: Array
    error: float

    @classmethod
    def fit(cls, function: Function, breaks: Array) -> "LineTable":
        """Tabulate a function between increasing breaks, which should include its kinks."""
        y = chebyshev.chebpts1(2 * _LINE_DEGREE + 1)
        to_values = chebyshev.chebvander(y, _LINE_DEGREE)
        while True:
            middles, halves = (breaks[:-1] + breaks[1:]) / 2, np.diff(breaks) / 2
            values = function((middles[:, None] + halves[:, None] * y).ravel()).reshape(
                len(middles), len(y), -1
            )
            series = np.linalg.pinv(to_values) @ values
            sizes = np.abs(values).max(axis=1)
            # The rounding errors of the points themselves come through the slope.
            noise = _ROUNDING * (sizes + np.ptp(values, axis=1) * (np.abs(middles) / halves)[:, None] / 4)
            series[np.abs(series) < noise[:, None] / 4] = 0
            misfits = np.abs(to_values @ series - values)[..., 0].max(axis=1)
            rough = misfits > np.maximum(4 * noise[:, 0], _ROUNDING * np.median(sizes[:, 0]))
            if not rough.any() or len(middles) + rough.sum() > _MOST_LINE_PIECES:
                wide = halves > 1e-12 * np.abs(middles)
                return cls(breaks, series, function(breaks), float(misfits[wide].max(initial=0)))
            breaks = np.union1d(breaks, middles[rough])

    def columns(self, states: Array) -> Array:
        """Return the function, with the shape (n, m)."""
        _check_reach(states[:, None], self.breaks[:1], self.breaks[-1:])
        pieces = locate(self.breaks, states)
        left, right = self.breaks[pieces], self.breaks[pieces + 1]
        table = chebyshev.chebvander((2 * states - left - right) / (right - left), self.series.shape[1] - 1)
        values = np.einsum("nt,ntm->nm", table, self.series[pieces])
        for ends, numbers in ((left, pieces), (right, pieces + 1)):
            values[states == ends] = self.at_breaks[numbers[states == ends]]
        return values

    def __call__(self, spot: ArrayLike) -> Array:
        """Return the first column, shaped like the spots."""
        return self.columns(np.ravel(spot).astype(float))[:, 0].reshape(np.shape(spot))


class _Unchanged:
    def state(self, x: Array) -> Array:
        return x


@dataclass(frozen=True, eq=False, repr=False)
class TriangleTable:
    """Bernstein series on triangles, by triangle, term and column, with the largest misfit that was seen."""

    points: Array
    cells: Array
    series: Array
    error: float

    @classmethod
    def fit(cls, function: Function, first: Array, second: Array, lines: Array) -> "TriangleTable":
        """Tabulate a function, starting from a tensor grid that is made to follow its kinks."""
        mesh = align(triangulated(rectangle(first, second, "lrbt")), _Unchanged(), lines)
        element = bernstein_triangle(_TRIANGLE_DEGREE)
        linear = bernstein_triangle(1)
        local = bernstein_triangle(_TRIANGLE_DEGREE + 2).nodes * (1 - 3 * _INSET) + _INSET
        to_values = element.tabulate(local)[0]
        to_plane = linear.tabulate(local)[0]
        while True:
            values = function(CellMaps(mesh).positions(local).reshape(-1, 2)).reshape(
                len(mesh.cells), len(local), -1
            )
            # Most payoffs are linear on a triangle. Fitting that part first keeps rounding errors out of it.
            planes = np.linalg.pinv(to_plane) @ values
            sizes = np.abs(values).max(axis=1, keepdims=True)
            rest = values - to_plane @ planes
            noise = _ROUNDING * np.maximum(sizes, np.median(sizes, axis=0))
            bends = np.linalg.pinv(to_values) @ rest * (np.abs(rest).max(axis=1, keepdims=True) > noise)
            misfits = np.abs(to_values @ bends - rest)[..., 0].max(axis=1)
            rough = (misfits > 100 * noise[:, 0, 0]) & (misfits > misfits.max() / 100)
            if not rough.any() or len(mesh.cells) + 5 * rough.sum() > _MOST_TRIANGLES:
                series = linear.tabulate(element.element.doflocs)[0] @ planes + bends
                return cls(mesh.points, mesh.cells, series, float(misfits.max()))
            mesh = refine(mesh, rough)

    @cached_property
    def _maps(self) -> tuple[CellMaps, CellFinder]:
        maps = CellMaps(CellMesh(self.points, self.cells, {}))
        return maps, CellFinder(maps)

    def columns(self, states: Array) -> Array:
        """Return the function, with the shape (n, m)."""
        low = self.points.min(axis=0)
        high = self.points.max(axis=0)
        maps, find = self._maps
        _check_reach(states, low, high)
        cells = find(np.clip(states, low, high))[0]
        table = bernstein_triangle(_TRIANGLE_DEGREE).tabulate(
            maps.to_reference(states[:, None], cells)[:, 0]
        )[0]
        return np.einsum("nt,ntm->nm", table, self.series[cells])

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return the first column, shaped like the two factors."""
        states = np.stack(np.broadcast_arrays(first, second), axis=-1).astype(float)
        return self.columns(states.reshape(-1, 2))[:, 0].reshape(states.shape[:-1])


Table = LineTable | TriangleTable


def table_arrays(table: Table, group: str) -> dict[str, Array]:
    """Return a table's arrays, named within a group."""
    return {f"{group}/{name}": np.asarray(getattr(table, name)) for name in table.__dataclass_fields__}


def read_table(arrays: Mapping[str, Array], group: str) -> Table:
    """Invert `table_arrays`."""
    series = arrays[f"{group}/series"]
    error = float(arrays[f"{group}/error"])
    if f"{group}/breaks" in arrays:
        return LineTable(arrays[f"{group}/breaks"], series, arrays[f"{group}/at_breaks"], error)
    return TriangleTable(arrays[f"{group}/points"], arrays[f"{group}/cells"], series, error)
