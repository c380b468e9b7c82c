"""The time value of a continuous average.

The averaging adds a drift. With λ for the fraction of the remaining forward that is fixed in a unit of time,

    w_τ = σ² (½ w_xx − w/8 + ½ δ(x)) + λ ((1 − e^(−x)) (w_x + w/2) − w).

λ is about 1/τ, so it damps the errors that are made near expiry. The time steps are Radau IIA.
"""

import math

import numpy as np

from ....contracts.schedule import SAME_DATE
from ....fem import forms
from ....pde.averaging import AveragingProblem
from ....stepping.schemes.radau import radau_tableau
from ....util.arrays import Array
from ....util.linalg import factorise_entries
from ....util.partition import split_evenly
from .space import TimeValueSpace

# All are empirical.
_STEPS = 4
_GRADING_POWER = 2
"""The steps are uniform in this root of the time to expiry."""
_LARGE_JUMP = 0.3
"""A relative jump of σ² from which on the steps are graded towards it."""
_FIRST_STEP = 0.01
"""The first step after such a jump is at most this fraction of the maturity."""
_STEP_RATIO = 3.0
"""The ratio of the lengths of the steps that follow it."""


def step_times(problem: AveragingProblem, parts: int) -> Array:
    """Return calendar times graded towards expiry. Each step of the coarsest grid is split into `parts`."""
    graded = problem.maturity * (1 - np.linspace(1, 0, _STEPS + 1) ** _GRADING_POWER)
    stops = problem.stops if problem.sampled else problem.schedule.event_dates
    edges = problem.with_breaks(stops, np.union1d(graded[1:-1], _before_jumps(problem)))
    roots = (problem.maturity - np.array(edges)) ** (1 / _GRADING_POWER)
    times = problem.maturity - split_evenly(roots, parts) ** _GRADING_POWER
    times[0] = 0.0
    return times


def _before_jumps(problem: AveragingProblem) -> list[float]:
    """Return times graded geometrically towards each large jump of the variance, which starts a transient."""
    dates = np.array(problem.dates)
    lengths = np.diff(dates)
    variances = np.abs(np.diff(problem.variance_curve.integral(dates)))
    earlier, later = (variances / lengths)[:-1], (variances / lengths)[1:]
    times: list[float] = []
    for k in np.flatnonzero(np.abs(earlier - later) > _LARGE_JUMP * np.maximum(earlier, later)):
        # The first step has to span a variance of about 1 at most, and a small fraction of the maturity.
        size = (1 + variances[k]) * lengths[k] / (problem.maturity * _FIRST_STEP)
        count = math.ceil(math.log(size, _STEP_RATIO))
        times.extend(dates[k + 1] - lengths[k] / _STEP_RATIO ** np.arange(1, count + 1))
    return times


def _just_after_dates(problem: AveragingProblem, times: Array) -> Array:
    """Return the earlier end of each step, moved slightly into the step where a coefficient may jump."""
    dates = np.array(problem.dates[1:])
    margin = 2 * SAME_DATE * problem.maturity
    on_date = np.abs(dates[np.searchsorted(dates[:-1], times[:-1] - margin)] - times[:-1]) < margin
    return times[:-1] + on_date * np.minimum(margin, np.diff(times) / 2)


def march_continuously(problem: AveragingProblem, space: TimeValueSpace, times: Array, stages: int) -> Array:
    """Return the coefficients of the time value today."""
    drift = -np.expm1(-(space.nodes[:-1, None] + space.widths[:, None] * space.cell.points))
    averaging = space.cell_matrices(forms.log_operator, diffusion=0.0, drift=drift, rate=1 - drift / 2)
    mass, diffusion, averaging = map(space.dense, (space.mass, space.diffusion, averaging))
    rows, columns = np.nonzero(space.dense(np.ones_like(space.mass)))
    # Unknown i of stage k is number i·s + k, which keeps the matrix banded.
    stage = np.arange(stages)
    tableau = radau_tableau(stages)
    places = np.broadcast_arrays(
        rows[:, None, None] * stages + stage[:, None], columns[:, None, None] * stages + stage
    )
    all_rows, all_columns = (each.ravel() for each in places)
    coupling = mass[rows, columns, None, None] * tableau.inverse
    operators = np.column_stack([diffusion[rows, columns], averaging[rows, columns]])

    lengths = np.diff(times)[:, None]
    stage_times = times[1:, None] - lengths * tableau.nodes
    stage_times[:, -1] = _just_after_dates(problem, times)
    variances = lengths * problem.variance_curve(stage_times) + 0 * stage_times
    averaging_rates = (
        lengths
        * problem.forward.of_spot(stage_times)
        / (problem.maturity * problem.forward.after(stage_times))
    )
    w = np.zeros(len(mass))
    for variance, averaging_rate in zip(variances[::-1], averaging_rates[::-1], strict=True):
        entries = coupling.copy()
        entries[:, stage, stage] += operators @ np.array([variance, averaging_rate])
        right = np.outer(space.source[1:-1] - diffusion @ w, variance) - np.outer(
            averaging @ w, averaging_rate
        )
        solve = factorise_entries(len(w) * stages, all_rows, all_columns, entries.ravel())
        w = w + solve(right.ravel())[stages - 1 :: stages]
    return np.pad(w, 1)
