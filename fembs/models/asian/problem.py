"""An Asian option under `BlackScholes`."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...contracts.option import Option
from ...errors import InputError
from ...fem.forms import WeakForm
from ...fem.interval.weak_form import CoefficientFit, interval_form
from ...pde.average_forward import AverageForward
from ...pde.averaging import AveragingProblem, Market
from ...pde.coordinates import Coordinates
from ...pde.curves import FlatCurve, TermStructure, curve
from ...pde.derivatives import Derivatives
from ...pde.problem import typical_spot
from ...util.arrays import Array
from ..black_scholes.problem import BlackScholesProblem
from .scales import AverageScales
from .term_vol import check_time_alone

_AT_EXPIRY = 1e-10
"""A time that is closer to expiry than this fraction of the maturity is expiry, but for rounding."""


class AsianProblem(AveragingProblem, BlackScholesProblem):  # type: ignore[misc]
    """The price P(S, t) of the option on what remains of the average, at the effective strike K.

    Between fixings it obeys the Black-Scholes equation. Continuous averaging adds a term, with τ = T − t:

        P_t + ½σ²S² P_SS + (r − q) S P_S − rP + ((S/K − 1) S P_S − (S/K) P) / τ = 0.
    """

    has_formula = False

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        self.scale = option.payoff.scale or typical_spot(self._typical)
        self.steady = self.model.constant and self.schedule.fixings is not None
        self.forward = AverageForward(self.schedule, self.rate, self.dividend_yield)
        self.variance_curve = self._read_vol()

    def _read_vol(self) -> TermStructure:
        if not callable(self.model.vol):
            return FlatCurve(self.model.vol * self.model.vol)
        level = self.landmark
        until = self.last_fixing
        # Check the vol first, so that an error message names "vol" and not its square.
        self.vol(level, np.linspace(0, self.maturity, 33))
        variance = curve("the square of vol", lambda t: self.vol(level + 0 * t, t) ** 2, self.maturity)
        if until:
            check_time_alone(self, level, math.sqrt(max(variance.integral(until), 0.0)), until)
        return variance

    @property
    def landmark(self) -> float:
        """The effective strike, if there is one."""
        return self.payoff.scale or self.scale

    @cached_property
    def scales(self) -> AverageScales:  # type: ignore[override]
        """Where the solution has detail, and how far the spot can go."""
        return AverageScales(self)

    def market_at(self, t: float) -> Market:
        """Return the rates and the forward at time t."""
        rate = float(self.rate(t))
        discount = float(self.discount(t, self.maturity))
        if t >= self.last_fixing:
            return Market(rate, 0.0, 0.0, discount, 1.0)
        growth = float(self.forward.after(t) / self.forward.of_spot(t)) / self.schedule.fraction_after(t)
        return Market(rate, float(self.carry(t)), float(self.variance_curve(t)), discount, growth)

    def terms_in(self, coordinates: Coordinates, x: Array, t: ArrayLike) -> tuple[Any, Any, Any]:
        """Return a, b and c in u_τ = a u_xx + b u_x − c u."""
        diffusion, drift, discount = super().terms_in(coordinates, x, t)
        if self.schedule.fixings is not None:
            return diffusion, drift, discount
        # At expiry the term is 0/0, since it vanishes on the payoff.
        tau = self.maturity - np.asarray(t)
        averaging_rate = 1 / np.where(tau > _AT_EXPIRY * self.maturity, tau, np.inf)
        spots = coordinates.spot(x)
        moneyness = spots / self.landmark
        drift = drift + averaging_rate * (moneyness - 1) * spots * coordinates.position_derivatives(spots)[0]
        return diffusion, drift, discount + averaging_rate * moneyness

    def coordinates(self, name: str) -> Coordinates:
        """Return the coordinates of that name. Heat coordinates are refused."""
        if name == "heat":
            raise InputError("coordinates 'heat' do not remove an Asian's averaging; use 'log' or 'spot'")
        return super().coordinates(name)

    def check_solvable(self) -> None:
        """Refuse an option whose price is linear in the spot, or known."""
        if not self.last_fixing or not self.payoff.kinks:
            reason = "strike is 0 or is reached already" if self.last_fixing else "average is known today"
            raise InputError(
                f"this Asian's {reason}, which leaves nothing to discretise; price() gives the exact value"
            )
        super().check_solvable()
        self.check_range()

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Raise `InputError`, since there is no closed form."""
        raise InputError("an arithmetic Asian has no closed form; use price()")

    def sensitivity_units(self) -> dict[str, float]:
        """Return the changes in the volatility and in the rate that move the price appreciably."""
        deviation = min(self.average_deviation or 1e-2, 1.0)
        period = self.last_fixing or self.maturity or 1.0
        return {"vol": deviation / math.sqrt(period), "rate": deviation / max(self.maturity, deviation)}


@interval_form.register
def _(problem: AsianProblem, coordinates: Coordinates, fit: CoefficientFit, t: float) -> WeakForm:
    # A continuous average changes the coefficients, so it needs the general form.
    kind = object if problem.schedule.fixings is None else BlackScholesProblem
    return interval_form.dispatch(kind)(problem, coordinates, fit, t)
