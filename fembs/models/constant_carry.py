"""The built-in models with two factors, when their rate and yields are constant."""

import dataclasses
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..contracts.option import Option
from ..errors import InputError
from ..pde.derivatives import Derivatives
from ..pde.far_field import FarField
from ..pde.model import Model
from ..util.arrays import Array
from .asset_problem import AssetProblem, check_total_rate
from .no_arbitrage import within_bounds


class ConstantCarryModel(Model):
    """A model whose forwards grow at constant rates if it is `plain`."""

    rate: Any
    bounds = ((0.0, None), (0.0, None))

    @property
    @abstractmethod
    def plain(self) -> bool:
        """Whether it has no curves, no leverage and no discrete dividends."""

    @property
    @abstractmethod
    def carries(self) -> Array:
        """The rate at which each factor's forward grows; 0 for one that is no asset."""

    @abstractmethod
    def deviation(self, time: float) -> float:
        """Return the standard deviation of a log spot at a time."""

    @abstractmethod
    def in_forward_frame(self) -> "ConstantCarryModel":
        """Return the model without discounting, and without a constant drift in log S."""

    @abstractmethod
    def volatility(self, parameter: str) -> float:
        """Return the volatility in which vega is taken; infinity if a shift may take it through 0."""

    @abstractmethod
    def with_volatility_moved(self, parameter: str, shift: float) -> "ConstantCarryModel":
        """Return the model with `shift` added to that volatility."""


class ConstantCarryProblem(AssetProblem):
    """An option under a `ConstantCarryModel`."""

    model: ConstantCarryModel
    steady = True

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        model = self.model
        self.deviation = model.deviation(self.maturity)
        self.dates = self.stops = self.schedule.event_dates
        self.first_yield = model.rate - model.carries[0]
        check_total_rate("rate", model.rate * self.maturity)
        for carry in model.carries:
            check_total_rate("dividend yield", (model.rate - carry) * self.maturity)

    @property
    def deviations(self) -> Array:
        """The larger standard deviation of a log spot, for each asset."""
        return np.full(self.assets, self.deviation)

    @property
    def drifts(self) -> Array:
        """The larger drift of a log forward, for each asset."""
        return np.full(self.assets, np.abs(self.model.carries).max() * self.maturity)

    @property
    def cell_divisor(self) -> int:
        """The divisor of the default number of cells a side. Two assets get extra cells along their kinks."""
        return self.assets

    def needs_data(self, ends: Array) -> Array:
        """Tell which facets need a condition: all but those on which a spot or the variance is 0."""
        return ~(ends == 0).all(axis=1).any(axis=1)

    def parameter_size(self, parameter: str) -> float:
        """Return the rate, or the volatility that `parameter` names."""
        return self.model.rate if parameter == "rate" else self.model.volatility(parameter)

    def shifted(self, parameter: str, shift: float) -> "ConstantCarryProblem":
        """Return the problem with the rate or a volatility moved."""
        model = self.model
        if parameter == "rate":
            return self.with_model(dataclasses.replace(model, rate=model.rate + shift))  # type: ignore[type-var]
        return self.with_model(model.with_volatility_moved(parameter, shift))

    def within_bounds(self, derivatives: Derivatives, states: Array) -> Derivatives:
        """Project a built-in payoff's value, deltas and gammas on their ranges."""
        yield_discounts = np.exp((self.model.carries - self.model.rate) * self.maturity)
        if self.option.exercise is not None:
            yield_discounts = np.maximum(yield_discounts, 1.0)
        return within_bounds(self, derivatives, yield_discounts)

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Return the derivatives of the exact price."""
        if not self.has_formula:
            raise InputError(
                "with two factors there are closed forms only for European options without barriers: "
                "Spread(Call(0)) and Spread(Put(0)), BestOf and WorstOf around a call or a put, and calls, "
                "puts and digitals under Heston; use price() for this contract"
            )
        if t == self.maturity:
            return self.payoff_derivatives(states)
        return self.with_theta(states, t, self._exact_derivatives(states, self.maturity - t))

    def _exact_derivatives(self, states: Array, tau: float) -> Derivatives:
        raise NotImplementedError

    @cached_property
    def far_field(self) -> FarField:
        """The value if the spots kept to their forwards."""
        return ForwardPaths(self)


class ForwardPaths(FarField):
    """The value if the spots keep to their forwards.

    American exercise is considered at `exercise_count` times, evenly spaced over what is left of its window.
    """

    problem: ConstantCarryProblem

    def __init__(self, problem: ConstantCarryProblem, exercise_count: int = 2) -> None:
        super().__init__(problem)
        self._exercise_count = exercise_count

    def _waits(self, t: float) -> Array:
        """Return the time from t until each opportunity to exercise."""
        schedule = self.problem.schedule
        maturity = self.problem.maturity
        times = [maturity, *(date for date in schedule.exercise_dates if date > t)]
        if schedule.american:
            times += np.linspace(max(t, schedule.american_from), maturity, self._exercise_count)[:-1].tolist()
        return np.array(times) - t

    def _discounted_payoffs(self, states: Array, waits: Array) -> Array:
        model = self.problem.model
        growth = np.exp(np.outer(waits, model.carries))
        return np.exp(-model.rate * waits)[:, None] * self.problem.pays(growth[:, None] * states)

    def value(self, states: Array, t: float) -> Array:
        """Return the values after any event at t."""
        return self._discounted_payoffs(states, self._waits(t)).max(axis=0)

    def derivatives(self, states: Array, t: float) -> Derivatives:
        """Return the values with their derivatives."""
        model = self.problem.model
        waits = self._waits(t)
        wait = waits[self._discounted_payoffs(states, waits).argmax(axis=0)]
        growth = np.exp(np.outer(wait, model.carries))
        partials = np.exp(-model.rate * wait) * self.problem.payoff.derivatives(*(growth * states).T)
        value, gradient, hessian, _ = Derivatives.of_two_factors(partials).composed(growth)
        drift = (model.carries * states * gradient).sum(axis=1)
        return Derivatives(value, gradient, hessian, (model.rate * value - drift) * (wait > 0))
