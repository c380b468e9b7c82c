"""Reading a mesh of lines or triangles, with its named boundaries."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import AccuracyWarning, InputError
from ..mesh import Mesh
from ..tiling import place
from .mesh_formats import load_mesh_file

_SHAPES = {
    0: ("vertex",),
    1: ("line", "VTK_LAGRANGE_CURVE"),
    2: ("triangle", "VTK_LAGRANGE_TRIANGLE"),
}


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh of lines or of triangles, in Gmsh's format or any other that meshio reads.

    The coordinates are spots: x for lines, and x and y for triangles. Nodes may come in any order, and
    those in the same place are merged. Of a high-order cell only the corners count.

    Parameters
    ----------
    path : str or path
        The file. Gmsh files (2.2 and 4.1, ASCII and binary) are known by their content, and others by
        their suffix.

    Returns
    -------
    Mesh
        Its boundaries are the file's named groups of points (for lines) or of lines (for triangles). A Gmsh
        group without a name goes by its number.
    """
    checks.instance("path", path, str | os.PathLike, "'meshes/graded.msh'")
    try:
        return _mesh_of(load_mesh_file(Path(path)))
    except InputError as error:
        raise InputError(f"cannot use the mesh {os.fspath(path)}: {error}") from error.__cause__


def _mesh_of(found: Any) -> Mesh:
    blocks = [block for block in found.cells if len(block.data)]
    for block in blocks:
        if _dimension(block) is None:
            raise InputError(f"it has {block.type} cells; only lines and triangles can be used")
    dimension = max((_dimension(block) or 0 for block in blocks), default=0)
    if dimension == 0:
        raise InputError("it has no lines or triangles; in Gmsh, mesh it and put them in a physical group")
    points = checks.array("each coordinate", found.points)
    if any(block.data.min() < 0 or block.data.max() >= len(points) for block in blocks):
        raise InputError("a cell refers to a node that the file does not list")
    cells = _cells(found, dimension)
    _check_flat(points[cells.ravel()], dimension)
    if dimension == 2:
        _warn_if_curved(points, blocks)

    points = points[:, :dimension]
    # Geometry kernels leave rounding errors on the axes, where a negative spot would be refused.
    points = np.where(points > -1e-13 * points.max(axis=0), np.maximum(points, 0), points)
    vertices, number = np.unique(points, axis=0, return_inverse=True)
    number = number.ravel()
    boundaries = {name: np.unique(number[facets], axis=0) for name, facets in _groups(found, dimension - 1)}
    return Mesh(vertices, number[cells], boundaries=boundaries)


def _dimension(block: Any) -> int | None:
    return next((dimension for dimension, names in _SHAPES.items() if block.type.startswith(names)), None)


def _corners(found: Any, dimension: int, choices: Any = None) -> Array:
    """Return the corners of the cells of a dimension: all, or those that `choices` picks from each block."""
    parts = [
        block.data[slice(None) if choices is None else choices[k], : dimension + 1].astype(np.int64)
        for k, block in enumerate(found.cells)
        if _dimension(block) == dimension and (choices is None or choices[k] is not None)
    ]
    return np.concatenate([np.empty((0, dimension + 1), np.int64), *parts])


def _physical_tags(found: Any, dimension: int) -> Array:
    tags = found.cell_data.get("gmsh:physical", ())
    parts = [each for each, block in zip(tags, found.cells, strict=False) if _dimension(block) == dimension]
    return np.concatenate([np.empty(0, int), *parts]).astype(int)


def _cells(found: Any, dimension: int) -> Array:
    cells, tags = _corners(found, dimension), _physical_tags(found, dimension)
    if len(np.unique(tags)) < 2:
        return cells
    # Gmsh 2.2 repeats a cell for each group that it is in.
    _, first, same = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return cells[tags == tags[first][same.ravel()]]


def _groups(found: Any, dimension: int) -> list[tuple[str, Array]]:
    """Return the named groups of cells of a dimension."""
    groups = {
        name: _corners(found, dimension, choices)
        for name, choices in found.cell_sets.items()
        if not name.startswith("gmsh:")
    }
    if dimension == 0:
        groups |= {name: np.reshape(nodes, (-1, 1)) for name, nodes in found.point_sets.items()}
    # A tag means a different group in each dimension.
    tags, cells = _physical_tags(found, dimension), _corners(found, dimension)
    names = {
        int(key[0]): name
        for name, key in found.field_data.items()
        if np.shape(key) == (2,) and key[1] == dimension
    }
    for tag in np.unique(tags[tags != 0]).tolist():
        groups.setdefault(names.get(abs(tag), str(abs(tag))), cells[np.abs(tags) == abs(tag)])
    return [(name, facets) for name, facets in groups.items() if len(facets)]


def _check_flat(points: Array, dimension: int) -> None:
    spread = np.ptp(points, axis=0)
    if spread[dimension:].max(initial=0) <= 1e-9 * spread.max():
        return
    if dimension == 2:
        raise InputError("its triangles are not in the x-y plane; give every node the same z")
    raise InputError(
        "its lines do not lie along the x axis, and it has no triangles; if it should have, put its surface "
        "in a physical group, since Gmsh saves nothing else"
    )


def _warn_if_curved(points: Array, blocks: list[Any]) -> None:
    for block in blocks:
        if _dimension(block) != 2 or block.data.shape[1] == 3:
            continue
        # After its corners, a triangle of order p lists p − 1 nodes on each side in turn.
        order = round((math.sqrt(8 * block.data.shape[1] + 1) - 3) / 2)
        nodes = block.data[:, [0, 1, 3, 1, 2, order + 2, 2, 0, 2 * order + 1]].reshape(-1, 3)
        start, end, inner = points[nodes.T, :2]
        (ax, ay), (bx, by) = (end - start).T, (inner - start).T
        if (curved := np.abs(ax * by - ay * bx) > 1e-6 * (ax**2 + ay**2)).any():
            warnings.warn(
                f"the mesh has curved sides, as at {place(inner[curved][0])}, which are taken as straight; "
                "use small cells along curves",
                AccuracyWarning,
                stacklevel=4,
            )
            return
