"""American contracts of any kind to a tolerance: halve the cells and the steps, and extrapolate."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..grids import apportion
from ..problem.problem import Problem
from ..stepping.events import Profile
from ..stepping.kernels import WIDTH
from .layout import Layout
from .obstacle import Lane, march_together
from .paying import is_paying_vanilla, march_paying
from .quote import Estimate

_MAX_WORK = 4e8
"""Cells times steps, beyond which no finer level is tried: some ten seconds."""
_DENSITY, _STEPS = 2.0, 20


class Request(NamedTuple):
    """A problem, the spots at which to price it, and the tolerance."""

    problem: Problem
    spots: Array
    tol: float


class _Climb:
    """One request's way up the levels. Level n has 2ⁿ times the cells and the steps of level 0."""

    def __init__(self, request: Request) -> None:
        self.spots, self.tol = request.spots, request.tol
        self.layout = layout = Layout(*request)
        self._equations, self._probes = layout.equations(), layout.probes(self.spots)
        problem, reach = layout.problem, layout.reach
        shares = np.sqrt(np.diff(problem.dates)[::-1] / problem.maturity)
        self.cells = layout.cells(_DENSITY)
        self.steps = np.ceil(np.maximum(_STEPS * shares * np.maximum(1, layout.haste(shares**2) / 2), 3))
        # The error of level 0 is about 1e-3 of the time value, and falls by 8 a level with extrapolation.
        self.first_level = int(
            min(max(math.log(1e-4 * problem.scale * min(reach.deviation, 1) / self.tol, 8) - 1, 0), 3)
        )
        self.march = march_paying if is_paying_vanilla(problem) else march_together
        self.steady = problem.model.constant
        knock_in, side = len(self._equations) > 1, getattr(problem.payoff, "side", 0)
        self.structure = self.march, self.steady, side, len(shares), knock_in and id(self)
        self._finest: tuple[int, Array] = -1, np.empty(0)
        self._values: list[Array] = []
        self.error = np.full(len(self.spots), np.inf)

    def lane(self, level: int, shifted: Problem | None = None) -> Lane:
        equations = self._equations if shifted is None else self.layout.equations(shifted.model)
        if level > self._finest[0]:
            # The meshes are nested, and several levels are always needed.
            self._finest = level + 3, self.layout.nodes(self.cells << (level + 3))
        return Lane(equations, self._finest[1][:: 1 << (self._finest[0] - level)].copy(), self.tol / 20)

    def step_counts(self, level: int) -> list[int]:
        return [int(steps) << level for steps in self.steps]

    def record(self, level: int, profile: Profile) -> None:
        """Take in a level's prices, and estimate the error once there are three."""
        self._level, self._profile = level, profile
        self._values.append(profile.value(self._probes.ravel()).reshape(self._probes.shape))
        if len(self._values) >= 3:
            earlier, latest = np.diff(self._values[-3:], axis=0)
            rounding = 1e-12 * np.abs(self._values[-1])
            plain, extrapolated, before = (
                np.maximum(np.abs(change) - rounding, 0).max(axis=0)
                for change in (latest, (4 * latest - earlier) / 2, earlier)
            )
            error = np.maximum(extrapolated, np.maximum(plain / 5, before / 20))
            # At the exercise boundary, the error jumps about with the place of the nearest node.
            gaps = np.abs(self._values[-1] - self.layout.problem.payoff(self._probes))[:5]
            self.error = np.where(gaps.min(axis=0) < error, 2.5, 1) * error + self.layout.truncation

    def estimate(self) -> Estimate:
        rows = self._profile.at(self.spots, True)
        held = rows[0] != self.layout.problem.payoff(self.spots)
        rows[0] += held * (self._values[-1][0] - self._values[-2][0]) / 3
        level = self._level

        def reprice(shifted: Problem) -> Array:
            coarse, fine = (
                self.march([self.lane(k, shifted)], self.step_counts(k))[0].value(self.spots)
                for k in (level - 1, level)
            )
            return (4 * fine - coarse) / 3

        return Estimate(rows, self.error, reprice)


def _climb_together(climbs: list[_Climb]) -> None:
    """Give the contracts one size, so that they fit the same lanes, and refine until each has met its tol."""
    cells, steps = (
        max(climb.cells.sum() for climb in climbs),
        np.max([climb.steps for climb in climbs], axis=0),
    )
    for climb in climbs:
        climb.cells, climb.steps = apportion(cells, climb.cells), steps
    effort = cells * steps.sum() * (1 if climbs[0].steady else 3)
    level = min(climb.first_level for climb in climbs)
    level = min(level, max(int(math.log(_MAX_WORK / effort, 4)) - 2, 0))
    for count in itertools.count(1):
        profiles = climbs[0].march([climb.lane(level) for climb in climbs], climbs[0].step_counts(level))
        for climb, profile in zip(climbs, profiles, strict=True):
            climb.record(level, profile)
        climbs = [climb for climb in climbs if not climb.error.max() <= climb.tol]
        level += 1
        if not climbs or (count >= 3 and effort * 4**level > _MAX_WORK):
            return


def price_obstacles(requests: Sequence[Request]) -> list[Estimate]:
    """Price contracts with American exercise. Those of like structure and size march in the same lanes."""
    climbs = [_Climb(request) for request in requests]
    groups: dict[object, list[_Climb]] = {}
    for climb in sorted(
        climbs, key=lambda climb: climb.layout.reach.deviation * climb.layout.problem.scale / climb.tol
    ):
        size = round(math.log2(climb.cells.sum() * climb.steps.sum()) / 2)
        groups.setdefault((climb.structure, size), []).append(climb)
    for group in groups.values():
        for first in range(0, len(group), WIDTH):
            _climb_together(group[first : first + WIDTH])
    return [climb.estimate() for climb in climbs]
