"""An option under any model with one factor."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..contracts.payoffs import AssetCall, AssetPut, BasePayoff, CashCall, CashPut, StrikePayoff
from ..errors import InputError
from ..mesh.grading import Focus, merged
from ..util import checks
from ..util.arrays import Array
from .coordinates import COORDINATES, LOG, Coordinates, SpotCoordinates
from .curves import RATE_UNIT, FunctionCurve
from .derivatives import Derivatives
from .far_field import DriftFarField, FarField
from .model import Model
from .problem import Problem
from .sampling import fit_in_time
from .scales import NARROWEST, LengthScales, Surface

LINE_SHIFT = 1e-3
"""The step along the axis that tests whether a coefficient's break in time is the same at nearby states."""

_AXIS_DEVIATION = 0.25
"""A state that is not lognormal is scaled to this standard deviation, which is a usual one in log S."""
_DOMAIN_DEVIATIONS = 7.0
"""The default domain holds the paths to so many standard deviations. Empirical."""
_FARTHEST = 600.0
"""The largest |log S|, which is a little less than double precision allows."""
_WIDTH_AT_A_BOUND = 0.1
"""The width of the detail at a bound where the diffusion vanishes, in standard deviations. Empirical."""


ProblemT = TypeVar("ProblemT", bound="OneFactorProblem")


class OneFactorProblem(Problem):
    """A problem on an interval.

    Lengths are measured along its `axis`, which is log S for a lognormal state and otherwise a multiple of
    the state. The axis does not depend on the coordinates in which the user solves.

    Attributes
    ----------
    curves : list
        The coefficients that are known to be functions of time alone.
    """

    factors = 1
    default_tolerance = 1e-6
    curves: Sequence[FunctionCurve] = ()
    sampled = True
    """Whether a coefficient is a user's function, which has to be sampled."""
    nonlinear = False
    """Whether the equation has a term that is not linear in the price."""

    def _read_terms(self, option: Option) -> None:
        if not isinstance(option.payoff, BasePayoff):
            raise InputError(f"the payoff {option.payoff!r} needs two assets; use the TwoAssets model")
        if min(option.payoff.kinks, default=0) < 0 <= self.bounds[0, 0]:
            option.payoff.check_on_spot()
        self.payoff: BasePayoff = option.payoff
        super()._read_terms(option)

    def with_terms(self: ProblemT, **changes: object) -> ProblemT:
        """Return the problem with another payoff, barrier or exercise, without sampling the model again."""
        changed = copy.copy(self)
        for cached in ("dates", "stops", "scales", "far_field"):
            vars(changed).pop(cached, None)
        changed._read_terms(dataclasses.replace(self.option, **changes))  # type: ignore[arg-type]
        return changed

    def with_model(self, model: Model) -> "OneFactorProblem":
        """Return the same option under another model of the same kind."""
        return type(self)(self.option, model, self.states, self._typical)

    def pays(self, states: Array) -> Array:
        """Return the payoff at states of shape (..., 1)."""
        return self.payoff(states[..., 0])

    def intrinsic(self, states: Array) -> Array:
        """Return the payoff at spots."""
        return self.payoff(states)

    def payoff_derivatives(self, states: Array) -> Derivatives:
        """Return the derivatives of immediate exercise."""
        payoff = self.payoff
        return Derivatives.of_one_factor(
            payoff(states), payoff.slope(states), payoff.curvature(states), np.zeros(len(states))
        )

    @property
    def payoff_splits(self) -> Sequence[float]:
        """The spots at which integrals of the payoff have to be split."""
        return self.payoff.splits

    def _first_factor_kinks(self) -> Sequence[float]:
        return self.kinks

    @property
    def kinks(self) -> list[float]:
        """The payoff's kinks within the bounds."""
        low, high = self.bounds[0].tolist()
        return [kink for kink in self.payoff.kinks if low < kink < high]

    @property
    def mesh_kinks(self) -> list[float]:
        """The spots that need nodes: the payoff's kinks, and a barrier that is not always watched."""
        return sorted({*self.payoff.kinks, *(self.inner_barriers if self.schedule.partial_barrier else ())})

    def watch_foci(self, deviation: float) -> list[Focus]:
        """Return foci at a discrete barrier, whose jump in the price diffuses only between two dates."""
        width = deviation * math.sqrt(self.schedule.watch_gap)
        levels = self.inner_barriers if self.schedule.barrier_dates else ()
        return [Focus(x, x, width) for x in self.on_axis(levels).tolist()]

    @property
    def landmark(self) -> float:
        """A typical spot: the middle kink within three standard deviations, or else the `centre`."""
        low, high = self.state_at(self.paths.range(3.0).T)[:, 0]
        kinks = [kink for kink in self.kinks if low < kink < high]
        return kinks[len(kinks) // 2] if kinks else float(self.centre[0])

    @property
    def compounding(self) -> float:
        """A bound on the discount factor. It is 1 unless rates can be negative."""
        return self.paths.compounding

    @cached_property
    def axis(self) -> Coordinates:
        """The variable in which lengths are measured and meshes are graded."""
        if self.lognormal[0]:
            return LOG
        # A power of 2 keeps bounds, barriers and kinks exact on the way there and back.
        deviation = self.paths.deviations[0] if self.maturity else 1.0
        return SpotCoordinates(2.0 ** round(math.log2(deviation / _AXIS_DEVIATION)))

    def on_axis(self, spots: ArrayLike) -> Array:
        """Return the positions of spots on the axis. In log S, a spot of 0 gets a finite position far out."""
        least = 1e-30 * self.scale if self.axis is LOG else -math.inf
        return self.axis.position(np.maximum(spots, least))

    @property
    def axis_limits(self) -> tuple[float, float]:
        """The positions of the bounds, or of spots that are as far out as double precision allows."""
        low, high = self.bounds[0].tolist()
        if self.axis is LOG:
            return -_FARTHEST, min(math.log(high), _FARTHEST)
        return self.axis.position(low), self.axis.position(high)

    def about_landmark(self) -> Array:
        """Return a spot on each side of `landmark`, at which to judge the size of the payoff."""
        return np.clip(self.state_at(self.paths.range(2.0).T)[:, 0], *self.bounds[0])

    def window(self, extent: Array) -> Array:
        """Return the part of a domain that a plot shows by default: that about the kinks and the barriers."""
        levels = self.on_axis([self.landmark, *self.kinks, *(self.barrier.levels if self.barrier else ())])
        margin = min(3.5 * self.scales.deviation + self.scales.drift, 1.2)
        return np.clip(self.axis.spot(np.array([levels.min() - margin, levels.max() + margin])), *extent)

    def coordinates(self, name: str) -> Coordinates:
        """Return the variables that a user's name stands for."""
        checks.choice("coordinates", name, COORDINATES)
        if name == "heat":
            raise InputError("coordinates 'heat' belong to the Black-Scholes equation; use 'spot' or 'log'")
        return LOG if name == "log" else SpotCoordinates()

    def terms(self, spots: Array, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Return a, b and c in V_t + a V_SS + b V_S − c V = 0."""
        drift, covariance, discount = self.coefficients(spots[..., None], t)
        return covariance[..., 0, 0] / 2, drift[..., 0], discount

    def terms_in(self, coordinates: Coordinates, x: Array, t: ArrayLike) -> tuple[Any, Any, Any]:
        """Return a, b and c in u_τ = a u_xx + b u_x − c u. Those that do not vary with x may be numbers."""
        spots = coordinates.spot(x)
        diffusion, drift, discount = self.terms(spots, t)
        x_s, x_ss = coordinates.position_derivatives(spots)
        return diffusion * x_s * x_s, drift * x_s + diffusion * x_ss, discount

    def discount_in_time(self, t: ArrayLike) -> Array | float | None:
        """Return the discount rate, if it is known not to depend on the state."""
        return None

    def theta(self, spots: Array, t: float | Array, value: Array, delta: Array, gamma: Array) -> Array:
        """Return dV/dt as the pricing equation gives it, where the option is held."""
        diffusion, drift, discount = self.terms(spots, t)
        return discount * value - drift * delta - diffusion * gamma

    def with_theta(self, states: Array, t: float, derivatives: Derivatives) -> Derivatives:
        """Set theta to what the pricing equation gives, where the option is held."""
        value, delta, gamma, _ = derivatives.greeks(1)
        return derivatives._replace(theta=self.theta(states, t, value, delta, gamma))

    @cached_property
    def surfaces(self) -> list[Surface]:
        """The coefficients that may depend on the state, along the axis. The variance is the first."""

        def surface(role: str, index: int, factor: float) -> Surface:
            def function(x: Array, t: Array) -> Array:
                return factor * self.terms_in(self.axis, x, t)[index]

            unit = 0.0 if role == "variance" else RATE_UNIT
            panels = fit_in_time(f"the {role}", function, lines, self.maturity, unit=unit)
            return Surface(role, function, panels)

        # The coefficients are followed in time at three positions near the median paths.
        ends = self.axis.position(self.state_at(self.paths.range(0.5).T)[:, 0])
        lines = ends @ [[0.9, 0.5, 0.1], [0.1, 0.5, 0.9]]
        return [surface("variance", 0, 2.0), surface("drift", 1, 1.0), surface("discount", 2, 1.0)]

    @cached_property
    def scales(self) -> LengthScales:
        """Where the solution has detail, and how far the state can go."""
        return _PathScales(self)

    @cached_property
    def far_field(self) -> FarField:
        """The value beyond a domain."""
        return DriftFarField(self)

    def free_ends(self, domain: tuple[float, float]) -> tuple[bool, bool]:
        """Tell which ends of a domain need no condition."""
        lower, upper = self.is_free(np.array(domain)[:, None], 0).tolist()
        return lower, upper

    def needs_monotone(self, domain: tuple[float, float], own_data: bool) -> bool:
        """Tell whether only a monotone method is sure to converge. `own_data`: the user set the boundary."""
        return False

    def within_bounds(self, derivatives: Derivatives, states: Array) -> Derivatives:
        """Remove errors that would put the value below zero, or below what exercise pays today."""
        payoff = self.payoff
        barrier = self.barrier
        value = derivatives.value
        may_be_negative = isinstance(payoff, CashCall | CashPut) and payoff.cash < 0
        may_be_negative = may_be_negative or (
            isinstance(payoff, AssetCall | AssetPut) and self.bounds[0, 0] < 0
        )
        if (
            isinstance(payoff, StrikePayoff)
            and not may_be_negative
            and (barrier is None or barrier.rebate >= 0)
        ):
            value = np.maximum(value, 0.0)
        if self.schedule.may_exercise(0.0):
            value = np.where(self.is_live(states, 0.0), np.maximum(value, payoff(states)), value)
        return Derivatives(value, derivatives.gradient, derivatives.hessian, derivatives.theta)


class _PathScales(LengthScales):
    """Length scales that are estimated from a problem's simulated paths. The factors here are empirical."""

    def __init__(self, problem: OneFactorProblem) -> None:
        super().__init__(problem.surfaces[0], problem.dates)
        self._problem = problem
        self._paths = problem.paths
        self._unit = 1.0 if problem.axis is LOG else problem.axis.spot_derivative(0.0)
        self.deviation = float(self._paths.deviations[0]) / self._unit
        self.drift = float(self._paths.drifts[0]) / self._unit
        # Mean reversion keeps the state closer than its volatility alone would.
        without_reversion = super().deviations_at(self._paths.medians[0] / self._unit).max()
        self._damping = min(self.deviation / without_reversion, 1.0)

    def deviations_at(self, x: Array) -> Array:
        return self._damping * super().deviations_at(x)

    def path_range(self, low: float, high: float, deviations: float) -> tuple[float, float]:
        lowest, highest = self._paths.range(deviations)[0] / self._unit
        return min(float(lowest), low), max(float(highest), high)

    def default_domain(self, spots: Array, coordinates: Coordinates) -> tuple[float, float]:
        problem = self._problem
        ends = problem.state_at(self._paths.range(_DOMAIN_DEVIATIONS).T)[:, 0]
        levels = problem.axis.position(np.array(problem.barrier.levels if problem.barrier else ()))
        beyond = problem.axis.spot(np.concatenate([levels - self.deviation, levels + self.deviation]))
        low, high = np.clip([min([*ends, *beyond]), max([*ends, *beyond])], *problem.bounds[0]).tolist()
        return low, high

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        problem = self._problem
        axis = self._problem.axis
        low, high = self._paths.medians[0] / self._unit
        foci = [Focus(low, high, 1.5 * self.deviation)]
        barriers = problem.barrier.levels if problem.barrier else ()
        for level in (*problem.kinks, *barriers):
            x = axis.position(np.array([level]))
            width = float(np.clip(self.deviations_at(x)[0], self.deviation / 30, self.deviation))
            if level in barriers or problem.option.exercise is not None:
                # At a barrier or an exercise boundary, the drift makes a boundary layer of width a/|b|.
                diffusion, drift, _ = problem.terms_in(axis, x, problem.maturity / 2)
                layer = float(diffusion[0] / max(abs(drift[0]), NARROWEST))
                width = float(np.clip(layer, width / 1000, width / 2))
            foci.append(Focus(float(x[0]), float(x[0]), width))
        foci += problem.watch_foci(self.deviation)
        reached = self._paths.range(_DOMAIN_DEVIATIONS)[0]
        if axis is not LOG:
            for bound in axis.position(problem.bounds[0][problem.bounds[0] == reached]):
                foci.append(Focus(bound, bound, _WIDTH_AT_A_BOUND * self.deviation))
        ends = problem.state_at(reached[:, None])
        for end, inwards in zip(ends, (1, -1), strict=True):
            # Against an inward drift, any condition at a far end leaves a layer of width a/|b|.
            x = axis.position(end)
            diffusion, drift, _ = problem.terms_in(axis, x, problem.maturity / 2)
            if end[0] not in problem.bounds and diffusion[0] < inwards * drift[0] * 2 * self.deviation:
                layer = max(float(diffusion[0] / abs(drift[0])), self.deviation / 100)
                foci.append(Focus(float(x[0]), float(x[0]), layer))
        return merged(foci)

    def far_field_errors(self, ends: Array, returns: Array, size: float) -> Array:
        return np.maximum(size, self._problem.compounding * np.abs(self._problem.payoff(ends)))
