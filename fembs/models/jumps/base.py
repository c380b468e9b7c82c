"""The base class of the laws of jumps, and the integrals that follow from a Lévy density."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...errors import InputError
from ...fem.convolution import Kernel, gauss_points, to_legendre
from ...util.arrays import Array

TAIL_EXPONENT = 32.0
"""A density is cut off where it, and its product with eʸ, have fallen by e to this power."""
LONGEST_JUMP = 400.0
"""In log S. Spots that are much further off overflow double precision."""
PANEL_EXPONENT = 4.0
"""A density may change by e to this power over one panel of its quadrature. It is empirical."""
SHORTEST_JUMP = 2.0**-34
"""Where a density is unbounded, shorter jumps are replaced by a diffusion of the same variance."""
PANEL_POINTS = 16
"""The Gauss points in each panel."""


class LocalPart(NamedTuple):
    """The terms of the jumps that join the differential operator.

    `variance` is added to σ², `drift` is subtracted from r − q, and `intensity` is added to the discount
    rate.
    """

    variance: float
    drift: float
    intensity: float


class JumpLaw(ABC):
    """A Lévy density ν(y) of the jumps y in x = log S.

    It adds to the pricing equation the term

        J u(x) = ∫ [u(x + y) − u(x) − (eʸ − 1) u′(x)] ν(y) dy.

    With finite activity that is ∫ ν(y) u(x + y) dy and a local part. Otherwise it is ∫ k(y) u″(x + y) dy and
    a local part, where k is ν integrated twice from its tails, and so is only weakly singular.
    """

    @abstractmethod
    def levy_density(self, y: Array) -> Array:
        """Return ν(y), in jumps per year and per unit of y."""

    @property
    @abstractmethod
    def breaks(self) -> Array:
        """The increasing ends of panels on each of which ν is smooth. It is negligible outside them."""

    @property
    def finite_activity(self) -> bool:
        """Whether there are finitely many jumps a year."""
        return True

    @property
    def small_variance(self) -> float:
        """∫ y² ν dy over the jumps that `levy_density` leaves out as too short."""
        return 0.0

    @property
    def sharp_breaks(self) -> Array:
        """The breaks at which ν may jump or bend, so that quadrature has to be split there."""
        return np.zeros(1)

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Jumps and their rates per year, as a quadrature rule for integrals against ν."""
        points, weights = gauss_points(self.breaks, PANEL_POINTS)
        return points, weights * self.levy_density(points)

    @cached_property
    def variance(self) -> float:
        """∫ y² ν dy, the variance per year that the jumps give to log S."""
        y, rates = self.rule
        return float(rates @ y**2) + self.small_variance

    def cumulant(self, powers: Array) -> Array:
        """Return log E Sᵖ after a year of compensated jumps from S = 1, for each power p."""
        y, rates = self.rule
        growth = _exp_remainder(np.minimum(powers[:, None] * y, 1.5 * LONGEST_JUMP)) @ rates
        return growth - powers * (rates @ _exp_remainder(y)) + self.small_variance * powers * (powers - 1) / 2

    def drift(self, width: float) -> float:
        """Return the compensator's drift in log S, when jumps shorter than `width` count as diffusion."""
        y, rates = self.rule
        return -float(rates @ (_exp_remainder(y) + y * (np.abs(y) > width))) - self.small_variance / 2

    @cached_property
    def local_part(self) -> LocalPart:
        """The part of J that is not in `kernel`, and joins the differential operator."""
        y, rates = self.rule
        if self.finite_activity:
            return LocalPart(self.small_variance, float(rates @ np.expm1(y)), float(rates.sum()))
        return LocalPart(self.small_variance, float(rates @ _exp_remainder(y)), 0.0)

    @property
    def kernel(self) -> Kernel:
        """The kernel of the nonlocal part: ν, or with infinite activity k."""
        function = self.levy_density if self.finite_activity else self._integrated_tail
        return Kernel(function, self.breaks, self.sharp_breaks)

    @cached_property
    def _tail_series(self) -> Array:
        """The Legendre series of k on each panel, as (term, panel)."""
        halves = np.diff(self.breaks) / 2
        below = self.breaks[1:] <= 0
        series = to_legendre(PANEL_POINTS) @ self.levy_density(self.rule[0]).reshape(-1, PANEL_POINTS).T
        for _ in range(2):
            # Summing from the far end of each side keeps the tail's relative accuracy.
            totals = 2 * halves * series[0]
            from_left = np.append(0.0, np.cumsum(totals)[:-1])
            from_right = np.append(np.cumsum(totals[::-1])[-2::-1], 0.0)
            rising, falling = legendre.legint(series, lbnd=-1), -legendre.legint(series, lbnd=1)
            series = halves * np.where(below, rising, falling)
            series[0] += np.where(below, from_left, from_right)
        return series

    def _integrated_tail(self, y: Array) -> Array:
        breaks = self.breaks
        series = self._tail_series
        panels = np.clip(np.searchsorted(breaks, y) - 1, 0, len(breaks) - 2)
        local = 2 * (y - breaks[panels]) / np.diff(breaks)[panels] - 1
        # Clenshaw's recurrence, which gathers one term at a time to spare memory.
        current, later = np.zeros_like(local), np.zeros_like(local)
        for n in reversed(range(len(series))):
            recurred = (2 * n + 1) / (n + 1) * local * current - (n + 1) / (n + 2) * later
            current, later = series[n][panels] + recurred, current
        return current


def _exp_remainder(y: Array) -> Array:
    """Return eʸ − 1 − y, without cancellation."""
    return np.where(np.abs(y) < 1e-3, y * y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))), np.expm1(y) - y)


def exponential_tail(name: str, decay: float, *, upward: bool) -> Array:
    """Return the ends of the panels, from 0 outwards, for a tail exp(−decay |y|).

    `name` is the parameter that an error message blames.
    """
    if upward and decay <= 1:
        raise InputError(
            f"{name} must be greater than 1, not {decay:g}, or upward jumps give the spot no finite mean"
        )
    least = upward + TAIL_EXPONENT / LONGEST_JUMP
    if decay < least:
        raise InputError(f"{name} must be at least {least:g}, not {decay:g}; a heavier tail is out of range")
    length = TAIL_EXPONENT / (decay - upward)
    return np.linspace(0, length, math.ceil(length * decay / PANEL_EXPONENT) + 1)


def graded_to_zero(breaks: Array) -> Array:
    """Split the panel at 0 geometrically, down to a width of `SHORTEST_JUMP`."""
    halvings = math.ceil(math.log2(breaks[1] / SHORTEST_JUMP))
    return np.concatenate([[0.0], np.geomspace(SHORTEST_JUMP, breaks[1], halvings + 1), breaks[2:]])


def two_sided(down: Array, up: Array) -> Array:
    """Join the breaks of two tails, each given from 0 outwards."""
    return np.concatenate([-down[:0:-1], up])
