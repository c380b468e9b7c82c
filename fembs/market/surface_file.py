"""The JSON file of a fitted surface. docs/local-vol.md describes its format."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.json_writer import to_json
from ..util import checks
from ..util.arrays import Array
from ..util.atomic import replacing, writable
from .smile import Smile
from .surface import ForwardCurve, LocalVolSurface

FORMAT, VERSION = "fembs local volatility surface", 1
MAX_BYTES = 50_000_000
"""Several times the file of the largest fit."""
_NUMBERS = ("strike", "maturity", "vol", "fitted_vol", "error")
_TEXTS = ("arbitrage", "status")
_LARGEST_LOGARITHM = 1000.0
_LOG_VOLS = -20.0, 10.0


def check_surface_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that promises another format, or that cannot be written."""
    checks.instance("path", path, str | os.PathLike, "'surface.json'")
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"a surface is saved as JSON, so give {os.fspath(path)} the suffix .json")
    writable(path)


def write_surface(path: str | os.PathLike[str], surface: LocalVolSurface) -> None:
    """Write the file whole, or not at all."""
    check_surface_path(path)
    forward, smiles = surface._forward, surface._smiles
    content = {
        "format": FORMAT,
        "version": VERSION,
        "spot": surface.spot,
        "forward": {"times": forward.times, "log_forwards": forward.log_forwards},
        "smiles": [
            {"maturity": maturity, "knots": smile.knots, "coefficients": smile.coefficients}
            for maturity, smile in zip(surface.maturities, smiles, strict=True)
        ],
        "quotes": surface.quotes,
    }
    with replacing(path) as scratch:
        scratch.write_text(to_json(content) + "\n", encoding="utf-8")


def read_surface(path: str | os.PathLike[str]) -> LocalVolSurface:
    """Read and check the file. Nothing in it is run as code."""
    try:
        content = _content(path)
        try:
            return _surface(content)
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.100}"
            raise _damaged(cause) from None
    except InputError as error:
        raise InputError(f"cannot load {os.fspath(path)}: {error}") from None


def _damaged(cause: str) -> InputError:
    return InputError(f"the file is damaged or cut short ({cause}); restore it, or fit and save again")


def _content(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as stream:
            text = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(error.strerror) from None
    if len(text) > MAX_BYTES:
        raise InputError(f"it has more than {MAX_BYTES:,} bytes, which no saved surface has")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in text:
            raise _damaged(f"{error!s:.100}") from None
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError("it is not a surface, as `fembs fit --out` and LocalVolSurface.save write one")
    if (version := content.get("version")) != VERSION:
        raise InputError(
            f"it has the format version {version!r:.20}, and this fembs reads {VERSION}; upgrade it"
        )
    return content


def _surface(content: Mapping[str, Any]) -> LocalVolSurface:
    spot = checks.number("spot", content["spot"], above=0)
    times = _increasing("times", content["forward"]["times"], at_least=2)
    log_forwards = _numbers("log_forwards", content["forward"]["log_forwards"], len(times))
    maturities = _increasing("maturities", [each["maturity"] for each in content["smiles"]], at_least=1)
    smiles = []
    for each in content["smiles"]:
        knots = _increasing("knots", each["knots"], at_least=3)
        coefficients = _numbers("coefficients", each["coefficients"], len(knots) - 2)
        if not _LOG_VOLS[0] < coefficients.min() <= coefficients.max() < _LOG_VOLS[1]:
            raise ValueError("coefficients are no logarithms of vols")
        smiles.append(Smile(knots, coefficients))

    given = content["quotes"]
    quotes: dict[str, Array] = {name: np.array(given[name], dtype=float) for name in _NUMBERS}
    quotes |= {name: np.array([str(text) for text in given[name]], dtype=object) for name in _TEXTS}
    if {column.shape for column in quotes.values()} != {(len(given["status"]),)}:
        raise ValueError("the columns of the quotes differ in length")
    return LocalVolSurface(spot, ForwardCurve(times, log_forwards), maturities, smiles, quotes)


def _numbers(name: str, given: object, count: int | None = None) -> Array:
    values = checks.array(name, given)
    if values.ndim != 1 or count not in (None, len(values)) or (np.abs(values) > _LARGEST_LOGARITHM).any():
        raise ValueError(f"{name} has a wrong length or size")
    return values


def _increasing(name: str, given: object, *, at_least: int) -> Array:
    values = _numbers(name, given)
    if len(values) < at_least or (np.diff(values) <= 0).any():
        raise ValueError(f"{name} are too few, or do not increase")
    return values
