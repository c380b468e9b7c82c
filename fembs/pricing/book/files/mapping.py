"""Deciding which column of a file, or which flag, supplies each of a book's columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ....errors import InputError
from ..columns import QUOTES
from ..dates import DATES, TODAY_NAMES
from .headers import PERCENTAGES, column_flag, listed, named_by, place_of
from .suggestions import holds_dates, holds_numbers, suggest


class ColumnMap(NamedTuple):
    """Where a table's columns are.

    Attributes
    ----------
    places : dict
        The place of each name that a column supplies.
    displaced : set of int
        The columns whose headers spell a name that a flag has given to something else.
    """

    places: dict[str, int]
    displaced: set[int]


def map_columns(
    header: Sequence[str],
    sample: Sequence[Sequence[str]],
    needed: Sequence[str],
    optional: Sequence[str],
    columns: Mapping[str, str],
    constants: Collection[str],
) -> ColumnMap:
    """Find the `needed` and the `optional` names, and ``expiry`` and ``today``.

    Parameters
    ----------
    header : sequence of str
        The table's header.
    sample : sequence of sequence of str
        The first cells of each column.
    needed, optional : sequence of str
        The names. Two dates may stand in for "maturity", and "bid" and "ask" for "value".
    columns : mapping
        The headers that the user gave, by name.
    constants : collection of str
        The names to which the user gave one value for all rows.
    """
    names = (*needed, *optional)
    for constant in constants:
        _refuse_second(constant, header)
    places = {name: place_of(name, wanted, header) for name, wanted in columns.items()}
    if "maturity" in places and "expiry" not in places and holds_dates(sample[places["maturity"]]):
        places["expiry"] = places.pop("maturity")
    stated = {*places, *constants}
    if {"maturity", "expiry"} <= stated:
        raise InputError("the flags give both maturity and expiry; drop one")
    # A maturity comes before an expiry, and a value before a bid and an ask, unless a flag names those.
    overruled = {"maturity"} if "expiry" in stated else set()
    overruled |= {"value"} if stated & {"bid", "ask"} else set()

    displaced = set()
    for place, text in enumerate(header):
        if (name := named_by(text, names)) is None:
            continue
        if name in stated | overruled and places.get(name) != place:
            displaced.add(place)
        elif places.setdefault(name, place) != place:
            raise InputError(f"columns {places[name] + 1} and {place + 1} are both {name}; drop one")

    if "maturity" in places and holds_dates(sample[places["maturity"]]):
        places["expiry"] = places.pop("maturity")
        displaced.add(places["expiry"])
    by_expiry = "maturity" not in {*places, *constants}
    for name in DATES:
        if name in places:
            displaced |= set(_spelling(name, header)) - {places[name]}
        elif name not in constants and (found := _date_columns(name, header, sample, places, by_expiry)):
            places[name] = found[0]
            if len(found) > 1 and by_expiry:
                raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both {name}; drop one")

    present = [*places, *constants]
    _check_units(header, names, places, present)
    if missing := [name for name in needed if not _is_supplied(name, present)]:
        unused = {text: sample[place] for place, text in enumerate(header) if place not in places.values()}
        raise InputError(
            f"it has no column {', '.join(missing)} among {listed(header)}; "
            f"try {suggest(missing, present, unused)}"
        )
    return ColumnMap(places, displaced)


def _spelling(name: str, header: Sequence[str]) -> list[int]:
    """Return the places of the headers that spell a name."""
    return [place for place, text in enumerate(header) if named_by(text, [name])]


def _refuse_second(name: str, header: Sequence[str]) -> None:
    """Refuse a value for all rows if the table has that column."""
    # A column "date" may be that of the last trade, so --today is allowed to overrule it.
    spellings, flag = (("today", "quote_date"), "--today") if name == "today" else ([name], f"--set {name}")
    for text in header:
        if named_by(text, spellings):
            raise InputError(f"it has a column {text!r} already; drop {flag}, or that column")


def _date_columns(
    name: str,
    header: Sequence[str],
    sample: Sequence[Sequence[str]],
    places: Mapping[str, int],
    by_expiry: bool,
) -> list[int]:
    """Return the columns that are headed as the expiry, or as the quote date."""
    if name == "expiry":
        # Some tables give the years to expiry under that name.
        return [place for place in _spelling(name, header) if by_expiry and not holds_numbers(sample[place])]
    for spelling in TODAY_NAMES:
        if free := [place for place in _spelling(spelling, header) if place not in places.values()]:
            return free
    return []


def _is_supplied(name: str, present: Collection[str]) -> bool:
    others = {"maturity": DATES, "value": ("bid", "ask")}.get(name, (name,))
    return name in present or all(other in present for other in others)


def _check_units(
    header: Sequence[str], names: Sequence[str], places: Mapping[str, int], present: Collection[str]
) -> None:
    """Refuse a column that would be passed over for its unit, or be read in the wrong one."""
    remedy = "give times in years and levels in money"
    for text in header:
        name = named_by(re.split(r"[(\[%]", text)[0], names)
        if name and name not in QUOTES and not _is_supplied(name, present):
            raise InputError(
                f"column {text!r} has a unit that cannot be read; {remedy}, and name it {name!r} or give "
                f"{column_flag(name, text)}"
            )
    for name, place in places.items():
        text = header[place]
        other_time = name == "maturity" and re.search("month|week|business|trading|working", text.lower())
        basis_points = name in PERCENTAGES and re.search(r"(\b|_)bps?\b", text.lower())
        if other_time or basis_points or ("%" in text and name not in PERCENTAGES):
            raise InputError(
                f"column {text!r} has a unit in which {name} cannot be read; {remedy}, and rates per unit"
            )
