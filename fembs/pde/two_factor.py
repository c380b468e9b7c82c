"""An option under any model with two factors."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..contracts.option import Option
from ..contracts.payoffs import BasePayoff, StrikePayoff
from ..contracts.two_asset_payoffs import IndexPayoff, Line, OnFirst, TwoFactorPayoff
from ..errors import InputError
from ..mesh.grading import Focus, anchors_within, graded_axis, graded_in_log
from ..util.arrays import Array
from .derivatives import Derivatives
from .far_field import DriftFarField, FarField
from .model import Model
from .problem import Problem

NO_DIFFUSION = 1e-9
"""The relative standard deviation below which a problem counts as deterministic."""

_DOMAIN_DEVIATIONS = 5.0
"""The default domain holds the paths to so many standard deviations. Empirical."""
_LEAST_FELLER_RATIO = 0.01
"""Below this ratio the weight is barely integrable, and the equation is imposed on the bound instead."""
# Widths of the grading, in standard deviations. They are empirical.
_WIDTH_AT_THE_STARTS = 1.5
_WIDTH_AT_A_KINK = 0.7
_WIDTH_AT_A_BARRIER = 0.25
_WIDTH_AT_A_BOUND = 0.2


ProblemT = TypeVar("ProblemT", bound="TwoFactorProblem")


class TwoFactorProblem(Problem):
    """A problem with states of the shape (n, 2).

    Attributes
    ----------
    assets : int
        How many of the two factors are spots.
    side_names, axis_names : tuple of str
        For the left, right, bottom and top of an automatic mesh, and for the axes of a plot.
    first_yield : float
        The constant yield of the first factor, if it is an asset with one.
    """

    factors = 2
    default_tolerance = 1e-5
    side_names: tuple[str, ...] = ("x-min", "x-max", "y-min", "y-max")
    axis_names = ("first factor $x$", "second factor $y$")
    first_yield = 0.0

    def _read_terms(self, option: Option) -> None:
        self.assets = self.model.assets
        self.payoff = self._two_factor_payoff(option.payoff)
        super()._read_terms(option)

    def _two_factor_payoff(self, payoff: BasePayoff | TwoFactorPayoff) -> TwoFactorPayoff:
        if isinstance(payoff, BasePayoff):
            if self.bounds[0, 0] >= 0:
                payoff.check_on_spot()
            return OnFirst(payoff)
        if self.assets == 1:
            raise InputError(f"the payoff {payoff!r} needs two assets; use the TwoAssets model")
        return payoff

    def share_value(self, tau: float) -> float:
        """Return the value of a unit of the first asset that is delivered in τ years, divided by its spot."""
        return math.exp(-self.first_yield * tau)

    def share_yield(self, tau: float) -> float:
        """Return the first asset's yield, τ years before maturity."""
        return self.first_yield

    def starting_from(self, states: Array) -> Array:
        """Return the states with any factor that the model itself fixes, such as v₀, set to that value."""
        return states

    def with_payoff(self: ProblemT, payoff: TwoFactorPayoff) -> ProblemT:
        """Return the problem with another description of its payoff, such as one with more kinks declared."""
        problem = copy.copy(self)
        problem.payoff = payoff
        return problem

    def with_model(self: ProblemT, model: Model) -> ProblemT:
        """Return the same contract under another model of the same kind."""
        if model is self.model or model == self.model:
            return self
        return type(self)(self.option, model, self.states).with_payoff(self.payoff)

    @property
    def lines(self) -> tuple[Line, ...]:
        """The lines within the bounds on which the payoff or its slope may jump."""
        return self.payoff.signed_lines if (self.bounds[:, 0] < 0).any() else self.payoff.lines

    @property
    def payoff_splits(self) -> Sequence[float]:
        """The payoff's kinks in the first factor, if a dividend at maturity moves them off the `lines`."""
        moved = self.maturity in self.schedule.dividends
        return [c / a for a, b, c in self.lines if moved and not b]

    @property
    def barrier_lines(self) -> tuple[Line, ...]:
        """The `inner_barriers`, as lines."""
        return tuple((1.0, 0.0, level) for level in self.inner_barriers)

    @property
    def mesh_lines(self) -> Array:
        """The lines that a mesh should follow, as rows, with the most important first."""
        return np.reshape([*self.barrier_lines, *self.lines], (-1, 3))

    @property
    def landmark(self) -> float:
        """A typical level of the first factor."""
        return float(self.centre[0])

    def kinks(self, factor: int) -> list[float]:
        """Return the levels c of the `mesh_lines` that have the form "this factor = c"."""
        return sorted(line[2] / line[factor] for line in self.mesh_lines.tolist() if not line[1 - factor])

    def _first_factor_kinks(self) -> Sequence[float]:
        return self.kinks(0)

    @property
    def standard(self) -> bool:
        """Whether the payoff is built in, so that all its kinks are known."""
        return isinstance(self.payoff, IndexPayoff) and isinstance(self.payoff.payoff, StrikePayoff)

    def pays(self, states: Array) -> Array:
        """Return the payoff."""
        return self.payoff(states[..., 0], states[..., 1])

    def exercise_value(self, states: Array) -> Array:
        """Return the upper limit of the payoff at each state. On a jump, exercise gets the higher side."""
        nudges = 1e-11 * np.array([[1, 2], [-1, -2], [2, -1], [-2, 1]])
        signed = self.bounds[:, 0] < 0
        # A state that can be negative may have its jump at 0, where a relative step would be none.
        units = self.paths.deviations * signed if signed.any() else 0.0
        nudged = (np.clip(states * (1 + nudge) + units * nudge, *self.bounds.T) for nudge in nudges)
        return np.max([self.pays(each) for each in nudged], axis=0)

    def payoff_derivatives(self, states: Array) -> Derivatives:
        """Return the derivatives of immediate exercise."""
        return Derivatives.of_two_factors(self.payoff.derivatives(*states.T))

    @cached_property
    def far_field(self) -> FarField:
        """The value beyond a domain."""
        return DriftFarField(self)

    @property
    def deviations(self) -> Array:
        """Each asset's standard deviation, in its logarithm if it is lognormal."""
        return self.paths.deviations[: self.assets]

    @property
    def drifts(self) -> Array:
        """How far each asset's median path moves, in the same units."""
        return self.paths.drifts[: self.assets]

    @property
    def correlation(self) -> float:
        """The sign of the correlation at the centre."""
        return float(np.sign(self.coefficients(self.centre, self.maturity / 2).covariance[0, 1]))

    @cached_property
    def weight_power(self) -> float:
        """The exponent of the second factor y in the weight of the inner product.

        It is β − 1 if y reaches a bound at 0 with the Feller ratio β < 1, which makes the form coercive.
        """
        if self.bounds[1, 0] != 0 or self.lognormal[1]:
            return 0.0
        low, high = self.box_at(self.paths.range(3.0))[0]
        first = np.linspace(low, high, 9)
        states = np.column_stack([first, np.zeros(len(first))])
        if not self.is_free(states, 1).all() or not self.is_attainable(states, 1).any():
            return 0.0
        drift, slope, _ = self.at_bound(states, 1)
        ratio = round(float((drift[slope > 0] / slope[slope > 0]).min()), 6)
        return ratio - 1 if ratio >= _LEAST_FELLER_RATIO else 0.0

    def needs_data(self, ends: Array) -> Array:
        """Tell which facets of the boundary, given by the states of their two ends, need a condition."""
        free = [(ends[:, 0, k] == ends[:, 1, k]) & self.is_free(ends[:, 0], k) for k in (0, 1)]
        return ~np.any(free, axis=0)

    def takes_far_field(self, ends: Array) -> Array:
        """Tell which such facets take the far field by default. Those where `is_inflow` holds get no flux."""
        takes = np.ones(len(ends), dtype=bool)
        for k in (0, 1):
            level = np.isclose(ends[:, 0, k], ends[:, 1, k], rtol=1e-9, atol=0)
            on_bounds = np.intersect1d(ends[level, 0, k], self.bounds[k])
            if len(on_bounds):
                raise self.needs_condition(float(on_bounds[0]))
            takes &= ~(level & self.is_inflow(ends.mean(axis=1), k))
        return takes

    def default_box(self) -> Array:
        """Return the ends of both factors, as rows, so far out that they do not matter."""
        return self.box_at(self.paths.range(_DOMAIN_DEVIATIONS))

    def beyond_barriers(self, low: float, high: float) -> tuple[float, float]:
        """Widen two positions of the first factor, to hold the `inner_barriers` with room to spare."""
        levels = np.array([level for _, _, level in self.barrier_lines])
        x = np.log(levels) if self.lognormal[0] else levels
        return min([low, *(x - self.deviations[0])]), max([high, *(x + self.deviations[0])])

    def box_at(self, positions: Array) -> Array:
        """Turn the ends of both factors from positions into states."""
        return np.clip(self.state_at(positions.T), *self.bounds.T).T

    def foci(self, factor: int, low: float, high: float) -> list[Focus]:
        """Return where a mesh between two positions has to be fine, along one factor."""
        deviation = self.paths.deviations[factor]
        position = math.log if self.lognormal[factor] else float
        barriers = self.barrier.levels if self.barrier and factor == 0 else ()
        bounds = () if self.lognormal[factor] else set(self.bounds[factor].tolist()) & {low, high}
        lowest, highest = self.paths.medians[factor].tolist()
        foci = [Focus(lowest, highest, _WIDTH_AT_THE_STARTS * deviation)]
        for levels, width in (
            (self.kinks(factor), _WIDTH_AT_A_KINK),
            (barriers, min(_WIDTH_AT_A_BARRIER, math.sqrt(self.schedule.watch_gap))),
            (bounds, _WIDTH_AT_A_BOUND),
        ):
            inside = [position(level) for level in levels if level > 0 or not self.lognormal[factor]]
            foci += [
                Focus(x, x, width * deviation) for x in inside if low - deviation <= x <= high + deviation
            ]
        return foci

    def graded_axes(self, box: Array, cells: int) -> list[Array]:
        """Return the states at the nodes of a tensor grid on a box, with about so many cells a side."""
        axes = []
        for factor, ends in enumerate(box):
            foci = self.foci(factor, *self.position_of(box.T)[:, factor].tolist())
            kinks = self.kinks(factor)
            # A factor that the payoff does not depend on has less detail.
            count = cells if factor == 0 or not isinstance(self.payoff, OnFirst) else max(3 * cells // 4, 1)
            if self.lognormal[factor]:
                axes.append(graded_in_log(ends, foci, kinks, count))
            else:
                axes.append(graded_axis(foci, anchors_within(ends[0], ends[1], kinks), cells=count))
        return axes

    @property
    def cell_divisor(self) -> int:
        """The divisor of the default number of cells a side. Refinement at slanted kinks adds cells later."""
        return 1 if isinstance(self.payoff, OnFirst) else 2

    def spot_ranges(self, states: Array, tail_exponent: float) -> Array:
        """Return, as rows, the ends that the factors pass only with a chance of e^(−`tail_exponent`)."""
        return self.box_at(self.paths.range(math.sqrt(2 * tail_exponent)))

    def window(self, extent: Array) -> Array:
        """Return the part of an automatic mesh that a plot shows by default."""
        return np.clip(self.box_at(self.paths.range(2.5)), extent[:, :1], extent[:, 1:])
