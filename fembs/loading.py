"""`load`: what `save` wrote, whether a solution or a surface."""

import os
from pathlib import Path

from .market.surface import LocalVolSurface
from .market.surface_file import read_surface
from .solver.saved.loading import load as load_solution
from .solver.two_factor_solution import AnySolution
from .util import checks


def load(path: str | os.PathLike[str]) -> AnySolution | LocalVolSurface:
    """Read a solution or a fitted surface that its ``save`` wrote. Nothing in the file is run as code.

    A solution gives values, Greeks, exercise regions, plots and ParaView files without the functions that it
    was solved with, and can be the `reference` of a study. It has no matrices, so `diagnose` refuses it.

    Parameters
    ----------
    path : str or path
        The HDF5 file of a solution, or the JSON file of a surface.

    Returns
    -------
    Solution, TwoFactorSolution or LocalVolSurface

    Raises
    ------
    InputError
        If the file is damaged, is neither of these, or has a newer format than this version of fembs.
    """
    checks.instance("path", path, str | os.PathLike, "'put.h5'")
    return read_surface(path) if _is_json(Path(path)) else load_solution(path)


def _is_json(path: Path) -> bool:
    """Judge by the first bytes, since a solution may be saved under any name."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as stream:
        head = stream.read(64)
    named = path.suffix.lower() == ".json" and b"HDF" not in head
    # Byte-order marks, the zero bytes of UTF-16, and spaces may come first.
    return named or head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
