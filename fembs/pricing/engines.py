"""The choice of an engine for a one-factor problem."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..problem.option import Bermudan
from ..problem.payoffs import Call, Put
from ..problem.problem import Problem
from .american import Americans, price_americans
from .extrapolation import Request, price_obstacles
from .forward import depends_on_forward, price_by_forward
from .quote import Estimate
from .riskless import diffusion_effect, price_riskless
from .spectral import price_spectral

_NO_DIFFUSION = 1e-14


def estimate_price(problem: Problem, spots: Array, tol: float) -> Estimate:
    """Price a flat array of spots with the fastest engine that applies."""
    if not len(spots):
        return Estimate(np.empty((4, 0)), spots, lambda shifted: spots)
    if problem.barrier and (hit := problem.barrier.hit(spots)).any():
        return _joined(hit, _after_hit(problem, spots[hit], tol), estimate_price(problem, spots[~hit], tol))
    engine = _choose(problem)
    if engine in (price_spectral, _price_front, _price_obstacle) and (deviation := _faint_noise(problem)):
        # A mesh would have to follow a sharp front a long way, but most spots never meet that front.
        effect = diffusion_effect(problem, spots, deviation)
        if (calm := effect <= tol / 100).any() or (calm := effect <= tol).all():
            riskless = dataclasses.replace(_price_riskless(problem, spots[calm], tol), error=effect[calm])
            return riskless if calm.all() else _joined(calm, riskless, engine(problem, spots[~calm], tol))
    return engine(problem, spots, tol)


def _faint_noise(problem: Problem) -> float:
    """Return σ√T if it is tiny, or small beside the drift; otherwise 0."""
    if callable(vol := problem.model.vol):
        return 0.0
    deviation = vol * math.sqrt(problem.maturity)
    drift = abs(problem.log_growth(0.0, problem.maturity)) + bool(problem.dividends) / 20
    return deviation if deviation < max(1e-6, min(drift / 60, 0.01)) else 0.0


def estimate_prices(requests: Sequence[Request]) -> list[Estimate]:
    """Price several problems, in shared vector lanes where they need the general American march."""
    together = [
        index
        for index, (problem, spots, _) in enumerate(requests)
        if _choose(problem) is _price_obstacle
        and not _faint_noise(problem)
        and not (problem.barrier and problem.barrier.hit(spots).any())
    ]
    done = dict(zip(together, price_obstacles([requests[index] for index in together]), strict=True))
    return [done.get(index) or estimate_price(*request) for index, request in enumerate(requests)]


def _choose(problem: Problem) -> Callable[[Problem, Array, float], Estimate]:
    model = problem.model
    if problem.maturity == 0 or (
        not callable(model.vol) and model.vol * problem.maturity**0.5 < _NO_DIFFUSION
    ):
        return _price_riskless
    if problem.option.exercise is None or (problem.american_from == math.inf and problem.exercise_dates):
        return price_by_forward if depends_on_forward(problem) else price_spectral
    if problem.american_from >= problem.maturity or _waiting_always_pays(problem):
        return _price_at_dividends
    plain = not (problem.barrier or problem.dividends or problem.american_from)
    if plain and model.constant and isinstance(problem.payoff, Call | Put) and problem.payoff.strike > 0:
        return _price_front if _as_americans(problem).boundaries() == 1 else _price_obstacle
    return _price_obstacle


def _afresh(spots: Array, tol: float) -> Callable[[Problem], Array]:
    return lambda shifted: estimate_price(shifted, spots, tol).rows[0]


def _price_riskless(problem: Problem, spots: Array, tol: float) -> Estimate:
    return Estimate(price_riskless(problem, spots), np.zeros_like(spots), _afresh(spots, tol / 1e4))


def _price_obstacle(problem: Problem, spots: Array, tol: float) -> Estimate:
    return price_obstacles([Request(problem, spots, tol)])[0]


def _as_americans(problem: Problem) -> Americans:
    payoff, maturity = problem.option.payoff, problem.maturity
    rates = problem.rate.integral(maturity), problem.dividend_yield.integral(maturity)
    return Americans(payoff.side, payoff.strike, *rates, problem.vol(None, None) * math.sqrt(maturity))


def _price_front(problem: Problem, spots: Array, tol: float) -> Estimate:
    rows, error, exercised = price_americans(_as_americans(problem), spots, tol)
    if not (error <= max(tol, 1e-9 * problem.scale)).all():
        general = _price_obstacle(problem, spots, tol)
        if not error.max() <= general.error.max():
            return general
    theta = np.where(exercised, 0.0, problem.theta(spots, 0.0, *rows))
    return Estimate(
        np.vstack([rows, theta]), error, _afresh(spots, max(tol / 1e3, min(tol, 1e-9 * problem.scale)))
    )


def _waiting_always_pays(problem: Problem) -> bool:
    """Tell whether the payoff's discounted forward never falls between dividends."""
    payoff, model = problem.payoff, problem.model
    if (
        problem.barrier
        or not isinstance(payoff, Call | Put)
        or callable(model.rate)
        or callable(model.dividend_yield)
    ):
        return False
    earned, lost = (model.rate, model.dividend_yield)[:: -payoff.side]
    return earned <= 0 and lost >= earned and not (payoff.side < 0 and problem.dividends)


def _price_at_dividends(problem: Problem, spots: Array, tol: float) -> Estimate:
    """Price an option that is exercised early only just before a dividend, if at all: a linear problem."""
    dates = [date for date in problem.dividends if problem.may_exercise(date)]
    option = dataclasses.replace(problem.option, exercise=Bermudan(dates) if dates else None)
    linear = estimate_price(Problem(option, problem.model, problem.scale), spots, tol)

    def reprice(shifted: Problem) -> Array:
        if _choose(shifted) is _price_at_dividends:
            return linear.reprice(Problem(option, shifted.model, problem.scale))
        return estimate_price(shifted, spots, tol / 100).rows[0]

    return Estimate(linear.rows, linear.error, reprice)


def _after_hit(problem: Problem, spots: Array, tol: float) -> Estimate:
    assert problem.barrier is not None
    if problem.barrier.knock == "in":
        plain = dataclasses.replace(problem.option, barrier=None)
        inner = estimate_price(Problem(plain, problem.model, problem.scale), spots, tol)
        return Estimate(
            inner.rows,
            inner.error,
            lambda shifted: inner.reprice(Problem(plain, shifted.model, problem.scale)),
        )
    rows = np.outer([problem.barrier.rebate, 0, 0, 0], np.ones_like(spots))
    return Estimate(rows, np.zeros_like(spots), lambda shifted: rows[0])


def _joined(chosen: Array, first: Estimate, second: Estimate) -> Estimate:
    def merge(where: Array, elsewhere: Array) -> Array:
        merged = np.empty((*where.shape[:-1], len(chosen)))
        merged[..., chosen], merged[..., ~chosen] = where, elsewhere
        return merged

    return Estimate(
        merge(first.rows, second.rows),
        merge(first.error, second.error),
        lambda shifted: merge(first.reprice(shifted), second.reprice(shifted)),
    )
