"""Boundary conditions on the parts of the boundary of a mesh in two dimensions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..mesh.cell_mesh import edge_keys
from ..pde.equation import sample_in_time
from ..pde.far_field import FarField
from ..pde.problem import warn_of_attainable_bound
from ..pde.system import CellDiscretisation
from ..pde.two_factor_equation import TwoFactorEquation
from ..util import checks
from ..util.arrays import Array, Matrix
from .boundary import Boundary, Dirichlet, Free, KnockOut, Rows

Condition = Dirichlet | KnockOut | Free
CELL_CONDITIONS: dict[str, type[Condition]] = {"dirichlet": Dirichlet, "knock-out": KnockOut, "free": Free}


def _condition(given: object) -> Condition:
    if isinstance(given, str):
        return checks.choice("boundary for two factors", given, CELL_CONDITIONS)()
    example = "Dirichlet(), KnockOut(), 'free', or a mapping of boundary names to them"
    checks.instance("boundary for two factors", given, Condition, example)
    assert isinstance(given, Condition)
    return given


def boundary_parts(
    space: CellDiscretisation, equation: TwoFactorEquation, boundary: Boundary
) -> list[tuple[Array, Condition]]:
    """Divide the boundary into parts, and return each part's facets and condition.

    Knock-out barriers come first, then the user's named parts, and last the rest with the default condition.
    A vertex that two parts share takes the condition of the earlier one. The problem says which facets need
    no condition at all, and which are free by default.
    """
    mesh, barrier = space.mesh, equation.problem.barrier
    parts: list[tuple[Array, Condition]] = []
    ends = equation.state(mesh.points[space.outline])
    for level in barrier.levels if barrier and not equation.problem.inner_barriers else ():
        assert barrier is not None
        extreme = ends[..., 0].min() if level == barrier.lower else ends[..., 0].max()
        on_barrier = np.isclose(ends[..., 0], level, rtol=1e-9, atol=0).all(axis=1)
        if not on_barrier.any() or abs(extreme - level) > 1e-9 * abs(level):
            raise InputError(
                f"the barrier is at {level:g}, but the mesh ends at {extreme:g}; make them agree"
            )
        parts.append((space.outline[on_barrier], KnockOut(barrier.rebate)))

    rest = equation.problem.needs_data(ends)
    if isinstance(boundary, Mapping):
        if boundary and not mesh.boundaries:
            raise InputError(f"boundary names {next(iter(boundary))!r}, but the mesh has no named boundaries")
        named = [
            (checks.choice("boundary name", n, mesh.boundaries), _condition(c)) for n, c in boundary.items()
        ]
        parts += sorted(named, key=lambda part: not isinstance(part[1], KnockOut))
    keys = edge_keys(space.outline)
    free = ~rest
    for facets, _ in parts:
        unnamed = ~np.isin(keys, edge_keys(facets))
        rest &= unnamed
        free &= unnamed
    middles = ends[free].mean(axis=1)
    for factor in (0, 1) if space.has_own_forms else ():
        weighted = (factor == 1 and equation.power != 0) & (middles[:, 1] == 0)
        if (equation.problem.is_attainable(middles, factor) & ~weighted).any():
            warn_of_attainable_bound()
    if boundary is None or isinstance(boundary, Mapping):
        boundary = Dirichlet()
        rest[rest] = equation.problem.takes_far_field(ends[rest])
    return [*parts, (space.outline[rest], _condition(boundary))]


def constraints(space: CellDiscretisation, equation: TwoFactorEquation, rows: Array) -> Matrix:
    """Return the rows of C that fix single coefficients.

    Each is scaled like the row that it replaces, so that LU pivots on the diagonal and the factors stay
    sparse.
    """
    sizes = (space.mass.diagonal() + equation.problem.maturity * abs(space.operator(0.0).diagonal()))[rows]
    return sparse.csr_array((sizes, (np.arange(len(rows)), rows)), shape=(len(rows), space.size))


def boundary_rows(
    space: CellDiscretisation,
    equation: TwoFactorEquation,
    parts: list[tuple[Array, Condition]],
    far_field: FarField,
    taken: Array,
    exercising: bool,
) -> list[tuple[Array, Rows]]:
    """Return the constraints that interpolate the parts' data at their nodes, leaving out rows `taken`."""
    groups = [
        (space.facet_rows(facets), each)
        for facets, each in parts
        if len(facets) and not isinstance(each, Free)
    ]
    return interpolated_rows(space, equation, groups, far_field, taken, exercising)


def interpolated_rows(
    space: CellDiscretisation,
    equation: TwoFactorEquation,
    groups: Sequence[tuple[Array, Dirichlet | KnockOut]],
    far_field: FarField,
    taken: Array,
    exercising: bool,
) -> list[tuple[Array, Rows]]:
    """Do as `boundary_rows` for groups of unknowns, each of which belongs to whole facets or cells."""
    rows, data = np.empty(0, dtype=int), []
    for group, condition in groups:
        own = np.setdiff1d(group, rows)
        rows = np.append(rows, own)
        data.append(_data(far_field, condition, equation.state(space.points[own]), exercising))
    if not (kept := ~np.isin(rows, taken)).any():
        return []
    matrix, x = constraints(space, equation, rows[kept]), space.points[rows]
    interpolation = matrix[:, rows] @ space.interpolation(rows)

    def load(tau: float) -> Array:
        values = np.concatenate([each(equation.problem.maturity - tau) for each in data])
        return interpolation @ equation.to_unknown(x, tau, values)

    return [(rows[kept], Rows(lambda tau: matrix, load))]


def _data(
    far_field: FarField, condition: Dirichlet | KnockOut, states: Array, exercising: bool
) -> Callable[[float], Array]:
    """Return the boundary values at some states, as a function of calendar time."""
    problem = far_field.problem
    if isinstance(condition, KnockOut):
        rebate = np.full(len(states), condition.rebate)
        # An American holder exercises just before the hit, if that pays more.
        best = np.maximum(rebate, problem.pays(states)) if exercising else rebate
        return lambda t: best if t >= problem.schedule.american_from else rebate
    data = condition.data
    if callable(data):
        return lambda t: sample_in_time("the Dirichlet data f(first, second, t)", data, *states.T, t=t)
    return lambda t: far_field.value(states, t) if data is None else np.full(len(states), data)
