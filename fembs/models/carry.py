"""Two factors whose rate and yields are numbers or functions of time, with any discrete dividends."""

import dataclasses
import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..contracts.option import Option
from ..errors import InputError
from ..pde.curves import FunctionCurve, PillarCurve, Rate, curve, shifted_rate
from ..pde.derivatives import Derivatives
from ..pde.far_field import FarField
from ..pde.model import Model
from ..pde.posing import pose
from ..pde.problem import Problem
from ..util.arrays import Array
from .asset_problem import AssetProblem, check_total_rate
from .no_arbitrage import within_bounds

CarryT = TypeVar("CarryT", bound="CarryProblem")

_SAMPLED_TIMES = 65


def rate_at(rate: Rate, t: float | Array) -> Any:
    """Return a rate at time t, whether it is a number or a function of time."""
    return rate(t) if callable(rate) else rate


class CarryProblem(AssetProblem):
    """An option on one or two assets that grow at the rates r(t) − qᵢ(t).

    Attributes
    ----------
    rate, yields
        The curves r and qᵢ, each with an ``integral`` from today.
    """

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        dates = self.schedule.event_dates
        self.rate = curve("rate", self.model.rate, self.maturity, dates)
        self.yields = [
            self.rate if each is self.model.rate else curve("dividend yield", each, self.maturity, dates)
            for each in self.given_yields()
        ]
        self.curves = [each for each in (self.rate, *self.yields) if isinstance(each, FunctionCurve)]
        check_total_rate("rate", float(self.rate.integral(self.maturity)))
        for each in self.yields:
            check_total_rate("dividend yield", float(each.integral(self.maturity)))

    def given_yields(self) -> list[Rate]:
        """Return each asset's yield as the user gave it: a number or a function of time."""
        raise NotImplementedError

    def _with_rates(self, rate: float, yields: list[float]) -> Model:
        """Return the model with constant rates."""
        raise NotImplementedError

    def with_mean_rates(self, t: float = 0.0) -> Problem:
        """Return the problem with each curve replaced by its mean from t until maturity."""
        rate, *yields = self._mean_rates(t)
        return pose(self.option, self._with_rates(rate, yields), self.states, self._typical)

    def _mean_rates(self, t: float) -> list[float]:
        left = self.maturity - t
        return [
            float((each.integral(self.maturity) - each.integral(t)) / left if left else each(t))
            for each in (self.rate, *self.yields)
        ]

    @property
    def needs_only_integrals(self) -> bool:
        """Whether the price is that of `with_mean_rates`: it depends on the spots at maturity alone."""
        return self.option.exercise is None and self.barrier is None and not self.schedule.dividends

    def from_mean_rates(self, derivatives: Derivatives, states: Array, t: float) -> Derivatives:
        """Turn the derivatives of `with_mean_rates` into this problem's.

        Only theta differs, because the pricing equation has the rates at t and not their means.
        """
        rate, *yields = np.subtract([each(t) for each in (self.rate, *self.yields)], self._mean_rates(t))
        drift = (states * derivatives.gradient)[:, : self.assets] @ (rate - np.array(yields))
        return derivatives._replace(theta=derivatives.theta + rate * derivatives.value - drift)

    @cached_property
    def has_formula(self) -> bool:  # type: ignore[override]
        """Whether the same contract has a closed form at the mean rates."""
        return bool(self.curves) and self.needs_only_integrals and self.with_mean_rates().has_formula

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Return the derivatives of the exact price."""
        if not self.needs_only_integrals or isinstance(flat := self.with_mean_rates(t), CarryProblem):
            raise InputError("this contract has no closed form under this model; use price()")
        return self.from_mean_rates(flat.formula(states, t), states, t)

    def log_growth(self, t: float | Array) -> Array:
        """Return ∫ (r − qᵢ) dt from today to t, with the factors on a last axis; 0 for a variance."""
        growth = np.zeros((*np.shape(t), 2))
        interest = self.rate.integral(t)
        for asset, each in enumerate(self.yields):
            growth[..., asset] = interest - each.integral(t)
        return growth

    @cached_property
    def sampled_times(self) -> Array:
        """Times from today to maturity, at which to look for the extremes of an integral."""
        return np.linspace(0, self.maturity, _SAMPLED_TIMES)

    @cached_property
    def growth_range(self) -> Array:
        """The least and the greatest `log_growth` of each factor, as rows."""
        growth = self.log_growth(self.sampled_times)
        return np.c_[growth.min(axis=0), growth.max(axis=0)]

    def share_value(self, tau: float) -> float:
        """Return exp(−∫ q dt) over the time τ that is left, for the first asset."""
        return math.exp(self.yields[0].integral(self.maturity - tau) - self.yields[0].integral(self.maturity))

    def share_yield(self, tau: float) -> float:
        """Return the first asset's yield q at the time τ before maturity."""
        return float(self.yields[0](self.maturity - tau))

    def discount_at(self, states: Array, start: float, end: float) -> Array:
        """Return the discount factor, which is the same at every state."""
        return np.full(len(states), math.exp(self.rate.integral(start) - self.rate.integral(end)))

    def integration_error(self, value: Array, delta: Array) -> Array | float:
        """Return the error of the price that comes from integrating the curves numerically."""
        return sum(each.error for each in self.curves) * (np.abs(value) + np.abs(self.states[:, 0] * delta))

    @cached_property
    def steady(self) -> bool:
        """Whether all the rates are numbers."""
        return not self.curves

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """The event dates, and the times at which a coefficient jumps or bends."""
        pillars = [t for each in self.curves if isinstance(each, PillarCurve) for t in each.breaks]
        dates = super().dates if self._has_functions else self.schedule.event_dates
        return self.with_breaks(dates, pillars) if pillars else dates

    @property
    def _has_functions(self) -> bool:
        """Whether a coefficient may change at other times than the pillars of a `Curve`."""
        return not all(isinstance(each, PillarCurve) for each in self.curves)

    @cached_property
    def stops(self) -> tuple[float, ...]:
        """The dates, and further times between which the coefficients are smooth."""
        return super().stops if self._has_functions else self.dates

    def parameter_size(self, parameter: str) -> float:
        """Return the mean of the rate, or the volatility that `parameter` names."""
        return self._mean_rates(0.0)[0] if parameter == "rate" else self.model.volatility(parameter)

    def shifted(self: CarryT, parameter: str, shift: float) -> CarryT:
        """Return the problem with the whole curve of the rate, or a volatility, moved."""
        model = self.model
        if parameter != "rate":
            return self.with_model(model.with_volatility_moved(parameter, shift))
        return self.with_model(dataclasses.replace(model, rate=shifted_rate(model.rate, shift)))

    def within_bounds(self, derivatives: Derivatives, states: Array) -> Derivatives:
        """Project a built-in payoff's value, deltas and gammas on their ranges."""
        times = self.sampled_times if self.option.exercise else self.sampled_times[-1:]
        yield_discounts = np.exp(self.log_growth(times) - self.rate.integral(times)[:, None]).max(axis=0)
        return within_bounds(self, derivatives, yield_discounts, proportional=self.proportional)

    @property
    def proportional(self) -> bool:
        """Whether each spot at expiry is today's times a random factor that does not depend on it."""
        return not self.schedule.dividends

    @cached_property
    def far_field(self) -> FarField:
        """The value if the spots kept to their forwards."""
        return CurvePaths(self)


class CurvePaths(FarField):
    """The value if the spots keep to their forwards, and drop by the dividends.

    American exercise is considered at the start and at the end of what is left of its window, and just before
    and just after each dividend.
    """

    problem: CarryProblem

    def _exercise_times(self, t: float) -> tuple[Array, Array, Array, Array]:
        """Return the times after t at which the option may be exercised, and how the spots get there.

        The four arrays are the times, their discount factors, and the a and b such that a spot S at time t
        has become max(aS − b, 0) by then.
        """
        problem = self.problem
        schedule = self.problem.schedule
        paid = {date: each for date, each in schedule.dividends.items() if date > t}
        before = [
            date for date in {*schedule.exercise_dates, *paid} if date > t and schedule.may_exercise(date)
        ]
        after = [problem.maturity, *(date for date in paid if date >= schedule.american_from)]
        if schedule.american:
            (before if schedule.american_from > t else after).append(max(t, schedule.american_from))
        times = np.array(before + after)
        is_after = np.arange(len(before) + len(after)) >= len(before)
        growth = problem.log_growth(np.array([t, *paid, *times]))
        slopes = np.exp(growth[-len(times) :] - growth[0])
        drops = np.zeros((len(times), 2))
        for at_date, (date, dividends) in zip(growth[1:, 0], paid.items(), strict=False):
            passed = (times > date) | ((times == date) & is_after)
            for dividend in dividends:
                slopes[passed, 0] *= 1 - dividend.fraction
                drops[passed, 0] *= 1 - dividend.fraction
                drops[passed, 0] += dividend.cash * np.exp(growth[-len(times) :, 0] - at_date)[passed]
        return times, np.exp(problem.rate.integral(t) - problem.rate.integral(times)), slopes, drops

    def _discounted_payoffs(self, states: Array, discounts: Array, slopes: Array, drops: Array) -> Array:
        return discounts[:, None] * self.problem.pays(
            np.maximum(slopes[:, None] * states - drops[:, None], 0)
        )

    def value(self, states: Array, t: float) -> Array:
        """Return the values after any event at t."""
        problem = self.problem
        if problem.option.exercise is None and not problem.schedule.dividends:
            # This shortcut gives the same values, and matters because each stage of each step asks.
            interest = problem.rate.integral(problem.maturity) - problem.rate.integral(t)
            growth = problem.log_growth(problem.maturity) - problem.log_growth(t)
            return math.exp(-interest) * problem.pays(states * np.exp(growth))
        return self._discounted_payoffs(states, *self._exercise_times(t)[1:]).max(axis=0)

    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""
        problem = self.problem
        candidates = self._exercise_times(t)
        best = self._discounted_payoffs(states, *candidates[1:]).argmax(axis=0)
        time, discount, slopes, drops = (each[best] for each in candidates)
        later = slopes * states - drops
        partials = discount * problem.payoff.derivatives(*np.maximum(later, 0).T)
        value, gradient, hessian, _ = Derivatives.of_two_factors(partials).composed(slopes * (later >= 0))
        carries = [problem.rate(t) - each(t) for each in problem.yields]
        drift = (states * gradient)[:, : problem.assets] @ np.array(carries)
        return Derivatives(value, gradient, hessian, (problem.rate(t) * value - drift) * (time > t))
