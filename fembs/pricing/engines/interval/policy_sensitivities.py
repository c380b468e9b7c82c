"""Vega and rho of any American contract, with its exercise decisions held fixed."""

import itertools
import warnings

import numpy as np

from ....errors import AccuracyWarning
from ....mesh.grading import Focus
from ....pde.one_factor import OneFactorProblem
from ....util.arrays import Array
from ...sensitivities import by_differences
from .domain import TruncatedDomain
from .levels import MAX_WORK, Levels
from .obstacle import march_together
from .policy import Policy

# All are empirical.
_FIRST_LEVEL = 2
# Two levels have to agree to `_RELATIVE` times the Greek, plus `_ABSOLUTE` times the price's tolerance.
_RELATIVE = 6e-4
_ABSOLUTE = 12.0
_WARNING_EXCESS = 3.0
"""There is a warning if the finest level misses that by more than this factor."""
_NARROWEST_FOCUS = 1e-4
"""In standard deviations."""
_MAX_BOUNDARIES = 8


class PolicySensitivity:
    """The derivatives of a price in σ and r, refined until they converge. See `policy` for the method."""

    def __init__(self, domain: TruncatedDomain, spots: Array, tol: float) -> None:
        self._domain = domain
        self._spots = spots
        self._tol = max(tol, 2.5e-7 * domain.problem.scale)
        self._policies: dict[int, tuple[Levels, Policy]] = {}

    def __call__(self, parameter: str) -> Array:
        """Return the derivative in "vol" or in "rate"."""
        results = []
        gaps = [np.full(len(self._spots), np.inf)]
        for level in itertools.count(_FIRST_LEVEL):
            results.append(self._derivative(parameter, level))
            if len(results) < 2:
                continue
            gaps.append(np.abs(results[-1] - results[-2]))
            # Two levels can agree by chance, so the difference before counts too.
            error = np.maximum(gaps[-1], gaps[-2] / 4)
            best = results[-1] + (results[-1] - results[-2]) / 3
            excess = (error / (_RELATIVE * np.abs(best) + _ABSOLUTE * self._tol)).max()
            if excess <= 1 or self._policy(level)[0].work(level + 1) > MAX_WORK / 3:
                break
        if not excess <= _WARNING_EXCESS:
            name = "rho" if parameter == "rate" else "vega"
            message = (
                f"{name} has not settled on the finest affordable mesh, and may be off by {error.max():.2g}"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return best

    def _derivative(self, parameter: str, level: int) -> Array:
        levels, policy = self._policy(level)

        def reprice(shifted: OneFactorProblem) -> Array:
            (profile,) = march_together(
                [levels.lane(level, shifted)], levels.step_counts(level), policy.rewind()
            )
            return profile.value(self._spots)

        return by_differences(self._domain.problem, reprice)(parameter)

    def _policy(self, level: int) -> tuple[Levels, Policy]:
        """Record a level's decisions, on a mesh that is fine at today's boundary of the level before."""
        if level not in self._policies:
            domain = self._domain
            if level >= _FIRST_LEVEL:
                domain = domain.refocused(self._foci(self._policy(level - 1)[1].boundaries))
            levels = Levels(domain, solve_tol=0.0)
            policy = Policy()
            march_together([levels.lane(level)], levels.step_counts(level), policy)
            self._policies[level] = levels, policy
        return self._policies[level]

    def _foci(self, boundaries: Array) -> list[Focus]:
        """Refine towards those boundaries that are near a spot, since the decisions change only at nodes."""
        deviation = self._domain.scales.deviation
        starts = self._domain.problem.on_axis(self._spots)
        foci = []
        for low, high in boundaries.tolist():
            middle = (low + high) / 2
            distance = np.abs(starts - middle).min()
            width = max(high - low, distance / 20, _NARROWEST_FOCUS * deviation)
            if distance < 2 * deviation:
                foci.append(Focus(middle, middle, width))
        return sorted(foci, key=lambda focus: focus.width)[:_MAX_BOUNDARIES]
