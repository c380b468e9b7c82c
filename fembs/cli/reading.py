"""The options that say how to read a table of options from a CSV file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

from typer import Option as Flag

from ..errors import InputError
from ..io.dates import ORDERS
from ..io.numbers import readings
from ..pricing.book.columns import CURVES, QUOTES
from ..pricing.book.dates import DATES, TODAY_NAMES
from ..pricing.book.files.headers import named_by
from ..pricing.book.files.reading import Reading
from ..pricing.book.files.side_by_side import SIDES
from ..util import checks
from .values import rate_or_curve

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """Which columns a file has, what it lacks, and how it writes dates and numbers."""

    column: Annotated[
        list[str] | None,
        Flag(
            metavar="NAME=HEADER",
            help="Read a column from under another header, such as payoff=Type; repeat for more.",
        ),
    ] = None
    constant: Annotated[
        list[str] | None,
        Flag(
            "--set",
            metavar="NAME=VALUE",
            help="Add a column with one value for all rows, such as spot=100.25; repeat for more.",
        ),
    ] = None
    today: Annotated[
        str | None,
        Flag(metavar="DATE", help="The day of the quotes, from which the days to a date are counted."),
    ] = None
    date_order: Annotated[
        str | None,
        Flag(metavar="dmy|mdy|ymd", help="The order in a date, if the file leaves 03/04/2027 in doubt."),
    ] = None
    calls: Annotated[
        str | None,
        Flag(metavar="left|right", help="Where the calls are, if repeated headers do not show it."),
    ] = None
    encoding: Annotated[
        str | None, Flag(help="The file's code page, such as cp1251 or gbk, if it is not Unicode.")
    ] = None
    decimal: Annotated[
        str | None, Flag(metavar="point|comma", help="The decimal mark, if the file leaves 1,234 in doubt.")
    ] = None

    def reading(self, names: Sequence[str]) -> Reading:
        """Check the flags for a table that has the columns `names`, and read any curves."""
        decimal = _chosen("--decimal", self.decimal, {"point": ".", "comma": ","})
        names = [*names, *DATES]
        # Quotes may mark the two sides of a chain even where they are not read.
        sided = [f"{side}_{name}" for side in SIDES for name in (*names, *QUOTES) if name != "payoff"]
        columns = _settings("--column", "HEADER", self.column or [], names, sided)
        today = [] if self.today is None else [f"today={self.today}"]
        constants = _settings("--set", "VALUE", [*(self.constant or []), *today], names)
        for name in columns:
            shared = name.partition("_")[2] if name in sided else None
            if name in constants or shared in {*columns, *constants}:
                raise InputError(f"{shared or name} is given by two flags; drop one")
        rates = {
            name: rate_or_curve(f"--set {name}", text, encoding=self.encoding, decimal=decimal)
            for name, text in constants.items()
            if name in CURVES and not readings(text)
        }
        return Reading(
            columns=columns,
            constants=constants,
            curves={name: rate for name, rate in rates.items() if callable(rate)},
            calls_left=_chosen("--calls", self.calls, {"left": True, "right": False}),
            date_order=_chosen("--date-order", self.date_order, {order: order for order in ORDERS}),
            encoding=self.encoding,
            decimal=decimal,
        )


def _chosen(flag: str, given: str | None, options: Mapping[str, T]) -> T | None:
    return checks.choice(flag, given.lower(), options) if given else None


def _settings(
    flag: str, what: str, given: Sequence[str], names: Sequence[str], unlisted: Sequence[str] = ()
) -> dict[str, str]:
    """Read the uses of a flag that takes NAME=TEXT. A NAME may be one of the `names` or of the `unlisted`."""
    settings: dict[str, str] = {}
    for setting in given:
        typed, _, text = (part.strip() for part in setting.partition("="))
        if not (typed and text):
            raise InputError(f"{flag} must be NAME={what}, not {setting!r:.60}")
        name = "today" if named_by(typed, TODAY_NAMES) else named_by(typed, [*names, *unlisted])
        if name is None and (meant := named_by(text, names)) and flag == "--column":
            raise InputError(f"{flag} takes the name first, as in {meant}={typed}")
        if name is None and named_by(typed, ["vol", *QUOTES]):
            raise InputError(
                f"{flag} {typed} is not read here: a book has vols, or with --implied it has quotes"
            )
        name = name or checks.choice(f"name in {flag}", typed, {each: each for each in names})
        if name in settings:
            raise InputError(f"{name} is given by two flags; drop one")
        settings[name] = text
    return settings
