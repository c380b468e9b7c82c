"""What takes the place of a user's model, and of all that was derived from it, in a loaded solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ...contracts.dividend import Dividend
from ...errors import InputError
from ...pde.derivatives import Derivatives
from ...pde.far_field import FarField
from ...pde.model import Model, read_spots_with_variance
from ...pde.one_factor import OneFactorProblem
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.problem import Problem
from ...pde.system import CellDiscretisation
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...stepping.cell_layer import CellLayer
from ...stepping.interval_layer import IntervalLayer
from ...stepping.layer import Layer
from ...stepping.profiles import Profile
from ...util.arrays import Array
from .tables import Table


def not_saved(*_: object, **__: object) -> NoReturn:
    """Stand for a function or a matrix, which no file holds."""
    raise InputError(
        "a loaded solution has neither your model's functions nor its matrices; use the model that you "
        "solved with, and solve again if need be"
    )


@dataclass(frozen=True, repr=False, kw_only=True)
class SavedModel(Model):
    """A model of which the name, the bounds and the dividends are known.

    If the second factor is a variance that is given apart from the spot, `variance` is its default.
    """

    name: str
    bounds: Sequence[Sequence[float | None]]
    dividends: Sequence[Dividend]
    variance: float | None
    coefficients = not_saved

    @property
    def assets(self) -> int:
        """How many factors are given as the spot."""
        return self.factors if self.variance is None else 1

    def read_states(
        self, spot: ArrayLike, variance: ArrayLike | None = None
    ) -> tuple[Array, tuple[int, ...]]:
        """Read spots as the model that was saved did."""
        if self.variance is None:
            return super().read_states(spot, variance)
        return read_spots_with_variance(spot, self.variance if variance is None else variance)

    def __repr__(self) -> str:
        return f"<saved {self.name}>"


class _Known:
    """The landmark and the window of a plot. They are saved, since the coefficients are not."""

    known_landmark: float
    known_window: Array

    @property
    def landmark(self) -> float:
        return self.known_landmark

    def window(self, extent: Array) -> Array:
        return self.known_window


class SavedOneFactorProblem(_Known, OneFactorProblem):
    """An option under a `SavedModel` with one factor."""


class SavedTwoFactorProblem(_Known, TwoFactorProblem):
    """An option under a `SavedModel` with two factors."""


class TabulatedFarField(FarField):
    """The far field where a dividend drops the spot out of the domain. It has a table for each such date."""

    def __init__(self, problem: Problem, tables: Mapping[float, Table]) -> None:
        super().__init__(problem)
        self.tables = tables

    def value(self, states: Array, t: float) -> Array:
        """Return the values after the dividend at t."""
        return self.tables[t].columns(states)[:, 0]

    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""
        columns = self.tables[t].columns(states)
        d = states.ndim
        return Derivatives(
            columns[:, 0], columns[:, 1 : 1 + d], columns[:, 1 + d : -1].reshape(-1, d, d), columns[:, -1]
        )


@dataclass(frozen=True, kw_only=True)
class _SavedLayer(Layer):
    """A layer whose far field may be given by `tables`."""

    has_own_data: bool = field(default=False)
    tables: Mapping[float, Table]

    @cached_property
    def far_field(self) -> FarField:
        return TabulatedFarField(self.equation.problem, self.tables) if self.tables else super().far_field


@dataclass(frozen=True, kw_only=True)
class SavedIntervalLayer(_SavedLayer, IntervalLayer):
    """A layer whose exercise regions are known: the `regions` at the `region_times`."""

    equation: OneFactorEquation
    region_times: Array
    regions: Sequence[Array]

    def exercise_intervals(self, held: Profile, t: float) -> Array:
        """Return the region at the nearest time."""
        return self.regions[int(np.abs(self.region_times - t).argmin())]


@dataclass(frozen=True, kw_only=True)
class SavedCellLayer(_SavedLayer, CellLayer):
    """A layer whose `obstacle` at the nodes is known."""

    equation: TwoFactorEquation
    space: CellDiscretisation
    obstacle: Array

    @cached_property
    def exercise_values(self) -> Array:
        """The obstacle."""
        return self.obstacle
