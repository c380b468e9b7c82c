"""Showing objects to people: short reprs, and tables as text and as HTML."""

import dataclasses
import functools
import html
import inspect
import math
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

Column: TypeAlias = tuple[str, np.ndarray, str]
"""A name, numbers, and their format."""

_MOST_ITEMS = 6
_MOST_ROWS = 20
_MOST_CHARACTERS = 300
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def brief(value: object) -> str:
    """Return a repr on one line, with no memory address, and with only the ends of a long sequence."""
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, np.ndarray):
        if value.ndim > 1 and value.size > _MOST_ITEMS:
            return f"<array of shape {value.shape}>"
        return _listed(value, "[{}]") if value.ndim else brief(value.item())
    if type(value) is list:
        return _listed(value, "[{}]")
    if type(value) is tuple:
        return _listed(value, "({},)" if len(value) == 1 else "({})")
    if type(value) is dict:
        return _listed(list(value.items()), "{{{}}}", lambda item: ": ".join(map(brief, item)))
    if isinstance(value, functools.partial):
        return f"<partial of {brief(value.func)}>"
    if inspect.isroutine(value):
        return f"<function {getattr(value, '__name__', '').strip('<>')}>"
    if type(value).__repr__ is object.__repr__:
        return f"<{type(value).__name__}>"
    text = _ADDRESS.sub("", re.sub(r"\s*\n\s*", " ", repr(value)))
    return text if len(text) <= _MOST_CHARACTERS else f"<{type(value).__name__}>"


def brief_numbers(values: np.ndarray, style: str) -> str:
    """Return numbers in a format such as ".6g", as briefly as `brief`."""
    if not values.ndim:
        return format(values.item(), style)
    if values.ndim > 1 and values.size > 2 * _MOST_ITEMS:
        return brief(values)
    return _listed(values, "[{}]", lambda part: brief_numbers(part, style))


def _listed(items: Sequence[Any] | np.ndarray, brackets: str, show: Callable[[Any], str] = brief) -> str:
    if len(items) <= _MOST_ITEMS:
        return brackets.format(", ".join(map(show, items)))
    return brackets.format(
        f"{show(items[0])}, {show(items[1])}, ... {len(items) - 3:,} more, {show(items[-1])}"
    )


@reprlib.recursive_repr()
def short_repr(self: Any) -> str:
    """Return a dataclass's usual repr, with each field made `brief`.

    Write ``__repr__ = short_repr`` in the body of the class. A subclass that is decorated as a dataclass
    needs the same line, or ``repr=False``.
    """
    names = [field.name for field in dataclasses.fields(self) if field.repr]
    return f"{type(self).__name__}({', '.join(f'{name}={brief(getattr(self, name))}' for name in names)})"


def pairs_text(pairs: Mapping[str, object], title: str = "") -> str:
    """Return a line for each name and value, under any title. A value that is not text is made `brief`."""
    width = max(map(len, pairs), default=0)
    lines = [f"{name:<{width}}  {_text(value)}" for name, value in pairs.items()]
    return "\n  ".join([title, *lines]) if title else "\n".join(lines)


def pairs_html(pairs: Mapping[str, object], title: str = "") -> str:
    """Return the same as `pairs_text`, as a table for a notebook."""
    left = ' style="text-align: left"'
    rows = "".join(
        f"<tr><th{left}>{html.escape(name)}</th><td{left}>{html.escape(_text(value))}</td></tr>"
        for name, value in pairs.items()
    )
    return f"<table>{_caption(title)}<tbody>{rows}</tbody></table>"


def table_html(headings: Sequence[str], rows: Sequence[Sequence[str]], title: str = "") -> str:
    """Return rows of text as a table for a notebook."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table>{_caption(title)}<thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"


def columns_html(columns: Sequence[Column], shape: tuple[int, ...], title: str = "") -> str:
    """Return a table with a row for each index into `shape`, or for the first and the last few."""

    def row(number: int) -> list[str]:
        index = np.unravel_index(number, shape)
        cells = [brief_numbers(values[index], style) for _, values, style in columns]
        return [", ".join(map(str, index)), *cells]

    count = math.prod(shape)
    half = _MOST_ROWS // 2
    if count <= _MOST_ROWS:
        rows = [*map(row, range(count))]
    else:
        rows = [*map(row, range(half)), ["..."] * (len(columns) + 1), *map(row, range(count - half, count))]
    return table_html(["", *(name for name, _, _ in columns)], rows, title)


def _text(value: object) -> str:
    return value if isinstance(value, str) else brief(value)


def _caption(title: str) -> str:
    return f"<caption>{html.escape(title)}</caption>" if title else ""
