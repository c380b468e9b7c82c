"""The table that every study returns."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..util import checks
from ..util.arrays import Array
from ..util.atomic import replacing
from .formats import FORMATS, SUFFIXES, Table
from .level import Outcome
from .norms import MEASURES

_COUNTS = ("level", "cells", "degree", "dofs", "steps")
SHARED_COLUMNS = (*_COUNTS, "seconds", *MEASURES, "floor")
_REMEDIES = {
    "time": "the time error; give more steps",
    "space": "the space error; give more cells or a higher degree",
    "domain": "the boundary condition; widen the domain, or leave boundary out",
    "reference": "the error of the reference",
    "rounding": "rounding errors",
}


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """A table with a row for each level. ``study["l2"]`` is a column, as an array.

    The errors e = V_h − V are today's, in money. Each has an observed order, such as ``l2_order``, which is
    NaN on the first level.

    ========= ==========================================================================
    ``l2``    (∫ e² dS)^½ over the domain
    ``h1``    (∫ e² + (∂e/∂S)² dS)^½
    ``max``   the largest absolute error in the domain
    ``point`` the largest at the chosen spots; ``delta`` and ``gamma`` are the same for the Greeks
    ``floor`` what limits ``l2``, if it is not the error under study
    ========= ==========================================================================

    The sizes are ``cells``, ``degree``, ``dofs`` (unknowns), ``steps`` and ``seconds``.

    Attributes
    ----------
    columns : dict of ndarray
        Every column by name, ready for ``pandas.DataFrame``.
    refine : str
        "h", "p", "hp", "time", "adaptive", or "own" for a sequence of your own.
    against : str
        The column against which orders are taken; in two dimensions, the square root of a count in space.
    dimension : int
        The number of factors.
    weighted : bool
        Whether errors are weighted towards the spots, as for two factors on an automatic domain.
    reference : str
        What the errors are measured against.
    notes : tuple of str
        Every floor that was hit, and every level that failed.
    complete : bool
        Whether every level finished, and any tolerance was reached.
    """

    columns: Mapping[str, Array]
    refine: str
    against: str
    dimension: int
    weighted: bool
    reference: str
    notes: tuple[str, ...]
    complete: bool

    def __getitem__(self, name: str) -> Array:
        return checks.choice("column", name, self.columns)

    def __len__(self) -> int:
        return len(self["level"])

    @property
    def levels(self) -> list[dict[str, Any]]:
        """The rows, as plain numbers and text, with None where there is no number."""

        def plain(name: str, value: float | Array) -> float | Array | None:
            if isinstance(value, float) and math.isnan(value):
                return None
            return int(value) if name in _COUNTS else value

        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [{name: plain(name, v) for name, v in zip(self.columns, row, strict=True)} for row in rows]

    @property
    def caption(self) -> str:
        """One sentence on what the errors and the orders refer to."""
        if not self.reference:
            return "There is no reference, so the errors are only estimated."
        root = "the square root of " if self.dimension > 1 and self.against != "steps" else ""
        errors = "Errors, weighted towards the spots, are" if self.weighted else "Errors are"
        return f"{errors} against {self.reference}; orders are against {root}{self.against}."

    def to_text(self, format: str = "text", *, columns: Sequence[str] | None = None) -> str:
        """Return the table as "text", "csv", "json", "markdown", "latex" or "html".

        `columns` names those to keep, as in ``["dofs", "l2", "h1"]``. An error brings its order along.
        """
        render = checks.choice("format", format, FORMATS)
        if columns is None:
            return render(self._table())
        if isinstance(columns, str) or not len(columns):
            raise InputError(f"columns must be a list of names, such as ['dofs', 'l2'], not {columns!r}")
        kept = {}
        for name in columns:
            kept[name] = self[name]
            if (order := f"{name}_order") in self.columns:
                kept[order] = self[order]
        return render(replace(self, columns=kept)._table())

    def _table(self) -> Table:
        text = {name for name, column in self.columns.items() if column.dtype.kind == "U"}
        about = {name: getattr(self, name) for name in ("refine", "reference", "complete", "notes")}
        return Table(list(self.columns), self.levels, text, (self.caption, *self.notes), about)

    def write(self, path: str | os.PathLike[str], *, columns: Sequence[str] | None = None) -> None:
        """Write the table, or some `columns` of it, as .csv, .json, .md, .tex, .html or .txt."""
        text = self.to_text(table_format(path), columns=columns)
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_text("html")


def table_format(path: str | os.PathLike[str]) -> str:
    """Return the format that a file's name asks for."""
    checks.instance("path", path, (str, os.PathLike), "'table.csv'")
    return checks.choice("suffix for a table", Path(path).suffix.lower(), SUFFIXES)


def series(
    numbers: Sequence[int], outcomes: Sequence[Outcome], against: str, dimension: int, label: str = ""
) -> tuple[dict[str, Array], list[str]]:
    """Return the columns of one method's levels, with their observed orders, and the notes on floors."""
    columns = {"level": np.array(numbers)}
    for name in outcomes[0].sizes:
        columns[name] = np.array([np.nan if (v := each.sizes[name]) is None else v for each in outcomes])
    growth = np.diff(np.log(columns[against])) / (1 if against == "steps" else dimension)
    errors, noise = (np.array([getattr(each, name) for each in outcomes]) for name in ("errors", "noise"))
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = np.vstack(
            [np.full(len(MEASURES), np.nan), -np.diff(np.log(errors), axis=0) / growth[:, None]]
        )
    orders[~np.isfinite(orders)] = np.nan
    for index, name in enumerate(MEASURES):
        columns[name] = errors[:, index]
        columns[f"{name}_order"] = orders[:, index]

    causes = np.array([each.floors for each in outcomes], dtype="U9")
    causes[(causes == "") & (orders < 0.5) & (errors < noise)] = "rounding"
    columns["floor"] = causes[:, 0]
    prefix = f"{label}: " if label else ""
    notes = [
        f"{prefix}{_places(numbers, causes == cause)} limited by {remedy}."
        for cause, remedy in _REMEDIES.items()
        if (causes == cause).any()
    ]
    return columns, notes


def _places(numbers: Sequence[int], hit: Array) -> str:
    """Return words such as "l2, max on levels 4-5 are", for the entries of a table that hit a floor."""
    by_levels: dict[tuple[int, ...], list[str]] = {}
    for name, column in zip(MEASURES, hit.T, strict=True):
        if column.any():
            by_levels.setdefault(tuple(np.extract(column, numbers).tolist()), []).append(name)
    parts = [f"{', '.join(names)} on {_level_list(levels)}" for levels, names in by_levels.items()]
    return " and ".join(parts) + (" are" if hit.any(axis=0).sum() > 1 else " is")


def _level_list(levels: Sequence[int]) -> str:
    """Return words such as "levels 1-3, 5" for increasing numbers."""
    runs = [
        [n for _, n in run] for _, run in itertools.groupby(enumerate(levels), lambda pair: pair[1] - pair[0])
    ]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"level{'s' * (len(levels) > 1)} {', '.join(spans)}"


def joined(tables: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """Stack tables that have the same columns."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
