"""An option under `BlackScholes`: its length scales, far field, weak form and closed form."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from ...contracts.payoffs import StrikePayoff
from ...errors import InputError
from ...fem import forms
from ...fem.forms import WeakForm
from ...fem.interval.weak_form import CoefficientFit, interval_form
from ...pde.coordinates import Coordinates, HeatCoordinates
from ...pde.curves import shifted_rate
from ...pde.derivatives import Derivatives
from ...pde.posing import register, register_averaging
from ...pde.problem import Problem
from ...util.arrays import Array
from .far_field import ForwardFarField
from .formula import black_scholes
from .market import LognormalProblem
from .model import BlackScholes
from .scales import LognormalScales

_LARGEST_EXPONENT = 200.0
"""The largest rT, qT or σ√T. The product of three such exponentials is still within double precision."""


class BlackScholesProblem(LognormalProblem):
    """An option under `BlackScholes`."""

    @cached_property
    def scales(self) -> LognormalScales:
        """Where the solution has detail, and how far the spot can go."""
        return LognormalScales(self)

    @cached_property
    def far_field(self) -> ForwardFarField:
        """The value of the payoff's asymptote."""
        return ForwardFarField(self)

    def coordinates(self, name: str) -> Coordinates:
        """Return the coordinates with this name. In "heat", α = ½ − (r − q)/σ² and β = −r − ½σ²α²."""
        if name != "heat":
            return super().coordinates(name)
        if self.curves or self.has_local_vol:
            raise InputError(
                "coordinates 'heat' need a constant rate, vol and dividend_yield, or the transformed "
                "equation is not the heat equation; use 'log' or 'spot'"
            )
        variance = self.constant_vol**2
        alpha = 0.5 - self.carry(0.0) / variance
        return HeatCoordinates(self.scale, alpha, -self.rate(0.0) - variance * alpha**2 / 2)

    def check_range(self) -> None:
        """Refuse numbers whose exponentials leave double precision."""
        for name, curve in (("rate", self.rate), ("dividend_yield", self.dividend_yield)):
            if abs(total := curve.integral(self.maturity)) > _LARGEST_EXPONENT:
                raise InputError(f"{name} times maturity is {total:g}; rates are per unit, so 5% is 0.05")
        vol = self.model.vol
        if not callable(vol) and (deviation := vol * math.sqrt(self.maturity)) > _LARGEST_EXPONENT:
            raise InputError(
                f"vol times the root of maturity is {deviation:g}; vol is per unit, so 20% is 0.2"
            )

    def integration_error(self, value: Array, delta: Array) -> Array | float:
        """Return the error of a price at `states` that the integrals of the rate and the yield leave."""
        if not self.curves:
            return 0.0
        return sum(curve.error for curve in self.curves) * (np.abs(value) + np.abs(self.states * delta))

    def check_solvable(self) -> None:
        """Refuse a volatility of 0."""
        if self.model.vol == 0:
            raise InputError(
                "vol is 0, which leaves no diffusion to discretise; price() gives the exact limit"
            )

    @property
    def lognormal_at_maturity(self) -> bool:
        """Whether the spot at maturity is lognormal, with a mean and a variance that are known exactly."""
        return not (self.pays_cash or self.has_local_vol) and self.exact_rates

    @property
    def pays_cash(self) -> bool:
        """Whether there is a cash dividend up to maturity."""
        return any(dividend.cash for paid in self.schedule.dividends.values() for dividend in paid)

    def lognormal_part(self, spots: Array, t: float) -> Array:
        """Return the part of the spots at time t, before any dividends then, that has the model's vol."""
        return spots

    def kept_share(self, t: float) -> float:
        """Return the share of the spot that the proportional dividends from time t on leave."""
        later = [paid for date, paid in self.schedule.dividends.items() if date >= t]
        return math.prod(1 - dividend.fraction for paid in later for dividend in paid)

    @property
    def has_formula(self) -> bool:  # type: ignore[override]
        """Whether this is a European call, put or digital on a spot that is lognormal at maturity."""
        plain = self.option.exercise is None and self.barrier is None
        return plain and isinstance(self.payoff, StrikePayoff) and self.lognormal_at_maturity

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Return value, delta, gamma and theta by the Black-Scholes formula, before any dividends at t."""
        if not (self.has_formula and isinstance(self.payoff, StrikePayoff)):
            raise InputError(
                "there is a closed form only for European calls, puts and digitals without barriers, under a "
                "constant vol, with rates that are numbers or a Curve, and with any cash dividends escrowed; "
                "use price() for this contract"
            )
        if self.schedule.dividends:
            t = self.schedule.date_at(self.maturity - t)
        growth = self.kept_share(t) * math.exp(self.log_growth(t, self.maturity))
        deviation = self.constant_vol * math.sqrt(self.maturity - t)
        greeks = black_scholes(
            self.payoff, self.lognormal_part(states, t), growth, self.discount(t, self.maturity), deviation
        )
        return Derivatives.of_one_factor(*greeks, self.theta_after_dividends(states, t, *greeks))

    def theta_after_dividends(
        self, spots: Array, t: float, value: Array, delta: Array, gamma: Array
    ) -> Array:
        """Return `theta` just after any dividends at t, given the spots and the Greeks just before them."""
        for dividend in self.schedule.dividends.get(t, ()):
            kept = 1 - dividend.fraction
            spots = dividend.after(spots)
            delta = delta / kept
            gamma = gamma / kept**2
        return self.theta(spots, t, value, delta, gamma)

    def formula_sensitivities(self, exact: Derivatives, t: float) -> tuple[Array, ...]:
        """Return vega = στS²Γ and rho = τ (SΔ − V)."""
        spots = self.lognormal_part(self.states, t)
        tau = self.maturity - t
        value, delta, gamma, _ = exact.greeks(1)
        return self.constant_vol * tau * spots * (spots * gamma), tau * (spots * delta - value)

    def sensitivity_units(self) -> dict[str, float]:
        """Return the distances over which the volatility and the rate change the price."""
        deviation = self.scales.deviation if self.model.vol != 0 and self.maturity else 1e-2
        width = min(deviation, 1.0)
        maturity = self.maturity or 1.0
        return {"vol": width / math.sqrt(maturity), "rate": width / max(maturity, deviation)}

    def parameter_size(self, parameter: str) -> float:
        """Return the volatility, which is infinite for a function, or the rate of the largest magnitude."""
        if parameter == "vol":
            return math.inf if callable(self.model.vol) else self.model.vol
        rates = np.ravel(self.rate(np.linspace(0, self.maturity, 9)))
        return float(rates[np.abs(rates).argmax()])

    def shifted(self, parameter: str, shift: float) -> "BlackScholesProblem":
        """Return the problem with its "rate" or its "vol" moved in parallel."""
        model = self.model
        vol = self.model.vol
        if parameter == "rate":
            return self.with_model(dataclasses.replace(model, rate=shifted_rate(model.rate, shift)))
        # Only σ² matters, so a volatility that is shifted through 0 can be mirrored.
        moved = (lambda spot, t: np.abs(np.add(vol(spot, t), shift))) if callable(vol) else abs(vol + shift)
        return self.with_model(dataclasses.replace(model, vol=moved))


@interval_form.register
def _(problem: BlackScholesProblem, coordinates: Coordinates, fit: CoefficientFit, t: float) -> WeakForm:
    diffusion, carry, rate = problem.relative_terms(coordinates, fit.samples, t)
    diffusion, slope = fit.values(diffusion), fit.slopes(diffusion)
    if coordinates.name == "heat":
        return WeakForm(forms.heat_operator, {"diffusion": diffusion})
    if coordinates.name == "log":
        return WeakForm(
            forms.log_operator, {"diffusion": diffusion, "drift": carry - diffusion - slope, "rate": rate}
        )
    drift = carry - 2 * diffusion - fit.points * slope
    return WeakForm(forms.spot_operator, {"diffusion": diffusion, "drift": drift, "rate": rate})


def _asian_problem() -> type[Problem]:
    from ..asian.problem import AsianProblem

    return AsianProblem


register(BlackScholes, BlackScholesProblem)
register_averaging(BlackScholes, _asian_problem)
