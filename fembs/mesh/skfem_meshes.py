"""Two-dimensional meshes to and from scikit-fem."""

import dataclasses

import numpy as np
import skfem

from ..errors import InputError
from .cell_mesh import STRAIGHT, CellMesh, Curves, find_edges
from .maps import CellMaps
from .mesh import Mesh

# By the number of corners: the straight mesh, and the quadratic one.
_CLASSES = {3: (skfem.MeshTri1, skfem.MeshTri2), 4: (skfem.MeshQuad1, skfem.MeshQuad2)}
_QUADRATIC = skfem.ElementTriP2, skfem.ElementQuad2


def from_skfem(mesh: skfem.Mesh) -> Mesh:
    """Return a scikit-fem mesh of triangles or quadrilaterals, with its named boundaries and its curves."""
    if mesh.elem not in (skfem.ElementTriP1, skfem.ElementQuad1, *_QUADRATIC):
        raise InputError(
            f"mesh is a {type(mesh).__name__}, but two factors need a MeshTri, MeshQuad, MeshTri2 "
            "or MeshQuad2"
        )
    sides = mesh.facets.T
    named = (mesh.boundaries or {}).items()
    curves = Curves(sides, mesh.doflocs.T[mesh.dofs.facet_dofs[0]]) if mesh.elem in _QUADRATIC else STRAIGHT
    boundaries = {name: sides[np.asarray(facets)] for name, facets in named if len(facets)}
    return Mesh(mesh.doflocs.T, mesh.t.T, boundaries=boundaries, curves=curves)


def to_skfem(mesh: CellMesh) -> skfem.Mesh:
    """Return the scikit-fem mesh with the same vertices, and the same corners in each cell."""
    straight, quadratic = _CLASSES[mesh.cells.shape[1]]
    result = straight(np.ascontiguousarray(mesh.points.T), mesh.cells.T.copy(), sort_t=False)
    if len(mesh.curves.sides):
        result = quadratic.from_mesh(result)
        nodes = CellMaps(mesh).positions(result.elem.doflocs)
        result.doflocs[:, result.dofs.element_dofs.T] = np.moveaxis(nodes, -1, 0)
    return result


def with_boundaries(converted: skfem.Mesh, mesh: CellMesh) -> skfem.Mesh:
    """Give a converted mesh its named boundaries."""
    named = {name: find_edges(converted.facets.T, facets) for name, facets in mesh.boundaries.items()}
    return dataclasses.replace(converted, _boundaries=named)
