"""Boundary conditions, their equations on a line, and their imposition on any discretisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..pde.far_field import FarField
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation, Edge, System
from ..util import checks
from ..util.arrays import Array, Matrix
from ..util.display import short_repr
from ..util.linalg import replace_rows


@dataclass(frozen=True)
class Rows:
    """The equations ``mass @ u′ + operator(τ) @ u = load(τ)`` of one edge.

    They replace the edge's rows of the system or, if `added`, are added to them. Without `mass` they are
    algebraic constraints.
    """

    operator: Callable[[float], Matrix]
    load: Callable[[float], Array | float]
    mass: Matrix | None = None
    added: bool = False


class BoundaryCondition(ABC):
    """A condition at one end of the domain."""

    @abstractmethod
    def rows(
        self, space: Discretisation, equation: OneFactorEquation, edge: Edge, far_field: FarField
    ) -> Rows:
        """Return the equations of the edge."""


@dataclass(frozen=True)
class _WithData(BoundaryCondition):
    data: float | Callable[..., float] | None = None
    __repr__ = short_repr

    def __post_init__(self) -> None:
        if self.data is not None and not callable(self.data):
            checks.store_number(self, "data")

    def _in_time(
        self, equation: OneFactorEquation, edge: Edge, far_field: FarField, order: int
    ) -> Callable[[float], Array]:
        """Return the data for V (order 0) or ∂V/∂S (order 1) as a function of τ, divided by V/u."""
        spots = equation.coordinates.spot(edge.points)

        def at(tau: float) -> Array:
            t = equation.problem.maturity - tau
            if self.data is None:
                data = far_field.derivatives(spots, t).gradient[:, 0] if order else far_field.value(spots, t)
            else:
                given = self.data(t) if callable(self.data) else self.data
                data = np.array(
                    [checks.number(f"the {type(self).__name__} boundary data at time {t:g}", given)]
                )
            return equation.to_unknown(edge.points, tau, data)

        return at


class Dirichlet(_WithData):
    """The value V is given at the boundary.

    Parameters
    ----------
    data : float or callable, optional
        V in money, or a function of calendar time t. The default is the payoff's asymptote.
    """

    def rows(
        self, space: Discretisation, equation: OneFactorEquation, edge: Edge, far_field: FarField
    ) -> Rows:
        """Return E(x) u = g."""
        values = space.evaluate(edge.points)
        return Rows(lambda tau: values, self._in_time(equation, edge, far_field, 0))


class Neumann(_WithData):
    """The delta ∂V/∂S is given at the boundary.

    Parameters
    ----------
    data : float or callable, optional
        The delta, or a function of calendar time t. The default is the slope of the payoff's asymptote.
    """

    def rows(
        self, space: Discretisation, equation: OneFactorEquation, edge: Edge, far_field: FarField
    ) -> Rows:
        """Return u_x + αu = g, as a constraint or as the boundary integral of a weak form."""
        coordinates, x = equation.coordinates, edge.points
        delta = self._in_time(equation, edge, far_field, 1)
        x_s = coordinates.position_derivatives(coordinates.spot(x))[0]
        values = space.evaluate(x)
        if not edge.weak:
            slopes = space.recover(x, 1) + coordinates.alpha * values
            return Rows(lambda tau: slopes, lambda tau: delta(tau) / x_s)
        outward = 1.0 if x[0] > np.mean(equation.bounds) else -1.0
        test = outward * values[0, edge.rows[0]]

        def flux(tau: float) -> float:
            return test * equation.coefficients(x, tau)[0][0]

        return Rows(
            lambda tau: flux(tau) * coordinates.alpha * values,
            lambda tau: flux(tau) * delta(tau) / x_s,
            added=True,
        )


@dataclass(frozen=True)
class ZeroGamma(BoundaryCondition):
    """The price is linear in S at the boundary: ∂²V/∂S² = 0, which needs no data."""

    def rows(
        self, space: Discretisation, equation: OneFactorEquation, edge: Edge, far_field: FarField
    ) -> Rows:
        """Return the pricing equation without its gamma term, which needs only a first derivative."""
        coordinates, problem, x = equation.coordinates, equation.problem, edge.points
        spots = coordinates.spot(x)
        values = space.evaluate(x)
        delta = coordinates.position_derivatives(spots[0])[0] * (
            space.recover(x, 1) + coordinates.alpha * values
        )

        def operator(tau: float) -> Matrix:
            _, drift, discount = np.broadcast_arrays(*problem.terms(spots, problem.maturity - tau))
            return float(discount[0] + coordinates.beta) * values - float(drift[0]) * delta

        return Rows(operator, lambda tau: equation.forcing(x, tau), mass=values)


@dataclass(frozen=True)
class KnockOut:
    """The option ends when the state reaches this part of a mesh's boundary.

    Parameters
    ----------
    rebate : float
        Money paid at the hit.
    """

    rebate: float = 0.0

    def __post_init__(self) -> None:
        checks.store_number(self, "rebate")


@dataclass(frozen=True)
class Free:
    """No condition is imposed, which in the weak form means that no flux crosses the boundary."""


CONDITIONS: dict[str, type[BoundaryCondition]] = {
    "dirichlet": Dirichlet,
    "neumann": Neumann,
    "zero-gamma": ZeroGamma,
}


Boundary: TypeAlias = str | BoundaryCondition | KnockOut | Sequence[Any] | Mapping[str, Any] | None
"""A user's choice: one condition or its name, a pair of them, or a mapping from the names of sides."""


def conditions_for(boundary: Boundary) -> dict[str, BoundaryCondition | None]:
    """Read the user's choice for the two ends: one condition, a pair, or a mapping; None is the default."""
    if isinstance(boundary, Mapping):
        for name in boundary:
            checks.choice("boundary name", name, {"lower": None, "upper": None})
        boundary = boundary.get("lower"), boundary.get("upper")
    elif isinstance(boundary, str) or not isinstance(boundary, Sequence):
        boundary = boundary, boundary
    if len(boundary) != 2:
        raise InputError(
            f"boundary must be one condition or a pair (lower, upper), not {len(boundary)} of them"
        )
    chosen: list[Any] = [
        checks.choice("boundary", end, CONDITIONS)() if isinstance(end, str) else end for end in boundary
    ]
    for condition in chosen:
        checks.instance(
            "boundary", condition, BoundaryCondition | None, "Dirichlet(), Neumann() or ZeroGamma()"
        )
    return dict(zip(("lower", "upper"), chosen, strict=True))


def has_data(boundary: Boundary) -> bool:
    """Tell whether the user's conditions for the two ends carry data of their own."""
    return any(getattr(each, "data", None) is not None for each in conditions_for(boundary).values())


def impose(
    space: Discretisation,
    edges: Sequence[tuple[Array, Rows]],
    *,
    source: Callable[[float], Array] | None = None,
) -> System:
    """Return a discretisation's system with boundary conditions. `edges` pairs row numbers with `Rows`."""
    replaced = [(at, rows) for at, rows in edges if not rows.added]
    taken = np.concatenate([np.empty(0, dtype=int), *(at for at, _ in replaced)])
    constrained = np.concatenate([taken[:0], *(at for at, rows in replaced if rows.mass is None)])

    def with_edges(matrix: Matrix, blocks: list[Matrix]) -> Matrix:
        return replace_rows(matrix, taken, sparse.vstack(blocks, format="csr")) if blocks else matrix

    def operator(tau: float) -> Matrix:
        matrix = space.operator(tau)
        for at, rows in edges:
            if rows.added:
                matrix = matrix + replace_rows(sparse.csr_array(matrix.shape), at, rows.operator(tau))
        return with_edges(matrix, [rows.operator(tau) for _, rows in replaced])

    def load(tau: float) -> Array:
        vector = np.zeros(space.size) if source is None else source(tau)
        for at, rows in edges:
            vector[at] = rows.load(tau) + (vector[at] if rows.added else 0)
        return vector

    masses = [
        sparse.csr_array((len(at), space.size)) if rows.mass is None else rows.mass for at, rows in replaced
    ]
    return System(with_edges(space.mass, masses), operator, load, constrained, space.steady)
