"""Jumps with a Lévy density of the user's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...fem.convolution import cardinals, to_legendre
from ...fem.quadrature import gauss
from ...util import checks
from ...util.arrays import Array
from ...util.display import short_repr
from ...util.functions import sample
from .base import LONGEST_JUMP, PANEL_EXPONENT, PANEL_POINTS, SHORTEST_JUMP, TAIL_EXPONENT, JumpLaw, two_sided

# All are empirical.
_SCAN_POINTS = 500
"""The samples of the density on each side, for |y| below 1e-4."""
_FINE_SCAN_POINTS = 10_000
"""The same for longer jumps."""
_ACCURACY = 1e-11
"""The relative error of the polynomial on a panel."""
_MOST_PANELS = 2_000
_POWER_TOLERANCE = 1e-6
"""An estimated power of |y| that is this close to 0, −1 or −3 counts as equal to it."""


@dataclass(frozen=True)
class Jumps(JumpLaw):
    """Jumps with a Lévy density of your own.

    Parameters
    ----------
    density : callable
        ν(y), the expected number of jumps a year per unit of y, where a jump multiplies the spot by eʸ.
        So it is the intensity times a probability density, if there are finitely many jumps. It may have
        kinks and steps, and grow more slowly than |y|⁻³ at 0. It is sampled at intervals of about 0.15% of
        y, so a narrower peak may be missed.
    """

    density: Callable[..., ArrayLike]

    __repr__ = short_repr

    def __post_init__(self) -> None:
        checks.instance("density", self.density, Callable, "lambda y: 5 * np.exp(-10 * abs(y))")
        if min(self._powers) < _POWER_TOLERANCE - 3:
            raise InputError("density grows like |y|^-3 or faster at 0, so the jumps have no finite variance")
        self.breaks  # noqa: B018  (It refuses tails that are too heavy.)

    def _sample(self, y: Array) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            values = sample("density", self.density, y)
        if (bad := ~((values >= 0) & (values < np.inf))).any():
            raise InputError(
                f"density is {values[bad][0]:g} at the jump {y[bad][0]:g}; it must be finite and not negative"
            )
        return values

    @cached_property
    def _powers(self) -> list[float]:
        """The power of |y| that the density follows just below 0, and just above."""
        values = self._sample(SHORTEST_JUMP * np.array([[-1.0, -2.0], [1.0, 2.0]])).tolist()
        return [math.log2(far / near) if near and far else 0.0 for near, far in values]

    @property
    def _shortest(self) -> float:
        return SHORTEST_JUMP if min(self._powers) < -_POWER_TOLERANCE else 0.0

    def levy_density(self, y: Array) -> Array:
        """Return the density, without the shortest jumps if it is unbounded."""
        kept = np.abs(y) > self._shortest
        return np.where(kept, self._sample(np.where(kept, y, SHORTEST_JUMP)), 0.0)

    @property
    def finite_activity(self) -> bool:
        """Whether the density is integrable at 0."""
        return min(self._powers) > _POWER_TOLERANCE - 1

    @property
    def small_variance(self) -> float:
        """The variance of the shortest jumps, for a density that is a power of |y| there."""
        heights = self._sample(SHORTEST_JUMP * np.array([-1.0, 1.0]))
        return float(self._shortest**3 * (heights / (3 + np.array(self._powers))).sum())

    @cached_property
    def breaks(self) -> Array:
        """Panels that are halved until polynomials describe the density."""
        sizes = np.append(
            np.geomspace(SHORTEST_JUMP, 1e-4, _SCAN_POINTS, endpoint=False),
            np.geomspace(1e-4, LONGEST_JUMP, _FINE_SCAN_POINTS),
        )
        down, up = self._sample(-sizes), self._sample(sizes)
        # What the jumps about each size add to the variance, or to the spot's mean.
        contributions = np.minimum(sizes, 1) ** 2 * sizes * np.array([down, up * np.exp(sizes)])
        significant = contributions > math.exp(3 - TAIL_EXPONENT) * contributions.max()
        if significant[1, -1]:
            raise InputError(
                "density times exp(y) does not die out for large y, so the spot has no finite mean, or none "
                "within range; the upper tail must fall at least like exp(-1.1 y)"
            )
        if significant[0, -1]:
            raise InputError("density has too heavy a lower tail; it must fall at least like exp(-0.1 |y|)")
        if not significant.any():
            raise InputError("density is 0 at each sampled jump; widen its peak, or leave jumps out")
        lengths = [sizes[np.flatnonzero(side).max(initial=0) + 1] for side in significant]
        negligible = contributions.max() * _ACCURACY
        return two_sided(
            self._panels(-1, lengths[0], sizes, down, negligible),
            self._panels(1, lengths[1], sizes, up, negligible),
        )

    def _panels(self, side: int, length: float, sizes: Array, scanned: Array, negligible: float) -> Array:
        """Return the ends of the panels on one side of 0, out to |y| = `length`.

        A panel is halved until its polynomial agrees with the density at the panel's ends, and with the
        values `scanned` at the `sizes` inside it.
        """
        points = gauss(PANEL_POINTS)[0]
        breaks = [0.0, self._shortest]
        pending = [(self._shortest, length)]
        while pending:
            low, high = pending.pop()
            within = slice(*np.searchsorted(sizes, [low, high]))
            ends = low + (high - low) * np.array([1e-12, 1 - 1e-12])
            values = self._sample(side * (low + (high - low) * points))
            known = np.append(scanned[within], self._sample(side * ends))
            fitted = cardinals((np.append(sizes[within], ends) - low) / (high - low), PANEL_POINTS) @ values
            error = max(np.abs(fitted - known).max(), np.abs(to_legendre(PANEL_POINTS)[-1] @ values))
            weight = (high - low) * min(high, 1) ** 2 * (math.exp(high) if side > 0 else 1.0)
            resolved = error <= _ACCURACY * known.max() or (error * weight <= negligible / 10 and low > 1e-4)
            narrow = high - low <= max(1e-11 * high, SHORTEST_JUMP / 2)
            if narrow or (resolved and (side < 0 or high - low <= PANEL_EXPONENT)):
                breaks.append(high)
            else:
                middle = math.sqrt(low * high) if high > 4 * low > 0 else (low + high) / 2
                pending += [(middle, high), (low, middle)]
            if len(breaks) > _MOST_PANELS:
                raise InputError(f"density needs more than {_MOST_PANELS:,} polynomial pieces; smooth it")
        return np.unique(breaks)
