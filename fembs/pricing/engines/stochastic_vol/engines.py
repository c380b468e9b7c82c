"""The engines for one spot with a random variance, and for European options on curves."""

import math
from collections.abc import Iterator

import numpy as np

from ....errors import InputError
from ....models.black_scholes.model import BlackScholes
from ....models.carry import CarryProblem
from ....models.heston.extended import ExtendedHestonProblem
from ....models.heston.problem import HestonProblem
from ....models.sabr.problem import SABRProblem
from ....models.stochastic_vol import StochasticVolProblem
from ....pde.index_kinks import with_found_kinks
from ....pde.posing import pose
from ....pde.problem import Problem
from ....pde.two_factor import NO_DIFFUSION
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate, either, with_idle_factor
from ...sensitivities import by_differences
from ..triangles.domain import NEGLIGIBLE_TAIL
from ..triangles.levels import triangle_attempts
from .domain import StochasticVolDomain


class MeanRates(Engine):
    """A European option without barriers depends only on the integrals of the curves."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether there are rates, or dividends after maturity, to take out."""
        if not isinstance(problem, CarryProblem) or not problem.needs_only_integrals:
            return False
        return bool(problem.curves) or not isinstance(problem, SABRProblem)

    def attempts(
        self, problem: CarryProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price at constant rates."""
        flat = delegate(problem.with_mean_rates(), states, tol)
        yield Attempt.of(flat._replace(derivatives=problem.from_mean_rates(flat.derivatives, states, 0.0)))


class PartialBarrierHeston(Engine):
    """Plain `Heston` with a barrier on dates or in a window, whose mesh has to go on beyond the barrier."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether that is the problem."""
        return type(problem) is HestonProblem and problem.schedule.partial_barrier

    def attempts(
        self, problem: HestonProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price on the meshes of `StochasticVol`."""
        yield Attempt.of(delegate(ExtendedHestonProblem(problem.option, problem.model, states), states, tol))


class StochasticVol(Engine):
    """`SABR`, and `Heston` with leverage, curves or dividends."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the model is one of those, and time is left."""
        return isinstance(problem, StochasticVolProblem) and problem.maturity > 0

    def attempts(
        self, problem: StochasticVolProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield each level; or nothing, if a barrier is hit already or parity gives a knock-in."""
        if (deterministic := _is_deterministic(problem, states)).any():
            known = _without_diffusion(problem, states[deterministic], tol, delegate)
            yield Attempt.of(either(deterministic, known, delegate(problem, states[~deterministic], tol)))
            return
        by_parity = problem.barrier and problem.barrier.knock == "in" and problem.option.exercise is None
        if not by_parity and not problem.is_hit(states, 0.0).any():
            yield from triangle_attempts(StochasticVolDomain(with_found_kinks(problem, states), states), tol)


def _has_no_diffusion(problem: StochasticVolProblem) -> bool:
    levels = [
        problem.scale,
        *problem.levels,
        *filter(None, (problem.starts[:, 0].min(), problem.starts[:, 0].max())),
    ]
    return max(problem.widths_at(level)[0] for level in levels) < NO_DIFFUSION


def _is_deterministic(problem: StochasticVolProblem, states: Array) -> Array:
    """Tell where the price is that of the forward path: at 0, without volatility, or far from all kinks."""
    spots = states[:, 0]
    if _has_no_diffusion(problem):
        return np.ones(len(states), dtype=bool)
    if not problem.standard:
        return spots == 0
    low, high = problem.path_range(np.where(spots > 0, spots, problem.scale), NEGLIGIBLE_TAIL)
    linear = np.searchsorted(problem.levels, low) == np.searchsorted(problem.levels, high, side="right")
    # An exercise boundary, and a cash dividend that takes the whole spot, may bend any payoff that is not 0.
    may_bend = (problem.option.exercise is not None) | ((low == 0) & bool(problem.schedule.dividends))
    return (spots == 0) | (linear & ~(may_bend & (problem.option.payoff(low / 2 + high / 2) != 0)))


def _without_diffusion(
    problem: StochasticVolProblem, states: Array, tol: float, delegate: Delegate
) -> Estimate:
    """Return the price under Black-Scholes with no volatility."""

    def one_factor(problem: StochasticVolProblem) -> Estimate:
        model = BlackScholes(
            rate=problem.model.rate,
            dividend_yield=problem.given_yields()[0],
            dividends=getattr(problem.model, "dividends", ()),
            vol=0.0,
        )
        return delegate(pose(problem.option, model, typical=np.array([problem.scale])), states[:, 0], tol / 2)

    def sensitivity(parameter: str) -> Array:
        if parameter == "rate":
            return by_differences(problem, lambda shifted: one_factor(shifted).derivatives.value)(parameter)
        if _has_no_diffusion(problem):
            raise InputError("with no volatility at all there is no mesh to take vega on; give a small one")
        return np.zeros(len(states))

    result = one_factor(problem)
    if _has_no_diffusion(problem):
        error = result.error + problem.deviation * states[:, 0]
    else:
        error = result.error + problem.scale * math.exp(-NEGLIGIBLE_TAIL)
    return Estimate(with_idle_factor(result.derivatives), error, sensitivity)
