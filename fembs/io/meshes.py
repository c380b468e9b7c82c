"""Reading a mesh, with its named boundaries and its curves."""

import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..mesh.cell_mesh import STRAIGHT, Curves, is_off_line, sides_of
from ..mesh.mesh import Mesh
from ..mesh.validation import describe_points
from ..util import checks
from ..util.arrays import Array
from .mesh_formats import load_mesh_file
from .mesh_readers.contents import CellBlock, MeshFile

_STRAIGHT = 1e-6
"""A side is straight, or a parabola, if it departs from one by less than this fraction of its length."""


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh of lines, triangles or quadrilaterals, from Gmsh, MED or another format that meshio reads.

    The coordinates are spots: x for lines, and otherwise x and y. Nodes may come in any order, and those in
    the same place are merged. A curved side is kept, as the parabola through its ends and its middle.

    Parameters
    ----------
    path : str or path
        The file. Gmsh files (2.2 and 4.1, ASCII and binary) are known by their content, and others by
        their suffix.

    Returns
    -------
    Mesh
        Its boundaries are the file's named groups of points (for lines) or else of lines. A Gmsh
        group without a name goes by its number.
    """
    checks.instance("path", path, str | os.PathLike, "'domain.msh'")
    try:
        found = load_mesh_file(Path(path))
        mesh = _mesh_of(found)
    except InputError as error:
        raise InputError(f"cannot use the mesh {os.fspath(path)}: {error}") from error.__cause__
    for reason in (*found.warnings, *_beyond_parabolas(found), *_garbled_names(mesh)):
        warnings.warn(f"the mesh {os.fspath(path)}: {reason}", AccuracyWarning, stacklevel=2)
    return mesh


def _mesh_of(found: MeshFile) -> Mesh:
    blocks = [block for block in found.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(
            "it has no lines or triangles, and no quadrilaterals; in Gmsh, mesh it and put them in a "
            "physical group"
        )
    points = checks.array("each coordinate", found.points)
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("a cell refers to a node that the file does not list")
    inner = [block for block in blocks if block.dimension == dimension]
    if len({block.vertices for block in inner}) > 1:
        raise InputError(
            "it has both triangles and quadrilaterals, and a mesh must have one kind; in Gmsh, set "
            "Mesh.SubdivisionAlgorithm = 1 to get quadrilaterals alone"
        )
    cells = _distinct_cells([block.corners for block in inner])
    _check_flat(points[cells.ravel()], dimension)

    points = points[:, :dimension]
    # Geometry kernels leave rounding errors on the axes, where a negative spot would be refused.
    points = np.where(points > -1e-13 * points.max(axis=0), np.maximum(points, 0), points)
    vertices, number = np.unique(points, axis=0, return_inverse=True)
    number = number.ravel()
    facets = defaultdict(list)
    for block in blocks:
        if block.dimension == dimension - 1:
            for name in block.groups:
                facets[name].append(number[block.corners])
    boundaries = {name: _distinct_facets(np.concatenate(parts)) for name, parts in facets.items()}
    sides, midpoints = _curves(points, inner)
    return Mesh(vertices, number[cells], boundaries=boundaries, curves=Curves(number[sides], midpoints))


def _along_sides(points: Array, block: CellBlock, fractions: Sequence[float]) -> Array:
    """Return the points at some fractions of the way along each side of high-order cells."""
    corners = block.vertices
    order = block.order
    # After its corners, a cell of order p lists p − 1 evenly spaced nodes on each side in turn.
    ends = sides_of(block.corners).reshape(-1, 2)
    inner = block.nodes[:, corners : corners * order].reshape(len(ends), -1)
    to_series = np.linalg.inv(np.vander(np.linspace(0, 1, order + 1)))
    return np.vander(fractions, order + 1) @ to_series @ points[np.c_[ends[:, 0], inner, ends[:, 1]], :2]


def _curves(points: Array, blocks: list[CellBlock]) -> Curves:
    parts = [STRAIGHT]
    for block in blocks:
        if block.dimension == 2 and block.order > 1:
            sides = sides_of(block.corners).reshape(-1, 2)
            middles = _along_sides(points, block, [0.5])[:, 0]
            start, end = points[sides.T]
            # A file may round its coordinates, which must not bend a straight side.
            curved = is_off_line(end - start, middles - start, _STRAIGHT)
            parts.append(Curves(sides[curved], middles[curved]))
    return Curves(*map(np.concatenate, zip(*parts, strict=True)))


def _distinct_cells(blocks: list[Array]) -> Array:
    """Join blocks of cells. A cell that a later block repeats, for another group, counts once."""
    if len(blocks) == 1:
        return blocks[0]
    cells = np.concatenate(blocks)
    owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    _, first, same = np.unique(np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True)
    return cells[owners == owners[first][same.ravel()]]


def _distinct_facets(facets: Array) -> Array:
    return facets[np.unique(np.sort(facets, axis=1), axis=0, return_index=True)[1]]


def _check_flat(points: Array, dimension: int) -> None:
    extent = np.ptp(points, axis=0)
    if extent[dimension:].max(initial=0) <= 1e-9 * extent.max():
        return
    if dimension == 2:
        raise InputError("its cells are not in the x-y plane; give every node the same z")
    raise InputError(
        "its lines do not lie along the x axis, and it has no other cells; if it should have, put its "
        "surface in a physical group, since Gmsh saves nothing else"
    )


def _garbled_names(mesh: Mesh) -> list[str]:
    """Return a warning for each name that was not UTF-8. Its true encoding cannot be told from the file."""
    return [
        f"the name of boundary {name!r} is not UTF-8; save the file, or its Gmsh script, as UTF-8"
        for name in mesh.boundaries
        if "\N{REPLACEMENT CHARACTER}" in name
    ]


def _beyond_parabolas(found: MeshFile) -> list[str]:
    """Return a warning if a side of order 3 or more is no parabola."""
    for block in found.blocks:
        if block.dimension == 2 and block.order > 2 and len(block.nodes):
            samples = _along_sides(found.points, block, [0, 0.25, 0.5, 1])
            start, quarter, middle, end = samples.transpose(1, 0, 2)
            parabola_at_quarter = (3 * start + 6 * middle - end) / 8
            off = is_off_line(end - start, quarter - parabola_at_quarter, _STRAIGHT)
            if off.any():
                return [
                    f"it has curved sides of order {block.order}, as at {describe_points(middle[off][0])}, "
                    "which are taken as parabolas; use small cells along curves"
                ]
    return []
