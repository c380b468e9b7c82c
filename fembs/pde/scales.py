"""The length scales of a problem with one factor, from which domains and graded meshes follow.

They are measured along the problem's axis: in log S for a lognormal state, and otherwise in the state itself.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.grading import Focus
from ..util.arrays import Array
from ..util.panels import LineFunction, Panels
from ..util.partition import Requirement, gauss_rule, subdivide
from .coordinates import Coordinates

NARROWEST = 1e-9
"""The least standard deviation, and the narrowest detail, along the axis."""
_VARIANCE_ACCURACY = 1e-3
_MOST_INTERVALS = 500


class Surface(NamedTuple):
    """A coefficient as a function of the position on the axis and of time, with its panels in time."""

    role: str
    """One of variance, drift and discount."""
    function: LineFunction
    panels: Panels
    """At three positions about the centre."""


class LengthScales(ABC):
    """Where the solution has detail, and how far the state can go.

    Attributes
    ----------
    deviation : float
        The standard deviation over the option's life: σ√T for a lognormal state.
    drift : float
        The longest way that the median path moves in one direction, dividends aside.
    """

    deviation: float
    drift: float

    def __init__(self, variance: Surface | None, dates: Sequence[float]) -> None:
        self._variance = variance
        self._maturity = dates[-1]
        if variance is not None:
            self._times, self._durations = _variance_rule(variance.panels, dates)

    def deviations_at(self, x: Array) -> Array:
        """Return (∫ σ² dt)^½ at each of the fixed positions x."""
        if self._variance is None:
            return np.full(len(x), self.deviation)
        variances = self._variance.function(x[:, None], self._times) @ self._durations
        return np.maximum(np.sqrt(variances), NARROWEST)

    @cached_property
    def _clock(self) -> tuple[Array, Array]:
        assert self._variance is not None
        panels = self._variance.panels
        middle = panels.lines == np.unique(panels.lines)[1]
        times = np.concatenate([[0.0], panels.left[middle][1:], [self._maturity]])
        variances = np.append(0.0, np.abs(panels.integrals[middle]).cumsum())
        readings = times / self._maturity + variances / (variances[-1] or 1.0)
        return times, readings / readings[-1]

    def clock(self, t: ArrayLike) -> Array:
        """Return ½ (t/T + ∫₀ᵗ σ² ds / ∫₀ᵀ σ² ds), which runs from 0 to 1.

        Steps that are equal on this clock are short where the variance is high.
        """
        times = np.asarray(t, dtype=float)
        return times / self._maturity if self._variance is None else np.interp(times, *self._clock)

    def time_at(self, readings: Array) -> Array:
        """Invert `clock`."""
        if self._variance is None:
            return readings * self._maturity
        times, known_readings = self._clock
        return np.interp(readings, known_readings, times)

    @property
    @abstractmethod
    def foci(self) -> tuple[Focus, ...]:
        """The places that a mesh has to resolve."""

    @abstractmethod
    def path_range(self, low: float, high: float, deviations: float) -> tuple[float, float]:
        """Return the interval that paths from low to high stay in, to so many standard deviations."""

    @abstractmethod
    def default_domain(self, spots: Array, coordinates: Coordinates) -> tuple[float, float]:
        """Return the lowest and the highest spot of a domain whose ends do not matter."""

    def characteristic_foot(self, x: float) -> float:
        """Return today's position of the path that the drift carries to x at expiry, if that is known."""
        return x

    def detail_intervals(self, deviations: float) -> list[tuple[float, float]]:
        """Return the intervals outside which the far field is exact, to so many standard deviations."""
        return [(-math.inf, math.inf)]

    @property
    def outermost_levels(self) -> tuple[float, float]:
        """The lowest and the highest spot at which the price may bend."""
        return -math.inf, math.inf

    @abstractmethod
    def far_field_errors(self, ends: Array, returns: Array, size: float) -> Array:
        """Bound the far field's error at the two end spots of a domain.

        `returns` holds the probability of getting back from each end to the `outermost_levels`, and `size`
        is the size of the contract, in money.
        """


def _variance_rule(panels: Panels, dates: Sequence[float]) -> tuple[Array, Array]:
    """Return the times and the weights of a quadrature that integrates σ² near the strike to 3 digits."""
    allowed = _VARIANCE_ACCURACY * max(panels.integrals.sum() / 3, NARROWEST**2)
    edges = np.union1d(dates, np.array([0.25, 0.5, 0.75]) * dates[-1])
    times, weights = gauss_rule(
        subdivide(edges, [Requirement(panels, lambda x, t: 1 / allowed)], _MOST_INTERVALS)
    )
    return times.ravel(), weights.ravel()
