"""Writing a mesh with its named boundaries and its curves."""

import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from ..errors import InputError
from ..util import checks
from ..util.arrays import Array
from ..util.atomic import replacing
from .cell_mesh import CellMesh, distinct_edges, find_edges, sides_of

BOUNDARY_ARRAY = "boundary:"
"""Formats without named groups get a cell array for each boundary: this prefix, then its URL-quoted name."""

# Each is one self-contained file. Version 4.2 of the legacy format opens in every ParaView.
MESHIO_FORMATS = {
    ".vtu": {"file_format": "vtu"},
    ".vtk": {"file_format": "vtk42"},
    ".xdmf": {"file_format": "xdmf", "data_format": "XML"},
}
# By the dimension and the number of nodes: Gmsh's number for a type of cell, and meshio's name.
_TYPES = {
    (0, 1): (15, "vertex"),
    (1, 2): (1, "line"),
    (1, 3): (8, "line3"),
    (2, 3): (2, "triangle"),
    (2, 6): (9, "triangle6"),
    (2, 4): (3, "quad"),
    (2, 8): (16, "quad8"),
}


class _Group(NamedTuple):
    """The cells, which have no name, or the facets of one boundary."""

    name: str | None
    dimension: int
    nodes: Array


def write_mesh(path: str | os.PathLike[str], mesh: CellMesh) -> None:
    """Write a mesh in the format that the suffix names."""
    checks.instance("path", path, str | os.PathLike, "'domain.msh'")
    suffix = Path(path).suffix.lower()
    # meshio cannot read back XDMF files that have cells of several kinds.
    if suffix not in (".msh", ".vtu", ".vtk"):
        raise InputError(f"cannot write {os.fspath(path)}: its name must end in .msh, .vtu or .vtk")
    points, groups = _nodes_and_groups(mesh)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    with replacing(path) as scratch:
        if suffix == ".msh":
            _write_gmsh(scratch, points, groups)
        else:
            _write_with_meshio(scratch, suffix, points, groups)


def _nodes_and_groups(mesh: CellMesh) -> tuple[Array, list[_Group]]:
    """Return the nodes, and a group for each boundary followed by one for the cells.

    If any side is curved, each side gets a node at its middle.
    """
    points = mesh.points
    cells = mesh.cells
    facets = dict(mesh.boundaries)
    if len(mesh.curves.sides):
        edges, numbers = distinct_edges(sides_of(cells))
        middles = points[edges].mean(axis=1)
        middles[find_edges(edges, mesh.curves.sides)] = mesh.curves.midpoints
        cells = np.hstack([cells, len(points) + numbers])
        facets = {name: np.c_[own, len(points) + find_edges(edges, own)] for name, own in facets.items()}
        points = np.vstack([points, middles])
    dimension = points.shape[1]
    return points, [
        *(_Group(name, dimension - 1, own) for name, own in facets.items()),
        _Group(None, dimension, cells),
    ]


def _write_gmsh(path: Path, points: Array, groups: list[_Group]) -> None:
    """Write format 2.2 as text, in which a facet may be in several groups."""
    names = ["domain" if group.name is None else group.name for group in groups]
    for name in names:
        if not name or '"' in name or not name.isprintable():
            raise InputError(
                f"Gmsh cannot hold the name of boundary {name!r}; rename it, or write a .vtu file"
            )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(groups)}\n")
        for tag, (name, group) in enumerate(zip(names, groups, strict=True), start=1):
            file.write(f'{group.dimension} {tag} "{name}"\n')
        file.write(f"$EndPhysicalNames\n$Nodes\n{len(points)}\n")
        np.savetxt(file, np.c_[1 + np.arange(len(points)), points], fmt="%.17g")
        file.write(f"$EndNodes\n$Elements\n{sum(len(group.nodes) for group in groups)}\n")
        first = 1
        for tag, (_, dimension, nodes) in enumerate(groups, start=1):
            heads = np.tile([_TYPES[dimension, nodes.shape[1]][0], 2, tag, tag], (len(nodes), 1))
            np.savetxt(file, np.c_[first + np.arange(len(nodes)), heads, 1 + nodes], fmt="%d")
            first += len(nodes)
        file.write("$EndElements\n")


def _write_with_meshio(path: Path, suffix: str, points: Array, groups: list[_Group]) -> None:
    import meshio

    blocks = [(_TYPES[dimension, nodes.shape[1]][1], nodes) for _, dimension, nodes in groups]
    arrays = {
        BOUNDARY_ARRAY + quote(name): [
            np.full(len(each.nodes), each.name == name, np.int32) for each in groups
        ]
        for name, _, _ in groups
        if name is not None
    }
    meshio.write(path, meshio.Mesh(points, blocks, cell_data=arrays), **MESHIO_FORMATS[suffix])
