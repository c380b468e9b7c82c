"""The result of `solve` with two factors."""

import os
from functools import cached_property
from typing import Any, TypeAlias

import skfem
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fem.cells.basis import CellBasis
from ..fem.cells.galerkin import CellGalerkin
from ..fem.cells.space import drawn_mesh
from ..mesh.mesh import Mesh
from ..pde.two_factor import TwoFactorProblem
from ..pde.two_factor_equation import TwoFactorEquation
from ..stepping.cell_layer import CellLayer
from ..stepping.contract import Contract
from ..util.arrays import Array
from .base_solution import BaseSolution
from .cell_sampling import CellSampler
from .export import ExportOptions, export
from .marching import March
from .solution import Solution


class TwoFactorSolution(BaseSolution):
    """The price of a two-factor option at every point of a mesh and at every stored time.

    `spot` is a pair or has the shape (..., 2). Under Heston and SABR it is the one spot, of any
    shape, and `variance` broadcasts against it; the default is the model's ``v0``, or α².
    The stored calendar times are in `times`, and the unknowns, steps and timings in `stats`.
    """

    smoothing = 0.03
    problem: TwoFactorProblem
    equation: TwoFactorEquation
    discretisation: CellBasis

    def __init__(self, contract: Contract[CellLayer], march: March) -> None:
        space, *waiting = (layer.space for layer in contract.layers)
        factored = space.solve_mass if isinstance(space, CellGalerkin) and space.has_plain_mass else None
        super().__init__(contract, march, None if waiting else factored)

    def _describe_mesh(self) -> dict[str, str]:
        space = self.discretisation
        extent = [f"[{x.min():g}, {x.max():g}]" for x in self.mesh.points.T]
        return {
            "domain": f"within {' × '.join(extent)}, in {self.equation.coordinates} coordinates",
            "cells": f"{len(space.maps):,} {space.maps.shape.name}s of degree {space.degree}",
        }

    def _takes_theta_from_system(self, t: float) -> bool:
        return True

    @cached_property
    def mesh(self) -> Mesh:
        """The cells and their named boundaries, with (S₁, S₂) or (S, v) for points."""
        return drawn_mesh(self.discretisation.mesh, self.equation)

    def value(self, spot: ArrayLike, t: float = 0.0, *, variance: ArrayLike | None = None) -> Any:
        """Return the price V in money, one number for each spot, at the stored calendar time t."""
        return self._value(spot, t, variance)

    def delta(self, spot: ArrayLike, t: float = 0.0, *, variance: ArrayLike | None = None) -> Any:
        """Return ∂V/∂Sᵢ along a last axis of two, or under Heston ∂V/∂S."""
        return self._greeks(spot, t, variance).delta

    def gamma(self, spot: ArrayLike, t: float = 0.0, *, variance: ArrayLike | None = None) -> Any:
        """Return the matrix ∂²V/∂Sᵢ∂Sⱼ along two last axes, or under Heston ∂²V/∂S². It needs degree 2."""
        self._need_curvature("gamma")
        return self._greeks(spot, t, variance).gamma

    def theta(self, spot: ArrayLike, t: float = 0.0, *, variance: ArrayLike | None = None) -> Any:
        """Return ∂V/∂t per year. It needs degree 2."""
        self._need_curvature("theta")
        return self._greeks(spot, t, variance).theta

    def exercised(self, spot: ArrayLike, t: float = 0.0, *, variance: ArrayLike | None = None) -> Any:
        """Tell for each spot whether exercise is optimal at the stored calendar time t."""
        states, shape = self.model.read_states(spot, variance)
        inside = self.in_exercise_region(self._within(states), t)
        return inside.reshape(shape) if shape else bool(inside[0])

    def to_skfem(self, t: float = 0.0) -> tuple[skfem.Basis, Array]:
        """Return a scikit-fem basis and the coefficients in it, at a stored calendar time.

        The mesh is in the solve's coordinates, and has the named boundaries. As for `coefficients`, no event
        of that date is applied. For a knock-in it is the option that has not been hit.
        """
        return self.discretisation.to_skfem(self._own_coefficients(t))

    def _own_coefficients(self, t: float) -> Array:
        u, date = self.arrival(t)
        return self.contract.split(u)[self.contract.in_force(date)[-1]].copy()

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        t: ArrayLike | None = None,
        samples: int | None = None,
        high_order: bool = False,
        window: ArrayLike | None = None,
        scale_axes: bool = False,
    ) -> None:
        """Write the cells over (S₁, S₂) or (S, v) for ParaView, with the arguments of `Solution.write`.

        With two assets the array ``delta`` is a vector and ``gamma`` a tensor. Under Heston they are
        derivatives in S, and ``variance_delta`` is ∂V/∂v. A series is thinned to 26 times by default, and
        `window` is two pairs.
        """
        options = ExportOptions(
            t=t, samples=samples, high_order=high_order, window=window, scale_axes=scale_axes
        )
        export(self, path, CellSampler(self.discretisation), options)

    def _need_curvature(self, name: str) -> None:
        if not self.has_curvature:
            raise InputError(f"{name} needs second derivatives, which degree 1 lacks; use degree 2 or more")

    def held_value(self, states: Array) -> Array:
        """Return today's value of the finite element function itself, which is not raised to the payoff."""
        x, u = self.equation.position(states), self._own_coefficients(0.0)
        return self.equation.to_value(x, self.option.maturity, self.discretisation.interpolate(u, x))


AnySolution: TypeAlias = Solution | TwoFactorSolution
"""What `solve` returns."""
