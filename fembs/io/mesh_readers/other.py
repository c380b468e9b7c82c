"""The formats that meshio parses.

Each format's own reader is called, since ``meshio.read`` prints its errors and exits. Silencing it would
mean replacing ``sys.stdout``, which all threads share.
"""

import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import meshio
import numpy as np

from ...errors import InputError
from ...mesh.writing import BOUNDARY_ARRAY
from ..text import marked_encoding
from .contents import CellBlock, MeshFile, unusable_cells

_SHAPES = {
    1: ("vertex",),
    2: ("line", "VTK_LAGRANGE_CURVE"),
    3: ("triangle", "VTK_LAGRANGE_TRIANGLE"),
    4: ("quad", "VTK_LAGRANGE_QUADRILATERAL"),
}
"""How meshio's names for the cells with so many corners begin."""
_ENDLESS = {"tecplot": "text", "off": "text", "mdpa": "binary", "ansys": "binary", "ply": "binary"}
"""The formats whose readers loop for ever on a file that was cut short, and the mode in which they read."""
_ABAQUS_SET = re.compile(
    r"^(\*(?:ELEMENT|ELSET|NSET)\s*,.*?\b(?:ELSET|NSET)\s*=\s*)([^,\n]*[^,\s])", re.I | re.M
)
_PART = "\0"
"""Comes between the name of an Abaqus set and the number of one of its definitions."""


class _FiniteFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _misses = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._misses += not count
        if self._misses > 100:
            raise EOFError("the file ends too soon")
        return count


def read_with_meshio(path: Path) -> MeshFile:
    """Return the contents of a file in the format that its suffix names."""
    # The test for a binary STL file overflows on a text one.
    with np.errstate(over="ignore"):
        found = _parse(path, _format_of(path))
    blocks = [_block(cells) for cells in found.cells]
    sets = [CellBlock(1, 1, np.reshape(nodes, (-1, 1)), (name,)) for name, nodes in found.point_sets.items()]
    sets += _cell_sets(found, blocks)
    marked = list(_marked_boundaries(found, blocks))
    if "gmsh:physical" in found.cell_data:
        blocks = list(_physical_groups(found, blocks))
    return MeshFile(found.points, blocks + marked + [_under_its_own_name(each) for each in sets])


def _format_of(path: Path) -> str:
    for suffix, formats in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix):
            return formats[0].removesuffix("-xml")
    raise InputError(
        "its suffix names no mesh format; use one that meshio reads, such as .msh, .vtu or .xdmf"
    )


def _parse(path: Path, kind: str) -> meshio.Mesh:
    read = getattr(meshio, kind).read
    if kind == "abaqus":
        return read(_with_distinct_sets(path))
    if kind not in _ENDLESS:
        return read(str(path))
    with io.BufferedReader(_FiniteFile(path)) as file:
        return read(io.TextIOWrapper(file) if _ENDLESS[kind] == "text" else file)


def _with_distinct_sets(path: Path) -> io.StringIO:
    """Rename the repeats of each set. Abaqus adds them to the set, but meshio keeps only the last."""
    seen: set[str] = set()
    numbers = itertools.count()

    def distinct(definition: re.Match[str]) -> str:
        repeated = definition[2] in seen
        seen.add(definition[2])
        return f"{definition[0]}{_PART}{next(numbers)}" if repeated else definition[0]

    with path.open("rb") as file:
        encoding = marked_encoding(file.read(4096)) or "utf-8"
    text = io.StringIO(_ABAQUS_SET.sub(distinct, path.read_text(encoding, errors="replace")))
    # meshio looks for included files beside this one.
    text.name = str(path)
    return text


def _under_its_own_name(block: CellBlock) -> CellBlock:
    return block._replace(groups=tuple(name.partition(_PART)[0] for name in block.groups))


def _block(cells: meshio.CellBlock) -> CellBlock:
    if not len(cells.data):
        return CellBlock(1, 1, np.empty((0, 1), np.int64))
    vertices = next((k for k, names in _SHAPES.items() if cells.type.startswith(names)), None)
    if vertices is None:
        raise unusable_cells(cells.type)
    nodes = cells.data.astype(np.int64)
    count = nodes.shape[1]
    # Of order p, a triangle has (p + 1)(p + 2)/2 nodes, and a quadrilateral (p + 1)².
    orders = {3: (math.sqrt(8 * count + 1) - 3) / 2, 4: math.sqrt(count) - 1}
    order = round(orders.get(vertices, max(count - 1, 1)))
    if cells.type == "VTK_LAGRANGE_QUADRILATERAL":
        # VTK lists the last two sides against the sense of rotation.
        for side in (2, 3):
            along = slice(4 + side * (order - 1), 4 + (side + 1) * (order - 1))
            nodes[:, along] = nodes[:, along][:, ::-1]
    return CellBlock(vertices, order, nodes)


def _marked_boundaries(found: meshio.Mesh, blocks: list[CellBlock]) -> Iterator[CellBlock]:
    """Yield the facets that `Mesh.write` marks in cell arrays."""
    for array, marks in found.cell_data.items():
        if not array.startswith(BOUNDARY_ARRAY):
            continue
        for block, marked in zip(blocks, marks, strict=True):
            if np.any(marked):
                name = unquote(array.removeprefix(BOUNDARY_ARRAY))
                yield block._replace(nodes=block.nodes[np.ravel(marked) != 0], groups=(name,))


def _cell_sets(found: meshio.Mesh, blocks: list[CellBlock]) -> Iterator[CellBlock]:
    """Yield the sets of facets. Sets of the cells themselves are skipped, since they are no boundaries."""
    dimension = max((block.dimension for block in blocks), default=0)
    for name, choices in found.cell_sets.items():
        for block, chosen in zip(blocks, choices, strict=False):
            if block.dimension < dimension and chosen is not None and not name.startswith("gmsh:"):
                yield block._replace(nodes=block.nodes[np.asarray(chosen, int)], groups=(name,))


def _physical_groups(found: meshio.Mesh, blocks: list[CellBlock]) -> Iterator[CellBlock]:
    """Split the blocks by the groups that a file converted from Gmsh keeps as data on its cells."""
    names = {tuple(key): name for name, key in found.field_data.items() if np.shape(key) == (2,)}
    for block, signed in zip(blocks, found.cell_data["gmsh:physical"], strict=True):
        tags = np.abs(np.ravel(signed)).astype(int)
        for tag in np.unique(tags).tolist():
            groups = (names.get((tag, block.dimension), str(tag)),) if tag else ()
            yield block._replace(nodes=block.nodes[tags == tag], groups=groups)
