"""Studies with two factors."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..contracts.option import Option
from ..contracts.schedule import SAME_DATE
from ..errors import InputError
from ..fem.cells.space import CellElements
from ..fem.cells.triangle_space import TriangleElements
from ..pde.coordinates import LOG, SpotCoordinates
from ..pde.derivatives import Derivatives
from ..pde.equation import sample_in_time
from ..pde.model import Model
from ..pde.posing import pose
from ..pde.two_factor import TwoFactorProblem
from ..pde.two_factor_equation import TwoFactorEquation
from ..solver.cell_setup import cell_space
from ..solver.two_factor_solution import TwoFactorSolution
from ..stepping.boundary import Dirichlet, KnockOut
from ..util.arrays import Array
from .geometry import Field, Geometry
from .norms import Probes, Split, near_range
from .setups import Setup

_FIRST_CELLS = {"h": 4, "adaptive": 4, "p": 8, "time": 8}
"""The default `cells` of the first level, by the kind of study. It is empirical."""


class Cells(Geometry[TwoFactorSolution]):
    """Triangles or quadrilaterals. Meshes are nested: each level divides the cells of the one before."""

    dimension = 2
    levels = {"h": 3, "p": 5, "time": 5, "adaptive": 25}  # noqa: RUF012
    max_unknowns = 60_000
    max_steps = 256

    def _smallest_solve(self, setup: Setup) -> Any:
        """Return the smallest solve that has the set-up's equation and domain."""
        mesh = setup["space"].mesh
        shape = {"cells": 2, "mesh": "uniform"} if isinstance(mesh, str) else {"mesh": mesh}
        space = type(setup["space"])(degree=1, **shape)
        steps = self.intervals(setup)
        return setup.with_default_march(space=space, scheme="implicit-euler", steps=steps).solve()

    def equation(self, setup: Setup) -> TwoFactorEquation:
        """Return the equation, with the domain and coordinates that `solve` would choose."""
        return self._smallest_solve(setup).equation

    def completed(self, setup: Setup, purpose: str) -> Setup:
        """Check a set-up, and give it spots and a space of the size that suits a kind of study."""
        space = cell_space(setup["space"])
        if space.cells is None and isinstance(space.mesh, str) and purpose in _FIRST_CELLS:
            # Slanted kinks bring cells of their own, so such a mesh starts from fewer.
            cells = _FIRST_CELLS[purpose] * (
                1 if isinstance(space, TriangleElements) and _problem(setup).cell_divisor > 1 else 3
            )
            space = dataclasses.replace(space, cells=cells)
        setup = setup.changed(space=space)
        pilot = self._smallest_solve(setup)
        problem = pilot.equation.problem
        states = _middle(pilot, space) if setup["spot"] is None else setup.model.read_states(setup["spot"])[0]
        if not len(states):
            raise InputError("spot is empty; give at least one, or leave it out")
        pilot.discretisation.locate(pilot.equation.position(states))
        setup = setup.changed(spot=states[:, 0] if problem.assets == 1 else states)
        automatic = isinstance(space.mesh, str) and setup["domain"] is None and setup.option.barrier is None
        weighted = automatic and bool(states[:, list(problem.lognormal)].all())
        if weighted and problem.formula_is_slow and self.closed_form(setup):
            # At low variance the formula is too slow for boundary data, so double the range of log S instead.
            spots = pilot.mesh.points[:, 0]
            setup = setup.changed(
                domain=((spots.min() ** 2 / states[:, 0].min(), spots.max() ** 2 / states[:, 0].max()), None)
            )
        return dataclasses.replace(setup, weighted=weighted)

    def scale(self, setup: Setup) -> float:
        """Return the price scale of the problem, which is usually the strike."""
        return _problem(setup).scale

    def intervals(self, setup: Setup) -> int:
        """Return the number of intervals between events."""
        return len(_problem(setup).dates) - 1

    def reference_march(self, setup: Setup) -> tuple[int, int]:
        """Return the order of the default scheme, and the fewest steps that a reference should take."""
        intervals = self.intervals(setup)
        return (2, max(32, 8 * intervals)) if setup.american else (7, 4 * intervals)

    def cells(self, solution: TwoFactorSolution) -> int:
        """Return the number of cells."""
        return len(solution.discretisation.maps)

    def degree(self, setup: Setup) -> int:
        """Return the polynomial degree of the space."""
        return setup["space"].reference().degree

    def bisected(self, setup: Setup) -> Setup:
        """Return the set-up with every cell divided in four."""
        return setup.changed(space=setup["space"].refined(self.equation(setup)), domain=None)

    def refined(self, setup: Setup, solution: TwoFactorSolution, marked: Array) -> Setup:
        """Return the set-up with the marked cells divided, and their neighbours made to conform."""
        return setup.changed(space=setup["space"].refined(solution.equation, marked), domain=None)

    def enriched(self, setup: Setup, solution: TwoFactorSolution) -> Setup:
        """Return elements of two degrees more on the solution's mesh."""
        kind = type(setup["space"])
        space = kind(kind.stable_family, degree=self._raised(setup, 2), mesh=solution.mesh, **setup.forms)
        return setup.changed(space=space, domain=None)

    def _raised(self, setup: Setup, more: int) -> int:
        if self.degree(setup) + more > setup["space"].max_degree:
            raise InputError(
                f"degree {self.degree(setup)} is too high for a solution of higher degree to measure its "
                f"error; use at most {setup['space'].max_degree - 2}"
            )
        return self.degree(setup) + more

    def reference_setups(self, setups: Sequence[Setup]) -> tuple[Setup, Setup]:
        """Return a higher degree on the largest set-up's mesh or, for American exercise, a finer mesh."""

        def unknowns(setup: Setup) -> int:
            return len(setup["space"].positions(self.equation(setup)).cells) * self.degree(setup) ** 2

        def of_degree(degree: int) -> Setup:
            return largest.changed(
                space=dataclasses.replace(
                    largest["space"], element=largest["space"].stable_family, degree=degree
                )
            )

        largest = max(setups, key=unknowns)
        if largest.american:
            half = of_degree(self._raised(largest, 1))
            return self.bisected(half), half
        return of_degree(self._raised(largest, 2)), of_degree(self._raised(largest, 1))

    def probes(self, setup: Setup, solution: TwoFactorSolution) -> Probes:
        """Return Gauss points on the solution's cells, its vertices and the spots.

        A payoff's kinks run out to the boundary, where the far field is inaccurate. On an automatic domain
        that does not affect the prices, but it would dominate the norms, so `_importance` weights the errors.
        """
        equation, space = solution.equation, solution.discretisation
        local, rule_weights = space.cell.rule(space.cell.highest_degree + 2)
        inner = equation.state(space.maps.positions(local))
        weights = (
            np.abs(space.maps.metric(local)[1]) * rule_weights * inner[..., equation.logarithms].prod(axis=-1)
        )
        spots = setup.model.read_states(setup["spot"])[0]
        further = np.vstack([equation.state(space.nodes), spots])
        containing = space.locate(equation.position(further))[0]
        sides = np.ptp(equation.state(space.maps.corners[containing[-len(spots) :]]), axis=1)
        points = np.vstack([inner.reshape(-1, 2), further])
        return Probes(
            points,
            np.pad(weights.ravel(), (0, len(further))),
            np.append(np.repeat(np.arange(len(inner)), len(local)), containing),
            np.arange(weights.size + len(further)) >= weights.size + len(space.nodes),
            _importance(points, spots, equation.problem) if setup.weighted else np.ones(len(points)),
            spacing=float(sides[:, : equation.problem.assets].min()) / space.degree,
        )

    def split(self, solution: TwoFactorSolution, probes: Probes, values: Array) -> Split:
        """Split the squared L2 norm of some values by their distance from the strike and the spots."""
        problem = solution.equation.problem
        # Factors can share one range only if they are all lognormal.
        assets = problem.assets if all(problem.lognormal[: problem.assets]) else 1
        landmarks = np.append(probes.points[probes.at_spots, :assets], problem.landmark)
        axis = LOG if problem.lognormal[0] else SpotCoordinates()
        return probes.split(values, near_range(landmarks, problem.deviations[0], axis), assets)

    def exercises(self, solution: TwoFactorSolution) -> bool:
        """Tell whether an American option is exercised at a vertex, at the first time that it may be."""
        start = solution.equation.problem.schedule.american_from
        inner = np.setdiff1d(solution.mesh.cells, solution.discretisation.outline)
        return bool(solution.in_exercise_region(solution.mesh.points[inner], start).any())

    def covers(self, solution: TwoFactorSolution, points: Array) -> Array:
        """Tell which points are on the solution's mesh."""
        return solution.discretisation.find(solution.equation.position(points))[0] >= 0

    def field(self, solution: TwoFactorSolution, points: Array, t: float = 0.0) -> Array:
        """Return the value, the deltas and the gamma matrix at the points."""
        derivatives = solution.profile(t).derivatives(points)
        if not solution.has_curvature:
            derivatives.hessian[:] = np.nan
        return _in_spots(solution.model, derivatives)

    def closed_form(self, setup: Setup) -> Field | None:
        """Return the model's formula, where it holds."""
        boundary = setup["boundary"]
        parts = boundary.values() if isinstance(boundary, Mapping) else [boundary]
        knocked = any(isinstance(part, KnockOut) or part == "knock-out" for part in parts)
        if knocked or setup["source"] is not None or not _problem(setup).has_formula:
            return None
        return partial(_formula, setup.option, setup.model)

    def differentiated(self, setup: Setup, function: Callable[..., Any]) -> Field:
        """Return a user's ``function(first, second, t)``, with central differences as its derivatives."""
        problem = self.equation(setup).problem
        signed = problem.bounds[:, 0] < 0
        return _Differenced(
            function, setup.model, problem.paths.deviations * signed if signed.any() else np.zeros(2)
        )

    def with_exact_boundary(self, setup: Setup, exact: Field) -> Setup:
        """Return the set-up with the exact solution as Dirichlet data."""
        data: Any = partial(_boundary_value, exact)
        if all(setup[name] is None for name in ("scheme", "time_grid", "source")):
            # Where a kink meets the boundary the data grow like √τ, which equal steps follow badly.
            setup = setup.changed(time_grid="graded")
        widened = _problem(setup).formula_is_slow and setup.weighted and not isinstance(exact, _Differenced)
        return setup.changed(boundary={"v-max": Dirichlet(data)} if widened else Dirichlet(data))

    def truncates(self, setup: Setup) -> bool:
        """Return True: a kink that meets the boundary spoils the far field there, however far out."""
        return True

    def conforming(self, setup: Setup) -> bool:
        """Return True, as all the elements for two factors are."""
        return True

    def functional(self, solution: TwoFactorSolution, spot: Array) -> Array:
        """Return the vector that takes coefficients to the price today at a spot."""
        x = solution.equation.position(solution.model.read_states(spot)[0])
        return solution.discretisation.evaluate(x).toarray()[0]


def _problem(setup: Setup) -> TwoFactorProblem:
    states = np.empty((0, 2)) if setup["spot"] is None else setup.model.read_states(setup["spot"])[0]
    problem = pose(setup.option, setup.model, states)
    assert isinstance(problem, TwoFactorProblem)
    return problem


def _middle(pilot: TwoFactorSolution, space: CellElements) -> Array:
    """Return the state at which to take pointwise errors if the user names none."""
    equation, problem = pilot.equation, pilot.equation.problem
    second = problem.landmark if all(problem.lognormal) else problem.starts[0, 1]
    median = equation.state(np.median(pilot.discretisation.nodes, axis=0))
    candidates = [np.array([problem.landmark, second]), median]
    if all(problem.lognormal) and isinstance(space.mesh, str):
        central = np.sqrt(pilot.mesh.points.min(axis=0) * pilot.mesh.points.max(axis=0))
        candidates = [central, *candidates] if central.all() else candidates
    states = problem.starting_from(np.array(candidates))
    on_mesh = pilot.discretisation.find(equation.position(states))[0] >= 0
    if not on_mesh.any():
        raise InputError("spot is needed for this mesh, to say where the pointwise errors are taken")
    return states[on_mesh][:1]


def _importance(points: Array, spots: Array, problem: TwoFactorProblem) -> Array:
    """Return exp(−z²/2), where z grows from 0 among the spots to 5 at each far side of the domain.

    z is linear in the logarithm of a lognormal factor, and otherwise in the factor itself. A side that is
    one of the model's bounds is not a far side.
    """
    x, centres = problem.position_of(points), problem.position_of(spots)
    z = np.zeros_like(x)
    for sign, bounds in zip((-1, 1), problem.position_of(problem.bounds.T), strict=True):
        inner, outer = (sign * centres).max(axis=0), (sign * x).max(axis=0)
        far = (outer > inner) & (outer != sign * bounds)
        z[:, far] += np.maximum(sign * x - inner, 0)[:, far] / (outer - inner)[far]
    return np.exp(-((5 * z) ** 2).sum(axis=1) / 2)


def _in_spots(model: Model, derivatives: Derivatives) -> Array:
    """Return a field. Derivatives in a factor that is not a spot, such as a variance, are set to 0."""
    field = np.column_stack([derivatives.value, derivatives.gradient, derivatives.hessian.reshape(-1, 4)]).T
    if model.assets == 1:
        field[[2, 4, 5, 6]] = 0
    return field


def _formula(option: Option, model: Model, states: Array, t: float) -> Array:
    t = option.maturity if t > option.maturity * (1 - SAME_DATE) else max(t, 0.0)
    return _in_spots(model, pose(option, model, states).formula(states, t))


def _boundary_value(exact: Field, first: Array, second: Array, t: float) -> Array:
    states = np.c_[first, second]
    return exact.value(states, t) if isinstance(exact, _Differenced) else exact(states, t)[0]


@dataclass(frozen=True)
class _Differenced:
    """A user's function, with central differences of fourth order that go up to 0.2% beyond the mesh."""

    function: Callable[..., Any]
    model: Model
    units: Array
    """For each factor, a length added to |state| to make its step. It is 0 for a positive factor."""

    def value(self, states: Array, t: float) -> Array:
        return sample_in_time("reference", self.function, *states.T, t=t)

    def __call__(self, states: Array, t: float) -> Array:
        steps = 1e-3 * (np.abs(states) + self.units)
        value = self.value(states, t)

        def along(direction: tuple[int, int]) -> tuple[Array, Array]:
            far_back, back, ahead, far = (
                self.value(states + k * steps * direction, t) for k in (-2, -1, 1, 2)
            )
            first = (8 * (ahead - back) - far + far_back) / 12
            second = (16 * (ahead + back) - far - far_back - 30 * value) / 12
            return first, second

        v1, v11 = along((1, 0))
        v2 = v12 = v22 = np.zeros(len(states))
        if self.model.assets == 2:
            v2, v22 = along((0, 1))
            v12 = (along((1, 1))[1] - v11 - v22) / 2
        in_steps = Derivatives.of_two_factors(np.array([value, v1, v2, v11, v12, v22]))
        # At a spot of 0 there is no step, and the derivatives, which carry no weight there, come out as 0.
        return _in_spots(self.model, in_steps.composed(1 / np.where(steps > 0, steps, 1.0)))
