"""What the user says about how to read a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The flags that say how to read a file, once they are checked.

    Attributes
    ----------
    columns : mapping
        The header that supplies a name, from ``--column``.
    constants : mapping
        The text that stands for a whole column, from ``--set`` and ``--today``.
    curves : mapping
        The functions of time that some of the `constants` name.
    calls_left : bool or None
        Whether the first of two columns with one header is the calls'.
    date_order, encoding, decimal : str or None
        The order in a date, such as "dmy", the code page, and the decimal mark.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    calls_left: bool | None = None
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
