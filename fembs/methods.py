"""The methods by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from . import checks
from .fem.space import ELEMENTS, FiniteElements
from .grids import LineSpace

METHODS: dict[str, Callable[..., LineSpace]] = {name: partial(FiniteElements, name) for name in ELEMENTS}


def make_space(
    method: str, *, degree: int | None = None, cells: int | None = None, mesh: Any = None
) -> LineSpace:
    """Return the space of a named method, with the method's own default for each setting that is None."""
    settings = {"degree": degree, "cells": cells, "mesh": mesh}
    return checks.choice("method", method, METHODS)(**{k: v for k, v in settings.items() if v is not None})
