"""Heston's model with a leverage function, curves or discrete dividends. The constants are empirical."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from ...contracts.option import Option
from ...errors import InputError
from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...mesh.grading import Focus, graded_axis
from ...pde.posing import register_variant
from ...pde.sampling import after_today
from ...pde.two_factor import NO_DIFFUSION
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ...util.functions import sample
from ..carry import Rate
from ..stochastic_vol import StochasticVolProblem, stochastic_vol_form
from .model import Heston
from .problem import heston_form, weight_power
from .scales import finest_detail, log_spot_range, variance_deviation, variance_ends

_TABLE = np.sinh(np.linspace(-7, 7, 281)) * 40 / math.sinh(7)
"""The values of log(S/K) at which the leverage is tabulated, to find the domain."""
_TABLE_TIMES = 128
_STEADY_SPOTS = 16
_STEADY_TIMES = 257
"""With `_STEADY_SPOTS`, the samples that decide whether the leverage depends on time."""
_DENSITY = 0.5
"""The `density` of `graded_axis` in v."""
_LEAST_CELLS = 4
"""With fewer cells in v, the error does not fall steadily with the degree."""
_MARGIN = 1.2
"""A safety factor on the typical leverage, when the range of the spot is found."""


class ExtendedHestonProblem(StochasticVolProblem):
    """An option under `Heston` with a leverage function, curves or discrete dividends.

    Its length scales are those of the plain model with the variance L² v, for a typical leverage L.
    """

    model: Heston
    lognormal = (True, False)
    formula_is_slow = True

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        self.variance = self.model.v0
        self.weight_power = weight_power(self.model)

    def given_yields(self) -> list[Rate]:
        """Return the dividend yield, in a list."""
        return [self.model.dividend_yield]

    def _with_rates(self, rate: float, yields: list[float]) -> Heston:
        return dataclasses.replace(self.model, rate=rate, dividend_yield=yields[0], dividends=())

    @property
    def needs_only_integrals(self) -> bool:
        """Whether the price is that of `with_mean_rates`. A leverage makes it depend on the whole path."""
        return self.model.leverage is None and super().needs_only_integrals

    @property
    def proportional(self) -> bool:
        """Whether the spot at expiry is today's times a random factor that does not depend on it."""
        return self.model.leverage is None and super().proportional

    def leverage(self, spots: Array | float, t: Array | float) -> Array:
        """Return L(S, t), checked."""
        if self.model.leverage is None:
            return np.ones(np.broadcast_shapes(np.shape(spots), np.shape(t)))
        values = sample("leverage", self.model.leverage, spots, after_today(t, self.maturity))
        if (bad := ~((values >= 0) & (values < np.inf))).any():
            where, when = (np.broadcast_to(argument, bad.shape)[bad][0] for argument in (spots, t))
            raise InputError(
                f"leverage is {values[bad][0]:g} at spot {where:g} and time {when:g}; it must be finite and "
                "not negative at every positive spot, so clip the spot to the range of your data"
            )
        return values

    def local_vol(self, spots: Array, t: float) -> Array:
        """Return S L(S, t). A leverage may be singular at S = 0, where it has no effect."""
        return spots * self.leverage(np.where(spots > 0, spots, self.scale), t)

    def variance_terms(self, v: Array, *, in_log: bool) -> tuple[Array | float, Array | float, Array]:
        """Return the terms of dv = κ(θ − v) dt + ξ√v dW, with the weight v^`weight_power`."""
        model = self.model
        xi = self.model.vol_of_vol
        drift = model.kappa * (model.theta - v) - xi**2 / 2 * (1 + self.weight_power)
        return xi**2 / 2 * v, drift, model.correlation * xi * v

    @property
    def _has_functions(self) -> bool:
        return super()._has_functions or (self.model.leverage is not None and not self.steady)

    @cached_property
    def steady(self) -> bool:
        """Whether the rates are numbers, and the leverage is the same at all sampled times."""
        if self.curves or self.model.leverage is None or not self.maturity:
            return not self.curves
        low, high = self.spot_ends(self.starts[:, 0], 4.0)
        spots = np.geomspace(low, high, _STEADY_SPOTS)
        spots = np.concatenate([spots, self.scale * np.exp(_TABLE[60:-60:10])])[:, None]
        # Each spot has times of its own, so that together they cover the option's life densely.
        times = np.arange(_STEADY_TIMES) + (np.arange(len(spots))[:, None] + 0.5) / len(spots)
        values = self.leverage(spots, times * self.maturity / _STEADY_TIMES)
        return bool((values == values[:, :1]).all())

    def _typical_leverage(self, spots: Array) -> Array:
        """Return the root mean square of L over time."""
        times = (np.arange(_TABLE_TIMES) + 0.5) * self.maturity / _TABLE_TIMES
        return np.sqrt((self.leverage(spots[:, None], times) ** 2).mean(axis=1))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Log spots, and the typical leverage at each."""
        return math.log(self.scale) + _TABLE, self._typical_leverage(self.scale * np.exp(_TABLE))

    def _plain(self, leverage: float) -> Heston:
        """Return the plain model, without rates, that is equivalent to a constant leverage."""
        model = self.model
        return Heston(
            rate=0.0,
            v0=model.v0 * leverage**2,
            kappa=model.kappa,
            theta=model.theta * leverage**2,
            vol_of_vol=model.vol_of_vol * leverage,
            correlation=model.correlation,
        )

    def _leverage_near(self, spot: float) -> float:
        """Return the typical leverage at a spot or, if that is nearly 0, a fraction of those around it."""
        x, leverages = self._table
        nearby = np.interp(math.log(spot) + np.linspace(-0.5, 0.5, 21), x, leverages)
        return max(float(nearby[10]), float(nearby.max()) / 10, float(np.median(leverages)) / 1000)

    def widths_at(self, spot: float) -> tuple[float, float]:
        """Return the two widths of the plain model whose constant leverage is that at the spot."""
        plain = self._plain(self._leverage_near(spot))
        deviation = plain.deviation(self.maturity)
        return deviation, finest_detail(plain, self.maturity)[0] if deviation > NO_DIFFUSION**2 else deviation

    def diffusion_range(self, spots: Array, tail_exponent: float) -> tuple[Array, Array]:
        """Return the range of the plain model, measured in z = ∫ dS / (S L) in place of log S."""
        x, leverages = self._table
        typical = self._leverage_near(self.scale)
        down, up = log_spot_range(self._plain(typical), self.maturity, tail_exponent)
        if self.model.leverage is None:
            return spots * math.exp(-down), spots * math.exp(up)
        # The margin allows for peaks of L in time, and the floor stops a low L from narrowing the domain.
        dz_dx = typical / np.clip(
            _MARGIN * np.maximum(leverages[1:], leverages[:-1]), typical / 4, typical * 1e6
        )
        z = np.append(0.0, np.cumsum(np.diff(x) * dz_dx))
        inside = np.clip(np.log(spots), x[0], x[-1])
        low, high = (np.interp(np.interp(inside, x, z) + step, z, x) - inside for step in (-down, up))
        return spots * np.exp(np.minimum(low, -down / 4)), spots * np.exp(np.maximum(high, up / 4))

    def variance_ends(self, tail_exponent: float) -> Array:
        """Return the range that v leaves with a probability of about e^(−`tail_exponent`)."""
        return np.array(variance_ends(self.model, self.maturity, tail_exponent))

    def typical_variance(self) -> float:
        """Return the expected variance, averaged over the option's life."""
        return self.model.total_variance(self.maturity) / self.maturity if self.maturity else self.model.v0

    def variance_nodes(self, ends: Array, density: float, shrink: float, cells: int | None = None) -> Array:
        """Return variances that are graded towards 0, where a kink is singular, and towards the mean path."""
        model = self.model
        mean = self.typical_variance()
        corner = finest_detail(self._plain(1.0), self.maturity)[1] / shrink / (8 if self.barrier else 2)
        deviation = variance_deviation(model, self.maturity, mean)
        low, high = sorted([model.v0, mean])
        foci = [Focus(0.0, 0.0, corner), Focus(low, high, max(deviation, low / 4, (high - low) / 4))]
        nodes = graded_axis(foci, ends, cells=cells, density=_DENSITY * density, least_density=1 / ends[1])
        if cells is None and len(nodes) <= _LEAST_CELLS:
            return graded_axis(foci, ends, cells=_LEAST_CELLS, least_density=1 / ends[1])
        return nodes

    def sensitivity_units(self) -> dict[str, float]:
        """Return the changes in √v₀ and in the rate that move the price appreciably."""
        units = super().sensitivity_units()
        return {**units, "vol": units["vol"] / (self._leverage_near(self.scale) or 1.0)}


@cell_form.register
def _(problem: ExtendedHestonProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    if problem.model.leverage is not None:
        return stochastic_vol_form(problem, equation, fit, t)
    rate = float(problem.rate(t))
    return heston_form(problem.model, equation, rate, rate - float(problem.yields[0](t)))


register_variant(Heston, lambda model: not model.plain, ExtendedHestonProblem)
