"""A contract whose events are all on dates. Its steps are exact, so only the meshes are refined."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....models.black_scholes.problem import BlackScholesProblem
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Estimate
from ...sensitivities import by_differences
from .march import DatedMarch
from .pieces import Pieces
from .quoting import probes_about, today

_LEVELS = 5


def bermudan_attempts(
    problem: BlackScholesProblem, spots: Array, tol: float, delegate: Delegate
) -> Iterator[Attempt]:
    """Yield each level but the first, with its change from the one before as its error."""
    probes = probes_about(problem, spots)
    march = DatedMarch(problem, probes, tol)
    previous = None

    def finish(level: int, pieces: Pieces, error: Array) -> Estimate:
        def reprice(shifted: BlackScholesProblem) -> Array:
            # The meshes change with the parameters, so a finer level keeps that noise out of vega and rho.
            solved = DatedMarch(shifted, probes, tol).solve(level + 1)
            if solved is None:
                return delegate(shifted, spots, tol).derivatives.value
            return today(shifted, solved).value(spots)

        derivatives = today(problem, pieces).derivatives(spots)
        return Estimate(derivatives, error, by_differences(problem, reprice, tol))

    for level in range(_LEVELS):
        if (pieces := march.solve(level)) is None:
            return
        values = pieces.at(probes)
        if previous is not None:
            least = march.least_error(values[0])
            error = np.abs(values - previous).max(axis=(0, 2)) + least
            yield Attempt(values[0, :, -1], error, partial(finish, level, pieces, error), conclusive=False)
            if least.max() > tol:
                return
        previous = values
