"""A table of levels as text: for a terminal, a notebook, CSV, JSON, Markdown and LaTeX."""

import csv
import html
import io
import json
import math
import re
import shutil
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..io import csv_writer

if TYPE_CHECKING:
    from .results import Study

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


def _cell(name: str, value: Any) -> str:
    if isinstance(value, str):
        return " ".join("".join(c if c.isprintable() else " " for c in value).split())
    if value is None:
        return ""
    if isinstance(value, int):
        return str(value)
    return format(value, ".2f" if name.endswith("_order") else _STYLES.get(name, ".2e"))


def _shown(study: "Study") -> dict[str, list[str]]:
    """Return the columns as people read them: rounded, and without those that are empty."""
    levels = study.levels
    cells = {name: [_cell(name, level[name]) for level in levels] for name in study.columns}
    return {name: column for name, column in cells.items() if any(column)}


def _heading(name: str) -> str:
    return "order" if name.endswith("_order") else name


def _rows(columns: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, ...]]:
    return zip(*columns.values(), strict=True)


def as_text(study: "Study") -> str:
    """Return aligned columns, in as many blocks as the terminal's width needs."""
    room = shutil.get_terminal_size((200, 24)).columns
    padded = {}
    for name, cells in _shown(study).items():
        width = max(map(len, [_heading(name), *cells]))
        align = str.ljust if study[name].dtype.kind == "U" else str.rjust
        padded[name] = [align(cell, width) for cell in (_heading(name), *cells)]
    keys = [name for name in ("method", "label", "level") if name in padded]
    blocks: list[list[str]] = [list(keys)]
    for name in padded:
        if name in keys or name.endswith("_order"):
            continue
        group = [each for each in (name, f"{name}_order") if each in padded]
        if blocks[-1] != keys and sum(len(padded[each][0]) + 2 for each in blocks[-1] + group) > room + 2:
            blocks.append(list(keys))
        blocks[-1] += group
    tables = [
        "\n".join("  ".join(row).rstrip() for row in _rows({name: padded[name] for name in block}))
        for block in blocks
    ]
    remarks = [textwrap.fill(_cell("", remark), min(room, 110)) for remark in (study.caption, *study.notes)]
    return "\n\n".join([*tables, "\n".join(remarks)])


def as_html(study: "Study") -> str:
    """Return a table for a notebook."""
    columns = _shown(study)
    head = "".join(f"<th>{_heading(name)}</th>" for name in columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>" for row in _rows(columns)
    )
    remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in (study.caption, *study.notes))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{remarks}"


def as_csv(study: "Study") -> str:
    """Return every column with all its digits. Text that looks like a formula gets an apostrophe."""

    def plain(value: Any) -> Any:
        return csv_writer.as_text(value) if isinstance(value, str) else value

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([list(study.columns), *(map(plain, level.values()) for level in study.levels)])
    return buffer.getvalue()


def as_json(study: "Study") -> str:
    """Return one object, whose ``levels`` hold null where there is no number."""
    levels = [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in level.items()}
        for level in study.levels
    ]
    about = {name: getattr(study, name) for name in ("refine", "reference", "complete", "notes")}
    return json.dumps({**about, "levels": levels}) + "\n"


def as_markdown(study: "Study") -> str:
    """Return a pipe table, and the notes below it."""

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", _cell("", text))

    columns = _shown(study)
    rules = [":--" if study[name].dtype.kind == "U" else "--:" for name in columns]
    rows = [map(_heading, columns), rules, *(map(escaped, row) for row in _rows(columns))]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([table, *map(escaped, (study.caption, *study.notes))]) + "\n"


def as_latex(study: "Study") -> str:
    """Return a ``tabular`` that needs no package, with the notes as comments."""

    def typeset(name: str, cell: str) -> str:
        if study[name].dtype.kind == "U":
            return "".join(_LATEX_SIGNS.get(sign, sign) for sign in cell)
        digits, _, power = cell.partition("e")
        return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${cell}$" if cell else ""

    columns = {name: [typeset(name, cell) for cell in cells] for name, cells in _shown(study).items()}
    alignment = "".join("l" if study[name].dtype.kind == "U" else "r" for name in columns)
    lines = [
        *(f"% {_cell('', remark).replace('^', ' ')}" for remark in (study.caption, *study.notes)),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(_LATEX_NAMES.get(name, _heading(name)) for name in columns) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in _rows(columns)),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


FORMATS: dict[str, Callable[["Study"], str]] = {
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
