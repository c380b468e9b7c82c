"""Parsing a mesh file with meshio, so that every failure is an `InputError`."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import marked_encoding

_ENDLESS = {
    ".dat": "tecplot",
    ".tec": "tecplot",
    ".mdpa": "mdpa",
    ".msh": "ansys",
    ".off": "off",
    ".ply": "ply",
}
"""The formats whose readers wait for ever at the end of a file that was cut short."""


class _FiniteFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _misses = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._misses += not count
        if self._misses > 100:
            raise EOFError("the file ends too soon")
        return count


def load_mesh_file(path: Path) -> Any:
    """Return the `meshio.Mesh` in a file, or raise `InputError` with the cause."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(error.strerror) from None
    encoding = marked_encoding(head) or "utf-8"
    start = head.decode(encoding, errors="replace").lstrip()
    if not start:
        raise InputError("the file is empty")
    if path.suffix.lower() == ".geo":
        raise InputError("it is a Gmsh script; make the mesh with 'gmsh -2', or 'gmsh -1' for lines")
    if path.suffix.lower() in (".node", ".ele"):
        raise InputError("TetGen's format holds tetrahedra; only lines and triangles can be used")
    if not re.search(r"\$MeshFormat\s+\S+\s+0\s", start):
        is_gmsh = "$MeshFormat" in start or (path.suffix.lower() == ".msh" and not start.startswith("("))
        return _read(path, is_gmsh)
    # Editors save text in ways that meshio does not expect.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.msh")
        plain.write_text(path.read_text(encoding, errors="replace").lstrip(), "utf-8", newline="\n")
        return _read(plain, is_gmsh=True)


def _read(path: Path, is_gmsh: bool) -> Any:
    import meshio

    # meshio prints its complaints, and exits on a file that it cannot parse.
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stdout(complaints), contextlib.redirect_stderr(complaints):
            if is_gmsh or path.suffix.lower() not in _ENDLESS:
                found = meshio.read(path, "gmsh" if is_gmsh else None)
            else:
                kind = _ENDLESS[path.suffix.lower()]
                with io.BufferedReader(_FiniteFile(path)) as file:
                    found = meshio.read(io.TextIOWrapper(file) if kind in ("off", "tecplot") else file, kind)
    except (Exception, SystemExit) as error:
        raise InputError(_diagnosis(error, is_gmsh)) from error
    if "not closed" in complaints.getvalue():
        raise InputError("the file is cut short, or lacks an $End line; save it again")
    return found


def _diagnosis(error: BaseException, is_gmsh: bool) -> str:
    if "deduce file format" in str(error):
        return "its suffix names no mesh format; use one that meshio reads, such as .msh, .vtu or .xdmf"
    if "Incompatible cell data" in str(error) and is_gmsh:
        return "only some of its cells are in physical groups; put all in one, and turn off Mesh.SaveAll"
    if isinstance(error, ImportError):
        return f"its format needs the package {error.name}; install that, or save the mesh as .msh"
    detail = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error!s:.100})"
    kind = "Gmsh's format 2.2 or 4.1" if is_gmsh else "the format that its suffix names"
    return f"the file is broken, or not in {kind}{detail}"
