"""An American call or put with a barrier on dates, as the limit of Bermudans.

A Bermudan whose dates are Δ apart is worth less than the American by aΔ + bΔ^(3/2) + …. Richardson
extrapolation of three Bermudans, each with twice the dates of the one before, removes both terms.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Estimate
from ...sensitivities import by_differences
from .march import DatedMarch
from .pieces import Pieces
from .quoting import after_dividends, probes_about, today

# These are empirical.
_EVEN_DATES = 128
"""The exercise dates of the first Bermudan that are uniform in t."""
_EARLY_DATES = 48
"""Its further dates, which are uniform in the cube root of t.

They serve a spot beside the exercise boundary, where the error has no expansion in Δ.
"""
_MAX_DOUBLINGS = 6
_MAX_DATES = 400_000
_COARSE_TOLERANCE = 1e-5
"""A tolerance below this fraction of the strike skips the coarsest mesh."""
_MESH_SHARE = 0.2
"""The fraction of the tolerance that is left to the error of the meshes."""
_FINEST_MESH = 4
_SAFETY = 2.0
_TIE = 1e-10
"""A price that is closer to the payoff than this fraction of the strike counts as exercised."""

_WEIGHTS = np.linalg.solve(0.5 ** np.outer([0, 1, 1.5], range(3)), [1, 0, 0])
"""The weights of three Bermudans that cancel the terms in Δ and in Δ^(3/2)."""
_ROOTS = np.linspace(0, 1, 4097)
_COUNTS = _EVEN_DATES * _ROOTS**3 + _EARLY_DATES * _ROOTS
"""The number of dates up to each t, tabulated at the cube roots `_ROOTS` of t/T."""


def exercise_times(problem: BlackScholesProblem, doublings: int) -> Array:
    """Return the times between the event dates at which a Bermudan of the sequence may also be exercised."""
    dates = np.array([t for t in problem.schedule.event_dates if t >= problem.schedule.american_from])
    counts = np.interp(np.cbrt(dates / problem.maturity), _ROOTS, _COUNTS)
    parts = np.maximum(np.ceil(np.diff(counts)), 1).astype(int) << doublings
    firsts = np.append(0, parts.cumsum())
    further = np.interp(np.setdiff1d(np.arange(firsts[-1]), firsts), firsts, counts)
    return problem.maturity * np.interp(further, _COUNTS, _ROOTS) ** 3


def american_attempts(
    problem: BlackScholesProblem, spots: Array, tol: float, delegate: Delegate
) -> Iterator[Attempt]:
    """Yield each extrapolation.

    Its error is the change between the last two extrapolations of first order, plus the error of the meshes.
    """
    probes = probes_about(problem, spots)

    def march(each: BlackScholesProblem, doublings: int) -> DatedMarch:
        return DatedMarch(each, probes, tol, exercise_times(each, doublings))

    def at_probes(pieces: Pieces) -> Array:
        values = pieces.at(probes)
        if problem.schedule.may_exercise(0.0):
            values[..., 0] = np.maximum(values[..., 0], problem.payoff(problem.scale * np.exp(probes)))
        return values

    def finish(doublings: int, level: int, solved: Sequence[Pieces], error: Array) -> Estimate:
        def reprice(shifted: BlackScholesProblem) -> Array:
            again = [march(shifted, doublings - back).solve(level + 1) for back in (2, 1, 0)]
            if len(found := [each for each in again if each is not None]) < len(again):
                return delegate(shifted, spots, tol).derivatives.value
            return _extrapolated(shifted, found, spots).value

        return Estimate(_extrapolated(problem, solved, spots), error, by_differences(problem, reprice))

    # Choose the level of the meshes on the second Bermudan.
    second = march(problem, 1)
    level = int(tol < _COARSE_TOLERANCE * problem.scale)
    coarse = second.solve(level)
    while True:
        level += 1
        if level > _FINEST_MESH or coarse is None or (fine := second.solve(level)) is None:
            return
        mesh_error = np.abs(at_probes(fine) - at_probes(coarse)).max(axis=(0, 2))
        if mesh_error.max() <= _MESH_SHARE * tol:
            break
        coarse = fine

    solved: list[Pieces] = []
    for doublings in range(_MAX_DOUBLINGS + 1):
        if doublings == 1:
            current = second
            pieces: Pieces | None = fine
        else:
            current = march(problem, doublings)
            pieces = current.solve(level)
        if pieces is None:
            return
        solved = [*solved[-2:], pieces]
        if doublings < 2:
            continue
        first, middle, last = values = np.array([at_probes(each) for each in solved])
        least = np.abs(_WEIGHTS).sum() * current.least_error(last[0])
        error = _SAFETY * np.abs(2 * last - 3 * middle + first).max(axis=(0, 2)) + mesh_error + least
        estimate = partial(finish, doublings, level, solved, error)
        yield Attempt(_WEIGHTS @ values[:, 0, :, -1], error, estimate, conclusive=False)
        if least.max() > tol or 2 * len(current) > _MAX_DATES:
            return


def _extrapolated(problem: BlackScholesProblem, solved: Sequence[Pieces], spots: Array) -> Derivatives:
    """Return the extrapolated price. Where any Bermudan is exercised today, the last gives the Greeks."""
    parts = [today(problem, pieces).derivatives(spots) for pieces in solved]
    limit = Derivatives.combined(list(zip(_WEIGHTS, parts, strict=True)))
    if not problem.schedule.may_exercise(0.0):
        return limit
    payoff = problem.payoff(spots)
    dropped = problem.payoff(after_dividends(problem, spots))
    values = np.array([part.value for part in parts])
    tie = _TIE * problem.scale
    live = problem.is_live(spots, 0.0)
    touching = live & (np.abs(values - payoff) <= tie) & (payoff > 0)
    near = (touching | (live & (np.abs(values - dropped) <= tie))).any(axis=0)
    limit = limit.replaced(near, parts[-1].take(near))._replace(value=limit.value)
    return limit.replaced(touching[-1], problem.payoff_derivatives(spots[touching[-1]]))
