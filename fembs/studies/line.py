"""Studies with one factor."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..errors import InputError
from ..fem.interval.space import FiniteElements
from ..fem.quadrature import gauss
from ..mesh.grading import apportion
from ..mesh.stencils import locate
from ..pde.coordinates import Coordinates
from ..pde.far_field import FarField
from ..pde.line_space import LineSpace
from ..pde.model import Model
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.posing import pose
from ..pde.problem import Problem
from ..pde.system import Discretisation, Edge
from ..solver.methods import line_space
from ..solver.solution import Solution
from ..stepping.boundary import BoundaryCondition, Dirichlet, Rows
from ..stepping.schemes.radau import Radau
from ..util import checks, limits
from ..util.arrays import Array
from ..util.functions import sample
from .geometry import Field, Geometry
from .norms import Probes, Split, near_range
from .setups import Setup

_STENCIL = np.arange(7)


class Line(Geometry[Solution]):
    """The geometry of one factor, for any `LineSpace`, finite element or not."""

    dimension = 1
    levels = {"h": 5, "p": 10, "time": 6, "hp": 7, "adaptive": 40, "adaptive-hp": 100}  # noqa: RUF012
    max_unknowns = 20_000
    max_steps = 2048

    def equation(self, setup: Setup) -> OneFactorEquation:
        """Return the equation, with the domain and coordinates that `solve` would choose."""
        extent = setup["space"].extent
        space = FiniteElements(degree=2, cells=2) if extent is None else FiniteElements(degree=2, mesh=extent)
        steps = self.intervals(setup)
        return setup.with_default_march(space=space, scheme="implicit-euler", steps=steps).solve().equation

    def completed(self, setup: Setup, purpose: str) -> Setup:
        """Check a set-up, and give it spots and a space of the size that suits a kind of study."""
        space = cast(LineSpace, line_space(setup["space"]))
        checks.instance("space", space, LineSpace, "FiniteElements('bernstein', degree=3) or a method's name")
        setup = setup.changed(space=space)
        equation = self.equation(setup)
        if space.cells is None and space.extent is None and purpose in ("h", "p", "adaptive"):
            pieces = 1 + len(equation.positions_inside(equation.problem.mesh_kinks))
            each = 8 if purpose == "p" or (purpose == "h" and space.unknowns_per_cell == 1) else 4
            space = dataclasses.replace(space, cells=each * max(pieces, 2))
        if purpose == "adaptive" and equation.problem.inner_barriers:
            # The layers of such a contract must share one mesh from the start.
            nodes = equation.coordinates.spot(space.nodes(equation))
            space = space.with_nodes(nodes)
            setup = setup.changed(domain=None)
        radau = not setup.american and (
            setup["scheme"] in (None, "radau") or isinstance(setup["scheme"], Radau)
        )
        if purpose == "time" and radau and space == FiniteElements(**setup.forms):
            # Radau's errors in time are so small that those of the default degree would hide them.
            space = FiniteElements("legendre", degree=8, **setup.forms)
        return setup.changed(space=space, spot=_spots(setup["spot"], equation))

    def scale(self, setup: Setup) -> float:
        """Return the price scale of the problem, which is usually the strike."""
        return self.equation(setup).problem.scale

    def intervals(self, setup: Setup) -> int:
        """Return the number of intervals between events."""
        return len(_problem(setup).dates) - 1

    def reference_march(self, setup: Setup) -> tuple[int, int]:
        """Return the order of the default scheme, and the fewest steps that a reference should take."""
        intervals = self.intervals(setup)
        return (2, max(256, 16 * intervals)) if setup.american else (5, max(16, 8 * intervals))

    def cells(self, solution: Solution) -> int:
        """Return the number of cells."""
        return len(solution.nodes) - 1

    def degree(self, setup: Setup) -> int | None:
        """Return the polynomial degree of the space, if it has one."""
        space = setup["space"]
        if isinstance(space, FiniteElements):
            return int(space.make_element().maxdeg)
        return getattr(space, "degree", None)

    def bisected(self, setup: Setup) -> Setup:
        """Return the set-up with cells of half the width."""
        space, equation = setup["space"], self.equation(setup)
        cells = checks.integer("cells", 2 * space.cell_count(equation), at_least=1, at_most=limits.MAX_CELLS)
        if space.extent is None:
            degrees = space.cell_degrees if isinstance(space, FiniteElements) else None
            halves = {} if degrees is None else {"degree": degrees.repeat(2)}
            return setup.changed(space=dataclasses.replace(space, cells=cells, **halves))
        return setup.changed(space=space.with_nodes(split_cells(np.array(space.mesh), equation, slice(None))))

    def refined(self, setup: Setup, solution: Solution, marked: Array) -> Setup:
        """Return the set-up on the solution's mesh, with the marked cells split."""
        space = setup["space"].with_nodes(solution.nodes)
        nodes = split_cells(solution.nodes, solution.equation, marked)
        if not isinstance(space, FiniteElements):
            nodes = _smoothly_graded(nodes, solution.equation)
        return setup.changed(space=space.with_nodes(nodes), domain=None)

    def enriched(self, setup: Setup, solution: Solution) -> Setup:
        """Return finite elements of four degrees more on the solution's mesh."""
        degree = min(solution.discretisation.degree + 4, limits.MAX_DEGREE)
        return setup.changed(
            space=FiniteElements("legendre", degree=degree, mesh=solution.nodes, **setup.forms), domain=None
        )

    def reference_setups(self, setups: Sequence[Setup]) -> tuple[Setup, Setup]:
        """Return a set-up whose space is far better than all the given ones, and one half as fine."""
        equations = [self.equation(setup) for setup in setups]
        unknowns = max(
            setup["space"].cell_count(equation) * setup["space"].unknowns_per_cell
            for setup, equation in zip(setups, equations, strict=True)
        )
        first = setups[0]
        # A degree above two gains little at an exercise boundary, where gamma jumps.
        degree = 2 if first.american else 8
        cells = max(math.ceil(2 * unknowns / degree), 256) if first.american else max(unknowns // 8, 32)
        domains = {equation.domain for equation in equations}
        if len(domains) == 1 and first["space"].extent is not None:
            first = first.changed(domain=first["space"].extent)
        elif len(domains) > 1:
            first = first.changed(domain=None, spot=np.append(first["spot"], list(domains)), boundary=None)
        fine, half = (
            FiniteElements("legendre", degree=degree, cells=n, **first.forms) for n in (2 * cells, cells)
        )
        return first.changed(space=fine), first.changed(space=half)

    def probes(self, setup: Setup, solution: Solution) -> Probes:
        """Return Gauss points on the solution's cells, split further where the exact price has detail."""
        equation, nodes, degree = solution.equation, solution.nodes, solution.discretisation.degree
        # A loaded solution has no model to say where the detail is.
        graded = self.equation(setup) if solution.loaded else equation
        detail = graded.state(FiniteElements(cells=32).nodes(graded))[1:-1]
        barriers = equation.problem.barrier.levels if equation.problem.barrier else ()
        ends = np.unique(np.clip(np.concatenate([nodes, detail, barriers]), *solution.domain))
        shares, weights = gauss(degree + 4)
        widths = np.diff(ends)[:, None]
        spots = np.ravel(setup["spot"])
        points = np.concatenate([(ends[:-1, None] + widths * shares).ravel(), ends, spots])
        return Probes(
            points,
            np.pad((widths * weights).ravel(), (0, len(ends) + len(spots))),
            locate(nodes, points),
            np.arange(len(points)) >= len(points) - len(spots),
            np.ones(len(points)),
            spacing=float(np.diff(nodes)[locate(nodes, spots)].min()) / degree,
        )

    def split(self, solution: Solution, probes: Probes, values: Array) -> Split:
        """Split the squared L2 norm of some values by their distance from the kinks and the spots."""
        problem = solution.equation.problem
        landmarks = np.r_[probes.points[probes.at_spots], problem.landmark, problem.kinks]
        return probes.split(values, near_range(landmarks, problem.scales.deviation, problem.axis))

    def exercises(self, solution: Solution) -> bool:
        """Tell whether an American option is exercised somewhere, at the first time that it may be."""
        return not np.isnan(solution.exercise_boundary().lower[:1]).all()

    def covers(self, solution: Solution, points: Array) -> Array:
        """Tell which points are in the solution's domain."""
        low, high = solution.domain
        return (points >= low - 1e-13 * abs(low)) & (points <= high + 1e-13 * abs(high))

    def field(self, solution: Solution, points: Array, t: float = 0.0) -> Array:
        """Return the value, delta and gamma at the points."""
        return np.array(solution.profile(t).derivatives(points).greeks(1)[:3])

    def closed_form(self, setup: Setup) -> Field | None:
        """Return the model's formula, where it holds."""
        known = setup["source"] is None and pose(setup.option, setup.model).has_formula
        return partial(_formula, setup.option, setup.model) if known else None

    def differentiated(self, setup: Setup, function: Callable[..., Any]) -> Field:
        """Return a user's ``function(spot, t)``, with differences of sixth order as its derivatives."""
        equation = self.equation(setup)
        return _Differenced(
            function,
            equation.domain,
            0.01 * min(equation.problem.scales.deviation, 1.0),
            equation.problem.axis,
        )

    def with_exact_boundary(self, setup: Setup, exact: Field) -> Setup:
        """Return the set-up with the exact solution as Dirichlet data."""
        return setup.changed(boundary=_ExactData(exact))

    def truncates(self, setup: Setup) -> bool:
        """Tell whether the domain is the user's. The default one is wide enough to add no error."""
        return setup["domain"] is not None or setup["space"].extent is not None

    def conforming(self, setup: Setup) -> bool:
        """Tell whether the method is Galerkin's, with continuous elements."""
        return isinstance(space := setup["space"], FiniteElements) and space.make_element().nodal_dofs > 0

    def functional(self, solution: Solution, spot: Array) -> Array:
        """Return the vector that takes coefficients to the price today at a spot."""
        if solution.problem.schedule.fixings is not None:
            raise InputError(
                "goal needs a contract without fixing dates; leave goal out to adapt to the L2 error"
            )
        coordinates = solution.equation.coordinates
        x = coordinates.position(np.ravel(spot))
        return solution.discretisation.evaluate(x).toarray()[0] * coordinates.weight(
            x, solution.option.maturity
        )


def _spots(given: ArrayLike | None, equation: OneFactorEquation) -> Array:
    """Return the spots of the pointwise errors: by default the strike, or else the middle of the domain."""
    low, high = equation.domain
    if given is None:
        strike = equation.problem.landmark
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        return np.array([strike if low < strike < high else middle])
    spots = equation.problem.model.read_states(given)[0]
    if not spots.size:
        raise InputError("spot is empty; give at least one, or leave it out")
    if (outside := spots[(spots < low) | (spots > high)]).size:
        raise InputError(f"spot {outside[0]:g} is outside the domain [{low:g}, {high:g}]; choose one within")
    return spots


def split_cells(nodes: Array, equation: OneFactorEquation, marked: Array | slice) -> Array:
    """Add the middle of each marked cell, in the equation's coordinates."""
    if equation.coordinates.name == "spot":
        return np.union1d(nodes, ((nodes[:-1] + nodes[1:]) / 2)[marked])
    return np.union1d(nodes, np.sqrt(nodes[:-1] * nodes[1:])[marked])


def _smoothly_graded(nodes: Array, equation: OneFactorEquation) -> Array:
    """Return about as many nodes with a spacing that changes smoothly, as collocation needs for its order."""
    x = equation.coordinates.position(nodes)
    # Smooth the logarithms of the widths, and then equidistribute the nodes between the kinks.
    window = np.hanning(11)
    log_widths = np.convolve(np.pad(np.log(np.diff(x)), 5, "edge"), window / window.sum(), "valid")
    fine = np.interp(np.arange(8 * len(x) - 7) / 8, np.arange(len(x)), x)
    widths = np.exp(np.interp((fine[:-1] + fine[1:]) / 2, (x[:-1] + x[1:]) / 2, log_widths))
    count = np.append(0, np.cumsum(np.diff(fine) / widths))
    kinks = equation.positions_inside(equation.problem.mesh_kinks)
    marks = np.interp([x[0], *kinks, x[-1]], fine, count)
    ends = np.append(0, np.cumsum(apportion(len(x) - 1, np.diff(marks))))
    spots = equation.coordinates.spot(np.interp(np.interp(np.arange(ends[-1] + 1), ends, marks), count, fine))
    spots[ends] = nodes[0], *equation.coordinates.spot(kinks), nodes[-1]
    return spots


def _problem(setup: Setup) -> Problem:
    return pose(
        setup.option, setup.model, setup.model.read_states([] if setup["spot"] is None else setup["spot"])[0]
    )


def _formula(option: Option, model: Model, spots: Array, t: float) -> Array:
    return np.array(pose(option, model).formula(spots, min(max(t, 0.0), option.maturity)).greeks(1)[:3])


@dataclass(frozen=True)
class _Differenced:
    """A user's function, with seven-point differences that are shifted to stay inside the domain.

    `step` is their step along the `axis`.
    """

    function: Callable[..., Any]
    domain: tuple[float, float]
    step: float
    axis: Coordinates

    def value(self, spots: Array, t: float) -> Array:
        values = sample("reference", self.function, spots, t)
        if not np.isfinite(values).all():
            raise InputError(
                f"reference is not finite at spot {spots[~np.isfinite(values)][0]:g} and time {t:g}"
            )
        return values

    def __call__(self, spots: Array, t: float) -> Array:
        low, high = min(self.domain[0], spots.min()), max(self.domain[1], spots.max())
        step = np.minimum(
            self.step * self.axis.spot_derivative(np.maximum(spots, 1e-3 * high * (low == 0))) + 0 * spots,
            (high - low) / 8,
        )
        behind = np.clip(3, 6 - np.floor((high - spots) / step), np.floor((spots - low) / step)).astype(int)
        values = self.value(spots[:, None] + step[:, None] * (_STENCIL - behind[:, None]), t)
        to_taylor = np.linalg.inv((_STENCIL[:, None] - _STENCIL[:, None, None] + 0.0) ** _STENCIL)[:, :3]
        return np.einsum("nkj,nj->kn", to_taylor[behind], values) * [1 + 0 * step, 1 / step, 2 / step**2]


@dataclass(frozen=True)
class _ExactData(BoundaryCondition):
    """Dirichlet data from an exact solution."""

    exact: Field

    def rows(
        self, space: Discretisation, equation: OneFactorEquation, edge: Edge, far_field: FarField
    ) -> Rows:
        exact = self.exact
        value = exact.value if isinstance(exact, _Differenced) else lambda spots, t: exact(spots, t)[0]
        spots = equation.state(edge.points)
        return Dirichlet(lambda t: float(value(spots, t)[0])).rows(space, equation, edge, far_field)
