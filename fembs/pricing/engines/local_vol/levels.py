"""One discretisation: Lagrange elements with Lobatto's quadrature, and a node on the strike."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from skfem import Basis, MeshLine

from ....fem import forms
from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.quadrature import lobatto
from ....stepping import kernels
from ....util.arrays import Array
from .frame import Frame
from .steps import Steps


@cache
def _cell(degree: int) -> tuple[Array, Array, Array]:
    """Return the stiffness, the lumped masses and the map to a series, for nodes from left to right."""
    points, weights = lobatto(degree + 1)
    basis = Basis(MeshLine(), ElementLineLagrange(degree), quadrature=(points[None], weights))
    order = np.argsort(basis.doflocs[0])
    stiffness = forms.heat_operator.assemble(basis, diffusion=1.0).toarray()[np.ix_(order, order)]
    to_series = np.linalg.inv(legendre.legvander(2 * points - 1, degree)).T.copy()
    return np.ascontiguousarray(stiffness), forms.mass.assemble(basis).diagonal()[order], to_series


@cache
def _to_nodes(degree: int, cells: int) -> Array:
    """Return the map from the ends of the cells to the nodes."""
    places = np.append(np.arange(cells)[:, None] + lobatto(degree + 1)[0][:-1], cells)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(cells + 1)), 0)


class Level(NamedTuple):
    """The nodes, σ by time and node, and the Legendre series of today's u and σ² on each cell."""

    y: Array
    vols: Array
    series: Array


def solve_level(frame: Frame, edges: Array, degree: int, steps: Steps) -> Level:
    """Solve on the cells between `edges`, for the payoff a + b eʸ below the strike, which is bounded."""
    y = _to_nodes(degree, len(edges) - 1).dot(edges)
    vols = frame.vols(y, steps.times)
    series = kernels.extrapolated_euler.march_extrapolated(
        _cell(degree), steps.scheme, edges, y, vols, frame.maturity * steps.lengths, frame.line
    )
    return Level(y, vols, series)
