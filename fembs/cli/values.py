"""Reading the values of flags: numbers, named objects with their parameters, and a user's functions."""

import contextlib
import importlib
import inspect
import os
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError


def public(name: str) -> Any:
    """Return a public name of the package. The first call imports them all; a plain price never calls it."""
    return getattr(importlib.import_module("..api", __package__), name)


def numbers(flag: str, text: str, count: int, *, shared: bool = False) -> list[float]:
    """Read `count` numbers that are separated by commas. If `shared`, one number may stand for all."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count and not (shared and len(values) == 1):
        wanted = "one number here" if count == 1 else "two numbers X,Y, one for each asset"
        raise InputError(f"{flag} must be {wanted}, not {text!r}")
    return values * (count // len(values))


def two_ends(flag: str, text: str, separator: str, form: str) -> tuple[float, float]:
    """Read the low and the high end of a range. `form` shows the user how to write it."""
    try:
        low, high = map(float, text.split(separator))
    except ValueError:
        raise InputError(f"{flag} must be {form}, not {text!r}") from None
    return low, high


def number_or_function(flag: str, text: str) -> float | Callable[..., ArrayLike]:
    """Read a number, or the function that "FILE.py:NAME" names."""
    try:
        return float(text)
    except ValueError:
        function = defined_in_file(flag, text, "a number (20% is 0.2) or FILE.py:NAME of a function")
    if not callable(function):
        path, _, name = text.rpartition(":")
        raise InputError(f"{flag} names the function {name!r}, but {path} defines none of that name")
    return function


def vol_or_surface(flag: str, text: str) -> float | Callable[..., ArrayLike]:
    """Read a volatility: a number, the function that "FILE.py:NAME" names, or a saved surface."""
    with contextlib.suppress(ValueError):
        return float(text)
    if ".py:" in text:
        return number_or_function(flag, text)
    if not (text.lower().endswith(".json") or names_a_table(text)):
        raise InputError(
            f"{flag} must be a number (20% is 0.2) or FILE.py:NAME of a function, or FILE.json of a fitted "
            f"surface, not {text!r}"
        )
    from ..market.surface_file import read_surface

    try:
        return read_surface(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def rate_or_curve(
    flag: str, text: str, *, encoding: str | None = None, decimal: str | None = None
) -> float | Callable[..., ArrayLike]:
    """Read a rate or a yield: a number, the function that "FILE.py:NAME" names, or a curve in a CSV file."""
    with contextlib.suppress(ValueError):
        return float(text)
    if ".py:" in text:
        return number_or_function(flag, text)
    if not names_a_table(text):
        raise InputError(
            f"{flag} must be a number (3% is 0.03), FILE.csv of a curve or FILE.py:NAME of a function, "
            f"not {text!r}"
        )
    from ..io.curves import read_curve

    try:
        return read_curve(Path(text), encoding=encoding, decimal=decimal)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def names_a_table(text: str) -> bool:
    """Tell whether a flag's value contains ".csv", or is the path of a file that is not Python."""
    return ".csv" in text.lower() or (os.path.exists(text) and not text.endswith(".py"))


def defined_in_file(flag: str, text: str, wanted: str) -> Any:
    """Run the Python file of "FILE.py:NAME", and return what it calls NAME, or None."""
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"{flag} must be {wanted}, not {text!r}")
    if not Path(path).is_file():
        raise InputError(f"{flag} names the file {path}, which does not exist")
    try:
        return runpy.run_path(path).get(name)
    except Exception as error:
        raise InputError(f"{flag} names the file {path}, which failed to run: {error!r}") from error


def of_named_kind(flag: str, text: str, kinds: Mapping[str, str]) -> Any:
    """Read "KIND:NAME=VALUE,…", whose names may be left out in order. Return None for an unknown kind.

    `kinds` has the public name of each kind's class.
    """
    kind, _, listed = text.partition(":")
    if kind not in kinds:
        return None
    parameters = inspect.signature(public(kinds[kind])).parameters
    usage = (
        f"{kind}:{','.join(f'{name}=X' for name, each in parameters.items() if each.default is each.empty)}"
    )
    arguments: dict[str, float | str] = {}
    for place, entry in enumerate(filter(None, listed.split(","))):
        name, _, value = (part.strip() for part in entry.rpartition("="))
        name = name.replace("-", "_") or [*parameters, ""][min(place, len(parameters))]
        if name not in parameters or name in arguments:
            raise InputError(f"{flag} must be like {usage}, but {entry!r} does not fit there")
        try:
            arguments[name] = float(value)
        except ValueError:
            arguments[name] = value
    if missing := [
        name for name, each in parameters.items() if each.default is each.empty and name not in arguments
    ]:
        raise InputError(f"{flag} must be like {usage}, but lacks {', '.join(missing)}")
    return public(kinds[kind])(**arguments)
