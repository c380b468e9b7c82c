"""Compiled loops. Reach them as attributes, like ``kernels.series``, so that numba loads on first use."""

import importlib
import math
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ...util.arrays import Array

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
    "aligned_zeros",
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


def aligned_zeros(*shape: int) -> Array:
    """Return zeros in which no vector straddles two cache lines."""
    size = math.prod(shape)
    buffer = np.zeros(size + WIDTH)
    start = -(buffer.ctypes.data // buffer.itemsize) % WIDTH
    return buffer[start : start + size].reshape(shape)


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
