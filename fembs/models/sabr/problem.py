"""An option under SABR: its domain, its mesh and its terms in the weak form. The constants are empirical."""

import dataclasses
import math

import numpy as np

from ...contracts.option import Option
from ...errors import InputError
from ...mesh.grading import Focus, graded_axis
from ...pde.posing import register
from ...util.arrays import Array
from ..carry import Rate
from ..stochastic_vol import StochasticVolProblem
from .model import SABR

_MAX_VOL_DEVIATION = 6.0
"""The limit on ν√T, the standard deviation of log σ."""
_MAX_NORMAL_DEVIATION = 1e4
"""For β ≤ ½, the limit on the standard deviation of the forward, as a multiple of the forward."""
_LEAST_RANGE = 0.7
"""In log v, so that a domain holds half to twice today's variance."""
_RANGE_PER_TAIL_EXPONENT = 1.2
"""Bounds the range of log v. A price hardly depends on σ once that is tiny or huge."""
_DENSITY = 0.9
"""The `density` of `graded_axis` in log v."""
_LEAST_DENSITY = 0.12
"""Its `least_density`, which applies far from today's variance."""


class SABRProblem(StochasticVolProblem):
    """An option under `SABR`.

    The second coordinate is log v. The first is log F for β > ½, and otherwise F, since the diffusion's form
    is coercive in the one for β ≥ ½ and in the other for β ≤ ½.
    """

    model: SABR
    axis_names = ("forward $F$", r"variance $\sigma^2$")
    weight_power = 0.0
    proportional = False

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        self.variance = self.model.alpha**2
        self.lognormal = (self.model.beta > 0.5, True)
        self._vol_deviation = self.model.vol_of_vol * math.sqrt(self.maturity)
        if self._vol_deviation > _MAX_VOL_DEVIATION:
            raise InputError(
                f"vol_of_vol times the root of maturity is {self._vol_deviation:g}, and SABR allows "
                f"{_MAX_VOL_DEVIATION:g}; a vol_of_vol of 40% is 0.4"
            )

    def given_yields(self) -> list[Rate]:
        """Return the rate, since a forward does not grow."""
        return [self.model.rate]

    def _with_rates(self, rate: float, yields: list[float]) -> SABR:
        return dataclasses.replace(self.model, rate=rate)

    def local_vol(self, spots: Array, t: float) -> Array:
        """Return F^β."""
        return spots**self.model.beta

    def variance_terms(self, v: Array, *, in_log: bool) -> tuple[Array | float, Array | float, Array]:
        """Return the terms of dv = ν²v dt + 2νv dW."""
        nu = self.model.vol_of_vol
        cross = 2 * self.model.correlation * nu * np.sqrt(v)
        return (2 * nu**2, -(nu**2), cross) if in_log else (2 * (nu * v) ** 2, -3 * nu**2 * v, cross * v)

    def widths_at(self, spot: float) -> tuple[float, float]:
        """Return α F^(β − 1) √T, and a smaller width that allows for a fall in σ and for the correlation."""
        model = self.model
        deviation = model.alpha * spot ** (model.beta - 1) * math.sqrt(self.maturity)
        uncorrelated_part = math.sqrt(max(1 - model.correlation**2 * min(self._vol_deviation, 1.0), 0.1))
        return deviation, min(deviation * uncorrelated_part * math.exp(-min(self._vol_deviation, 2.5)), 0.7)

    def diffusion_range(self, spots: Array, tail_exponent: float) -> tuple[Array, Array]:
        """Return the ends by the geodesic distance of Hagan's formula, in z = ∫ F^(−β) dF."""
        model = self.model
        power = 1 - self.model.beta
        deviations = math.sqrt(2 * tail_exponent)
        vol_deviation = max(self._vol_deviation, 1e-6)
        angles = deviations * vol_deviation * np.array([-1, 1])
        unit = model.alpha * math.sqrt(self.maturity) / vol_deviation
        ends = []
        for angle in angles.tolist():
            # The bound is poor where a correlation near ±1 cancels its growth.
            z = unit * (math.sinh(angle) + np.clip(model.correlation, -0.9, 0.9) * (math.cosh(angle) - 1))
            relative = z / spots**power
            if angle < 0:
                # Itô's term pulls z down.
                relative -= model.beta * (relative / deviations) ** 2 / 2
            change = np.log(np.maximum(1 + power * relative, 1e-300)) / power if power > 1e-6 else relative
            ends.append(spots * np.exp(np.minimum(change, tail_exponent)))
        return ends[0], ends[1]

    def variance_ends(self, tail_exponent: float) -> Array:
        """Return the range that the lognormal v leaves with a probability of about e^(−`tail_exponent`)."""
        margins = 2 * self._vol_deviation * (
            math.sqrt(2 * tail_exponent) - 1
        ) + self._vol_deviation**2 * np.array([1, -0.5])
        return self.variance * np.exp(
            np.clip(margins, _LEAST_RANGE, _RANGE_PER_TAIL_EXPONENT * tail_exponent) * [-1, 1]
        )

    def variance_nodes(self, ends: Array, density: float, shrink: float, cells: int | None = None) -> Array:
        """Return variances graded in log v towards today's. If `ends` start at 0, so does the first cell."""
        today = math.log(self.variance)
        logs = np.log([ends[0] or min(ends[1], self.variance) / 20, ends[1]])
        focus = Focus(today, today, min(max(2 * self._vol_deviation, _LEAST_RANGE / 2), 1.5))
        nodes = np.exp(
            graded_axis([focus], logs, cells=cells, density=_DENSITY * density, least_density=_LEAST_DENSITY)
        )
        nodes[[0, -1]] = ends
        return nodes

    def check_range(self) -> None:
        """Refuse a volatility that is too large for a mesh.

        For β ≤ ½ the limit is much higher, since a nearly normal forward may be small beside its deviation.
        """
        if self.lognormal[0] or self.deviation > _MAX_NORMAL_DEVIATION:
            super().check_range()

    def sensitivity_units(self) -> dict[str, float]:
        """Return the changes in α and in the rate that move the price appreciably."""
        return {"vol": self.model.alpha or 1.0, "rate": 1 / (self.maturity or 1.0)}


register(SABR, SABRProblem)
