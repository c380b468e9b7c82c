"""The result of `solve` with one factor."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Basis

from ..errors import InputError
from ..fem.interval.galerkin import Galerkin
from ..pde.averaging import AveragingProblem
from ..pde.one_factor import OneFactorProblem
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.posing import has_only_numbers
from ..stepping.contract import Contract
from ..stepping.interval_layer import IntervalLayer
from ..util.arrays import Array
from ..util.display import columns_html, short_repr
from .base_solution import BaseSolution
from .export import ExportOptions, export
from .interval_sampling import IntervalSampler
from .saved.spaces import SavedInterval


@dataclass(frozen=True)
class ExerciseBoundary:
    """The exercise region over time: at each of `times`, the spots from `lower` to `upper`.

    An end is NaN when exercise is nowhere optimal. It is the model's bound (0 or infinity, for a stock) when
    the region runs out of the domain. So a put's boundary is `upper` and a call's is `lower`; under negative
    rates both can matter. Where the region has several parts, these are its outermost ends.
    """

    times: Array
    lower: Array
    upper: Array
    __repr__ = short_repr

    def _repr_html_(self) -> str:
        columns = [(name, getattr(self, name), ".6g") for name in ("times", "lower", "upper")]
        return columns_html(columns, self.times.shape, type(self).__name__)


class Solution(BaseSolution):
    """The price of a one-factor option at every spot of a domain and at every stored time.

    On a dividend or exercise date, the price is the one just before the event. At maturity it is the payoff.
    The stored calendar times are in `times`, and the unknowns, steps and timings in `stats`.
    """

    smoothing = 0.003
    contract: Contract[IntervalLayer]
    problem: OneFactorProblem
    equation: OneFactorEquation

    def _takes_theta_from_system(self, t: float) -> bool:
        if isinstance(self.problem, AveragingProblem):
            # At each time u is the price of an option on a different average, so u′ is not theta.
            return False
        # The pricing equation would need the user's functions, which a saved solution cannot keep.
        own = self.discretisation.has_own_forms or self.equation.source or not has_only_numbers(self.model)
        return bool(own) or t >= self.problem.schedule.american_from

    def _describe_mesh(self) -> dict[str, str]:
        low, high = self.domain
        degrees = self.discretisation.degrees
        degree = f"{degrees.min()} to {degrees.max()}" if np.ptp(degrees) else f"{degrees[0]}"
        return {
            "domain": f"[{low:g}, {high:g}], in {self.equation.coordinates.name} coordinates",
            "cells": f"{len(degrees):,} of degree {degree}",
        }

    @property
    def domain(self) -> tuple[float, float]:
        """The lowest and the highest spot of the mesh."""
        return self.equation.domain

    @property
    def nodes(self) -> Array:
        """The vertices of the mesh, as increasing spots."""
        nodes = self.equation.coordinates.spot(self.discretisation.nodes).copy()
        nodes[[0, -1]] = self.domain
        return nodes

    def value(self, spot: ArrayLike, t: float = 0.0) -> Any:
        """Return the price V in money, shaped like `spot`, at the stored calendar time t."""
        return self._value(spot, t)

    def delta(self, spot: ArrayLike, t: float = 0.0) -> Any:
        """Return ∂V/∂S, shaped like `spot`, at the stored calendar time t."""
        return self._greeks(spot, t).delta

    def gamma(self, spot: ArrayLike, t: float = 0.0) -> Any:
        """Return ∂²V/∂S², shaped like `spot`, at the stored calendar time t."""
        return self._greeks(spot, t).gamma

    def theta(self, spot: ArrayLike, t: float = 0.0) -> Any:
        """Return ∂V/∂t per year, shaped like `spot`, at the stored time t."""
        return self._greeks(spot, t).theta

    def coefficients(self, t: float = 0.0) -> Array:
        """Return the vector u at a stored calendar time, before the march applies any event of that date.

        The unknowns run from left to right, which is not scikit-fem's numbering; `to_skfem` gives that.
        Continuous elements have the first vertex, the first cell's bubbles, the second vertex, and so on.
        A Hermite vertex has u and then ∂u/∂x. A discontinuous cell has its left function, its right one,
        and then the rest. A knock-in has the plain option's unknowns, then those of the value before the hit.
        """
        return super().coefficients(t)

    def to_skfem(self, t: float = 0.0) -> tuple[Basis, Array]:
        """Return a scikit-fem basis, and the coefficients in its numbering at a stored calendar time.

        The mesh is in the solve's coordinates, so by default ``basis.probes(x) @ u`` is the price at
        x = log S. In "heat" coordinates x = log(S/K), and the price is exp(αx + β(T − t)) times that. If the
        degree varies, the basis has the highest on each cell.

        For a knock-in, the function is the value before the hit, on the mesh that ends at the barriers. On a
        dividend or exercise date it is the price just after the event, while `value` gives that just before.
        At maturity it is the projection of the payoff.
        """
        number = self.contract.in_force(self.arrival(t)[1])[-1]
        space = self.contract.layers[number].space
        if not isinstance(space, Galerkin | SavedInterval):
            raise InputError(
                "to_skfem needs finite elements, but this space collocates and has no scikit-fem basis; "
                "solve with FiniteElements, or use coefficients() and discretisation.evaluate()"
            )
        return space.to_skfem(self.contract.split(self.coefficients(t))[number])

    def exercised(self, spots: Array, t: float, *, after: bool = False) -> Array:
        """Tell at which of a flat array of spots exercise is optimal at a stored time."""
        return self.in_exercise_region(spots, t, after=after)

    def exercise_boundary(self) -> ExerciseBoundary:
        """Return the exercise region at every stored time before maturity at which exercise is allowed."""
        problem, contract = self.problem, self.contract
        if self.option.exercise is None:
            raise InputError(
                "a European option has no exercise boundary; give exercise=American() or Bermudan"
            )
        arrivals = [self.arrival(t) for t in self.times[:-1]]
        allowed = [(u, t) for u, t in arrivals if problem.schedule.may_exercise(t)]
        regions = [
            contract.exercising_layer(t).exercise_intervals(contract.held(u, t), t) for u, t in allowed
        ]
        ends = np.array([(r.min(), r.max()) if len(r) else (np.nan, np.nan) for r in regions]).reshape(-1, 2)
        return ExerciseBoundary(np.array([t for _, t in allowed]), ends[:, 0], ends[:, 1])

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        t: ArrayLike | None = None,
        surface: bool = False,
        samples: int | None = None,
        high_order: bool = False,
        window: ArrayLike | None = None,
        scale_axes: bool = False,
    ) -> None:
        """Write the solution for ParaView, with S as the first coordinate.

        The point arrays are ``value``, ``delta``, ``gamma`` and ``theta``; ``exact`` and ``error`` (value
        minus exact) where there is a closed form; and, with early exercise, ``exercise``, which is 1 where
        it is optimal and 0 elsewhere. The cell arrays are ``cell``, the number of the cell of the mesh;
        ``degree``; and, after `adapt`, ``indicator``.

        Parameters
        ----------
        path : str or path
            A ``.vtu``, ``.vtk`` or ``.xdmf`` file for one time or for the surface. ``NAME.pvd`` is a time
            series, whose steps go in the folder ``NAME_steps``.
        t : float or array_like, optional
            Stored calendar times. The default is today for a snapshot; for a series or a surface it is the
            stored times, thinned to 101, and every event date.
        surface : bool
            Write quadrilaterals over (S, t), ready for Warp By Scalar.
        samples : int, optional
            The straight pieces into which each cell is cut. The default is the degree, or more if that
            makes fewer than 600 in all.
        high_order : bool
            Write one VTK Lagrange cell for each cell, in place of straight pieces.
        window : pair of float, optional
            Leave out the pieces that lie wholly outside these spots.
        scale_axes : bool
            Stretch the second axis to the length of the first. The point array ``coordinates`` then has the
            true ones.
        """
        options = ExportOptions(
            t=t, surface=surface, samples=samples, high_order=high_order, window=window, scale_axes=scale_axes
        )
        export(self, path, IntervalSampler(self, self.equation), options)
