"""Printing results, for people or as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from typer import Option as Flag

AsJson = Annotated[bool, Flag("--json", help="Print one JSON object instead of a table.")]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    """Print one JSON object, with arrays as lists and with null for what is not finite."""
    print(json.dumps(_plain(result)))


def print_columns(columns: Mapping[str, Sequence[str]]) -> None:
    """Print columns of text under their names. No digit is ever cut to fit the terminal."""
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    for row in (columns, *zip(*columns.values(), strict=True)):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def flattened(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Give each entry of a vector or of a symmetric matrix its own column: delta1, gamma12 and so on."""
    flat = {}
    for name, column in columns.items():
        values = np.asarray(column)
        for index in np.ndindex(values.shape[1:]):
            if list(index) == sorted(index):
                flat[name + "".join(str(k + 1) for k in index)] = values[(slice(None), *index)]
    return flat


def formatted(values: Any, style: str) -> list[str]:
    """Format each number."""
    return [format(value + 0.0, style) for value in values]
