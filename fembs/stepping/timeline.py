"""Time grids: the steps between the stops of a march."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.schedule import SAME_DATE
from ..errors import InputError
from ..mesh.grading import apportion
from ..util import checks, limits
from ..util.arrays import Array
from .schemes.base import Step

TIME_GRIDS = {"uniform": 1, "graded": 2}
"""The power p in τ = (k/n)ᵖ over each interval. Graded steps are uniform in √τ, the width of a kink."""


@dataclass(frozen=True)
class Steps(Sequence[Step]):
    """The steps over one interval of the time to expiry, made on demand."""

    start: float
    end: float
    number: int
    power: int = 1

    def __len__(self) -> int:
        return self.number

    def time(self, index: Any) -> Any:
        """Return τ after so many steps."""
        fraction = (index / self.number) ** self.power
        return self.start * (1 - fraction) + self.end * fraction

    def __getitem__(self, index: Any) -> Any:
        k = range(self.number)[index]
        if isinstance(k, range):
            return [self[each] for each in k]
        return Step(self.time(k), self.time(k + 1), self._length(k))

    def _length(self, k: int) -> float:
        return (self.end - self.start) / self.number if self.power == 1 else self.time(k + 1) - self.time(k)


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenSteps(Steps):
    """Steps between the increasing times `taus`, with their `lengths`."""

    taus: Array
    lengths: Array

    def time(self, index: Any) -> Any:
        """Return τ after so many steps."""
        return self.taus[index] if np.ndim(index) else float(self.taus[index])

    def _length(self, k: int) -> float:
        return float(self.lengths[k])


def read_grid(times: ArrayLike, maturity: float) -> Array:
    """Check a user's calendar times, and return them with today and maturity as their ends."""
    grid = checks.array("time_grid", times)
    slack = SAME_DATE * maturity
    if grid.ndim != 1 or not 1 <= len(grid) <= limits.MAX_STEPS + 1:
        raise InputError(
            f"time_grid must be 'uniform', 'graded' or a list of 1 to {limits.MAX_STEPS + 1:,} calendar "
            f"times, but has shape {grid.shape}"
        )
    if (outside := grid[(grid < -slack) | (grid > maturity + slack)]).size:
        raise InputError(
            f"time_grid holds the time {outside[0]:g}; give times from 0 to the maturity {maturity:g}"
        )
    if (backwards := np.flatnonzero(np.diff(grid) <= 0)).size:
        first, second = grid[backwards[0] : backwards[0] + 2]
        raise InputError(f"time_grid must be strictly increasing, but {second:g} follows {first:g}; sort it")
    # Times that differ only by rounding are merged.
    inner = grid[(np.diff(grid, prepend=0) > slack) & (grid < maturity - slack)]
    return np.concatenate([[0.0], inner, [maturity]])


def plan_given_steps(stops: Array, taus: Array, parts: int) -> list[Steps]:
    """Return the steps between the increasing `taus` and the stops, each divided into equal parts."""
    slack = SAME_DATE * stops[-1]
    merged = []
    for start, end in itertools.pairwise(stops):
        first, last = np.searchsorted(taus, [start + slack, end - slack])
        merged.append(np.concatenate([[start], taus[first:last], [end]]))
    if (total := parts * sum(len(each) - 1 for each in merged)) > limits.MAX_STEPS:
        raise InputError(f"time_grid and the events make {total:,} steps; take at most {limits.MAX_STEPS:,}")
    plan: list[Steps] = []
    for times in merged:
        lengths = (_without_rounding(np.diff(times), stops[-1]) / parts).repeat(parts)
        divided = np.interp(np.arange(len(lengths) + 1) / parts, np.arange(len(times)), times)
        plan.append(
            GivenSteps(float(times[0]), float(times[-1]), len(lengths), taus=divided, lengths=lengths)
        )
    return plan


def _without_rounding(lengths: Array, maturity: float) -> Array:
    """Make lengths equal that differ only by the rounding of their times, so that factors are reused."""
    noise = 8 * np.spacing(maturity)
    ordered = np.sort(lengths)
    least = ordered[np.diff(ordered, prepend=-np.inf) > noise]
    nearest = least[np.searchsorted(least, lengths, side="right") - 1]
    return np.where(lengths - nearest <= noise, nearest, lengths)


def plan_steps(stops: Array, steps: int, grid: str, *, at_least: int = 1) -> list[Steps]:
    """Divide a number of steps among the intervals between increasing stops."""
    power = checks.choice("time_grid", grid, TIME_GRIDS)
    if len(stops) < 2:
        return []
    counts = np.maximum(apportion(steps, np.diff(stops) ** (1 / power)), at_least)
    return [
        Steps(start, end, count, power)
        for start, end, count in zip(stops[:-1].tolist(), stops[1:].tolist(), counts.tolist(), strict=True)
    ]
