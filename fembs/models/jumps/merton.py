"""Merton's lognormal jumps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...util import checks
from ...util.arrays import Array
from .base import TAIL_EXPONENT, JumpLaw

_PANEL_DEVIATIONS = 2.0
"""The widest panel, in standard deviations of a jump. It is empirical."""


@dataclass(frozen=True, kw_only=True)
class MertonJumps(JumpLaw):
    """Jumps at the times of a Poisson process, each of which multiplies the spot by eʸ for a normal y.

    Parameters
    ----------
    intensity : float
        The mean number of jumps a year, up to 10,000.
    mean, sd : float
        The mean of y, from −10 to 10, and its standard deviation, from 1e-6 to 5.
    """

    intensity: float
    mean: float
    sd: float

    def __post_init__(self) -> None:
        checks.store_number(self, "intensity", at_least=0, at_most=1e4)
        checks.store_number(self, "mean", at_least=-10, at_most=10)
        checks.store_number(self, "sd", at_least=1e-6, at_most=5)

    def levy_density(self, y: Array) -> Array:
        """Return the intensity times the normal density."""
        height = self.intensity / (self.sd * math.sqrt(2 * math.pi))
        return height * np.exp(-(((y - self.mean) / self.sd) ** 2) / 2)

    @cached_property
    def breaks(self) -> Array:
        """Equal panels. They go further up than down, since the peak of ν(y) eʸ is higher by sd²."""
        deviations = math.sqrt(2 * TAIL_EXPONENT)
        panels = math.ceil((2 * deviations + self.sd) * max(1 / _PANEL_DEVIATIONS, self.sd / 4))
        return self.mean + self.sd * np.linspace(-deviations, deviations + self.sd, panels + 1)

    @property
    def sharp_breaks(self) -> Array:
        """No breaks, since the density is smooth."""
        return np.empty(0)
