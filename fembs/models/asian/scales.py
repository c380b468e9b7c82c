"""The length scales of an Asian option, in log S."""

import math
from functools import cached_property

import numpy as np

from ...mesh.grading import Focus
from ...pde.averaging import AveragingProblem
from ...pde.coordinates import Coordinates
from ...pde.scales import NARROWEST, LengthScales
from ...util.arrays import Array

# All are empirical.
_DOMAIN_DEVIATIONS = 7.0
_MAX_MARGIN = 20.0
"""The most, in log S, by which diffusion widens the domain on each side."""
_WIDEST_DETAIL = 0.5
"""However large the variance is, the price still varies over about this width in log S."""


class AverageScales(LengthScales):
    """Length scales whose `deviation` is that of the average, but whose domain holds the spot's paths."""

    def __init__(self, problem: AveragingProblem) -> None:
        super().__init__(problem.surfaces[0] if problem.surfaces else None, problem.dates)
        self._problem = problem
        self._spot_deviation = math.sqrt(problem.variance_curve.integral(problem.last_fixing))
        self.deviation = max(problem.average_deviation, NARROWEST)
        times = np.linspace(0, problem.last_fixing, 17)
        self._strikes = math.log(problem.landmark) - np.log([problem.market_at(t).growth for t in times])
        self.drift = float(np.ptp(self._strikes))

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        """The spots at which the forward of the remaining average is the strike."""
        return (Focus(self._strikes.min(), self._strikes.max(), min(self.deviation, _WIDEST_DETAIL)),)

    def path_range(self, low: float, high: float, deviations: float) -> tuple[float, float]:
        """Return the interval that paths from [low, high] stay in, up to `deviations` standard deviations."""
        margin = min(deviations * self._spot_deviation, _MAX_MARGIN) + 2 * self.drift
        return low - margin, high + margin

    def default_domain(self, spots: Array, coordinates: Coordinates) -> tuple[float, float]:
        """Return spots beyond which the option has no time value."""
        low, high = np.exp(self.path_range(self._strikes.min(), self._strikes.max(), _DOMAIN_DEVIATIONS))
        low = 0.0 if coordinates.name == "spot" else spots[spots > 0].min(initial=low)
        return float(low), float(spots.max(initial=high))

    def characteristic_foot(self, x: float) -> float:
        """Return today's position of the spot whose average has its forward at x."""
        return x - math.log(self._problem.market_at(0.0).growth)

    def far_field_errors(self, ends: Array, returns: Array, size: float) -> Array:
        """Bound the time value by the size of the contract."""
        return np.full(len(ends), size * self._problem.compounding)
