"""The sections of a Gmsh file and the numbers in them, as text or as bytes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...util.arrays import Array

_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t\r]*\n")
_HEADING = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_LARGEST_EXACT_INTEGER = 2**53


class Section(ABC):
    """The body of a section, read from its start to its end. A wrong count raises `ValueError`.

    The kinds of number are those of Gmsh's manual: "int", "size" (``size_t``) and "double".
    """

    binary: bool

    def __init__(self, body: bytes) -> None:
        self.body = body
        self._position = 0

    @abstractmethod
    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Read rows that each hold so many numbers of each kind, and return one matrix for each kind."""

    @abstractmethod
    def count_line(self) -> int:
        """Read the count that opens a section of format 2, which is text even in a binary file."""

    @abstractmethod
    def remaining(self, kind: str) -> int:
        """Return how many numbers of a kind would fill the rest of the section."""

    def numbers(self, kind: str, count: int) -> list[int]:
        """Read a few numbers of one kind."""
        return self.table(1, (kind, count))[0][0].tolist()

    def counted_list(self) -> list[int]:
        """Read a length, and then so many tags."""
        (length,) = self.numbers("size", 1)
        return self.numbers("int", length)

    def _advance(self, length: int, end: int) -> slice:
        start = self._position
        if not 0 <= length <= end - start:
            raise ValueError("it holds less than its counts say")
        self._position += length
        return slice(start, self._position)


class _TextSection(Section):
    binary = False

    @cached_property
    def values(self) -> Array:
        try:
            return np.fromstring(self.body.strip(), sep=" ")
        except ValueError:
            words = (word for word in self.body.decode(errors="replace").split() if not _is_number(word))
            raise ValueError(f"{next(words, 'a word')!r:.40} is not a number") from None

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        ends = np.cumsum([width for _, width in columns]).tolist()
        values = self.values[self._advance(rows * ends[-1], len(self.values))].reshape(rows, ends[-1])
        parts = [values[:, end - width : end] for (_, width), end in zip(columns, ends, strict=True)]
        return [
            part if kind == "double" else _whole(part) for (kind, _), part in zip(columns, parts, strict=True)
        ]

    def count_line(self) -> int:
        return self.numbers("int", 1)[0]

    def remaining(self, kind: str) -> int:
        return len(self.values) - self._position


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _whole(values: Array) -> Array:
    wrong = (values != np.rint(values)) | (np.abs(values) > _LARGEST_EXACT_INTEGER)
    if wrong.any():
        raise ValueError(f"{values[wrong][0]:g} stands where a tag or a count should")
    return values.astype(np.int64)


class _BinarySection(Section):
    binary = True

    def __init__(self, body: bytes, types: dict[str, np.dtype]) -> None:
        super().__init__(body)
        self._types = types

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        ends = np.cumsum([self._types[kind].itemsize * width for kind, width in columns]).tolist()
        taken = self._advance(rows * ends[-1], len(self.body))
        raw = np.frombuffer(self.body, np.uint8)[taken].reshape(rows, ends[-1])
        return [
            np.ascontiguousarray(part).view(self._types[kind]).astype(float if kind == "double" else np.int64)
            for (kind, _), part in zip(columns, np.split(raw, ends[:-1], axis=1), strict=True)
        ]

    def count_line(self) -> int:
        self._position = self.body.index(b"\n") + 1
        return int(self.body[: self._position])

    def remaining(self, kind: str) -> int:
        return (len(self.body) - self._position) // self._types[kind].itemsize


class GmshSections:
    """The sections of a file in turn, each with its name.

    Attributes
    ----------
    version : float
        The version of the format.
    """

    def __init__(self, data: bytes) -> None:
        header = _FORMAT.search(data)
        if header is None:
            raise InputError("the file is broken, or not in Gmsh's format 2.2 or 4.1 (it has no $MeshFormat)")
        self.version = float(header[1])
        self._data = data
        self._binary = header[2] == b"1"
        # A binary file shows its byte order by the number 1.
        order = "<" if data.startswith(b"\x01", header.end()) else ">"
        codes = {"int": "i4", "size": f"i{int(header[3])}", "double": "f8"}
        self._types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def __iter__(self) -> Iterator[tuple[str, Section]]:
        data = self._data
        position = 0
        while heading := _HEADING.search(data, position):
            name = heading[1].decode()
            closing = b"$End" + heading[1]
            end = data.find(closing, heading.end())
            if end < 0:
                raise InputError(f"the file is cut short, or lacks the line $End{name}; save it again")
            body = data[heading.end() : end]
            yield name, _BinarySection(body, self._types) if self._binary else _TextSection(body)
            position = end + len(closing)
        if data[position:].lstrip().startswith(b"$"):
            raise InputError("the file is cut short; save it again")
