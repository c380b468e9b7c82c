"""The cells of a CSV file, with one option a row however the file lays them out."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ....errors import InputError
from ....io.csv_reader import Block, CsvTable, letters
from .headers import named_by, place_of
from .reading import Reading
from .side_by_side import SIDES, SideBySide, find_sides, split_side
from .suggestions import is_usual

_SAMPLE_ROWS = 20
# In the search for the header, names that only look right can do no more than break a tie.
_WEIGHT_OF_A_HINT = 0.001


class OptionTable:
    """The table in a CSV file whose columns may have the `names`.

    If "payoff" is among those and no column supplies it, calls and puts may be side by side.

    Attributes
    ----------
    csv : CsvTable
        The table as the file has it.
    header : list of str
        The header, with one option a row.
    sample : sequence of sequence of str
        The first cells of each column.
    columns : dict
        The user's ``--column`` settings, without those for one side such as call_bid.
    """

    def __init__(self, path: Path, names: Sequence[str], reading: Reading) -> None:
        wanted = {letters(text) for text in reading.columns.values()} - {""}
        self.csv = CsvTable(path, lambda text: _weight(text, names, wanted), reading.encoding)
        first = next(self.csv.blocks([_SAMPLE_ROWS]), Block([], [()] * len(self.csv.header), {}))
        sided = {name: text for name, text in reading.columns.items() if name.partition("_")[0] in SIDES}
        self.columns = {name: text for name, text in reading.columns.items() if name not in sided}

        self._sides: SideBySide | None = None
        supplied = [*self.csv.header, *reading.columns, *reading.constants]
        if "payoff" in names and not any(named_by(text, ["payoff"]) for text in supplied):
            self._sides = find_sides(
                self.csv.header, self.csv.title, first.columns, sided, reading.calls_left
            )
        elif sided or reading.calls_left is not None:
            flag = f"--column {next(iter(sided))}" if sided else "--calls"
            raise InputError(f"{flag} is for calls and puts side by side, but each row has a payoff; drop it")
        self.header, self.sample = self.csv.header, first.columns
        if self._sides:
            self.header, self.sample = self._sides.header, self._sides.stacked(first).columns
            # The user counts the columns of the file.
            for name, text in self.columns.items():
                if text.isdecimal():
                    self.columns[name] = str(1 + self._sides.new_place(place_of(name, text, self.csv.header)))

    def blocks(self, sizes: Iterable[int]) -> Iterator[Block]:
        """Yield the rows in blocks of at most the given sizes."""
        if self._sides is None:
            return self.csv.blocks(sizes)
        return map(self._sides.stacked, self.csv.blocks(max(size // len(SIDES), 1) for size in sizes))


def _weight(text: str, names: Sequence[str], wanted: set[str]) -> float:
    """Return how far a cell shows that its line is the header."""
    if named_by(text, names) or letters(text) in wanted:
        return 1.0
    if (sided := split_side(text)) and named_by(sided[1], names):
        return 1.0
    return _WEIGHT_OF_A_HINT * is_usual(text)
