"""Deciding which column of a file, or which flag, supplies each of a book's columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError
from .columns import QUOTES
from .dates import DATES, TODAY_NAMES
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
    places = {name: place_of(name, wanted, header) for name, wanted in columns.items()}
    if "maturity" in places and "expiry" not in places and holds_dates(sample[places["maturity"]]):
        places["expiry"] = places.pop("maturity")
    stated = {*places, *constants}
    if {"maturity", "expiry"} <= stated:
        raise InputError("the flags give both maturity and expiry; drop one")
    # A flag also overrules a column that would be read in preference to it.
    overruled = {"maturity"} if "expiry" in stated else set()
    overruled |= {"value"} if stated & {"bid", "ask"} else set()

    displaced = set()
    for place, text in enumerate(header):
        if (name := named_by(text, names)) in constants:
            raise InputError(f"it has a column {text!r} already; drop --set {name}, or that column")
        if name in stated | overruled and places.get(name or "") != place:
            displaced.add(place)
        elif name and places.setdefault(name, place) != place:
            raise InputError(f"columns {places[name] + 1} and {place + 1} are both {name}; drop one")
    displaced |= _add_dates(header, sample, places, constants)

    present = [*places, *constants]
    _check_units(header, names, places, present)
    if missing := [name for name in needed if not _is_supplied(name, present)]:
        unused = {text: sample[place] for place, text in enumerate(header) if place not in places.values()}
        raise InputError(
            f"it has no column {', '.join(missing)} among {listed(header)}; "
            f"try {suggest(missing, present, unused)}"
        )
    return ColumnMap(places, displaced)


def _add_dates(
    header: Sequence[str], sample: Sequence[Sequence[str]], places: dict[str, int], constants: Collection[str]
) -> set[int]:
    """Add the columns of expiries and of quote dates to `places`, and return those that are displaced."""
    found = {
        name: [place for place, text in enumerate(header) if named_by(text, [name])]
        for name in ("expiry", *TODAY_NAMES)
    }
    # A plain "date" may be that of the last trade, so --today overrules it.
    for name, spellings, flag in (
        ("expiry", ["expiry"], "--set expiry"),
        ("today", TODAY_NAMES[:2], "--today"),
    ):
        if name in constants and (clashes := [place for each in spellings for place in found[each]]):
            raise InputError(f"it has a column {header[clashes[0]]!r} already; drop {flag}, or that column")

    displaced = set()
    if "maturity" in places and holds_dates(sample[places["maturity"]]) and not found["expiry"]:
        places["expiry"] = places.pop("maturity")
        displaced.add(places["expiry"])
    by_expiry = "maturity" not in {*places, *constants}
    candidates = {
        # Some tables give the years to expiry under that name.
        "expiry": [place for place in found["expiry"] if by_expiry and not holds_numbers(sample[place])],
        "today": next((found[name] for name in TODAY_NAMES if set(found[name]) - set(places.values())), []),
    }
    for name, at in candidates.items():
        if name in places:
            displaced |= set(found[name]) - {places[name]}
        elif len(at) > 1 and by_expiry and name not in constants:
            raise InputError(f"columns {at[0] + 1} and {at[1] + 1} are both {name}; drop one")
        elif len(at) == 1 and name not in constants:
            places[name] = at[0]
    return displaced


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
