"""The semi-discrete system, and the protocol by which a space produces one.

Every method turns the pricing equation into

    M u′ + A(τ) u + N(τ, u) = f(τ),    C u = g(τ),    V(x) = E(x) u,

where τ is the time to expiry. A `Discretisation` supplies M, A and E, and a `Term` is a part of N. The
boundary layer adds C and g, and the result is a `System`, which is all that a time scheme sees.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..mesh.cell_mesh import CellMesh
from ..util.arrays import Array, Function, Matrix
from ..util.display import brief
from ..util.linalg import replace_rows
from .derivatives import Derivatives

_POINTS_AT_ONCE = 16_384
_SHOWN_FIRST = "element", "kernel"


@dataclass(frozen=True)
class Edge:
    """A part of the boundary.

    Attributes
    ----------
    points : ndarray
        The positions at which its conditions are imposed.
    rows : ndarray
        For each point, the row of the system that the condition replaces.
    weak : bool
        Whether the rows are a Galerkin method's, which takes a flux as a boundary integral.
    """

    points: Array
    rows: Array
    weak: bool = False


@dataclass(frozen=True)
class Nodal:
    """One point for each unknown, at which inequalities such as V ≥ payoff are imposed.

    Attributes
    ----------
    points : ndarray
        The positions. Point i belongs to row i of the system.
    values : Matrix
        Takes coefficients to values at the points.
    tests : Matrix
        Combines the rows of the system so that row i is the residual at point i.
    coefficients : Matrix, optional
        The inverse of `values`, where that is sparse.
    offsets : ndarray, optional
        δ for each point, if `values` gives u + δ ∂u/∂x there, as for Hermite elements.
    """

    points: Array
    values: Matrix
    tests: Matrix
    coefficients: Matrix | None = None
    offsets: Array | None = None

    def keeping(self, rows: Array) -> "Nodal":
        """Return the same points with `rows` left uncombined, as the boundary's equations must be."""
        same = sparse.eye_array(self.tests.shape[0], format="csr")[rows]
        return replace(self, tests=replace_rows(self.tests, rows, same))


class Discretisation(ABC):
    """A space applied to one equation. Positions x are in the equation's coordinates.

    Attributes
    ----------
    nodes : ndarray
        The vertices of the mesh.
    degree : int
        The polynomial degree that describes the solution well between nodes; the largest, if it varies.
    degrees : ndarray
        With one factor, that degree for each cell.
    mass : Matrix
        M.
    edges : mapping
        The parts of the boundary, by name; "lower" and "upper" on a line.
    steady : bool
        Whether A is the same at all times.
    has_own_forms : bool
        Whether M or A comes from a user's form, so that the model's own equation need not hold.
    """

    nodes: Array
    degree: int
    degrees: Array
    mass: Matrix
    edges: Mapping[str, Edge]
    steady: bool
    has_own_forms = False

    def source(self, function: Function) -> Array:
        """Return the right side f of the system, for a source term."""
        return self.load(function)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.mass.shape[0])

    @abstractmethod
    def operator(self, tau: float) -> Matrix:
        """Return A(τ), with no boundary conditions in it."""

    @abstractmethod
    def load(self, function: Function) -> Array:
        """Return the right-hand side f that a smooth source term makes."""

    @abstractmethod
    def project(self, function: Function, kinks: ArrayLike) -> Array:
        """Return the coefficients that represent a function which is smooth but for its kinks."""

    @abstractmethod
    def evaluate(self, x: Array, derivative: Any = 0) -> Matrix:
        """Return E(x), which takes coefficients to values or to a derivative in x."""

    def recover(self, x: Array, derivative: Any = 0) -> Matrix:
        """Return the best estimate of a derivative, where the basis is too coarse to give it itself."""
        return self.evaluate(x, derivative)

    def _apply(self, u: Array, x: Array, derivative: int) -> Array:
        parts = np.array_split(x, 1 + len(x) // _POINTS_AT_ONCE)
        if not len(x):
            return np.empty(0)
        return np.concatenate([self.recover(part, derivative) @ u for part in parts])

    def interpolate(self, u: Array, x: Array) -> Array:
        """Return the function with the coefficients u at positions x."""
        return self._apply(u, x, 0)

    def differentiate(self, u: Array, x: Array) -> Derivatives:
        """Return the same function with its derivatives in x. Two factors override this."""
        value, u_x, u_xx = (self._apply(u, x, order) for order in range(3))
        return Derivatives.of_one_factor(value, u_x, u_xx, np.zeros(len(x)))

    @abstractmethod
    def nodal(self) -> Nodal:
        """Return the points for early exercise, or raise `InputError` to say why there are none."""


class CellDiscretisation(Discretisation):
    """A discretisation with two factors. Positions have the shape (n, 2), and kinks are lines (a, b, c).

    Attributes
    ----------
    mesh : CellMesh
        The cells and the named boundaries.
    dofs : ndarray
        Each cell's unknowns.
    """

    mesh: CellMesh
    dofs: Array

    @property
    @abstractmethod
    def points(self) -> Array:
        """The position of each unknown's node."""

    @property
    @abstractmethod
    def outline(self) -> Array:
        """The two vertices of every facet of the boundary."""

    @abstractmethod
    def find(self, x: Array) -> tuple[Array, Array]:
        """Return the cells of positions, or −1 off the mesh, and their reference coordinates."""

    @abstractmethod
    def locate(self, x: Array) -> tuple[Array, Array]:
        """Return what `find` does, but raise `InputError` for a position that is off the mesh."""

    @abstractmethod
    def nearest_nodes_marked(self, marked: Array, x: Array) -> Array:
        """Tell at which positions all the nearest nodes are marked."""

    @abstractmethod
    def facet_rows(self, facets: Array) -> Array:
        """Return the unknowns that live on facets, given by their vertices."""

    @abstractmethod
    def interpolation(self, rows: Array) -> Matrix:
        """Return the map from values at the nodes of whole facets to the coefficients of the same rows."""

    @abstractmethod
    def project(self, function: Function, kinks: ArrayLike, *, rough: bool = False) -> Array:
        """Return the coefficients of a function, which may be `rough` away from its known kinks too."""

    @abstractmethod
    def project_joined(self, u: Array, other: Array, chosen: Array) -> Array:
        """Return the coefficients of the function that is `other` on the `chosen` cells, and else u."""

    @abstractmethod
    def project_maximum(self, u: Array, function: Function) -> Array:
        """Return the coefficients that represent max(u, function)."""


class Space(ABC):
    """A recipe for a discretisation: a method with its degree and mesh."""

    def __repr__(self) -> str:
        given = {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]
        names = [name for name in given if given[name] is not None]
        names.sort(key=lambda name: name not in _SHOWN_FIRST)
        return f"{type(self).__name__}({', '.join(f'{name}={brief(given[name])}' for name in names)})"

    @abstractmethod
    def discretise(self, equation: Any) -> Discretisation:
        """Discretise an equation in this space."""


class Term(ABC):
    """A part of the equation that is not a sparse matrix times u: a nonlocal or a nonlinear one."""

    linear = False
    """Whether it is linear in u, so that it needs no Jacobian."""

    @abstractmethod
    def apply(self, tau: float, u: Array) -> Array:
        """Return its part of N(τ, u), with an entry for each row."""

    @abstractmethod
    def jacobian(self, tau: float, u: Array) -> Matrix | None:
        """Return ∂N/∂u, or a sparse part of it, or None."""


@dataclass(frozen=True)
class Obstacle:
    """The constraint ``nodal.values @ u >= lower_bound(tau)``; a bound of −∞ leaves a point free."""

    nodal: Nodal
    lower_bound: Callable[[float], Array]


@dataclass(frozen=True)
class System:
    """M u′ + A(τ) u + N(τ, u) = f(τ), with the boundary conditions in it.

    In the rows listed in `constrained`, M is empty, A holds C and f holds g, so they read C u = g(τ).
    `steady` says that A does not depend on τ.
    """

    mass: Matrix
    operator: Callable[[float], Matrix]
    load: Callable[[float], Array]
    constrained: Array
    steady: bool
    obstacle: Obstacle | None = None
    terms: tuple[Term, ...] = ()

    def further_terms(self, tau: float, u: Array) -> Array:
        """Return N(τ, u), which is 0 in the constrained rows."""
        total = sum((term.apply(tau, u) for term in self.terms), np.zeros_like(u))
        total[self.constrained] = 0
        return total

    def jacobian(self, tau: float, u: Array) -> Matrix | None:
        """Return the sum of the terms' Jacobians, or None if none has one."""
        parts = [part for term in self.terms if (part := term.jacobian(tau, u)) is not None]
        return replace_rows(sum(parts[1:], parts[0]), self.constrained) if parts else None
