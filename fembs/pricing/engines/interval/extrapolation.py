"""American contracts of any kind to a tolerance: halve the cells and the steps, and extrapolate."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ....mesh.grading import apportion
from ....pde.one_factor import OneFactorProblem
from ....stepping.kernels import WIDTH
from ....stepping.profiles import Profile
from ....util.arrays import Array
from ...convergence import slow_convergence_error
from ...refinement import Attempt, Estimate, refine
from .domain import TruncatedDomain
from .levels import MAX_WORK, Levels
from .obstacle import march_together
from .policy_sensitivities import PolicySensitivity

# All are empirical.
_ROUGH_SAFETY = 2.0
"""A factor on the error if a coefficient has a jump or a kink that the mesh does not follow."""
_BOUNDARY_SAFETY = 2.5
"""A factor on the error of a spot at the exercise boundary."""


class Request(NamedTuple):
    """A problem, the spots at which to price it, and the tolerance."""

    problem: OneFactorProblem
    spots: Array
    tol: float


class _Refinement:
    """One request's prices on successive levels, and their error."""

    def __init__(self, domain: TruncatedDomain, spots: Array, tol: float) -> None:
        self.domain = domain
        self.spots = spots
        self.tol = tol
        self.levels = Levels(domain, tol / 20)
        self._probes = domain.probes(spots)
        problem = domain.problem
        scales = domain.scales
        # The error of level 0 is about 1e-3 of the time value, and falls by 8 a level with extrapolation.
        self.first_level = int(
            min(max(math.log(1e-4 * problem.scale * min(scales.deviation, 1) / tol, 8) - 1, 0), 3)
        )
        # Only contracts with the same key march together, so one that has to be alone gets its own.
        alone = bool(problem.inner_barriers) or problem.sampled
        side = getattr(problem.payoff, "side", 0)
        self.group_key = side, len(problem.schedule.event_dates), alone and id(self)
        self._values: list[Array] = []
        self._differences: list[Array] = []
        self.error = np.full(len(spots), np.inf)

    def record(self, level: int, profile: Profile) -> None:
        """Take in a level's prices, and estimate the error once there are three."""
        self._level = level
        self._profile = profile
        values = self._values
        values.append(profile.value(self._probes.ravel()).reshape(self._probes.shape))
        rounding = 1e-12 * np.abs(values[-1])

        def largest(change: Array) -> Array:
            return np.maximum(np.abs(change) - rounding, 0).max(axis=0)

        if len(values) >= 2:
            self._differences.append(largest(values[-1] - values[-2]))
        if len(values) < 3:
            return
        before, plain = self._differences[-2:]
        # This is 1.5 times the change between the last two Richardson extrapolations.
        extrapolated = largest((4 * values[-1] - 5 * values[-2] + values[-3]) / 2)
        error = np.maximum(extrapolated, np.maximum(plain / 5, before / 20))
        # At the exercise boundary, the error changes irregularly with the position of the nearest node.
        gaps = np.abs(values[-1] - self.domain.problem.payoff(self._probes))[:5]
        error *= np.where(gaps.min(axis=0) < error, _BOUNDARY_SAFETY, 1)
        if (resolution := self.domain.resolution) is not None:
            error = np.maximum(
                error, slow_convergence_error(self._differences, self.tol, self.domain.problem.scale)
            )
            error *= _ROUGH_SAFETY if resolution.rough else 1
        self.error = error + self.domain.truncation

    def attempt(self) -> Attempt:
        """Return the last level, extrapolated."""
        domain = self.domain
        profile = self._profile
        level = self._level
        error = self.error
        latest = self._values[-1][0]
        differences = self._differences[:]
        correction = (latest - self._values[-2:][0][0]) / 3

        def finish() -> Estimate:
            plain = profile.derivatives(self.spots)
            held = plain.value != domain.problem.payoff(self.spots)
            extrapolated = plain._replace(value=plain.value + held * correction)
            sensitivity = PolicySensitivity(domain, self.spots, self.tol)
            return Estimate(extrapolated, error, sensitivity, self.levels.quadrature_error(level))

        cautious_error = partial(slow_convergence_error, differences, self.tol, domain.problem.scale)
        return Attempt(latest + correction, error, finish, cautious_error if differences else None)


def _refine_together(refinements: list[_Refinement]) -> Iterator[None]:
    """March the contracts in vector lanes, with equally many cells and steps. Yield after each level."""
    first = refinements[0].levels
    if len(refinements) > 1:
        cells = max(each.levels.cells.sum() for each in refinements)
        steps = np.max([each.levels.steps for each in refinements], axis=0)
        for each in refinements:
            each.levels.cells = apportion(cells, each.levels.cells)
            each.levels.steps = steps
    start = min(each.first_level for each in refinements)
    start = min(start, max(int(math.log(MAX_WORK / first.work(0), 4)) - 2, 0))
    for level in itertools.count(start):
        profiles = march_together([each.levels.lane(level) for each in refinements], first.step_counts(level))
        for each, profile in zip(refinements, profiles, strict=True):
            each.record(level, profile)
        yield
        refinements = [each for each in refinements if not each.error.max() <= each.tol]
        # An error estimate needs three levels, so the limit of work is higher until there are three.
        if not refinements or first.work(level + 1) > MAX_WORK * (4 if level < start + 2 else 1):
            return


def obstacle_attempts(domain: TruncatedDomain, spots: Array, tol: float) -> Iterator[Attempt]:
    """Yield the levels of one contract with American exercise."""
    refinement = _Refinement(domain, spots, tol)
    for _ in _refine_together([refinement]):
        yield refinement.attempt()


def price_obstacles(requests: Sequence[Request]) -> list[Estimate]:
    """Price contracts with American exercise. Those of like structure and size march in the same lanes."""
    refinements = [_Refinement(TruncatedDomain(*request), request.spots, request.tol) for request in requests]
    groups: dict[object, list[_Refinement]] = {}
    for each in sorted(
        refinements, key=lambda each: each.domain.scales.deviation * each.domain.problem.scale / each.tol
    ):
        size = round(math.log2(each.levels.work(0)) / 2)
        groups.setdefault((each.group_key, size), []).append(each)
    for group in groups.values():
        for first in range(0, len(group), WIDTH):
            for _ in _refine_together(group[first : first + WIDTH]):
                pass
    return [refine([each.attempt()], each.tol) for each in refinements]
