"""What the methods that work from point values share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..pde.line_space import LineSpace
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation, Edge, Nodal
from ..util import checks
from ..util.arrays import Array, Function, Matrix
from ..util.linalg import factorise
from .smoothing import smoothed_values


@dataclass(frozen=True, kw_only=True, repr=False)
class CollocationSpace(LineSpace):
    """A space with one unknown a node, whose payoff is sampled and, with `smoothing`, corrected at kinks."""

    smoothing: bool = True
    fewest_cells: ClassVar[int] = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("smoothing", self.smoothing, bool, "True or False")

    def nodes(self, equation: OneFactorEquation) -> Array:
        """Return the nodes as positions x."""
        nodes = super().nodes(equation)
        if len(nodes) <= self.fewest_cells:
            raise InputError(
                f"cells must be at least {self.fewest_cells} for {type(self).__name__}, not {len(nodes) - 1}"
            )
        return nodes


class Collocation(Discretisation):
    """The equation at each node: M = E₀ and A = c E₀ − b E₁ − a E₂.

    The three matrices in `derivatives` take coefficients to the values and the two derivatives at the nodes.
    """

    degree = 3

    def __init__(
        self, equation: OneFactorEquation, nodes: Array, derivatives: Sequence[Matrix], *, smoothing: bool
    ) -> None:
        self.equation = equation
        self.nodes = nodes
        self._smoothing = smoothing
        self.degrees = np.full(len(nodes) - 1, self.degree)
        self.mass = derivatives[0]
        self.steady = equation.steady
        self.edges = {
            "lower": Edge(nodes[:1], np.array([0])),
            "upper": Edge(nodes[-1:], np.array([len(nodes) - 1])),
        }
        self.nodal_derivatives = sparse.vstack(derivatives, format="csr")

    def operator(self, tau: float) -> Matrix:
        """Return A(τ)."""
        a, b, c = self.equation.coefficients(self.nodes, tau)
        size = len(self.nodes)
        weights = sparse.diags_array([c, -b, -a], offsets=[0, size, 2 * size], shape=(size, 3 * size))
        return weights.tocsr() @ self.nodal_derivatives

    def load(self, function: Function) -> Array:
        """Return the function at the nodes."""
        return np.array(function(self.nodes), dtype=float)

    @cached_property
    def _interpolate(self) -> Function:
        return factorise(self.mass)

    def project(self, function: Function, kinks: ArrayLike) -> Array:
        """Return the coefficients that interpolate the function, after any smoothing."""
        kinks = np.asarray(kinks if self._smoothing else ())
        return self._interpolate(smoothed_values(function, self.nodes, kinks))

    def nodal(self) -> Nodal:
        """Return the nodes, at which the rows are already residuals."""
        same = sparse.eye_array(len(self.nodes), format="csr")
        return Nodal(self.nodes, self.mass, same, same if (self.mass != same).nnz == 0 else None)
