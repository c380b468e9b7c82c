"""Linear elements in the spot with lumped masses, whose unknowns are the values at the nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....fem import forms
from ....fem.elements.line_lagrange import ElementLineLagrange
from ....fem.interval.reference import own_reference_cell
from ....fem.quadrature import gauss
from ....mesh.stencils import locate, stencil_matrix
from ....pde.derivatives import Derivatives
from ....stepping.interval_layer import IntervalLayer, exercise_obstacle
from ....stepping.profiles import Profile
from ....util.arrays import Array

_POINTS, _WEIGHTS = gauss(2)
_BESIDE = 1e-13
"""The relative offset that takes a point to one side of a node, where a profile may jump."""


class LumpedLinear:
    """The elements on increasing spots.

    Attributes
    ----------
    masses : ndarray
        The row sums of the mass matrix.
    stencil : ndarray
        For the inner nodes, S² M⁻¹ times the stiffness matrix's two side diagonals, and S M⁻¹ times the
        drift matrix's upper one.
    """

    degree = 1

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self.size = len(nodes)
        cell = own_reference_cell(ElementLineLagrange, 1)
        masses = cell.cell_matrices(forms.mass, nodes).sum(axis=2)
        stiffness = cell.cell_matrices(forms.heat_operator, nodes, diffusion=1.0)
        drift = cell.cell_matrices(forms.log_operator, nodes, diffusion=0.0, drift=1.0, rate=0.0)
        self.masses = np.append(masses[:, 0], 0.0) + np.append(0.0, masses[:, 1])
        inner = nodes[1:-1]
        sides = [inner * stiffness[:-1, 1, 0], inner * stiffness[1:, 0, 1], drift[1:, 0, 1]]
        self.stencil = -np.array(sides) * (inner / self.masses[1:-1])

    def cash_gamma(self, u: Array) -> Array:
        """Return S²Γ at the inner nodes."""
        rises = np.diff(u)
        return self.stencil[1] * rises[1:] - self.stencil[0] * rises[:-1]

    def interpolate(self, u: Array, x: Array) -> Array:
        """Return the piecewise linear function, which keeps events monotone."""
        return np.interp(x, self.nodes, u)


@dataclass(frozen=True)
class LinearLayer(IntervalLayer):
    """A layer of these elements."""

    space: LumpedLinear  # type: ignore[assignment]

    def differentiate(self, u: Array, x: Array) -> Derivatives:
        """Return the cubic through the nearest four nodes, with its derivatives.

        The nodes are all on one side of a kink of the payoff, since exercise or a vanishing diffusion can
        preserve that kink.
        """
        nodes = self.space.nodes
        kinks = self.equation.positions_inside(self.equation.problem.payoff.kinks)
        breaks = np.unique([0, *np.searchsorted(nodes, kinks * (1 - _BESIDE)), len(nodes) - 1])
        cells = locate(nodes, x)
        pieces = locate(breaks, cells)
        first = np.clip(cells - 1, breaks[pieces], breaks[pieces + 1] - 3)
        value, delta, gamma = (stencil_matrix(nodes, x, order, 4, first) @ u for order in range(3))
        return Derivatives.of_one_factor(value, delta, gamma, np.zeros(len(x)))

    def project(self, profile: Profile, t: float) -> Array:
        """Return a profile's values at the nodes, corrected to keep its moments in cells with a kink.

        The error then depends smoothly on the width of the cells, wherever the kink falls.
        """
        nodes = self.space.nodes
        masses = self.space.masses
        values = profile.value(
            np.concatenate([[nodes[0] * (1 + _BESIDE)], nodes[1:-1], [nodes[-1] * (1 - _BESIDE)]])
        )
        kinks = self.equation.positions_inside(profile.kinks)
        if not len(kinks):
            return values
        cells = np.unique(locate(nodes, np.outer(kinks, [1 - _BESIDE, 1 + _BESIDE]).ravel()))
        ends = np.unique(np.concatenate([nodes[cells], nodes[cells + 1], kinks]))
        owners = locate(nodes, ends[:-1])
        kept = np.isin(owners, cells)
        owners = owners[kept]
        starts = ends[:-1][kept, None]
        lengths = np.diff(ends)[kept, None]
        x = starts + lengths * _POINTS
        residuals = (
            (profile.value(x.ravel()).reshape(x.shape) - np.interp(x, nodes, values)) * lengths * _WEIGHTS
        )
        share = (x - nodes[owners, None]) / np.diff(nodes)[owners, None]
        moments = np.bincount(owners, (residuals * (1 - share)).sum(axis=1), len(nodes))
        moments += np.bincount(owners + 1, (residuals * share).sum(axis=1), len(nodes))
        return values + moments / masses

    @cached_property
    def exercise_values(self) -> Array:
        """What exercise pays at each node, with −∞ where it can never be better than holding."""
        return exercise_obstacle(self.equation.problem, self.space.nodes)
