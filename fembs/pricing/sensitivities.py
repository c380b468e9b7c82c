"""Vega and rho, as differences of the solver's prices under shifted models."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..pde.problem import Problem
from ..util.arrays import Array
from .refinement import Sensitivity

Reprice = Callable[[Any], Array]
"""Gives the values of a slightly shifted problem on the same mesh and steps, so that they vary smoothly."""

# All are empirical.
_STEP, _LONG_STEP = 2e-4, 1e-3
"""The steps of the differences of order 2 and 4, as shares of the problem's `sensitivity_units`."""
_TIGHT = 2.5e-8
"""Below this share of the strike, a tolerance calls for differences of order 4."""
_SHARE_OF_RATE = 0.1
"""With early exercise the price bends like r / log r, so a step in r is at most this share of r."""
_SHORTEST_STEP = 1e-7


def by_differences(problem: Problem, reprice: Reprice, tol: float = math.inf) -> Sensitivity:
    """Return vega and rho by differences. No step crosses σ = 0 or, with early exercise, r = 0."""

    def sensitivity(parameter: str) -> Array:
        def at(shift: float) -> Array:
            return reprice(problem.shifted(parameter, shift))

        def central(step: float) -> Array:
            return (at(step) - at(-step)) / (2 * step)

        def one_sided(step: float) -> Array:
            near, middle, far = (at(k * step) for k in range(3))
            return (4 * (middle - near) - (far - near)) / (2 * step)

        if problem.maturity == 0:
            return np.zeros_like(reprice(problem))
        unit = problem.sensitivity_units()[parameter]
        level = problem.parameter_size(parameter)
        step = max(_STEP * unit, _SHORTEST_STEP / 10)
        longest = 2 * _LONG_STEP * unit if tol < _TIGHT * problem.scale else step
        if parameter != "rate" and level < longest:
            return one_sided(step if level else _SHORTEST_STEP)
        if (
            parameter == "rate"
            and problem.option.exercise is not None
            and longest > _SHARE_OF_RATE * abs(level)
        ):
            # An exercise region may appear as r passes 0, so no step crosses it.
            side = _sign_without_exercise(problem)
            if side * level >= 0 or _SHARE_OF_RATE * abs(level) < _SHORTEST_STEP / 10:
                return one_sided(side * step)
            return central(min(step, _SHARE_OF_RATE * abs(level)))
        return central(step) if longest == step else (4 * central(longest / 2) - central(longest)) / 3

    return sensitivity


def _sign_without_exercise(problem: Problem) -> int:
    """Return the sign of r for which interest is no reason to exercise. It is −1 for a put."""
    levels = problem.scale * np.geomspace(0.4, 2.5, 16)
    states = np.stack(np.meshgrid(*[levels, 1.1 * levels][: problem.factors]), axis=-1)
    # The cash in a payoff a + b·S is what does not grow with the spots.
    value = problem.pays(states)
    grown = problem.pays(states * (1 + 1e-6))
    return -1 if (value - (grown - value) / 1e-6).sum() > 1e-6 * problem.scale else 1
