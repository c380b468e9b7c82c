"""The form and the coefficients that belong to an equation with two factors."""

from functools import cached_property, singledispatch

import numpy as np

from ...mesh.maps import CellMaps
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from .. import forms
from ..forms import WeakForm
from .reference import ReferenceElement


class CellFit:
    """Coefficients on some cells, by way of their continuous piecewise polynomial interpolant.

    Its gradient accounts for the whole change of a coefficient, even of one with kinks or jumps.
    """

    def __init__(self, element: ReferenceElement, maps: CellMaps, cells: Array, points: Array) -> None:
        self._element = element
        self._maps = maps
        self._cells = cells
        self._points = points

    @cached_property
    def samples(self) -> Array:
        """The positions in each cell at which a coefficient is to be given."""
        return self._maps.positions(self._element.nodes, self._cells)

    @property
    def points(self) -> Array:
        """The positions of the quadrature points."""
        return self._maps.positions(self._points, self._cells)

    @cached_property
    def _inverses(self) -> Array:
        return self._maps.metric(self._points, self._cells)[0]

    @cached_property
    def _from_samples(self) -> Array:
        tables = self._element.first_derivatives(self._points)
        return (tables @ np.linalg.inv(self._element.at_nodes)).transpose(0, 2, 1)

    def values(self, sampled: Array) -> Array:
        """Return a coefficient at the quadrature points."""
        return sampled @ self._from_samples[0]

    def slopes(self, sampled: Array, factor: int) -> Array:
        """Return its derivative there, in one coordinate."""
        return (np.moveaxis(self._inverses[..., factor], -1, 0) * (sampled @ self._from_samples[1:])).sum(
            axis=0
        )


@singledispatch
def cell_form(problem: TwoFactorProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    """Return the operator's form at a calendar time. A built-in model may register its own.

    If all its keywords are numbers, the form must be linear in those that change in time, as it is in rates.
    """
    drift, covariance, discount = equation.coefficients(fit.samples, t)
    a = covariance / 2
    keywords = {f"a{i + 1}{j + 1}": fit.values(a[..., i, j]) for i, j in ((0, 0), (0, 1), (1, 1))}
    for i in (0, 1):
        divergence = fit.slopes(a[..., i, 0], 0) + fit.slopes(a[..., i, 1], 1)
        if equation.power:
            divergence += equation.power * fit.values(a[..., i, 1]) / fit.values(fit.samples[..., 1])
        keywords[f"b{i + 1}"] = fit.values(drift[..., i]) - divergence
    return WeakForm(
        forms.two_factor_operator, {**keywords, "rate": fit.values(discount), "power": equation.power}
    )
