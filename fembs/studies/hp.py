"""Refinement in h and p together, on a line."""

import dataclasses
import itertools
import math

import numpy as np

from ..errors import InputError
from ..fem.interval.galerkin import Galerkin
from ..fem.interval.space import FiniteElements
from ..pde.one_factor_equation import OneFactorEquation
from ..solver.solution import Solution
from ..util import limits
from ..util.arrays import Array
from .line import Line, split_cells
from .setups import Setup

_GRADING = 0.5
"""The ratio of the widths of neighbouring cells in a geometric mesh.

The classical 0.15 suits a singularity like x^α, but is too steep for a kink that has diffused.
"""
_FIRST_DEGREE = 2
"""The default degree beside a kink, which is the lowest that has a second derivative."""
_MIN_DECAY = 1.0
"""A cell is smooth if its Legendre coefficients fall at least like exp(−n). It is empirical."""
_MAX_POLLUTION = 5.0
"""A cell is split if its error is this many times the tail of its Legendre series. It is empirical.

Such an error was made at other times, for example by an exercise boundary that passed through the cell.
"""
_TAIL = 4
"""The number of Legendre coefficients that the better solution has beyond a cell's degree."""


def check_hp(setup: Setup) -> None:
    """Refuse a problem or a space whose cells cannot each have a degree."""
    if setup.model.factors != 1:
        raise InputError("refinement in 'hp' needs a model with one factor; with two, refine in 'h' or 'p'")
    space = Line().completed(setup, "hp")["space"]
    if not isinstance(space, FiniteElements):
        raise InputError(
            f"refinement in 'hp' needs FiniteElements, but the space is {type(space).__name__}; refine in 'h'"
        )
    degree = space.make_element().maxdeg
    if not (_has_degree(space, degree + 1) or _has_degree(space, degree - 1)):
        raise InputError(
            "refinement in 'hp' needs elements of any degree, but this space has one; name a family, such as "
            "'legendre', or refine in 'h'"
        )


def _has_degree(space: FiniteElements, degree: int) -> bool:
    if not 1 <= degree <= limits.MAX_DEGREE:
        return False
    try:
        space.make_element(degree)
    except InputError:
        return False
    return True


def geometric_levels(setup: Setup, count: int) -> list[Setup]:
    """Return set-ups on geometric meshes. Each has one more layer at each kink, and one degree more.

    The cells shrink by `_GRADING` towards the kinks and barriers, and the degree rises by one with each layer
    away from them. On the first level the smallest cells are about a standard deviation wide.
    """
    space: FiniteElements = setup["space"]
    if space.cells is not None or space.extent is not None:
        raise InputError(
            "refine is 'hp', which lays out its own cells; leave out cells, mesh and a list of degrees, and "
            "give domain= for the ends"
        )
    first = (space.degree or _FIRST_DEGREE) if isinstance(space.element, str) else space.make_element().maxdeg
    equation = Line().equation(setup)
    setups = []
    for level in range(count):
        spots, layers = _geometric_mesh(equation, level)
        try:
            graded = dataclasses.replace(space, mesh=spots, degree=first + layers)
        except InputError as error:
            raise InputError(f"levels is {count}, but at most {level} can be built: {error}") from None
        setups.append(setup.changed(space=graded, domain=None))
    return setups


def _geometric_mesh(equation: OneFactorEquation, level: int) -> tuple[Array, Array]:
    """Return the nodes as spots, and for each cell the number of cells between it and its kink."""
    problem, coordinates = equation.problem, equation.coordinates
    low, high = equation.domain
    barriers = problem.barrier.levels if problem.barrier else ()
    kinks = {spot for spot in (*problem.payoff.kinks, *barriers) if low <= spot <= high}
    kinks = kinks or {min(max(problem.landmark, low), high)}
    nodes, layers = [np.array([low])], []
    for left, right in itertools.pairwise(sorted({low, high, *kinks})):
        ends = coordinates.position(np.array([left, right]))
        both = left in kinks and right in kinks
        for side in (side for side, spot in enumerate((left, right)) if spot in kinks):
            kink = (left, right)[side]
            far = ends.mean() if both else ends[1 - side]
            deviation = (
                problem.scales.deviation
                * problem.axis.spot_derivative(kink)
                / coordinates.spot_derivative(kink)
            )
            widths = abs(far - ends[side]) / deviation if deviation else 1.0
            count = 1 + level + max(math.floor(math.log(widths, 1 / _GRADING)), 0)
            spots = np.append(
                kink, coordinates.spot(ends[side] + (far - ends[side]) * _GRADING ** np.arange(count)[::-1])
            )
            if not both:
                spots[-1] = (left, right)[1 - side]
            order = -1 if side else 1
            nodes.append(spots[::order][1:])
            layers.append(np.arange(count)[::order])
    return np.concatenate(nodes), np.concatenate(layers)


def hp_refined(setup: Setup, solution: Solution, better: Solution, marked: Array) -> Setup:
    """Return the set-up with the degree raised in the marked cells that are smooth, and the others split.

    `better` has a higher degree on the same mesh.
    """
    space = setup["space"]
    degrees = solution.discretisation.degrees.copy()
    raised = marked[_smooth(solution, better)[marked]]
    if len(raised) and not _has_degree(space, highest := int(degrees[raised].max()) + 1):
        raised = raised[degrees[raised] + 1 < highest]
    degrees[raised] += 1
    space = dataclasses.replace(space, cells=None, mesh=solution.nodes, degree=degrees)
    nodes = split_cells(solution.nodes, solution.equation, np.setdiff1d(marked, raised))
    return setup.changed(space=space.with_nodes(nodes), domain=None)


def _smooth(solution: Solution, better: Solution) -> Array:
    """Tell in which cells a higher degree gains more than a split.

    With aₙ the better solution's coefficients, σ is fitted to |aₙ| ≈ C exp(−σn) from the cell's degree on.
    """
    own, enriched = (_legendre_sizes(each) for each in (solution, better))
    degrees = solution.discretisation.degrees
    orders = np.minimum(degrees[:, None] + np.arange(_TAIL + 1), enriched.shape[1] - 1)
    tail = np.abs(np.take_along_axis(enriched, orders, axis=1))
    # A function that is nearly even or odd in a cell has every other coefficient near 0.
    envelope = np.log(np.hypot(tail[:, :-1], tail[:, 1:]) + np.finfo(float).tiny)
    decay = -np.polyfit(np.arange(_TAIL), envelope.T, 1)[0]
    error = np.linalg.norm(enriched - np.pad(own, [(0, 0), (0, enriched.shape[1] - own.shape[1])]), axis=1)
    return (decay > _MIN_DECAY) & (error < _MAX_POLLUTION * np.linalg.norm(tail[:, 1:], axis=1))


def _legendre_sizes(solution: Solution) -> Array:
    """Return today's coefficients of the orthonormal Legendre polynomials, as (cell, order)."""
    space = solution.discretisation
    assert isinstance(space, Galerkin)
    series = space.functions.legendre_coefficients(solution.coefficients()[: space.size])
    return series / np.sqrt(2 * np.arange(series.shape[1]) + 1)
