"""Dates as people and spreadsheets write them.

A column is read in two passes. `DateOrder` looks at all its cells and settles whether the day or the month
comes first, and `read_date` then reads each cell in that order. Only the day counts: a time and a zone are
dropped, so the date is the one that is written.
"""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, timedelta

from ..errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
DAYS_A_YEAR = 365
"""Days become years on Actual/365."""

_LONGEST_DATE = 80
_YEARS = range(1900, 2200)
# As in POSIX, the years 69 to 99 are those of the last century.
_FIRST_SHORT_YEAR = 1969
# A spreadsheet counts days, and Unix seconds or milliseconds. Only counts of a likely size are dates.
_SPREADSHEET_ZERO, _SPREADSHEET_DAYS = date(1899, 12, 30), range(32_874, 73_051)  # 1990 to 2099
_UNIX_ZERO, _UNIX_TIME = date(1970, 1, 1), re.compile(r"(?!20\d\d[01]\d[0-3])([12]\d{9})(\d{3})?")
_SECONDS_A_DAY = 86_400

_TIME = re.compile(
    r"""(?: (?:t|\s|\sat\s) \d\d?:\d\d (?::\d\d (?:[.,]\d+)?)? | (?<=\d{8}) t\d{4,6} )
        (?:\s?[ap]\.?m\.?)?
        (?:\s?[a-z]+/[a-z_/]+ | \s?[a-z]{1,5}\b)?  # the zone's name
        (?:\s?[-+]\d\d?(?::?\d\d)?\b)?             # its offset
        (?:\s?[(\[][a-z_/\s]+[)\]])?""",
    re.VERBOSE,
)
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[日일]")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d\d?) ?\2 ?(\d{1,4})")
_WORD = re.compile(r"\d{1,4}(?!\d)|[^\W\d_]+")
# English, German, French, Spanish, Italian, Dutch and Portuguese. Three letters or more may stand for a name.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)


# A column repeats few dates, block after block.
@functools.lru_cache(maxsize=1024)
def date_readings(text: str, order: str | None = None) -> dict[str, date]:
    """Return the date that a text means in each of the `ORDERS` in which it means one.

    "03/04/2027" has two readings, and "19/03/2027" one. "2027-03-19" has the same one in all three orders.
    In "19/03/27" and "19-Mar-27" the year is last, unless `order` is "ymd"; in "19-03-27" it may be first.
    """
    if len(text) > _LONGEST_DATE:
        return {}
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = _FILLER.sub("", _WEEKDAY.sub("", _TIME.sub(" ", text))).strip(" ,.()")
    text = re.sub("[年月년월‐‑–−]", "-", text)
    if number := re.fullmatch(r"(\d+)(?:[.,](\d+))?", text):
        return _from_number(*number.groups(""))
    if numbers := _THREE_NUMBERS.fullmatch(text):
        first, separator, second, third = numbers.groups()
        return _from_parts(first, second, third, year_may_lead=separator == "-" or order == "ymd")
    return _in_any_order(_from_words(text, year_leads=order == "ymd"))


def read_date(text: str, order: str) -> date:
    """Return the date that a text means in an order, or raise `ValueError` with the cause."""
    if (found := date_readings(text, order).get(order)) is None:
        raise ValueError("is not a date, such as 2027-03-19")
    return found


class DateOrder:
    """The evidence on the order of day, month and year, gathered from all the dates of a table.

    Parameters
    ----------
    given : str, optional
        The one of `ORDERS` that the user stated.
    remedy : str
        What the user can do about a date in doubt. "{}" stands for the orders that fit.
    """

    def __init__(self, given: str | None = None, remedy: str = "give --date-order {}") -> None:
        self._given, self._remedy = given, remedy
        # The first date that does not fit an order, and the first on which two orders disagree.
        self._misfits: dict[str, str] = {}
        self._doubts: dict[tuple[str, str], str] = {}

    def see(self, texts: Iterable[str], line: int | None = None) -> None:
        """Take in some texts, and their line if they come from a file. What is not a date is passed over."""
        for text in dict.fromkeys(texts):
            if not (found := date_readings(text, self._given)):
                continue
            cell = f"{text!r} on line {line:,}" if line else repr(text)
            for order in set(ORDERS) - set(found):
                self._misfits.setdefault(order, cell)
            for one, other in itertools.combinations(found, 2):
                if found[one] != found[other]:
                    doubt = f"{cell} could be {_in_words(found[one])} or {_in_words(found[other])}"
                    self._doubts.setdefault((one, other), doubt)

    def settle(self) -> str:
        """Return the order in which to read the dates. Raise `InputError` if it cannot be told."""
        if self._given in self._misfits:
            raise InputError(f"the date {self._misfits[self._given]} is not in the order {self._given}")
        fitting = [self._given] if self._given else [each for each in ORDERS if each not in self._misfits]
        if not fitting:
            cells = " and ".join(dict.fromkeys(self._misfits[order] for order in ORDERS))
            raise InputError(
                f"the dates {cells} have day and month in different orders; write them all in one order"
            )
        for pair in itertools.combinations(fitting, 2):
            if pair in self._doubts:
                raise InputError(
                    f"the date {self._doubts[pair]}; {self._remedy.format(' or '.join(fitting))}"
                )
        return fitting[0]


def _in_words(day: date) -> str:
    return f"{day.day} {_MONTH_NAMES[day.month - 1].split()[0].title()} {day.year}"


def _in_any_order(day: date | None) -> dict[str, date]:
    return dict.fromkeys(ORDERS, day) if day else {}


def _date(year: str, month: str | int, day: str) -> date | None:
    """Return the date, if there is such a one. The year has two digits or four."""
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    try:
        return date(full_year, int(month), int(day)) if full_year in _YEARS else None
    except ValueError:
        return None


def _from_parts(first: str, second: str, third: str, *, year_may_lead: bool) -> dict[str, date]:
    if len(first) == 4:
        return _in_any_order(_date(first, second, third))
    found = {
        "dmy": _date(third, second, first),
        "mdy": _date(third, first, second),
        "ymd": _date(first, second, third) if year_may_lead else None,
    }
    return {order: day for order, day in found.items() if day}


def _from_number(digits: str, fraction: str) -> dict[str, date]:
    """Read a spreadsheet's serial number, a Unix time, or a date without separators."""
    if int(digits) in _SPREADSHEET_DAYS and len(digits) == 5:
        return _in_any_order(_SPREADSHEET_ZERO + timedelta(int(digits)))
    if unix := _UNIX_TIME.fullmatch(digits):
        return _in_any_order(_UNIX_ZERO + timedelta(int(unix[1]) // _SECONDS_A_DAY))
    if len(digits) not in (6, 8) or fraction.strip("0"):
        return {}
    if len(digits) == 8 and (day := _date(digits[:4], digits[4:6], digits[6:])):
        return _in_any_order(day)
    return _from_parts(digits[:2], digits[2:4], digits[4:], year_may_lead=True)


def _from_words(text: str, *, year_leads: bool) -> date | None:
    """Read a date whose month is a name."""
    words = _WORD.findall(text)
    numbers = [word for word in words if word.isdecimal()]
    if len(words) != 3 or len(numbers) != 2 or _WORD.sub("", text).strip(" -/.,'’"):
        return None
    (name,) = set(words) - set(numbers)
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    if len(name) < 3 or len(months) != 1:
        return None
    year_is_first = len(numbers[0]) == 4 or (year_leads and words[0] != name and len(numbers[1]) < 4)
    year, day = numbers if year_is_first else numbers[::-1]
    return _date(year, months[0], day)
