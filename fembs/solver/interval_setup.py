"""`solve` with one factor: from the user's arguments to a solution."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..contracts.option import Option
from ..errors import InputError
from ..fem.cells.space import CellElements
from ..pde.coordinates import LOG
from ..pde.line_space import LineSpace
from ..pde.model import Model, check_mesh_within, read_bounds
from ..pde.one_factor import OneFactorProblem
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.posing import pose
from ..pde.system import Space
from ..stepping.boundary import has_data
from ..stepping.contract import Contract
from ..stepping.interval_layer import IntervalLayer
from ..stepping.layer import roles_of
from ..stepping.settings import MarchSettings
from ..util import checks
from ..util.arrays import Array
from .defaults import has_default_cells, solve_with_defaults, undeclared_kinks
from .marching import Choices, march_contract
from .methods import line_space
from .monotonicity import monotone_settings, warn_unless_monotone
from .solution import Solution


def solve_on_interval(option: Option, model: Model, choices: Choices, started: float) -> Solution:
    """Check the user's choices, and solve a problem with one factor."""
    space = choices.space
    if isinstance(space, CellElements):
        raise InputError(f"{type(space).__name__} need a model with two factors; use FiniteElements for one")
    spots = model.read_states([] if choices.spot is None else choices.spot)[0]
    space = line_space(space)
    ends = given_ends(choices.domain, space, model)
    problem = pose_between(option, model, spots, ends)
    settings = _settings(problem, choices.march)
    equations = layer_equations(problem, choices.coordinates, ends, spots, choices.source)
    if has_default_cells(space) and (kinks := undeclared_kinks(equations[0])):
        problem = _with_kinks(problem, kinks)
        equations = layer_equations(problem, choices.coordinates, ends, spots, choices.source)
    if problem.nonlinear and _needs_monotone(equations[0], choices):
        space = line_space("fd") if choices.space is None else space
        settings = monotone_settings(settings, space, choices.march["scheme"])
        # A user who takes one step between events does not expect accuracy, and gets no warning.
        if settings.steps is None or settings.steps >= len(problem.dates):
            warn_unless_monotone(space, settings.scheme)
    if isinstance(space, LineSpace):
        settings.check_storage(space.cell_count(equations[0]) * space.unknowns_per_cell)

    def run(space: Space, settings: MarchSettings) -> Solution:
        layers = [
            IntervalLayer(each, space.discretise(each), role, choices.boundary)
            for role, each in zip(roles_of(problem), equations, strict=True)
        ]
        contract = Contract(layers)
        return Solution(contract, march_contract(contract, settings, started))

    return solve_with_defaults(run, space, settings, equations[0], spots)


def _settings(problem: OneFactorProblem, march: dict[str, Any]) -> MarchSettings:
    american_from = problem.schedule.american_from
    return MarchSettings.read(problem.maturity, american_from, **march, nonlinear=problem.nonlinear)


def _with_kinks(problem: OneFactorProblem, kinks: list[float]) -> OneFactorProblem:
    """Return the problem with further kinks declared in the user's payoff."""
    payoff = dataclasses.replace(problem.option.payoff, kinks=(*problem.payoff.kinks, *kinks))
    return problem.with_terms(payoff=payoff)


def _needs_monotone(equation: OneFactorEquation, choices: Choices) -> bool:
    """Tell whether only a monotone method is sure to converge to the viscosity solution."""
    problem = equation.problem
    if kinks := undeclared_kinks(equation):
        problem = _with_kinks(problem, kinks)
    return problem.needs_monotone(equation.domain, has_data(choices.boundary) or choices.source is not None)


def pose_between(
    option: Option, model: Model, spots: Array, ends: tuple[float | None, float | None]
) -> OneFactorProblem:
    """Return the problem, whose scale comes from the spots or else from the ends of the domain."""
    low, high = ends
    middle = None
    if low is not None and high is not None:
        middle = np.array([math.sqrt(low * high) if min(low, high) > 0 else (low + high) / 2])
    problem = pose(option, model, spots, middle)
    assert isinstance(problem, OneFactorProblem)
    problem.check_solvable()
    return problem


def given_ends(domain: Any, space: Space, model: Model) -> tuple[Any, Any]:
    """Return the ends that `domain` or the space's mesh sets, with None for one that is left open."""
    if domain is None:
        domain = None, None
    if isinstance(domain, str) or np.shape(domain) != (2,):
        raise InputError(f"domain must be a pair (s_min, s_max), not {domain!r}")
    least = read_bounds(model.bounds)[0][0]
    names = "s_min of domain", "s_max of domain"
    low, high = (
        None if e is None else checks.number(n, e, at_least=least) for n, e in zip(names, domain, strict=True)
    )
    extent = space.extent if isinstance(space, LineSpace) else None
    if extent is None:
        return low, high
    check_mesh_within(np.array(extent)[:, None], model)
    if any(
        end is not None and not np.isclose(end, own, atol=0)
        for end, own in zip((low, high), extent, strict=True)
    ):
        raise InputError(
            f"domain is {domain}, but the mesh spans ({extent[0]:g}, {extent[1]:g}); leave domain out"
        )
    return extent


def layer_equations(
    problem: OneFactorProblem,
    name: str | None,
    ends: tuple[Any, Any],
    spots: Array,
    source: Callable[..., Any] | None,
) -> list[OneFactorEquation]:
    """Return the equation of each layer."""
    if name is None:
        reaches_zero = ends[0] == 0 or (ends[0] is None and (spots == 0).any())
        name = "log" if problem.axis is LOG and not reaches_zero else "spot"
    coordinates = problem.coordinates(name)
    chosen = problem.scales.default_domain(spots, coordinates) if None in ends else ends
    low, high = (default if end is None else end for end, default in zip(ends, chosen, strict=True))
    domains = [(low, high)]
    if barrier := problem.barrier:
        for level in barrier.levels:
            if not low - 1e-12 * abs(low) <= level <= high + 1e-12 * abs(high):
                raise InputError(f"the barrier {level:g} is outside the domain ({low:g}, {high:g}); widen it")
        live = barrier.cut(low, high)
        domains = [live if role.watching else (low, high) for role in roles_of(problem)]
    return [OneFactorEquation(problem, coordinates, domain, source) for domain in domains]
