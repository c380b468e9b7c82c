"""The points at which a one-factor solution is written."""

import math
from dataclasses import dataclass

import numpy as np

from ..io.paraview import lagrange_nodes
from ..mesh.stencils import locate
from ..pde.one_factor_equation import OneFactorEquation
from ..util.arrays import Array
from .base_solution import BaseSolution
from .sampling import JUMP_OFFSET, Pieces, Sampler, check_points, checked_samples, exponential_orders

_MIN_LINE_PIECES = 600
"""By default a file has at least so many straight pieces, so that it looks smooth. It is empirical."""
_INSET = 1e-14
"""The relative distance by which a Lagrange cell's ends are moved in, so they take its side of a jump."""


@dataclass(frozen=True)
class IntervalSampler(Sampler):
    """Cuts an interval into lines or into Lagrange curves."""

    solution: BaseSolution
    equation: OneFactorEquation
    frames = 101
    corners = 2

    @property
    def degrees(self) -> Array:
        """The degree of each cell."""
        return self.solution.discretisation.degrees

    @property
    def _nodes(self) -> Array:
        """The nodes of the layers. A knock-in's second layer may have some of its own."""
        plain, *waiting = (layer.space.nodes for layer in self.solution.contract.layers)
        nodes = np.unique(np.concatenate([plain, *waiting]))
        return nodes[np.append(True, np.diff(nodes) > 100 * _INSET * np.abs(nodes[1:]))]

    def _owners(self, x: Array) -> Array:
        return locate(self.solution.discretisation.nodes, (x[:-1] + x[1:]) / 2)

    def straight(self, samples: int | None, copies: int = 1) -> Pieces:
        """Return increasing spots, and the lines between them."""
        spots = self._spots(samples, copies)
        first = np.arange(len(spots) - 1)
        return Pieces(
            spots, [np.column_stack([first, first + 1])], self._owners(self.equation.position(spots))
        )

    def lagrange(self) -> Pieces:
        """Return curves that share no points. In log S the order is raised, to interpolate S = eˣ too."""
        nodes, coordinates = self._nodes, self.equation.coordinates
        owners, widths = self._owners(nodes), np.diff(nodes)
        orders, units = self.degrees[owners], np.abs(nodes)
        if coordinates.name != "spot":
            weighted = orders + (
                exponential_orders(abs(coordinates.alpha) * widths) if coordinates.alpha else 0
            )
            orders = np.maximum(weighted, exponential_orders(widths))
            units = units + 1
        check_points(int((orders + 1).sum()), "high_order=True", "fewer cells")
        starts = np.cumsum(orders + 1) - orders - 1
        x = np.empty((orders + 1).sum())
        blocks = []
        for order in np.unique(orders).tolist():
            alike = orders == order
            blocks.append(starts[alike, None] + np.arange(order + 1))
            x[blocks[-1]] = nodes[:-1][alike, None] + widths[alike, None] * lagrange_nodes(2, order) / order
        x[starts], x[starts + 1] = (nodes + _INSET * units)[:-1], (nodes - _INSET * units)[1:]
        return Pieces(self.equation.state(x), blocks, owners[np.argsort(orders, kind="stable")])

    def _spots(self, samples: int | None, rows: int) -> Array:
        """Return the nodes, points between them, and a point on each side of every kink and barrier."""
        equation, nodes = self.equation, self._nodes
        problem = equation.problem
        low, high = equation.domain
        cells = len(nodes) - 1
        if samples is None:
            samples = max(self.solution.discretisation.degree, math.ceil(_MIN_LINE_PIECES / cells))
        samples = checked_samples(samples, lambda pieces: (cells * pieces + 1) * rows)
        x = np.interp(np.arange(cells * samples + 1) / samples, np.arange(cells + 1), nodes)
        spots = equation.state(x)

        sharp = np.array([*problem.payoff.kinks, *(problem.barrier.levels if problem.barrier else ())])
        beside = (
            sharp + JUMP_OFFSET * np.array([[-1], [0], [1]]) * problem.axis.spot_derivative(sharp)
        ).ravel()
        fixed = np.unique([low, high, *beside[(beside > low) & (beside < high)]])
        # A node that went through a logarithm is no longer exactly on the end or the kink that it stands for.
        right = np.searchsorted(fixed[1:-1], spots) + 1
        distances = np.minimum(spots - fixed[right - 1], fixed[right] - spots)
        apart = distances > JUMP_OFFSET / 2 * problem.axis.spot_derivative(spots)
        return np.union1d(spots[apart], fixed)
