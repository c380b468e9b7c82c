"""`solve` with two factors: from the user's arguments to a solution."""

import dataclasses
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ..contracts.option import Option
from ..errors import InputError
from ..fem.cells.space import CellElements
from ..fem.cells.triangle_space import TriangleElements
from ..fem.interval.space import FiniteElements
from ..pde.index_kinks import with_found_kinks
from ..pde.model import Model, check_mesh_within, check_within, read_bounds
from ..pde.posing import pose
from ..pde.two_factor import TwoFactorProblem
from ..pde.two_factor_equation import TwoFactorEquation
from ..stepping.cell_layer import cell_contract
from ..stepping.schemes import SCHEMES
from ..stepping.schemes.base import Scheme
from ..stepping.schemes.frozen_radau import FrozenRadau
from ..stepping.schemes.single_pole import SinglePole
from ..stepping.schemes.splitting import Splitting
from ..stepping.settings import MarchSettings
from ..stepping.stepper import Stepper
from ..util import checks
from ..util.arrays import Array
from .marching import Choices, march_contract
from .two_factor_solution import TwoFactorSolution

TWO_FACTOR_SCHEMES: dict[str, Callable[..., Scheme]] = {"single-pole": SinglePole, "splitting": Splitting}
_STAGE_ACCURACY = 1e-10
"""The tolerance of Radau's stages, as a fraction of the strike. It is far below the error of any mesh."""


class _FewRadauSteps(FrozenRadau):
    """Radau's scheme with few default steps, since in two dimensions each may need a large factorisation."""

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        return 12


def solve_on_cells(option: Option, model: Model, choices: Choices, started: float) -> TwoFactorSolution:
    """Check the user's choices, and solve a problem with two factors."""
    space = cell_space(choices.space)
    box = _given_box(choices.domain)
    check_within("domain", box.T, read_bounds(model.bounds))
    states = np.empty((0, 2)) if choices.spot is None else model.read_states(choices.spot)[0]
    own_mesh = not isinstance(space.mesh, str)
    if own_mesh:
        if choices.domain is not None:
            raise InputError(f"domain is {choices.domain}, but the mesh has its own; leave domain out")
        check_mesh_within(np.vstack([space.mesh.points, space.mesh.curves.midpoints]), model)
        typical = space.mesh.points
    else:
        typical = box.T if np.isfinite(box).all() else states
    problem = pose(option, model, states, typical)
    assert isinstance(problem, TwoFactorProblem)
    problem.check_solvable()
    limits = np.c_[typical.min(axis=0), typical.max(axis=0)] if own_mesh else box
    problem = with_found_kinks(problem, typical if len(typical) else problem.starts, limits)
    coordinates = choices.coordinates
    if coordinates is None and own_mesh:
        coordinates = getattr(space.mesh, "coordinates", "spot")
    elif coordinates is None:
        zeros = (box == 0).any(axis=1) | (states == 0).any(axis=0)
        coordinates = "spot" if (zeros & problem.lognormal).any() else "log"
    # Bad choices for the march are refused before the work of assembly.
    settings = _settings(problem, problem.steady, **choices.march)
    equation = TwoFactorEquation(problem, coordinates, box, choices.source)
    discretisation = space.discretise(equation)
    contract = cell_contract(equation, discretisation, choices.boundary)
    if discretisation.steady != problem.steady:
        settings = _settings(problem, False, **choices.march)
    if settings.steps is None:
        settings = dataclasses.replace(settings, further_stops=problem.stops)
    settings.check_storage(len(contract.layers) * discretisation.size)
    return TwoFactorSolution(contract, march_contract(contract, settings, started))


def cell_space(space: object) -> CellElements:
    """Return the space for two factors that a name, or a family of `FiniteElements`, stands for."""
    if space is None or isinstance(space, str):
        return TriangleElements(space or "bernstein")
    if isinstance(space, FiniteElements) and isinstance(space.element, str) and isinstance(space.mesh, str):
        if not isinstance(space.degree, Integral | None):
            raise InputError("a degree for each cell needs a model with one factor; give one degree")
        return TriangleElements(
            space.element, degree=space.degree, cells=space.cells, mesh=space.mesh, **space.forms
        )
    checks.instance(
        "space for two factors", space, CellElements, "TriangleElements(degree=3) or QuadElements()"
    )
    assert isinstance(space, CellElements)
    return space


def _settings(
    problem: TwoFactorProblem, steady: bool, *, scheme: Scheme | str | None = None, **choices: Any
) -> MarchSettings:
    """Complete the choices for the march with default schemes that need few factorisations."""
    american_from = problem.schedule.american_from
    if isinstance(scheme, str):
        scheme = checks.choice("scheme", scheme, {**TWO_FACTOR_SCHEMES, **SCHEMES})()
    elif scheme is None and american_from < problem.maturity:
        scheme = Splitting() if choices.get("exercise_solver", "policy") == "policy" else None
    elif scheme is None and choices.get("linear_solver", "direct") == "direct":
        scheme = SinglePole() if steady else _FewRadauSteps(accuracy=_STAGE_ACCURACY * problem.scale)
    return MarchSettings.read(problem.maturity, american_from, scheme=scheme, **choices)


def _given_box(domain: Any) -> Array:
    """Return the ends of both variables as rows, with NaN for those that are left open."""
    try:
        (a, b), (c, d) = ((None, None) if ends is None else ends for ends in domain or (None, None))
    except (TypeError, ValueError):
        if isinstance(domain, np.ndarray):
            return _given_box(domain.tolist())
        raise InputError(
            f"domain for two factors must be two pairs, ((s1_min, s1_max), (s2_min, s2_max)) or "
            f"((s_min, s_max), (v_min, v_max)), with None for what is left open, not {domain!r:.80}"
        ) from None
    ends = [np.nan if end is None else checks.number("domain", end) for end in (a, b, c, d)]
    return np.reshape(ends, (2, 2))
