"""One level of a study: a solve, its errors, and the control of the error that is not being studied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError
from ..solver.two_factor_solution import AnySolution
from ..util.arrays import Array
from .dimensions import geometry_of
from .norms import MEASURES, Probes, Split
from .reference import Exact, Reference
from .setups import Setup

# These constants are all empirical.
_ALLOWED = np.array([0.03, 0.03, 0.03, 0.1, 0.1, 0.1])
"""For each of `MEASURES`, the fraction of it that the other error may be. Pointwise errors are erratic."""
_FLOOR = 0.3
"""An error has hit a floor if some other cause accounts for more than this fraction of it."""
MIN_NOISE, MAX_NOISE = 30, 30_000
"""The rounding error of any solve, and of a long or ill-conditioned one, in multiples of a single one."""
STALLED_RATIO = 0.6
"""A difference between levels has stopped falling if it is more than this fraction of the one before."""
_RETIMED_SECONDS = 1.0
"""A solve that is quicker than this is timed a second time."""
_SCHEMES_WITH_FEW_STEPS = (None, "radau", "bdf2", "rannacher", "single-pole")
"""The schemes that are stable, and damp a kink, with any number of steps."""


@dataclass(frozen=True)
class Level:
    """A set-up to measure.

    Attributes
    ----------
    other : {"time", "space", None}
        The error that should stay below the measured one.
    fixed : bool
        Whether the user set the resolution of that other error, so that it is measured but not reduced.
    """

    setup: Setup
    other: str | None
    fixed: bool = False
    label: str = ""


@dataclass(frozen=True)
class Outcome:
    """What was measured on one level.

    Attributes
    ----------
    sizes : dict
        The columns that describe the solve, such as ``cells`` and ``steps``.
    errors : ndarray
        The error in each of `MEASURES`.
    floors : tuple of str
        For each measure, the other cause that limits it, or "".
    noise : ndarray
        For each measure, the largest error that rounding could account for.
    split : Split or None
        Where the L2 error lies.
    free_boundary : bool
        Whether the solution meets the payoff of an American option somewhere.
    """

    sizes: dict[str, Any]
    errors: Array
    floors: tuple[str, ...]
    noise: Array
    split: Split | None = None
    free_boundary: bool = False


def first_steps(setup: Setup) -> Setup:
    """Start a damped scheme with few steps, which are then doubled. Any other keeps its own default."""
    if setup["steps"] is not None or setup.grid_steps or setup["scheme"] not in _SCHEMES_WITH_FEW_STEPS:
        return setup
    return setup.changed(steps=4 * geometry_of(setup.model).intervals(setup))


def measure(reference: Reference, level: Level) -> Outcome:
    """Solve a level, halving the step or the cells until the other error is small."""
    geometry = geometry_of(level.setup.model)
    setup = reference.imposed(first_steps(level.setup) if level.other == "time" else level.setup)
    solution = first_solution = setup.solve()
    probes, exact = reference.sampled_for(setup, solution)
    field = geometry.field(solution, probes.points)
    noise = probes.rounding(exact)
    # For each measure: the estimate of the other error, and how many times in a row it has failed to fall.
    other, stalls = np.zeros(len(MEASURES)), np.zeros(len(MEASURES))
    noisy = stalls > 0
    while level.other is not None and (better := finer(setup, solution, level.other)) is not None:
        better_field = geometry.field(better[1], probes.points)
        before = other
        other = probes.norms(better_field - field)
        stalls = np.where((before > 0) & (other > STALLED_RATIO * before), stalls + 1, 0)
        # An ill-conditioned method is noisy far above one rounding error, and no refinement helps.
        ill_conditioned = stalls[0] >= 3 and solution.stats.steps >= 128
        noisy = (other < np.where(stalls > 0, MAX_NOISE, MIN_NOISE) * noise) | ill_conditioned
        allowed = _ALLOWED * np.maximum(probes.norms(field - exact), reference.errors)
        if level.fixed or not (other > allowed)[~noisy].any() or exhausted(setup, solution, level.other):
            break
        setup, solution = better
        field = better_field
        if before[0] > 3 * other[0] and not (other / 3 > allowed)[~noisy].any():
            # The differences fall threefold or faster, so the next, most expensive solve is not needed.
            other = other / 3
            break

    errors = probes.norms(field - exact)
    causes: dict[str, Array | float] = {
        "rounding": np.maximum(MIN_NOISE * _FLOOR * noise, other * noisy),
        "domain": _domain_error(reference, setup, probes, field) if level.setup["boundary"] else 0,
        level.other or "": other * ~noisy,
        "reference": reference.errors,
    }
    result = sizes(setup, solution)
    if solution is first_solution and solution.stats.seconds < _RETIMED_SECONDS:
        # A first solve may have paid for loading compiled code and tabulating an element.
        result["seconds"] = min(result["seconds"], setup.solve().stats.seconds)
    split = geometry.split(solution, probes, field[0] - exact[0])
    free_boundary = setup.american and geometry.exercises(solution)
    return Outcome(result, errors, floors(errors, causes), MAX_NOISE * noise, split, free_boundary)


def sizes(setup: Setup, solution: AnySolution) -> dict[str, Any]:
    """Return the columns that describe a solve."""
    geometry, stats = geometry_of(setup.model), solution.stats
    return {
        "cells": geometry.cells(solution),
        "degree": geometry.degree(setup),
        "dofs": stats.unknowns,
        "steps": stats.steps,
        "seconds": stats.seconds,
    }


def floors(errors: Array, causes: Mapping[str, Array | float]) -> tuple[str, ...]:
    """Name, for each measure, the largest of the causes if it is a large fraction of the error."""
    amounts = np.nan_to_num(np.broadcast_arrays(errors, *causes.values())[1:])
    names = np.array(list(causes))[amounts.argmax(axis=0)]
    return tuple(np.where(amounts.max(axis=0) > _FLOOR * errors, names, "").tolist())


def finer(setup: Setup, solution: AnySolution, axis: str) -> tuple[Setup, AnySolution] | None:
    """Return the set-up with half the step or half the cells' width, and its solution, if there is one."""
    try:
        if axis == "time":
            better = setup.changed(steps=2 * setup.steps_of(solution))
        else:
            better = geometry_of(setup.model).bisected(setup)
        return better, better.solve()
    except (InputError, ConvergenceError):
        # The level itself is valid, but a finer one is too large, or unstable in an explicit scheme.
        return None


def exhausted(setup: Setup, solution: AnySolution, axis: str) -> bool:
    """Tell whether a solve is too large to be refined further along an axis, "time" or "space"."""
    if axis == "time":
        return solution.stats.steps >= geometry_of(setup.model).max_steps
    return 4 * solution.stats.unknowns > geometry_of(setup.model).max_unknowns


def _domain_error(reference: Reference, setup: Setup, probes: Probes, field: Array) -> Array | float:
    """Return the change in the solution when exact data replace the user's boundary condition."""
    if not isinstance(reference, Exact):
        return 0
    with_exact_data = reference.imposed(setup.changed(boundary=None)).solve()
    return probes.norms(geometry_of(setup.model).field(with_exact_data, probes.points) - field)
