"""Matching the headers of a file, whatever their letter case and punctuation."""

import difflib
import re
from collections.abc import Collection, Sequence

from ....errors import InputError
from ....io.csv_reader import letters

PERCENTAGES = ("rate", "vol", "dividend_yield")
"""The columns that may be written in percent."""


def named_by(header: str, names: Collection[str]) -> str | None:
    """Return the one of `names` that a header spells, if any."""
    spelt = letters(header)
    name = next((name for name in names if name.replace("_", "") == spelt), None)
    return name if "%" not in header or name in PERCENTAGES else None


def places_of(wanted: str, header: Sequence[str]) -> list[int]:
    """Return the places of the columns that a user means by a header, or by a number counted from 1."""
    if exact := [place for place, text in enumerate(header) if text == wanted]:
        return exact
    if alike := [place for place, text in enumerate(header) if letters(text) == letters(wanted) != ""]:
        return alike
    return [place for place in range(len(header)) if wanted == str(place + 1)]


def place_of(name: str, wanted: str, header: Sequence[str]) -> int:
    """Return the place of the one column that ``--column NAME=WANTED`` means."""
    places = places_of(wanted, header)
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError(
            f"{column_flag(name, wanted)} fits columns {places[0] + 1} and {places[1] + 1}; give the number "
            f"of one, as in --column {name}={places[0] + 1}"
        )
    by_letters = {letters(text): text for text in header if text}
    close = difflib.get_close_matches(letters(wanted), by_letters)
    hint = f" (did you mean {' or '.join(repr(by_letters[each]) for each in close)}?)" if close else ""
    raise InputError(f"{column_flag(name, wanted)} names no column{hint}; it has {listed(header)}")


def column_flag(name: str, header: str) -> str:
    """Return the flag as it is typed in a shell."""
    setting = f"{name}={header}"
    return f"--column {setting}" if re.fullmatch(r"[\w=./-]+", setting) else f'--column "{setting}"'


def listed(header: Sequence[str]) -> str:
    """Return the headers for a message."""
    text = " ".join(", ".join(filter(None, header)).split())
    return text if len(text) <= 300 else text[:300] + "..."


def set_aside(text: str, header: Collection[str]) -> str:
    """Return the header for a column whose own name is taken by another."""
    text = f"input_{text}"
    return set_aside(text, header) if text in header else text
