"""A table of levels as text: for a terminal, a notebook, CSV, JSON, Markdown and LaTeX."""

import html
import re
import shutil
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..io import csv_writer
from ..io.json_writer import to_json
from ..util.display import table_html


class Table(NamedTuple):
    """What the formats need of a study.

    Attributes
    ----------
    levels : list of dict
        The rows, as plain numbers and text, with None where there is no number.
    text_columns : set of str
        The columns that hold text.
    remarks : tuple of str
        The caption and the notes.
    about : dict
        What JSON says of the study besides its levels.
    """

    columns: Sequence[str]
    levels: list[dict[str, Any]]
    text_columns: set[str]
    remarks: tuple[str, ...]
    about: dict[str, object]


_STYLES = {"seconds": ".3g", "effectivity": ".3f"}
_LATEX_NAMES = {"l2": "$L^2$", "h1": "$H^1$", "delta": r"$\Delta$", "gamma": r"$\Gamma$"}
_LATEX_SIGNS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the \\ that ends a row, these would be read as its arguments.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
}


def _cell(name: str, value: object) -> str:
    if isinstance(value, str):
        return " ".join("".join(c if c.isprintable() else " " for c in value).split())
    if value is None:
        return ""
    if isinstance(value, int):
        return str(value)
    return format(value, ".2f" if name.endswith("_order") else _STYLES.get(name, ".2e"))


def _shown(table: Table) -> dict[str, list[str]]:
    """Return the columns as people read them: rounded, and without those that are empty."""
    levels = table.levels
    cells = {name: [_cell(name, level[name]) for level in levels] for name in table.columns}
    return {name: column for name, column in cells.items() if any(column)}


def _heading(name: str) -> str:
    return "order" if name.endswith("_order") else name


def _rows(columns: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, ...]]:
    return zip(*columns.values(), strict=True)


def as_text(table: Table) -> str:
    """Return aligned columns, in as many blocks as the terminal's width needs."""
    terminal_width = shutil.get_terminal_size((200, 24)).columns
    padded = {}
    for name, cells in _shown(table).items():
        width = max(map(len, [_heading(name), *cells]))
        align = str.ljust if name in table.text_columns else str.rjust
        padded[name] = [align(cell, width) for cell in (_heading(name), *cells)]
    keys = [name for name in ("method", "label", "level") if name in padded]
    blocks: list[list[str]] = [list(keys)]
    for name in padded:
        if name in keys or name.endswith("_order"):
            continue
        group = [each for each in (name, f"{name}_order") if each in padded]
        if (
            blocks[-1] != keys
            and sum(len(padded[each][0]) + 2 for each in blocks[-1] + group) > terminal_width + 2
        ):
            blocks.append(list(keys))
        blocks[-1] += group
    tables = [
        "\n".join("  ".join(row).rstrip() for row in _rows({name: padded[name] for name in block}))
        for block in blocks
    ]
    remarks = [textwrap.fill(_cell("", remark), min(terminal_width, 110)) for remark in table.remarks]
    return "\n\n".join([*tables, "\n".join(remarks)])


def as_html(table: Table) -> str:
    """Return a table for a notebook."""
    columns = _shown(table)
    remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in table.remarks)
    return table_html([*map(_heading, columns)], [*_rows(columns)]) + remarks


def as_csv(table: Table) -> str:
    """Return every column with all its digits. Text that looks like a formula gets an apostrophe."""
    cells = [[_all_digits(level[name]) for level in table.levels] for name in table.columns]
    return csv_writer.as_csv(table.columns, cells)


def _all_digits(value: object) -> str:
    return "" if value is None else str(value)


def as_json(table: Table) -> str:
    """Return one object, whose ``levels`` hold null where there is no number."""
    return to_json({**table.about, "levels": table.levels}) + "\n"


def as_markdown(table: Table) -> str:
    """Return a pipe table, and the notes below it."""

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", _cell("", text))

    columns = _shown(table)
    rules = [":--" if name in table.text_columns else "--:" for name in columns]
    rows = [map(_heading, columns), rules, *(map(escaped, row) for row in _rows(columns))]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([lines, *map(escaped, table.remarks)]) + "\n"


def as_latex(table: Table) -> str:
    """Return a ``tabular`` that needs no package, with the notes as comments."""

    def typeset(name: str, cell: str) -> str:
        if name in table.text_columns:
            return "".join(_LATEX_SIGNS.get(sign, sign) for sign in cell)
        digits, _, power = cell.partition("e")
        return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${cell}$" if cell else ""

    columns = {name: [typeset(name, cell) for cell in cells] for name, cells in _shown(table).items()}
    alignment = "".join("l" if name in table.text_columns else "r" for name in columns)
    lines = [
        *(f"% {_cell('', remark).replace('^', ' ')}" for remark in table.remarks),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(_LATEX_NAMES.get(name, _heading(name)) for name in columns) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in _rows(columns)),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


FORMATS: dict[str, Callable[[Table], str]] = {
    "text": as_text,
    "csv": as_csv,
    "json": as_json,
    "markdown": as_markdown,
    "latex": as_latex,
    "html": as_html,
}
SUFFIXES = {
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".txt": "text",
}
