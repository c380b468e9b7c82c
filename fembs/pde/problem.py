"""An option under a model: what one factor and two have in common."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..contracts.payoffs import StrikePayoff
from ..contracts.schedule import SAME_DATE, Schedule
from ..errors import AccuracyWarning, InputError
from ..util import checks
from ..util.arrays import Array
from ..util.panels import Panels
from ..util.partition import Requirement, subdivide, with_breaks
from .curves import RATE_UNIT, known_breaks
from .derivatives import Derivatives, first_factor
from .model import Coefficients, Model, evaluate, read_bounds
from .paths import Paths
from .sampling import after_today, fit_in_time

if TYPE_CHECKING:
    from .far_field import FarField

# The tuning constants of this module are empirical.
# The numbers of states, and of times at each, at which `steady` compares the coefficients.
_SAMPLED_STATES = 192
_SAMPLED_TIMES = 129
_STOP_ACCURACY = 1e-7
"""The relative accuracy to which polynomials fit the coefficients between two `stops`."""
_MOST_STOPS = 400
_PROBE = 1e-8
"""The relative distance from a bound at which the coefficients are examined."""
_LOGNORMAL_GROWTH = 100.0
"""A factor is not lognormal if its relative drift and vol grow by more than this towards 0."""
_DEVIATIONS_TO_ZERO = 8.0
"""Nor is it if 0 is fewer standard deviations away than this."""
_VANISHING = 1e-12
"""The relative size below which a diffusion or a drift on a bound counts as 0."""
_FELLER_MARGIN = 1e-5
"""The relative amount by which Feller's condition has to fail, for a bound to count as attainable."""
_MEAN_REVERSION = 2.0
"""The Péclet number, over one standard deviation, above which an inward drift dominates at a boundary."""


class Problem:
    """One pricing problem. All times are calendar times t, and states have the shape (n,) or (n, 2).

    The methods here derive what they need from the model's coefficients. A built-in model has a subclass
    that overrides them with formulas of its own.

    Attributes
    ----------
    schedule : Schedule
        The exercise rights and the dividends.
    states : ndarray
        The states at which prices are wanted, if any are known.
    scale : float
        The size of the contract, in money: the strike, if there is one.
    """

    factors: ClassVar[int]
    default_tolerance: ClassVar[float]
    """The default tolerance of `price`, as a fraction of `scale`."""
    has_formula = False
    formula_is_slow = False
    further_terms: ClassVar[frozenset[str]] = frozenset()
    """The names in `Model.further_terms` that this kind of problem includes in its equation."""

    def __init__(self, option: Option, model: Model, states: Array, typical: Array | None = None) -> None:
        self.model = model
        self.maturity = option.maturity
        self.states = states
        self._typical = states if len(states) or typical is None else typical
        if left_out := set(model.further_terms) - self.further_terms:
            raise InputError(
                f"{' and '.join(sorted(left_out))} cannot be combined with the rest of this "
                f"{type(model).__name__}, such as coefficients of your own; leave one of them out"
            )
        self._read_terms(option)

    def _read_terms(self, option: Option) -> None:
        self.option = option
        self.barrier = option.barrier
        self.schedule = Schedule(option, getattr(self.model, "dividends", ()))
        if self.barrier is not None:
            low, high = self.bounds[0].tolist()
            for name, level in (("lower", self.barrier.lower), ("upper", self.barrier.upper)):
                if level is not None:
                    checks.number(f"{name} barrier", level, above=low, at_most=high)

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest value of each factor, as rows."""
        return np.array(read_bounds(self.model.bounds))

    @cached_property
    def scale(self) -> float:
        """The size of the contract, in money: the strike, or else the largest payoff near the starts."""
        payoff = getattr(self.option.payoff, "payoff", self.option.payoff)
        if isinstance(payoff, StrikePayoff) and payoff.strike:
            return abs(payoff.strike)
        nearby = self.starts
        if self.maturity:
            low, high = self.paths.range(2.0).T
            nearby = self.state_at(np.linspace(low, high, 33))
        states = np.stack(np.meshgrid(*nearby.T), axis=-1).reshape(-1, self.factors)
        return float(np.abs(self.pays(states)).max()) or 1.0

    def pays(self, states: Array) -> Array:
        """Return the payoff at states of shape (..., d)."""
        raise NotImplementedError

    def intrinsic(self, states: Array) -> Array:
        """Return the payoff at states of the shape (n,) or (n, 2)."""
        return self.pays(states.reshape(-1, self.factors))

    def payoff_derivatives(self, states: Array) -> Derivatives:
        """Return the derivatives of immediate exercise."""
        raise NotImplementedError

    @property
    def payoff_splits(self) -> Sequence[float]:
        """With one factor, the spots at which integrals of the payoff have to be split."""
        return ()

    def with_terms(self, **changes: object) -> "Problem":
        """Return the problem with another payoff, barrier or exercise."""
        option = dataclasses.replace(self.option, **changes)  # type: ignore[arg-type]
        return type(self)(option, self.model, self.states, self._typical)

    def with_theta(self, states: Array, t: float, derivatives: Derivatives) -> Derivatives:
        """Set theta to what the pricing equation gives, where the option is held."""
        value, gradient, hessian, _ = derivatives
        drift, covariance, discount = self.coefficients(states.reshape(-1, self.factors), t)
        generator = (drift * gradient).sum(axis=1) + (covariance * hessian).sum(axis=(1, 2)) / 2
        return Derivatives(value, gradient, hessian, discount * value - generator)

    @property
    def inner_barriers(self) -> tuple[float, ...]:
        """The barrier levels inside the domain: those of a knock-in, or of a barrier not always watched."""
        barrier = self.barrier
        return barrier.levels if barrier and (barrier.knock == "in" or self.schedule.partial_barrier) else ()

    def is_hit(self, states: Array, t: float) -> Array:
        """Tell which states are on or past a barrier that is watched at time t."""
        if self.barrier is None or not self.schedule.watches(t):
            return np.zeros(len(states), dtype=bool)
        return self.barrier.hit(first_factor(states))

    def is_live(self, states: Array, t: float) -> Array:
        """Tell at which states the option is in force at time t, if its barrier was not hit earlier."""
        return self.is_hit(states, t) == (self.barrier is not None and self.barrier.knock == "in")

    def discount_at(self, states: Array, start: float, end: float) -> Array:
        """Return the discount factor between two times, for states that stay where they are."""
        points, weights = np.polynomial.legendre.leggauss(4)
        times = (start + end + (end - start) * points[:, None]) / 2
        rates = self.coefficients(states.reshape(-1, self.factors), times).discount
        return np.exp(-(end - start) / 2 * weights @ rates)

    def coefficients(self, states: Array, t: ArrayLike) -> Coefficients:
        """Return the model's coefficients, at states of shape (..., d) and times that broadcast."""
        return evaluate(self.model, np.clip(states, *self.bounds.T), after_today(t, self.maturity))

    @cached_property
    def starts(self) -> Array:
        """The states of shape (n, d) at which the paths start: those given, or else a guess."""
        if len(self._typical):
            return self._typical.reshape(-1, self.factors)
        start = np.clip(1.0 * (self.bounds[:, 0] >= 0), *self.bounds.T)
        if kinks := self._first_factor_kinks():
            start[0] = np.clip(kinks[len(kinks) // 2], *self.bounds[0])
        for factor in range(bool(kinks), self.factors):
            start[factor] = self._mean_level(start, factor)
        return start[None]

    def _first_factor_kinks(self) -> Sequence[float]:
        raise NotImplementedError

    def _mean_level(self, start: Array, factor: int) -> float:
        """Return the level to which a factor reverts, or its value in `start` if there is none."""
        low, high = self.bounds[factor]
        sizes = np.geomspace(1e-4, 1e4, 321)
        levels = np.concatenate([-sizes[::-1], sizes])
        levels = levels[(levels > low) & (levels < high)]
        states = np.tile(start, (len(levels), 1))
        states[:, factor] = levels
        try:
            drift = self.coefficients(states, 0.0).drift[:, factor]
        except InputError:
            return float(start[factor])
        (turns,) = np.nonzero((drift[:-1] > 0) & (drift[1:] <= 0))
        return float(levels[turns[0] + 1] if len(turns) else start[factor])

    @cached_property
    def centre(self) -> Array:
        """The state in the middle of the starts, taken in the logarithm for a lognormal factor."""
        positions = self.position_of(self.starts)
        return self.state_at((positions.min(axis=0) + positions.max(axis=0)) / 2)

    @cached_property
    def lognormal(self) -> tuple[bool, ...]:
        """Which factors are best taken in their logarithm: those whose drift and vol vanish like x at 0."""
        found = []
        for factor in range(self.factors):
            probes = np.tile(self.starts.max(axis=0), (3, 1))
            if self.bounds[factor, 0] != 0 or self.starts[:, factor].min() <= 0:
                found.append(False)
                continue
            probes[:, factor] *= _PROBE ** np.arange(3)
            drift, covariance, _ = self.coefficients(probes, self.maturity / 2)
            relative = (np.abs(drift[:, factor]) + np.sqrt(covariance[:, factor, factor])) / probes[:, factor]
            # If the vol is σ x^(1 − ε), then 0 is 1/(εσ√T) standard deviations away.
            growth = max(relative[2], 1e-300) / max(relative[1], 1e-300)
            epsilon = np.log(growth) / -math.log(_PROBE)
            out_of_reach = epsilon * relative[0] * math.sqrt(self.maturity) * _DEVIATIONS_TO_ZERO < 1
            found.append(bool(relative[1] <= _LOGNORMAL_GROWTH * relative[0] and out_of_reach))
        return tuple(found)

    def position_of(self, states: Array) -> Array:
        """Take the logarithms of the lognormal factors."""
        return np.where(self.lognormal, np.log(np.maximum(states, 1e-300)), states)

    def state_at(self, positions: Array) -> Array:
        """Invert `position_of`."""
        return np.where(self.lognormal, np.exp(np.where(self.lognormal, positions, 0.0)), positions)

    @cached_property
    def _time_panels(self) -> Panels:
        """The coefficients at the centre, as functions of time. Line k is coefficient k, scaled to size 1."""

        def stacked(t: Array) -> Array:
            drift, covariance, discount = self.coefficients(self.centre, t)
            return np.concatenate([drift, covariance.reshape(*np.shape(t), -1), discount[..., None]], axis=-1)

        sizes = np.abs(stacked(np.linspace(0.05, 1, 20) * self.maturity)).max(axis=0)
        sizes[-1] = max(sizes[-1], RATE_UNIT)
        # A drift near 0 is judged beside its factor's vol.
        sizes[: self.factors] += np.sqrt(sizes[self.factors : -1 : self.factors + 1]) / 10

        def component(line: Array, t: Array) -> Array:
            line, t = np.broadcast_arrays(line.astype(int), t)
            return np.take_along_axis(stacked(t) / np.where(sizes > 0, sizes, 1), line[..., None], -1)[..., 0]

        lines = np.arange(len(sizes))
        return fit_in_time("a coefficient", component, lines, self.maturity, known=self._pillars, unit=1.0)

    @cached_property
    def steady(self) -> bool:
        """Whether the coefficients are the same at all sampled times, wherever the paths go."""
        if not self.maturity:
            return True
        if self._pillars or self._time_panels.series[:, 1:].any() or self._time_panels.refined.any():
            return False
        rng = np.random.default_rng(0)
        low, high = self.paths.range(6.0).T
        states = self.state_at(rng.uniform(low, high, (_SAMPLED_STATES, 1, self.factors)))
        # Each state has times of its own, so that together they cover the option's life densely.
        offsets = rng.integers(16, size=(_SAMPLED_STATES, 1)) / 16
        times = (np.arange(_SAMPLED_TIMES) + offsets) / _SAMPLED_TIMES
        return all((each == each[:, :1]).all() for each in self.coefficients(states, times * self.maturity))

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """The event dates, and the times at which a coefficient jumps or bends."""
        events = self.schedule.event_dates
        if not self.maturity:
            return events
        return self.with_breaks(self.with_breaks(events, self._pillars), self._time_panels.breaks.positions)

    @cached_property
    def _pillars(self) -> list[float]:
        """The times at which a `Curve` among the model's fields jumps."""
        return [t for each in vars(self.model).values() for t in known_breaks(each, self.maturity)]

    @cached_property
    def stops(self) -> tuple[float, ...]:
        """The dates, and further times between which the coefficients are smooth."""
        if not self.maturity:
            return self.dates
        requirement = Requirement(self._time_panels, lambda line, t: 1 / (_STOP_ACCURACY * self.maturity))
        return self.with_breaks(self.dates, subdivide(np.array(self.dates), [requirement], _MOST_STOPS))

    def with_breaks(self, dates: Sequence[float], breaks: ArrayLike) -> tuple[float, ...]:
        """Add to increasing dates those times that are not among them already."""
        return with_breaks(dates, breaks, SAME_DATE * self.maturity)

    @cached_property
    def paths(self) -> Paths:
        """How far the state goes."""
        return Paths(self)

    @cached_property
    def far_field(self) -> "FarField":
        """The value beyond a domain."""
        raise NotImplementedError

    def _through_time(self, states: Array) -> Coefficients:
        """Return the coefficients at a few times over the option's life, by time and state."""
        return self.coefficients(states, np.linspace(0.01, 0.99, 9)[:, None] * self.maturity)

    def _state_deviation(self, factor: int) -> float:
        """Return a factor's standard deviation, in the units of the state and not of its logarithm."""
        return self.paths.deviations[factor] * (self.centre[factor] if self.lognormal[factor] else 1.0)

    def is_free(self, states: Array, factor: int) -> Array:
        """Tell which states lie on a bound of a factor at which its diffusion vanishes.

        The equation then needs no condition there, provided that the drift does not point outwards.
        """
        on_bound = np.isin(states[:, factor], self.bounds[factor])
        if not on_bound.any():
            return on_bound
        drift, covariance, _ = self._through_time(states[on_bound])
        typical = self._state_deviation(factor)
        inwards = np.where(states[on_bound, factor] == self.bounds[factor, 0], 1, -1) * drift[..., factor]
        vanishes = covariance[..., factor, factor] * self.maturity <= _VANISHING * typical**2
        on_bound[on_bound] = (vanishes & (inwards * self.maturity >= -_VANISHING * typical)).all(axis=0)
        return on_bound

    def is_attainable(self, states: Array, factor: int) -> Array:
        """Tell which states lie on a free bound that paths reach: one where Feller's condition fails.

        The inward drift there is less than the slope of the diffusion. The equation then has a second
        solution of finite energy, such as x^(1 − 2κθ/σ²), which Galerkin's method does not rule out. So the
        equation has to be imposed on the bound itself.
        """
        found = self.is_free(states, factor)
        if not found.any():
            return found
        drift, slope, typical = self.at_bound(states[found], factor)
        found[found] = ((slope - drift) * self.maturity > _FELLER_MARGIN * typical).any(axis=0)
        return found

    def at_bound(self, states: Array, factor: int) -> tuple[Array, Array, float]:
        """Return the inward drift and the diffusion's slope on a bound, by time and state.

        The third result is the factor's standard deviation, as a length to compare them with.
        """
        inwards = np.where(states[:, factor] == self.bounds[factor, 0], 1, -1)
        typical = self._state_deviation(factor)
        inside = states.copy()
        inside[:, factor] += inwards * _PROBE * typical
        drift, covariance, _ = self._through_time(inside)
        slope = covariance[..., factor, factor] / (2 * _PROBE * typical)
        return inwards * drift[..., factor], slope, typical

    def is_inflow(self, states: Array, factor: int) -> Array:
        """Tell where on a far side an inward drift dominates, so that the interior sets the price."""
        drift, covariance, _ = self.coefficients(states, self.maturity / 2)
        width = self.paths.deviations[factor] * (states[:, factor] if self.lognormal[factor] else 1.0)
        inwards = np.sign(self.centre[factor] - states[:, factor]) * drift[:, factor]
        return inwards * width > _MEAN_REVERSION * covariance[:, factor, factor] / 2

    def needs_condition(self, level: float) -> InputError:
        """Return the error for a bound that paths reach, and at which nothing says what happens."""
        return InputError(
            f"the state reaches its bound {level:g}, where the vol does not vanish or the drift points "
            "outwards, so the equation needs a condition there; use a Barrier inside it, or solve() "
            "with boundary="
        )

    def check_range(self) -> None:
        """Refuse numbers that `price` cannot take."""

    def check_solvable(self) -> None:
        """Refuse a problem that leaves `solve` nothing to discretise."""
        if not self.maturity:
            raise InputError("maturity is 0, which leaves nothing to discretise; price() gives the payoff")

    def sensitivity_units(self) -> dict[str, float]:
        """Return the parameters that have a Greek, each with a change that would move the price markedly."""
        raise InputError(
            "vega and rho belong to the built-in models, since a model of your own has no one volatility or "
            "rate to shift; price it at two values of your parameter, with a tight tol"
        )

    def parameter_size(self, parameter: str) -> float:
        """Return the value of one of those parameters; infinite if it is free to pass through 0."""
        raise NotImplementedError

    def shifted(self, parameter: str, shift: float) -> "Problem":
        """Return the problem with one of those parameters moved."""
        raise NotImplementedError

    def within_bounds(self, derivatives: Derivatives, states: Array) -> Derivatives:
        """Return a price's derivatives at some states, projected on their known ranges."""
        return derivatives

    def integration_error(self, value: Array, delta: Array) -> Array | float:
        """Return the error of a price at `states` that comes from integrating the rates in time."""
        return 0.0

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Return the derivatives of the exact price, if the problem `has_formula`."""
        raise InputError("a model of your own has no closed form here; use price()")

    def formula_sensitivities(self, exact: Derivatives, t: float) -> tuple[Array, ...]:
        """Return vega and rho at `states`, if they follow from the exact price's derivatives."""
        return ()


def typical_spot(spots: Array) -> float:
    """Return the geometric mean of the least and the greatest positive spot, or 1 if there is none."""
    if spots.size == 1:
        return spots.item() or 1.0
    positive = spots[spots > 0]
    return math.sqrt(positive.min()) * math.sqrt(positive.max()) if positive.size else 1.0


def warn_of_attainable_bound() -> None:
    """Say that a user's forms leave the solution on an attainable bound undetermined."""
    warnings.warn(
        "Feller's condition fails on a bound, and fembs cannot impose the equation of your own forms there, "
        "so the solution may be wrong; give boundary= for that bound",
        AccuracyWarning,
        stacklevel=2,
    )
