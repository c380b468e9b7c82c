"""The default steps of `solve` with one factor, and the checks on the accuracy of its defaults.

The default cells and steps follow from the problem's length scales, and suit every method on ordinary
contracts. No such rule covers every pairing of method, coordinates, scheme and contract, so a solve that
uses both defaults is compared with a coarser one.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable

import numpy as np

from ..contracts.payoffs import Payoff
from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..pde.coordinates import LOG
from ..pde.line_space import LineSpace
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.resolution import Resolution
from ..pde.sampling import JUST_AFTER_TODAY, resolve_payoff
from ..pde.system import Space
from ..stepping.settings import MarchSettings
from ..util.arrays import Array
from ..util.partition import Requirement, subdivide
from .solution import Solution

# These constants are all empirical.
_WARNING_LEVEL = 1e-3
"""A likely relative error above this gives an `AccuracyWarning`."""
_TARGET = 1e-6
"""The relative error to which default cells and steps resolve a user's payoff and coefficients."""
_MAX_NEW_KINKS = 100
"""The most nodes that are added to resolve a user's payoff."""
_WIDTHS_IN_DEFAULT_STEPS = 4.0
"""The default steps suffice for a drift of so many standard deviations, and grow in proportion beyond."""
_MAX_EFFORT, _MAX_AMERICAN_EFFORT = 25.0, 3.0
"""The largest factors on the default steps. American steps are many already, and each is a factorisation."""


def has_default_cells(space: Space) -> bool:
    """Tell whether the user has given neither a number of cells nor a mesh."""
    return isinstance(space, LineSpace) and not (space.cells or space.extent)


def _axis_domain(equation: OneFactorEquation) -> tuple[float, float]:
    """Return the domain's ends along the problem's axis. In log S, an end at 0 is moved to a small spot."""
    low, high = equation.domain
    axis = equation.problem.axis
    if axis is LOG:
        low = low or 1e-3 * min(equation.problem.landmark, high)
    return float(axis.position(low)), float(axis.position(high))


def undeclared_kinks(equation: OneFactorEquation) -> list[float]:
    """Return the further spots at which a mesh needs nodes to resolve a user's payoff."""
    payoff, axis = equation.problem.payoff, equation.problem.axis
    if not isinstance(payoff, Payoff):
        return []
    resolved = resolve_payoff(payoff, *_axis_domain(equation), axis)
    kinks = axis.position(
        np.array([kink for kink in resolved.kinks if equation.domain[0] < kink < equation.domain[1]])
    )
    edges = np.union1d(np.linspace(*_axis_domain(equation), 17), kinks)
    size = np.abs(resolved.panels.series[resolved.panels.refined, 0]).max(initial=0.0)
    allowed = _TARGET * equation.problem.scales.deviation * (min(size, equation.problem.scale) or 1.0)
    finer = subdivide(edges, [Requirement(resolved.panels, lambda _, x: 1 / allowed)], _MAX_NEW_KINKS)
    return sorted({*resolved.kinks, *axis.spot(np.setdiff1d(finer, edges)).tolist()} - {*payoff.kinks})


def _resolution(equation: OneFactorEquation, spots: Array) -> Resolution | None:
    """Return what it takes to resolve the model's coefficients, or None if they need no resolving."""
    problem = equation.problem
    if not problem.sampled or not problem.maturity:
        return None
    wanted = problem.on_axis(np.append(spots[spots > problem.bounds[0, 0]], problem.landmark))
    return Resolution(problem, _axis_domain(equation), (wanted.min(), wanted.max()), _TARGET * problem.scale)


def _unresolved_feature(
    resolution: Resolution, solution: Solution, space: Space, settings: MarchSettings
) -> str | None:
    """Describe a feature of the coefficients that the steps or a default mesh miss, if it matters."""
    equation, problem = solution.equation, solution.equation.problem
    allowed = _WARNING_LEVEL * problem.scale * min(equation.problem.scales.deviation, 1.0)
    edges = settings.step_times(problem.dates, solution.stats.steps)
    # A user who takes one step between events does not expect accuracy, and gets no warning.
    if len(edges) > len(problem.dates) and len(resolution.resolved_times(edges)) > len(edges):
        # Radau's rule, since implicit schemes sample the end of a step, where a singularity does most harm.
        widths = np.diff(edges)[:, None]
        times = edges[:-1, None] + widths * [0, 2 / 3] + JUST_AFTER_TODAY * problem.maturity
        missed = resolution.quadrature_error(edges, times, widths * [1 / 4, 3 / 4])
        if missed > allowed:
            return (
                f"the {solution.stats.steps:,} steps do not resolve the model's coefficients, which "
                f"may move the price by {missed:.2g}; take more steps"
            )
    if has_default_cells(space):
        nodes = np.maximum(problem.on_axis(solution.nodes), _axis_domain(equation)[0])
        if resolution.mesh_error(np.unique(nodes)) > allowed / 4:
            return "the default mesh does not resolve a jump or a narrow feature in the spot; refine it there"
    return None


def solve_with_defaults(
    run: Callable[[Space, MarchSettings], Solution],
    space: Space,
    settings: MarchSettings,
    equation: OneFactorEquation,
    spots: Array,
) -> Solution:
    """Call `run` with default steps that suit the drift; warn if the defaults seem too coarse."""
    # A kink that drifts many times its own width needs steps for each width.
    widths = equation.problem.scales.drift / equation.problem.scales.deviation
    most = _MAX_AMERICAN_EFFORT if settings.exercise_until > 0 else _MAX_EFFORT
    effort = settings.effort * min(max(widths / _WIDTHS_IN_DEFAULT_STEPS, 1.0), most)
    settings = dataclasses.replace(settings, effort=effort)
    resolution = _resolution(equation, spots)
    if resolution is not None and settings.steps is None:
        times = resolution.resolved_times(np.array(resolution.dates))
        settings = dataclasses.replace(
            settings, further_stops=equation.problem.with_breaks(resolution.dates, times[1:-1])
        )
    solution = run(space, settings)
    if resolution is not None and (concern := _unresolved_feature(resolution, solution, space, settings)):
        warnings.warn(f"{concern}, or use price(), which controls the error", AccuracyWarning, stacklevel=4)
        return solution
    if not has_default_cells(space) or settings.steps or not settings.maturity:
        return solution

    assert isinstance(space, LineSpace)
    cells = len(solution.nodes) - 1
    coarser = dataclasses.replace(space, cells=max(2 * cells // 3, min(cells, 4)))
    shorter = dataclasses.replace(settings, effort=effort / 2, store="stops", stored_times=np.empty(0))
    try:
        concern = _difference(solution, run(coarser, shorter), spots)
    except (ConvergenceError, InputError):
        concern = "a slightly coarser solve fails"
    if concern:
        remedy = (
            "set cells and steps"
            if equation.coordinates.name == equation.problem.axis.name
            else "use coordinates 'log'"
        )
        warnings.warn(
            f"the default {cells:,} cells and {solution.stats.steps:,} steps are too few for this price: "
            f"{concern}; {remedy}, try another method or scheme, or use price(), which controls the error",
            AccuracyWarning,
            stacklevel=4,
        )
    return solution


def _difference(fine: Solution, coarse: Solution, spots: Array) -> str | None:
    """Describe the worst difference, at the given spots and near the strike, if it is too large."""
    problem = fine.equation.problem
    scales = problem.scales
    centre = problem.on_axis(problem.landmark)
    offsets = min(2 * scales.deviation, math.log(2)) * np.linspace(-1, 1, 9)
    near = problem.axis.spot(
        np.add.outer([float(centre), scales.characteristic_foot(float(centre))], offsets)
    ).ravel()
    probes = np.clip(np.append(near, spots[:: 1 + len(spots) // 200]), *fine.domain)
    values, others = fine.value(probes), coarse.value(probes)
    # Differences are relative to the smaller of the two values, in case one has blown up.
    sizes = np.maximum(np.minimum(np.abs(values), np.abs(others)), np.abs(problem.payoff(probes)))
    allowed = _WARNING_LEVEL * np.maximum(sizes, sizes[: len(near)].max()) + 1e-12 * problem.scale
    worst = np.argmax(np.abs(values - others) / allowed)
    if abs(values[worst] - others[worst]) <= allowed[worst]:
        return None
    return f"at spot {probes[worst]:g} it is {values[worst]:.6g}, but {others[worst]:.6g} on a coarser grid"
