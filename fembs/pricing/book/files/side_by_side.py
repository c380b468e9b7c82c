"""Chains with calls and puts side by side, each of whose rows becomes a call's row and a put's."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from ....errors import InputError
from ....io.csv_reader import Block, letters
from ..columns import QUOTES
from .headers import column_flag, named_by, place_of, places_of, set_aside

SIDES = ("call", "put")
T = TypeVar("T")

_SIDE_WORDS = {
    **dict.fromkeys(["call", "calls", "calloptions", "c", "ce"], "call"),
    **dict.fromkeys(["put", "puts", "putoptions", "p", "pe"], "put"),
}
# A side's word ends at punctuation or at a capital: call_bid, [C_BID], cBidPx, Bid (Put), bidPut.
_SIDE = r"(?P<side>(?i:calls?|puts?|ce?|pe?))"
_BREAK = r"(?:[\W_]+|(?<=[a-z])(?=[A-Z]))"
_SIDED = (
    re.compile(rf"\W*{_SIDE}{_BREAK}(?P<stem>\w.*?)\]?"),
    re.compile(rf"(?P<stem>\w.*?){_BREAK}{_SIDE}\W*"),
    re.compile(r"(?P<side>call|put)(?P<stem>\w.*)", re.IGNORECASE),
)
_LONGEST_HEADER = 100
# What pandas, polars, R and spreadsheets add to a header that is repeated: Bid.1, Bid_y, Bid...7, Bid2.
_COPY_SUFFIX = re.compile(r"(_duplicated_0|[._][xy]|[ ._]{0,3}\d{1,3})$")
# The name for the columns "Calls" and "Puts", which hold the contracts' symbols.
_CONTRACT = "contract"


class _Pair(NamedTuple):
    """Two columns that hold the same thing, one for calls and one for puts."""

    name: str
    call: int
    put: int


@dataclass(frozen=True)
class SideBySide:
    """How a table with calls and puts side by side becomes one with an option a row.

    Attributes
    ----------
    header : list of str
        The new table's: the shared columns, ``payoff``, and then each side's own.
    shared, pairs : list
        The places of those columns in the file.
    """

    header: list[str]
    shared: list[int]
    pairs: list[_Pair]

    def new_place(self, place: int) -> int:
        """Return the place in the new table of a column of the file."""
        sources = [*([at] for at in self.shared), [], *([pair.call, pair.put] for pair in self.pairs)]
        return next(new for new, own in enumerate(sources) if place in own)

    def stacked(self, block: Block) -> Block:
        """Return a call's row and then a put's for each row."""
        given, count = block.columns, len(block.lines)
        columns = [
            *(_in_turn(given[place], given[place]) for place in self.shared),
            list(SIDES) * count,
            *(_in_turn(given[pair.call], given[pair.put]) for pair in self.pairs),
        ]
        faults = {2 * row + side: fault for row, fault in block.faults.items() for side in (0, 1)}
        return Block(_in_turn(block.lines, block.lines), columns, faults)


def split_side(header: str) -> tuple[str, str] | None:
    """Return the side that a header names and the rest of it, such as ("put", "Bid") for "Bid (Put)"."""
    for pattern in _SIDED if len(header) <= _LONGEST_HEADER else ():
        if letters(header) not in _SIDE_WORDS and (found := pattern.fullmatch(header)):
            return _SIDE_WORDS[found["side"].lower()], found["stem"]
    return None


def holds_payoffs(cells: Sequence[str]) -> bool:
    """Tell whether most of some cells say call or put."""
    return 2 * sum(letters(cell) in _SIDE_WORDS for cell in cells) > sum(map(bool, cells))


def find_sides(
    header: Sequence[str],
    title: Sequence[str],
    sample: Sequence[Sequence[str]],
    columns: Mapping[str, str],
    calls_left: bool | None,
) -> SideBySide | None:
    """Find the two sides of a table that has no column ``payoff``. Return None if it has no sides.

    Parameters
    ----------
    header, title : sequence of str
        The cells of the header, and of the line above it.
    sample : sequence of sequence of str
        The first cells of each column.
    columns : mapping
        The headers that the user gave for names such as call_bid.
    calls_left : bool or None
        Whether the first of two columns with one header is the calls', if the user said so.
    """
    repeated = _repeated(header) or _repeated([_COPY_SUFFIX.sub("", text) for text in header])
    in_repeats = {place for pair in repeated for place in pair[1:]}
    if not columns and calls_left is None:
        if any(holds_payoffs(cells) for place, cells in enumerate(sample) if place not in in_repeats):
            return None
    elif calls_left is not None and not repeated:
        raise InputError("--calls is for a table that repeats its headers, and this one does not; drop it")

    pairs = _named_pairs(header)
    if calls_left is None:
        calls_left = _calls_are_left(repeated, pairs, title, sample)
    if calls_left is not None:
        pairs += repeated if calls_left else [_Pair(name, right, left) for name, left, right in repeated]
    # A pair that the user named replaces one with the same columns or the same name.
    stated = _stated_pairs(header, columns, pairs)
    replaced = {pair[1:] for pair in stated} | {letters(pair.name) for pair in stated}
    pairs = [pair for pair in pairs if not {pair[1:], letters(pair.name)} & replaced] + stated

    if any(pair.name != _CONTRACT for pair in pairs):
        return _arranged(header, sorted(pairs, key=lambda pair: pair.call))
    if repeated:
        raise InputError(
            f"it has two columns {repeated[0].name!r}, but does not show which is the calls'; give "
            "--calls left or --calls right, or --column payoff=HEADER if each row is one option"
        )
    if pairs:
        call, put = header[pairs[0].call], header[pairs[0].put]
        raise InputError(
            f"the columns {call!r} and {put!r} do not say what they hold; for prices, give "
            f"{column_flag('call_value', call)} {column_flag('put_value', put)}"
        )
    return None


def _in_turn(first: Sequence[T], second: Sequence[T]) -> list[T]:
    return [cell for both in zip(first, second, strict=True) for cell in both]


def _repeated(header: Sequence[str]) -> list[_Pair]:
    """Return the headers that stand twice, with the left column taken for the calls'."""
    places = defaultdict(list)
    for place, name in enumerate(header):
        if any(map(str.isalpha, name)):
            places[letters(name), "%" in name].append(place)
    return [_Pair(header[at[0]], *at) for at in places.values() if len(at) == 2]


def _named_pairs(header: Sequence[str]) -> list[_Pair]:
    """Return the pairs whose headers name their sides."""
    found: dict[str, dict[str, tuple[str, int]]] = {side: {} for side in SIDES}
    for place, text in enumerate(header):
        # A lone C or P is too little to go by.
        alone = _SIDE_WORDS.get(letters(text)) if len(letters(text)) > 2 else None
        if sided := (alone, _CONTRACT) if alone else split_side(text):
            side, stem = sided
            if found[side].setdefault(letters(stem) + "%" * ("%" in stem), (stem, place))[1] != place:
                raise InputError(f"two columns are the {side}s' {stem!r}; drop {text!r} or the other")
    calls, puts = found.values()
    return [_Pair(stem, place, puts[key][1]) for key, (stem, place) in calls.items() if key in puts]


def _calls_are_left(
    repeated: Sequence[_Pair], named: Sequence[_Pair], title: Sequence[str], sample: Sequence[Sequence[str]]
) -> bool | None:
    """Tell which of two blocks of repeated headers is the calls', or return None if that is not shown.

    It shows by a column in each block whose header or cells name the side, or by "Calls" and "Puts" above.
    """
    if not repeated:
        return None
    left_end, right_start = max(pair.call for pair in repeated), min(pair.put for pair in repeated)
    verdicts = {
        pair.call < pair.put
        for pair in named
        if min(pair[1:]) < right_start and max(pair[1:]) > left_end and left_end < right_start
    }
    for _, *places in repeated:
        left, right = ({_SIDE_WORDS.get(letters(cell)) for cell in sample[at] if cell} for at in places)
        if len(left) == len(right) == 1 and left | right == set(SIDES):
            verdicts.add("call" in left)
    above = [_SIDE_WORDS[word] for word in map(letters, title) if word in _SIDE_WORDS]
    if set(above) == set(SIDES) and left_end < right_start:
        verdicts.add(above[0] == "call")
    return verdicts.pop() if len(verdicts) == 1 else None


def _stated_pairs(header: Sequence[str], columns: Mapping[str, str], found: Sequence[_Pair]) -> list[_Pair]:
    """Return the pairs that the user named. One side may go by a header of its own, such as put_bid."""

    def place(side: str, name: str) -> int:
        sided = f"{side}_{name}"
        if sided in columns:
            # Where a header is repeated, the side tells which of the two is meant.
            own = set(places_of(columns[sided], header)) & {getattr(pair, side) for pair in found}
            return own.pop() if len(own) == 1 else place_of(sided, columns[sided], header)
        for at, text in enumerate(header):
            if (parts := split_side(text)) and parts[0] == side and named_by(parts[1], [name]):
                return at
        raise InputError(f"only one side has a column {name}; give --column {sided}=HEADER too")

    pairs = []
    for name in dict.fromkeys(sided.partition("_")[2] for sided in columns):
        call, put = place("call", name), place("put", name)
        if call == put:
            raise InputError(f"call_{name} and put_{name} are both column {call + 1}; name one for each side")
        pairs.append(_Pair(f"{name} (%)" if "%" in header[call] else name, call, put))
    return pairs


def _arranged(header: Sequence[str], pairs: list[_Pair]) -> SideBySide:
    own = {place for pair in pairs for place in pair[1:]}
    shared = [place for place in range(len(header)) if place not in own]
    # A quote that the sides share is the underlying's, and must not be read as theirs.
    taken = {*QUOTES, *(letters(pair.name) for pair in pairs)}
    names = [header[place] for place in shared]
    names = [set_aside(name, header) if letters(name) in taken else name for name in names]
    return SideBySide([*names, "payoff", *(pair.name for pair in pairs)], shared, pairs)
