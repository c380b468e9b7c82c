"""Writing CSV in which no text can become a spreadsheet formula."""

import csv
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .atomic import replacing

_SIGN = "[-+=@－＋＝＠]"
# A spreadsheet in another locale starts a new cell after a semicolon or a tab, whatever the quotes.
_FORMULA = re.compile(rf'(^|[;\t])(?=[\s"]*{_SIGN})')
_NUMBER = re.compile(r"[-+][0-9.,]*([eE][-+]?[0-9]+)?%?")

Cells = Sequence[str] | Array


def as_text(cell: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)


def _cells(column: Any) -> Sequence[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return ["" if value != value else repr(value) for value in (column + 0.0).tolist()]
    if not re.search(_SIGN, "".join(column)):
        return column
    return [as_text(cell) for cell in column]


def _encoded(columns: Sequence[Cells]) -> bytes:
    lines: list[str] = []
    # The writer quotes only those line ends that its own has, so it is given both.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows(zip(*map(_cells, columns), strict=True))
    return "".join([line[:-2] + "\n" for line in lines]).encode()


@contextmanager
def writing_csv(
    path: str | os.PathLike[str] | None, header: Sequence[str]
) -> Iterator[Callable[[Sequence[Cells]], object]]:
    """Yield a function that appends columns of text or floats to a file, or to standard output for None.

    The result is UTF-8, with commas and decimal points. Floats keep every digit, and NaN is an empty cell.
    """
    with ExitStack() as stack:
        if path is None:
            write: Callable[[bytes], object] = _print
        elif Path(path).suffix.lower() in (".xls", ".xlsx", ".ods"):
            raise InputError(f"cannot write {os.fspath(path)}: the result is CSV; name it .csv")
        else:
            write = stack.enter_context(stack.enter_context(replacing(path)).open("wb")).write
        write(_encoded([[name] for name in header]))
        yield lambda columns: write(_encoded(columns))


def _print(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        # The reader has seen enough, as head does, and the command ends quietly.
        raise
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from error
