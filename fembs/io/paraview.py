"""Writing files that ParaView opens, through meshio."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from ..mesh.writing import MESHIO_FORMATS
from ..util import checks
from ..util.arrays import Array
from ..util.atomic import replacing, writable
from .solution_file import SUFFIXES

SERIES = ".pvd"
_STRAIGHT = {2: "line", 3: "triangle", 4: "quad"}
_LAGRANGE = {2: "VTK_LAGRANGE_CURVE", 3: "VTK_LAGRANGE_TRIANGLE", 4: "VTK_LAGRANGE_QUADRILATERAL"}

Fields = Mapping[str, Array]


@dataclass(frozen=True)
class Grid:
    """Points and cells, with arrays on the cells.

    Attributes
    ----------
    blocks : sequence of ndarray
        The point numbers of the cells, in groups that have equally many points.
    corners : int
        2 for lines, 3 for triangles and 4 for quadrilaterals.
    high_order : bool
        Whether they are Lagrange cells, whose points are in the order of `lagrange_nodes`.
    """

    points: Array
    blocks: Sequence[Array]
    corners: int
    high_order: bool
    cell_fields: Fields


def lagrange_nodes(corners: int, order: int) -> Array:
    """Return the integer coordinates of a Lagrange cell's equally spaced points, in VTK's order."""
    n = order
    inner = range(1, order)
    if corners == 2:
        return np.array([0, n, *inner])
    if corners == 4:
        sides = (
            [(k, 0) for k in inner]
            + [(n, k) for k in inner]
            + [(k, n) for k in inner]
            + [(0, k) for k in inner]
        )
        return np.array([(0, 0), (n, 0), (n, n), (0, n), *sides, *((i, j) for j in inner for i in inner)])
    if order <= 0:
        return np.zeros((int(order == 0), 2), dtype=int)
    sides = [(k, 0) for k in inner] + [(n - k, k) for k in inner] + [(0, n - k) for k in inner]
    # The interior is a smaller triangle, in the same order.
    return np.array([(0, 0), (n, 0), (0, n), *sides, *(1 + lagrange_nodes(3, order - 3))])


def suffix_of(path: str | os.PathLike[str]) -> str:
    """Return the suffix that chooses a path's format, having checked that the path can be written."""
    checks.instance("path", path, str | os.PathLike, "'put.vtu'")
    suffix = Path(path).suffix.lower()
    if suffix not in (*MESHIO_FORMATS, SERIES):
        raise InputError(
            f"cannot write {os.fspath(path)}: its name must end in {', '.join(MESHIO_FORMATS)} or {SERIES}"
            + (", unless it is for Solution.save" if suffix in SUFFIXES else "")
        )
    writable(path)
    return suffix


def write_grid(path: str | os.PathLike[str], grid: Grid, fields: Fields) -> None:
    """Write a grid with arrays at its points. ParaView shows the first array by default."""
    suffix = suffix_of(path)
    with replacing(path) as scratch:
        _save(scratch, suffix, grid, fields)


def write_series(
    path: str | os.PathLike[str],
    grid: Grid,
    times: Sequence[float],
    fields_at: Callable[[float], Fields],
) -> None:
    """Write NAME.pvd, which lists one file for each time in the folder NAME_steps beside it."""
    target = Path(os.path.realpath(path))
    folder = target.with_name(f"{target.stem}_steps")
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"cannot write {os.fspath(path)}: its steps go in {folder.name}, which is not a folder"
        )
    names = [f"step_{number:04}.vtu" for number in range(len(times))]
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    listing = ElementTree.SubElement(index, "Collection")
    # An earlier series stays whole until every new step is on the disk.
    with replacing(path) as scratch:
        scratch.touch()
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as staging:
            for name, t in zip(names, times, strict=True):
                _save(Path(staging, name), ".vtu", grid, fields_at(t))
                ElementTree.SubElement(listing, "DataSet", timestep=f"{t:.15g}", file=f"{folder.name}/{name}")
            ElementTree.indent(index)
            ElementTree.ElementTree(index).write(scratch, encoding="utf-8", xml_declaration=True)
            try:
                _replace_steps(folder, Path(staging))
            except OSError as error:
                raise InputError(f"cannot write in {folder.name}: {error.strerror}") from error


def _replace_steps(folder: Path, staging: Path) -> None:
    folder.mkdir(exist_ok=True)
    for old in folder.iterdir():
        if re.fullmatch(r"step_\d{4,}\.vtu", old.name):
            old.unlink()
    for new in staging.iterdir():
        shutil.move(new, folder / new.name)


def _save(path: Path, suffix: str, grid: Grid, fields: Fields) -> None:
    import meshio

    # VTK cannot read points of fewer than three coordinates.
    padded = np.pad(grid.points, [(0, 0), (0, 3 - grid.points.shape[1])])
    arrays = {name: np.ascontiguousarray(values, float) for name, values in fields.items()}
    kind = (_LAGRANGE if grid.high_order else _STRAIGHT)[grid.corners]
    ends = np.cumsum([len(block) for block in grid.blocks])[:-1]
    on_cells = {name: np.split(values, ends) for name, values in grid.cell_fields.items()}
    mesh = meshio.Mesh(padded, [(kind, block) for block in grid.blocks], arrays, on_cells)
    meshio.write(path, mesh, **MESHIO_FORMATS[suffix])
    if suffix == ".vtu":
        # ParaView colours and warps by the active array, which meshio has no way to name.
        active = f'<PointData Scalars="{next(iter(fields))}">'.encode()
        path.write_bytes(path.read_bytes().replace(b"<PointData>", active, 1))
