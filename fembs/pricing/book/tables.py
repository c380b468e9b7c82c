"""Taking the columns out of a user's table, without changing a cell. No table library is imported."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...util.arrays import Array

_EXACT_INTEGERS = 2**53
# The types of polars and Arrow that NumPy has too, by their names in lower case.
_NUMPY_TYPES = re.compile(r"u?int(8|16|32|64)|float(32|64)?|double|bool(ean)?|(large_)?string(_view)?")


def table_columns(table: object) -> dict[Hashable, Any]:
    """Return flat columns of one length: NumPy arrays, unless that would change a column.

    A single value stands for every row.
    """
    columns = {}
    for name, column in _named_columns(table):
        if name in columns:
            raise InputError(f"there are two columns named {name!r}; drop one")
        columns[name] = _unchanged(column)
    lengths = {name: len(column) for name, column in columns.items() if getattr(column, "ndim", 1)}
    if len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        raise InputError(f"column {short!r} has {lengths[short]} rows, but {long!r} has {lengths[long]}")
    count = next(iter(lengths.values()), 1)
    return {name: column if name in lengths else column.repeat(count) for name, column in columns.items()}


def cells_of(column: object) -> Array:
    """Return one of `table_columns` as a plain array, with NaN or None where it is masked or null."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        # Some units would turn into bare numbers, so that 6 months were read as 6 years.
        column = column.astype(str)
    if type(column) is np.ndarray:
        return column
    if isinstance(column, np.ma.MaskedArray) and column.dtype.kind in "fiu":
        return np.ma.filled(column.astype(float), np.nan)
    as_list = next(
        getattr(column, name) for name in ("to_pylist", "to_list", "tolist") if hasattr(column, name)
    )
    return np.fromiter(as_list(), dtype=object)


def cell_text(cell: object) -> str:
    """Return a cell as text, which is empty for None, NaN, pandas' NA and what is masked."""
    if type(cell) is str:
        return cell.strip()
    if isinstance(cell, np.ndarray) and not cell.ndim:
        cell = cell.tolist()
    if isinstance(cell, list | tuple | np.ndarray):
        return " ".join(filter(None, map(cell_text, cell)))
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
    return "" if not isinstance(cell, str) and text in ("None", "nan", "<NA>", "NaT") else text


def _named_columns(table: Any) -> Iterable[tuple[Hashable, Any]]:
    if hasattr(type(table), "items"):  # a mapping, or pandas
        return table.items()
    if hasattr(type(table), "iter_columns"):  # polars
        return [(column.name, column) for column in table.iter_columns()]
    if hasattr(type(table), "column_names"):  # Arrow
        return [(name, table[place]) for place, name in enumerate(table.column_names)]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    raise InputError(
        "columns must be a mapping of names to arrays, a pandas or polars DataFrame, an Arrow table or a "
        f"structured array, not a {type(table).__name__}; convert it, or collect it if it is lazy"
    )


def _unchanged(column: Any) -> Any:
    if isinstance(column, list | tuple):
        array = _from_cells(column)
    elif isinstance(column, np.ma.MaskedArray):
        array = np.ma.array(column, copy=True)
    elif hasattr(column, "null_count"):  # polars or Arrow, whose columns are not changed in place
        nulls = column.null_count() if callable(column.null_count) else column.null_count
        kind = column.dtype if hasattr(column, "dtype") else column.type
        if nulls or not _NUMPY_TYPES.fullmatch(str(kind).lower()):
            return column
        array = np.asarray(column).copy()
    elif _is_pandas_extension(column):
        return getattr(column, "array", column).copy()
    else:
        array = _as_array(column)
    return np.fromiter(array, dtype=object) if array.ndim > 1 else array


def _is_pandas_extension(column: object) -> bool:
    """Tell a nullable, categorical or zoned column. An array of objects holds pandas' text as it is."""
    dtype = getattr(column, "dtype", None)
    return hasattr(dtype, "construct_array_type") and getattr(dtype, "type", None) is not str


def _as_array(column: Any) -> Array:
    try:
        return np.array(column)
    except ValueError:
        # The cells are lists of unequal lengths.
        return np.fromiter(column, dtype=object)


def _from_cells(cells: Sequence[object]) -> Array:
    """Return an array of one type if the cells survive that, and otherwise of the cells themselves."""
    types = set(map(type, cells))
    if any(issubclass(each, np.ma.MaskedArray) for each in types):
        return np.fromiter(cells, dtype=object)
    array = _as_array(cells)
    made_text = array.dtype.kind in "US" and types not in ({str}, {bytes})
    rounded = array.dtype.kind == "f" and types != {float} and (np.abs(array) >= _EXACT_INTEGERS).any()
    return np.fromiter(cells, dtype=object) if made_text or rounded else array
