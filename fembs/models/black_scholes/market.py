"""The rates and the volatility of a Black-Scholes problem, over the option's life."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...contracts.curve import Curve
from ...contracts.option import Option
from ...contracts.schedule import Schedule
from ...errors import InputError
from ...pde.coordinates import LOG, Coordinates, SpotCoordinates
from ...pde.curves import FlatCurve, FunctionCurve, PillarCurve, TermStructure, curve
from ...pde.one_factor import LINE_SHIFT, OneFactorProblem
from ...pde.problem import typical_spot
from ...pde.sampling import after_today, fit_in_time
from ...pde.scales import Surface
from ...util.arrays import Array
from ...util.functions import sample
from .model import BlackScholes

_NEAR_THE_STRIKE = np.log([0.9, 1.0, 1.1])
"""The values of log(S/K) at which a local volatility is first followed in time."""
LognormalT = TypeVar("LognormalT", bound="LognormalProblem")


class LognormalProblem(OneFactorProblem):
    """A problem whose coefficients come from a rate, a yield and a relative volatility.

    Attributes
    ----------
    scale : float
        The strike or, where there is none, a barrier or a typical spot.
    rate, dividend_yield : TermStructure
        Functions of t, each with an ``integral`` from today.
    curves : list
        Those of the two that change with time.
    """

    model: BlackScholes
    axis = LOG
    lognormal = (True,)
    bounds = np.array([[0.0, np.inf]])
    can_be_wiped_out = True
    """Whether a cash dividend may exceed the spot, which puts a kink in the price at its size."""

    def __init__(
        self, option: Option, model: BlackScholes, states: Array, typical: Array | None = None
    ) -> None:
        has_pillars = Curve in (type(model.rate), type(model.dividend_yield))
        dates = Schedule(option, model.dividends).event_dates if has_pillars else ()
        self.rate = _simplest(curve("rate", model.rate, option.maturity, dates))
        self.dividend_yield = _simplest(curve("dividend_yield", model.dividend_yield, option.maturity, dates))
        self.curves = [each for each in (self.rate, self.dividend_yield) if isinstance(each, FunctionCurve)]
        self.model = model
        self.scale = 0.0
        self.steady = not (self.curves or self.has_local_vol)
        self.sampled = not self.steady
        super().__init__(option, model, states, typical)

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        level = self.barrier.levels[0] if self.barrier else self.scale
        self.scale = self.payoff.scale or level or typical_spot(self._typical)

    def with_model(self: LognormalT, model: Any) -> LognormalT:
        """Return the same option under other rates or another volatility."""
        return type(self)(self.option, model, self.states[:0], np.array([self.scale]))

    @property
    def has_local_vol(self) -> bool:
        """Whether `vol` may depend on the spot or on time."""
        return callable(self.model.vol)

    @property
    def constant_vol(self) -> float:
        """The model's σ, which has to be a number."""
        assert not callable(self.model.vol)
        return self.model.vol

    @property
    def exact_rates(self) -> bool:
        """Whether the rate and the yield are each a number or a `Curve`."""
        return all(isinstance(each, PillarCurve) for each in self.curves)

    @property
    def landmark(self) -> float:
        """The `scale`."""
        return self.scale

    def about_landmark(self) -> Array:
        """Return half and twice the strike."""
        return self.scale * np.array([0.5, 2.0])

    @property
    def compounding(self) -> float:
        """The discount factor, if it is above 1."""
        return max(1.0, self.discount(0.0, self.maturity))

    @property
    def vol_breaks(self) -> Sequence[float]:
        """The times at which the volatility is known to jump or bend, so that they need not be sought."""
        return ()

    @cached_property
    def surfaces(self) -> list[Surface]:
        """σ² in log S and time, if the volatility is a function."""
        if not (self.has_local_vol and self.maturity > 0):
            return []
        lines = math.log(self.scale) + _NEAR_THE_STRIKE
        panels = fit_in_time("the square of vol", self.variance, lines, self.maturity, known=self.vol_breaks)
        return [Surface("variance", self.variance, panels)]

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """The event dates, and the times at which a coefficient jumps or bends near the strike."""
        breaks = [*self.rate.breaks, *self.dividend_yield.breaks]
        for _, _, panels in self.surfaces:
            if len(panels.breaks.positions):
                breaks += panels.breaks.positions[panels.stationary(LINE_SHIFT)].tolist()
        return self.with_breaks(self.schedule.event_dates, breaks) if breaks else self.schedule.event_dates

    def is_attainable(self, states: Array, factor: int) -> Array:
        """Return False for each state: the value at a spot of 0 is known, and needs no equation."""
        return np.zeros(len(states), dtype=bool)

    def free_ends(self, domain: tuple[float, float]) -> tuple[bool, bool]:
        """Return False twice: both ends take the far field, which is exact at S = 0."""
        return False, False

    def is_inflow(self, states: Array, factor: int) -> Array:
        """Return False for each state, since no drift pulls the spot back from an end."""
        return np.zeros(len(states), dtype=bool)

    def vol(self, spot: Any, t: Any) -> Any:
        """Return σ(S, t), or the one number if it is constant."""
        if not callable(self.model.vol):
            return self.model.vol
        values = sample("vol", self.model.vol, spot, after_today(t, self.maturity))
        if values.size and not 0 <= values.min() <= values.max() < np.inf:
            bad = ~((values >= 0) & (values < np.inf))
            where, when = (np.broadcast_to(argument, bad.shape)[bad][0] for argument in (spot, t))
            raise InputError(
                f"vol is {values[bad][0]:g} at spot {where:g} and time {when:g}; "
                "it must be finite and not negative wherever the spot can go"
            )
        return values

    def carry(self, t: ArrayLike) -> Any:
        """Return the drift r − q of the spot at time t."""
        return self.rate(t) - self.dividend_yield(t)

    def discount(self, start: float | Array, end: float | Array) -> Any:
        """Return exp(−∫ r dt) between two times."""
        return np.exp(self.rate.integral(start) - self.rate.integral(end))

    def discount_at(self, states: Array, start: float, end: float) -> Array:
        """Return the discount factor, which is the same at every spot."""
        return np.full(len(states), self.discount(start, end))

    def log_growth(self, start: float | Array, end: float | Array) -> Any:
        """Return ∫ (r − q) dt between two times."""
        if not self.curves:
            return self.carry(start) * (end - start)
        interest = self.rate.integral(end) - self.rate.integral(start)
        return interest - self.dividend_yield.integral(end) + self.dividend_yield.integral(start)

    def variance(self, x: Array, t: Array) -> Array:
        """Return σ² at log spots x, shaped like x and t together."""
        return np.broadcast_to(self.vol(np.exp(x), t) ** 2, np.broadcast_shapes(np.shape(x), np.shape(t)))

    def relative_terms(self, coordinates: Coordinates, x: Array, t: ArrayLike) -> tuple[Any, Any, Any]:
        """Return ½σ², r − q and r at positions x. Those that do not vary with x are numbers."""
        # A local volatility may be singular at S = 0, where it has no effect.
        spots = np.where(x > 0, x, 1e-8 * self.scale) if coordinates.name == "spot" else x
        vol = self.vol(coordinates.spot(spots), t) if self.has_local_vol else self.constant_vol
        return 0.5 * vol**2, self.carry(t), self.rate(t)

    def terms(self, spots: Array, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Return ½σ²S², (r − q) S and r."""
        return self.terms_in(SpotCoordinates(), spots, t)

    def terms_in(self, coordinates: Coordinates, x: Array, t: ArrayLike) -> tuple[Any, Any, Any]:
        """Return a, b and c in u_τ = a u_xx + b u_x − c u."""
        diffusion, carry, rate = self.relative_terms(coordinates, x, t)
        if coordinates.name == "spot":
            return diffusion * x**2, carry * x, rate
        return (diffusion, 0.0, 0.0) if coordinates.name == "heat" else (diffusion, carry - diffusion, rate)

    def discount_in_time(self, t: ArrayLike) -> Array | float:
        """Return the rate."""
        return self.rate(t)

    def theta(self, spots: Array, t: float | Array, value: Array, delta: Array, gamma: Array) -> Array:
        """Return dV/dt as the pricing equation gives it, where the option is held."""
        vol = self.vol(np.maximum(spots, 1e-12 * self.scale), t)
        return held_theta(spots, (value, delta, gamma), self.rate(t), self.carry(t), vol)


def _simplest(rate: TermStructure) -> TermStructure:
    """Replace a `Curve` that is flat until maturity by its level, for which there are faster engines."""
    return FlatCurve(float(rate(0.0))) if isinstance(rate, PillarCurve) and not rate.breaks else rate


def held_theta(
    spot: Array,
    greeks: Sequence[Array] | Array,
    rate: float | Array,
    carry: float | Array,
    vol: float | Array,
) -> Array:
    """Return dV/dt = rV − (r − q) SΔ − ½σ²S²Γ, given value, delta and gamma."""
    value, delta, gamma = greeks
    return rate * value - spot * (carry * delta + 0.5 * vol**2 * (spot * gamma))
