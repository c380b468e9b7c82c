"""Keeping the defaults of `solve` honest.

The default cells and steps follow from the problem's length scales, and suit every method on ordinary
contracts. No such rule covers every pairing of method, coordinates, scheme and contract, so a solve that
uses both defaults is compared with a coarser one.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable

import numpy as np

from .arrays import Array
from .errors import AccuracyWarning, ConvergenceError, InputError
from .grids import LineSpace
from .problem.equation import Equation
from .solution import Solution
from .stepping.settings import MarchSettings
from .system import Space

_DOUBT = 1e-3
_WIDTHS_IN_DEFAULT_STEPS = 4.0
# With American exercise every step is a new factorisation, and there are many already.
_MOST_EFFORT, _MOST_AMERICAN_EFFORT = 25.0, 3.0


def solve_with_defaults(
    run: Callable[[Space, MarchSettings], Solution],
    space: Space,
    settings: MarchSettings,
    equation: Equation,
    spots: Array,
) -> Solution:
    """Call `run` with default steps that suit the drift; warn if the defaults leave the price unsettled."""
    # A kink that drifts many times its own width needs steps for each width.
    widths = equation.reach.drift / equation.reach.deviation
    most = _MOST_AMERICAN_EFFORT if settings.exercise_until > 0 else _MOST_EFFORT
    effort = min(max(widths / _WIDTHS_IN_DEFAULT_STEPS, 1.0), most)
    solution = run(space, dataclasses.replace(settings, effort=effort))
    if (
        not isinstance(space, LineSpace)
        or space.cells
        or space.extent
        or settings.steps
        or not settings.maturity
    ):
        return solution

    cells = len(solution.nodes) - 1
    coarser = dataclasses.replace(space, cells=max(2 * cells // 3, min(cells, 4)))
    shorter = dataclasses.replace(settings, effort=effort / 2, store="stops", stored_times=np.empty(0))
    try:
        doubt = _difference(solution, run(coarser, shorter), spots)
    except (ConvergenceError, InputError):
        doubt = "a slightly coarser solve fails"
    if doubt:
        remedy = "set cells and steps" if equation.coordinates.name == "log" else "use coordinates 'log'"
        warnings.warn(
            f"the default {cells:,} cells and {solution.stats.steps:,} steps do not settle this price: "
            f"{doubt}; {remedy}, try another method or scheme, or use price(), which controls the error",
            AccuracyWarning,
            stacklevel=3,
        )
    return solution


def _difference(fine: Solution, coarse: Solution, spots: Array) -> str | None:
    """Describe the worst difference, at the given spots and near the strike, if it is too large."""
    problem, reach = fine.equation.problem, fine.equation.reach
    forward = problem.scale * math.exp(-problem.log_growth(0.0, problem.maturity))
    offsets = np.exp(min(2 * reach.deviation, math.log(2)) * np.linspace(-1, 1, 9))
    near = np.outer([problem.scale, forward], offsets).ravel()
    probes = np.clip(np.append(near, spots[:: 1 + len(spots) // 200]), *fine.domain)
    values, others = fine.value(probes), coarse.value(probes)
    # The smaller of the two is the yardstick, in case one has blown up.
    sizes = np.maximum(np.minimum(np.abs(values), np.abs(others)), np.abs(problem.payoff(probes)))
    allowed = _DOUBT * np.maximum(sizes, sizes[: len(near)].max()) + 1e-12 * problem.scale
    worst = np.argmax(np.abs(values - others) / allowed)
    if abs(values[worst] - others[worst]) <= allowed[worst]:
        return None
    return f"at spot {probes[worst]:g} it is {values[worst]:.6g}, but {others[worst]:.6g} on a coarser grid"
