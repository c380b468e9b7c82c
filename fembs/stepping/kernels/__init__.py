"""Compiled loops. Reach them as attributes, like ``kernels.series``, so that numba loads on first use."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import (
        alternating,
        condensation,
        dividends,
        extrapolated_euler,
        front_fixing,
        hitting,
        interpolation,
        monotone,
        nonlocal_obstacle,
        projected,
        remeshing,
        round_trip,
        series,
        sweeps,
    )

__all__ = [
    "WIDTH",
    "alternating",
    "condensation",
    "dividends",
    "extrapolated_euler",
    "front_fixing",
    "hitting",
    "interpolation",
    "monotone",
    "nonlocal_obstacle",
    "projected",
    "remeshing",
    "round_trip",
    "series",
    "sweeps",
]

WIDTH = 8
"""The number of doubles in a vector, and so of the problems that a kernel solves at once."""


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
