"""What the problems of the built-in models with two factors have in common."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..contracts.option import Option
from ..errors import InputError
from ..pde.problem import typical_spot
from ..pde.two_factor import NO_DIFFUSION, TwoFactorProblem
from ..util.arrays import Array

_MAX_DEVIATION = 10.0
"""The largest standard deviation of log S that a mesh can resolve. It is empirical."""
_LARGEST_EXPONENT = 100.0
"""The limit on the integral of a rate, which keeps its exponential far from overflow."""
_STEP_FACTOR = 5.0
"""Solves are noisier than with one factor, so vega and rho take longer steps, by this empirical factor."""


def check_total_rate(name: str, total: float) -> None:
    """Refuse a rate whose integral would overflow an exponential."""
    if abs(total) > _LARGEST_EXPONENT:
        raise InputError(f"{name} times maturity is {total:g}; rates are per unit, so 5% is 0.05")


class AssetProblem(TwoFactorProblem):
    """An option on two assets, or on one asset whose variance is the second factor.

    Attributes
    ----------
    scale : float
        The strike or, where there is none, a barrier or a typical spot.
    deviation : float
        The standard deviation of a log spot at expiry.
    """

    model: Any
    deviation: float

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        fallback = self.barrier.levels[0] if self.barrier else typical_spot(self._typical[:, : self.assets])
        self.scale = self.payoff.scale or fallback

    @property
    def landmark(self) -> float:
        """The `scale`."""
        return self.scale

    @property
    def correlation(self) -> float:
        """The correlation ρ of the two Brownian motions."""
        return self.model.correlation

    def is_attainable(self, states: Array, factor: int) -> Array:
        """Return False for each state, since no bound needs the equation imposed on it.

        The price at a spot of 0 is known, and the weight in the inner product deals with a variance of 0.
        """
        return np.zeros(len(states), dtype=bool)

    def check_range(self) -> None:
        """Refuse a volatility that is too large for a mesh."""
        if self.deviation > _MAX_DEVIATION:
            raise InputError(
                f"volatility times the root of maturity is {self.deviation:g}, and two factors allow "
                f"{_MAX_DEVIATION:g}; a volatility of 20% is 0.2, and its variance is 0.04"
            )

    def check_solvable(self) -> None:
        """Refuse a problem without diffusion."""
        if self.deviation < NO_DIFFUSION:
            raise InputError(
                "with no volatility or no time there is nothing to discretise; price() gives the limit"
            )
        super().check_solvable()

    def sensitivity_units(self) -> dict[str, float]:
        """Return the changes in each volatility and in the rate that move the price appreciably."""
        distance = _STEP_FACTOR * min(self.deviation, 1.0)
        maturity = self.maturity or 1.0
        vols = ["vol"] if self.assets == 1 else ["vol 1", "vol 2"]
        units = dict.fromkeys(vols, distance / math.sqrt(maturity))
        return {**units, "rate": distance / max(maturity, self.deviation)}


class SpotAndVarianceProblem(AssetProblem):
    """An option on one asset, whose variance v is the second factor.

    Attributes
    ----------
    variance : float
        Today's v.
    """

    side_names = ("s-min", "s-max", "v-min", "v-max")
    axis_names = ("spot $S$", "variance $v$")
    variance: float

    def typical_variance(self) -> float:
        """Return the order of magnitude of v over the option's life."""
        return self.variance

    @cached_property
    def starts(self) -> Array:
        """The user's states, or else the strike at today's variance."""
        return self.states if len(self.states) else np.array([[self.scale, self.variance]])

    def starting_from(self, states: Array) -> Array:
        """Return the same spots with today's variance."""
        return np.c_[states[:, 0], np.full(len(states), self.variance)]

    def takes_far_field(self, ends: Array) -> Array:
        """Tell which facets take the far field by default: all but those of constant variance."""
        return ~np.isclose(ends[:, 0, 1], ends[:, 1, 1], rtol=1e-9, atol=0)

    def window(self, extent: Array) -> Array:
        """Return three standard deviations about the strike, and the variances that are likely."""
        factor = math.exp(min(3 * self.deviation, 1))
        spots = self.scale * np.array([1 / factor, factor])
        variances = (0, 4 * self.typical_variance())
        inside = np.clip([spots, variances], extent[:, :1], extent[:, 1:])
        return np.where(inside[:, :1] < inside[:, 1:], inside, extent)
