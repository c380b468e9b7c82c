"""The engines for plain `Heston` and `TwoAssets`. They simplify a problem first, and then choose its mesh."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ...contracts.option import Barrier
from ...contracts.payoffs import Call, Put
from ...errors import InputError
from ...models.black_scholes.model import BlackScholes
from ...models.carry import CarryProblem
from ...models.constant_carry import ConstantCarryProblem, ForwardPaths
from ...models.heston.model import Heston
from ...models.heston.problem import HestonProblem
from ...models.heston.scales import log_spot_margins
from ...models.two_assets.model import TwoAssets
from ...models.two_assets.problem import TwoAssetProblem
from ...pde.derivatives import Derivatives
from ...pde.index_kinks import with_found_kinks
from ...pde.posing import pose
from ...pde.problem import Problem
from ...pde.two_factor import NO_DIFFUSION
from ...util.arrays import Array
from ..refinement import (
    Attempt,
    Delegate,
    Engine,
    Estimate,
    either,
    joined_estimates,
    refine,
    with_idle_factor,
)
from ..sensitivities import by_differences
from .heston import HestonDomain
from .tensor.choice import tensor_attempts
from .triangles.domain import NEGLIGIBLE_TAIL
from .triangles.levels import triangle_attempts
from .two_assets import TwoAssetDomain, state_groups

# All are empirical.
_EXERCISE_TIMES = 2000
"""Without diffusion, American exercise is considered at this many times."""
_NEGLIGIBLE = 2e-4
"""A spot below this fraction of each level at which the payoff has a kink is priced by extrapolation."""
_NEAR = 2.0
"""Within this many standard deviations of a kink a spot needs a mesh, so the costlier test is skipped."""


class WithoutDiffusion(Engine):
    """A built-in model with two factors and no volatility, whose spots keep to their forwards."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the standard deviation is 0 or negligible."""
        return isinstance(problem, ConstantCarryProblem) and problem.deviation < NO_DIFFUSION

    def attempts(
        self, problem: ConstantCarryProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the deterministic value."""
        if isinstance(problem, HestonProblem):
            model = BlackScholes(
                rate=problem.model.rate, dividend_yield=problem.model.dividend_yield, vol=0.0
            )
            one_factor = delegate(
                pose(problem.option, model, typical=np.array([problem.scale])), states[:, 0], tol
            )
            result = one_factor._replace(derivatives=with_idle_factor(one_factor.derivatives))
        else:
            result = _on_forward_path(problem, states)

        def sensitivity(parameter: str) -> Array:
            if parameter != "rate" and problem.maturity > 0:
                raise InputError(
                    "with no volatility at all, two factors have no mesh to take vega on; give a small one"
                )
            return result.sensitivity("rate")

        error = result.error + problem.deviation * states[:, : problem.assets].sum(axis=1)
        yield Attempt.of(Estimate(result.derivatives, error, sensitivity))


class ConstantCarry(Engine):
    """`Heston` and `TwoAssets`, on meshes tuned to each. A subclass that overrides a method is not taken."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the model is one of the two, and the domain need not go on beyond a barrier."""
        return isinstance(problem, ConstantCarryProblem) and not problem.barrier_lines

    def attempts(
        self, problem: ConstantCarryProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price. Under Heston all the states have the variance v₀."""
        yield Attempt.of(_reduced(problem, states, tol, delegate))


def _reduced(problem: ConstantCarryProblem, states: Array, tol: float, delegate: Delegate) -> Estimate:
    """Price the states that need no mesh apart, and drop barriers and exercise rights that have no effect."""
    barrier = problem.barrier
    if (deterministic := _is_deterministic(problem, states)).any():
        return either(
            deterministic,
            _on_forward_path(problem, states[deterministic]),
            delegate(problem, states[~deterministic], tol),
        )
    if problem.assets == 2 and (lifted := lifted_states(problem, states)) is not states:
        return extrapolated(problem, lifted, states, tol, delegate)
    if barrier and (reachable := _reachable_barrier(problem, states)) != barrier:
        option = dataclasses.replace(problem.option, barrier=reachable)
        return delegate(pose(option, problem.model, states), states, tol)
    if _never_exercised(problem):
        return delegate(problem.with_terms(exercise=None), states, tol)
    if barrier or problem.option.exercise:
        return _on_meshes(problem, states, tol)
    return _by_forward(problem, states, tol)


def _never_exercised(problem: ConstantCarryProblem) -> bool:
    """Tell whether the option is a call or a put with early exercise that is never optimal."""
    payoff = problem.option.payoff
    rates = (problem.model.rate, problem.first_yield)
    if problem.option.exercise is None or problem.barrier or type(payoff) not in (Call, Put):
        return False
    forgone, saved = rates if isinstance(payoff, Put) else rates[::-1]
    return forgone <= min(saved, 0.0)


def _on_meshes(problem: ConstantCarryProblem, states: Array, tol: float) -> Estimate:
    problem = with_found_kinks(problem, states)
    if isinstance(problem, HestonProblem):
        return refine(_attempts(problem, states, tol), tol)
    assert isinstance(problem, TwoAssetProblem)
    places = state_groups(problem, states)
    return joined_estimates(places, [refine(_attempts(problem, states[some], tol), tol) for some in places])


def _attempts(problem: HestonProblem | TwoAssetProblem, states: Array, tol: float) -> Iterator[Attempt]:
    """Yield the prices on tensor grids and then, unless those are conclusive, on triangles."""
    attempt = None
    for attempt in tensor_attempts(problem, states, tol):
        yield attempt
    if attempt is None or not attempt.conclusive:
        if isinstance(problem, HestonProblem):
            yield from triangle_attempts(HestonDomain(problem, states), tol)
        else:
            yield from triangle_attempts(TwoAssetDomain(problem, states), tol)


def _by_forward(problem: ConstantCarryProblem, states: Array, tol: float) -> Estimate:
    """Price a European option in the frame that moves with the forwards, where no drift can dominate."""
    model = problem.model
    maturity = problem.maturity
    forward_model = model.in_forward_frame()
    carries = model.carries - forward_model.carries
    discount = math.exp(-model.rate * maturity)
    growth = np.exp(carries * maturity)
    inner = _on_meshes(problem.with_model(forward_model), states * growth, tol / discount)
    value, gradient, hessian, theta = (discount * field for field in inner.derivatives.composed(growth))
    theta = theta + model.rate * value - (states * gradient) @ carries

    def sensitivity(parameter: str) -> Array:
        if parameter != "rate":
            return discount * inner.sensitivity(parameter)
        # The rate enters only through the forwards and the discount factor.
        return maturity * ((states * gradient)[:, : problem.assets].sum(axis=1) - value)

    return Estimate(Derivatives(value, gradient, hessian, theta), discount * inner.error, sensitivity)


def _is_deterministic(problem: ConstantCarryProblem, states: Array) -> Array:
    """Tell where the price is that of the forward path: at 0, past a barrier, or far from all kinks."""
    deterministic = (states[:, : problem.assets] == 0).all(axis=1)
    if problem.barrier:
        deterministic |= problem.barrier.hit(states[:, 0])
    if isinstance(problem.model, Heston) and problem.standard:
        x = np.log(np.maximum(states[:, 0], 1e-300))
        kinks = _kink_positions(problem, problem.model)
        below, above = kinks.min(initial=np.inf) - x, x - kinks.max(initial=-np.inf)
        if max(below.max(), above.max()) > _NEAR * problem.deviation:
            down, up = log_spot_margins(problem.model, problem.maturity, NEGLIGIBLE_TAIL)
            deterministic |= (below > up) | (above > down)
    if isinstance(problem.model, TwoAssets) and problem.standard and problem.option.exercise is None:
        deviations = np.array(problem.model.vols) * math.sqrt(problem.maturity)
        factors = np.exp(deviations * (math.sqrt(2 * NEGLIGIBLE_TAIL) + problem.deviation))
        forwards = states * np.exp(problem.model.carries * problem.maturity)
        corners = forwards[:, None] * factors ** np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        lines = np.reshape(problem.lines, (-1, 3))
        above = corners @ lines[:, :2].T > lines[:, 2]
        deterministic |= (above == above[:, :1]).all(axis=(1, 2))
    return deterministic


def _reachable_barrier(problem: ConstantCarryProblem, states: Array) -> Barrier | None:
    """Return the barrier without those levels that no path reaches, which would only stretch the mesh."""
    barrier = problem.barrier
    assert barrier is not None
    assert isinstance(problem.model, Heston)
    down, up = log_spot_margins(problem.model, problem.maturity, NEGLIGIBLE_TAIL)
    lower = barrier.lower if (barrier.lower or 0) > states[:, 0].min() * math.exp(-down) else None
    upper = barrier.upper if (barrier.upper or np.inf) < states[:, 0].max() * math.exp(up) else None
    return dataclasses.replace(barrier, lower=lower, upper=upper) if lower or upper else None


def _kink_positions(problem: ConstantCarryProblem, model: Heston) -> Array:
    """Return the log spots near which a built-in payoff's price is not linear in the spot."""
    kinks = [level for _, _, level in problem.lines]
    if problem.option.exercise is not None and model.rate * model.dividend_yield > 0:
        # At rK/q, holding and exercising earn the same.
        kinks += [kink * model.rate / model.dividend_yield for kink in kinks]
    return np.log([*kinks, *(problem.barrier.levels if problem.barrier else ())])


def _on_forward_path(problem: ConstantCarryProblem, states: Array) -> Estimate:
    """Return the price if the spots keep to their forwards."""

    def derivatives_of(problem: ConstantCarryProblem) -> Derivatives:
        paths = ForwardPaths(problem, _EXERCISE_TIMES)
        parts = np.array_split(states, 1 + len(states) // 500)
        result = Derivatives.joined([paths.derivatives(part, 0.0) for part in parts])
        if problem.schedule.may_exercise(0.0):
            now = problem.pays(states) > result.value
            result = result.replaced(now, problem.payoff_derivatives(states[now]))
        if problem.barrier:
            hit = problem.barrier.hit(states[:, 0])
            result = result.replaced(hit, Derivatives.constant(problem.barrier.rebate, states[hit]))
        return result

    result = derivatives_of(problem)
    error = np.full(len(states), problem.scale * math.exp(-NEGLIGIBLE_TAIL))
    if problem.schedule.american:
        # The best time may fall between two of those considered, where the value is flat to first order.
        fastest = abs(problem.model.rate) + np.abs(problem.model.carries).max()
        gap = fastest * problem.maturity / _EXERCISE_TIMES
        size = np.abs(result.value) + np.abs(states * result.gradient).sum(axis=1)
        error += gap**2 / 8 * size * (result.theta != 0)
    return Estimate(result, error, by_differences(problem, lambda shifted: derivatives_of(shifted).value))


def lifted_states(problem: ConstantCarryProblem, states: Array) -> Array:
    """Return the states with their negligible spots raised, or `states` itself if there are none.

    On a mesh in log S, the delta of such a spot would be lost in the discretisation's error.
    """
    lifted = states.copy()
    for own, other in ((0, 1), (1, 0)):
        levels = [np.where(states[:, other] > 0, states[:, other], np.inf)]
        for line in (line for line in problem.lines if line[own]):
            levels += [
                abs(line[2] / line[own]) + 0 * states[:, 0],
                abs(line[other] / line[own]) * states[:, other],
            ]
        least = _NEGLIGIBLE * np.where(np.array(levels) > 0, levels, np.inf).min(axis=0)
        least *= math.exp(-(problem.deviation**2) - np.abs(problem.model.carries).sum() * problem.maturity)
        lifted[:, own] = np.where(np.isfinite(least) & (states[:, own] < least / 2), least, states[:, own])
    return states if (lifted == states).all() else lifted


def extrapolated(
    problem: ConstantCarryProblem | CarryProblem, lifted: Array, states: Array, tol: float, delegate: Delegate
) -> Estimate:
    """Price at the `lifted` states, and extrapolate linearly to the true ones."""
    # Both a slope's error and a curvature grow as the kinks get sharper.
    sharpness = 1 + 2 / max(problem.deviation, 1e-2)
    inner = delegate(problem, lifted, tol / 2 / sharpness)
    shifts = states - lifted
    value, gradient, hessian, theta = inner.derivatives
    error = sharpness * (inner.error + _NEGLIGIBLE * np.abs(shifts).sum(axis=1) / 4)
    hessian = hessian.copy()
    hessian[:, [0, 1], [0, 1]] *= shifts == 0
    value = value + (gradient * shifts).sum(axis=1)
    return Estimate(Derivatives(value, gradient, hessian, theta), error, inner.sensitivity)
