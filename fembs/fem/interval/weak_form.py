"""The form and the coefficients that belong to an equation on an interval."""

from functools import singledispatch
from typing import Any

import numpy as np

from ...pde.coordinates import Coordinates
from ...pde.one_factor import OneFactorProblem
from ...util.arrays import Array
from .. import forms
from ..forms import WeakForm
from .reference import ReferenceCell


class CoefficientFit:
    """Coefficients on a mesh, by way of their continuous piecewise polynomial interpolant.

    Attributes
    ----------
    samples : ndarray
        The positions in each cell at which a coefficient is to be given.
    points : ndarray
        The quadrature points of each cell.
    """

    def __init__(self, cell: ReferenceCell, nodes: Array, rule: Array | None = None) -> None:
        samples, self._to_values, self._to_slopes = (
            cell.coefficient_fit if rule is None else cell.fit_at(rule)
        )
        left = nodes[:-1, None]
        self._widths = np.diff(nodes)[:, None]
        self.samples = left + self._widths * samples
        self.points = left + self._widths * (cell.points if rule is None else rule)

    def values(self, sampled: float | Array) -> Any:
        """Return a coefficient at the quadrature points; a number stays one."""
        return sampled @ self._to_values if np.ndim(sampled) else float(sampled)

    def slopes(self, sampled: float | Array) -> Any:
        """Return its derivative there."""
        return sampled @ self._to_slopes / self._widths if np.ndim(sampled) else 0.0


@singledispatch
def interval_form(
    problem: OneFactorProblem, coordinates: Coordinates, fit: CoefficientFit, t: float
) -> WeakForm:
    """Return the operator's form at a calendar time. A built-in model may register its own."""
    diffusion, drift, discount = problem.terms_in(coordinates, fit.samples, t)
    drift = fit.values(drift) - fit.slopes(diffusion)
    return WeakForm(
        forms.log_operator, {"diffusion": fit.values(diffusion), "drift": drift, "rate": fit.values(discount)}
    )
