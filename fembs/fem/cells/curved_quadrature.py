"""Quadrature on curved cells, split at a payoff's kinks.

The rule is made on the reference cell, so that it covers the cell exactly. The reference cell is cut into
small triangles. In one that a kink crosses, the points lie on rays from the vertex that is alone on its side
of the kink, and each ray is split where it meets the kinks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...mesh.maps import CellMaps
from ...mesh.shapes import barycentric
from ...mesh.triangulation import level_set, root_between
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..quadrature import gauss
from .quadrature import changes_sign, triangle_rule

_CELLS_AT_ONCE = 8


@dataclass(frozen=True)
class _InCells:
    """Takes reference points to states, with one point for each of the `cells`."""

    equation: TwoFactorEquation
    maps: CellMaps
    cells: Array

    def state(self, x: Array) -> Array:
        return self.equation.state(self.maps.positions(x[:, None], self.cells)[:, 0])


def curved_rules(
    equation: TwoFactorEquation, maps: CellMaps, cells: Array, lines: Array, count: int, pieces: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of parts of cells: the cell of each, its reference points and their weights there."""
    points, small = maps.shape.lattice(pieces)
    pattern = (points / pieces)[small[:, maps.shape.triangles].reshape(-1, 3)]
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        some = cells[start : start + _CELLS_AT_ONCE]
        owners = some.repeat(len(pattern))
        corners = np.tile(pattern, (len(some), 1, 1))
        x = maps.positions(corners, owners)
        levels = level_set(equation, lines, x)
        crossing = changes_sign(levels)
        # A triangle that touches the singularity of the weight takes the rule for that, even at a kink.
        touching = (x[..., 1] == 0) @ [1, 2, 4] * bool(equation.power)
        cut = crossing.any(axis=1) & (touching == 0)
        for kind in np.unique(touching[~cut]).tolist():
            alike = ~cut & (touching == kind)
            local, weights = triangle_rule(count, equation.power, kind)
            scaled = np.broadcast_to(weights / pieces**2, (alike.sum(), len(weights)))
            yield owners[alike], barycentric(local) @ corners[alike], scaled
        if cut.any():
            above = levels[cut, :, crossing[cut].argmax(axis=1)] > 0
            apex = (above == (above.sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
            apex_first = (apex[:, None, None] + np.arange(3)[:, None]) % 3
            turned = np.take_along_axis(corners[cut], apex_first, axis=1)
            in_cells = _InCells(equation, maps, owners[cut].repeat(count))
            local, weights = _along_rays(in_cells, turned, lines, count)
            yield owners[cut], local, weights / pieces**2


def _along_rays(in_cells: _InCells, corners: Array, lines: Array, count: int) -> tuple[Array, Array]:
    """Return points in triangles, on rays from their first corners, and weights that sum to ½."""
    fractions, weights = gauss(count)
    tips = corners[:, 0].repeat(count, axis=0)
    ends = (corners[:, 1:2] + fractions[:, None] * (corners[:, 2:] - corners[:, 1:2])).reshape(-1, 2)
    marks = [np.zeros(len(tips)), np.ones(len(tips))]
    crossed = (level_set(in_cells, lines, tips) > 0) != (level_set(in_cells, lines, ends) > 0)
    for line, met in zip(lines, crossed.T, strict=True):
        marks.append(np.zeros(len(tips)))
        own = _InCells(in_cells.equation, in_cells.maps, in_cells.cells[met])
        marks[-1][met] = root_between(own, line, tips[met], ends[met])
    breaks = np.sort(marks, axis=0).T[..., None]
    lengths = np.diff(breaks, axis=1)
    radii = breaks[:, :-1] + lengths * fractions
    local = tips[:, None, None] + radii[..., None] * (ends - tips)[:, None, None]
    products = (radii * lengths * weights).reshape(len(corners), count, -1) * weights[:, None]
    return local.reshape(len(corners), -1, 2), products.reshape(len(corners), -1)
