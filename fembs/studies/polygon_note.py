"""The note on a mesh whose boundary is a polygon drawn for a curve."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..errors import ConvergenceError, InputError
from ..fem.cells.space import CellElements, drawn_mesh
from ..mesh.cell_mesh import CellMesh, edge_keys
from ..mesh.mesh import Mesh
from ..mesh.validation import describe_points, facets_of
from ..util.arrays import Array
from .cells import Cells
from .polygons import find_polygons
from .reference import Exact, Reference
from .setups import Setup


def polygon_notes(setup: Setup, reference: Reference | None) -> list[str]:
    """Return a note if a polygon in a user's mesh approximates a curve, with its effect on the price."""
    space, conditions = setup["space"], setup["boundary"]
    if not isinstance(space, CellElements) or not isinstance(space.mesh, Mesh):
        return []
    if isinstance(reference, Exact) and conditions is None:
        # The exact solution is then the data on the polygon, so its shape does not matter.
        return []
    equation = Cells().equation(setup)
    mesh = space.positions(equation)
    facets = _boundary_facets(mesh, conditions)
    facets = facets[~mesh.sags(facets).any(axis=1)]
    if not len(facets):
        return []
    polygons = find_polygons(mesh.points, facets)
    if not polygons.sides:
        return []

    keys = edge_keys(polygons.facets)
    names = [repr(name) for name, facets in mesh.boundaries.items() if np.isin(edge_keys(facets), keys).any()]
    which = (
        ", ".join(names)
        or f"near {describe_points(equation.state(mesh.points[polygons.facets[0, 0]]).round(6))}"
    )
    note = (
        f"The boundary {which} is a polygon of {polygons.sides} sides that are straight in coordinates "
        f"{equation.coordinates!r}. If it stands for a curve, this study leaves out the error of the geometry"
    )
    moved = dataclasses.replace(mesh, points=mesh.points + polygons.shifts)
    try:
        # On the same cells, the two errors of discretisation nearly cancel.
        first, second = (_prices(setup, drawn_mesh(each, equation)) for each in (mesh, moved))
        note += f", which is roughly {np.abs(second - first).max():.1e} at the spots"
    except (InputError, ConvergenceError):
        pass
    return [f"{note}. Refinement keeps the polygon, so mesh the curve at second order, or more finely."]


def _boundary_facets(mesh: CellMesh, conditions: object) -> Array:
    """Return the outline, and any curves inside it on which a condition is imposed."""
    sides, counts = np.unique(np.sort(facets_of(mesh.cells), axis=1), axis=0, return_counts=True)
    imposed = [mesh.boundaries[name] for name in conditions] if isinstance(conditions, Mapping) else []
    return np.unique(np.sort(np.vstack([sides[counts == 1], *imposed]), axis=1), axis=0)


def _prices(setup: Setup, mesh: Mesh) -> Array:
    return (
        setup.with_default_march(space=type(setup["space"])(degree=3, mesh=mesh, **setup.forms))
        .solve()
        .value(setup["spot"])
    )
