"""Margrabe's, Stulz's and Heston's formulas, for measuring errors. No numerical price comes from them."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expm1, log1p, ndtr, owens_t

from ..arrays import Array
from ..errors import InputError
from .option import Option
from .pair_payoffs import BestOf, Spread, WorstOf
from .payoffs import Call, Put, StrikePayoff
from .plane_models import Heston, PlaneModel, TwoAssets
from .plane_problem import PlaneProblem

_TINY = 1e-100
_MAX_PANELS = 100_000


def has_plane_formula(option: Option, model: PlaneModel) -> bool:
    """Tell whether `formula_rows` can price this option under this model."""
    payoff = option.payoff
    if option.exercise is not None or option.barrier is not None:
        return False
    if isinstance(model, Heston):
        return isinstance(payoff, StrikePayoff)
    if not isinstance(payoff, Spread | BestOf | WorstOf) or not isinstance(payoff.payoff, Call | Put):
        return False
    return not isinstance(payoff, Spread) or payoff.payoff.strike == 0


def formula_rows(problem: PlaneProblem, states: Array, t: float = 0.0) -> Array:
    """Return V, V₁, V₂, V₁₁, V₁₂, V₂₂ and theta, stacked, at states of shape (n, 2)."""
    model, tau = problem.model, problem.maturity - t
    if not has_plane_formula(problem.option, model):
        raise InputError(
            "with two factors there are closed forms only for European options without barriers: "
            "Spread(Call(0)) and Spread(Put(0)), BestOf and WorstOf around a call or a put, and calls, puts "
            "and digitals under Heston; use price() for this contract"
        )
    if tau == 0:
        return problem.paying(states)
    if isinstance(model, Heston):
        return problem.with_theta(states, _heston(problem, model, states, tau))

    def first_order(at: Array) -> Array:
        return _two_assets(problem.option.payoff, model, np.maximum(at, _TINY), tau)

    # The deltas are exact, and gamma is their central difference, which is good to about nine digits.
    spread = math.sqrt(tau * max(np.linalg.eigvalsh(model.covariance)[0], 1e-4 * max(model.vols) ** 2, 1e-12))
    steps = 2e-5 * spread * np.maximum(states, _TINY)
    along_first, along_second = (
        (first_order(states + steps * unit) - first_order(states - steps * unit))[1:] / (2 * steps @ unit)
        for unit in np.eye(2)
    )
    return problem.with_theta(states, np.vstack([first_order(states), along_first, along_second[1]]))


def _both_below(h: Array, k: Array, correlation: float) -> Array:
    """Return the bivariate normal distribution function, by Owen's T function."""
    h, k = (np.where(each == 0, _TINY, np.clip(each, -40, 40)) for each in (h, k))
    if abs(correlation) >= 1:
        return ndtr(np.minimum(h, k)) if correlation > 0 else np.maximum(ndtr(h) - ndtr(-k), 0)
    root = math.sqrt(1 - correlation**2)
    corners = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - corners


def _two_assets(payoff: Any, model: TwoAssets, spots: Array, tau: float) -> Array:
    """Return the value and the two deltas: each delta is a chance of exercise, with that asset for unit."""
    kept = np.exp(-np.array(model.dividend_yields) * tau)
    assets, cash = spots * kept, max(payoff.payoff.strike, _TINY**2) * math.exp(-model.rate * tau)
    own, rho = np.maximum(np.array(model.vols) * math.sqrt(tau), _TINY), model.correlation
    relative = max(math.sqrt((own[0] - own[1]) ** 2 + 2 * (1 - rho) * own[0] * own[1]), _TINY)
    leads = np.log(assets / assets[:, ::-1]) / relative + relative / 2
    side = payoff.payoff.side
    if isinstance(payoff, Spread):
        chances = side * np.c_[ndtr(side * leads[:, 0]), -ndtr(-side * leads[:, 1])]
        return np.vstack([(chances * assets).sum(axis=1), (chances * kept).T])
    rank = 1 if payoff.best else -1
    above, links = np.log(assets / cash) / own + own / 2, (own - rho * own[::-1]) / relative
    chances = np.transpose(
        [side * _both_below(side * above[:, i], rank * leads[:, i], side * rank * links[i]) for i in (0, 1)]
    )
    first, second = -rank * (above - own).T
    both = _both_below(first, second, rho)
    exercised = 1 - both if side == rank else both
    return np.vstack([(chances * assets).sum(axis=1) - side * cash * exercised, (chances * kept).T])


def _exponents(model: Heston, u: Array, tau: float) -> tuple[Array, Array]:
    """Return C and D in E (S/F)^(½ + iu) = exp(C + D v), in a form that holds down to ξ = 0."""
    size, xi = u**2 + 0.25, model.vol_of_vol
    pull = max(model.kappa, _TINY) - model.correlation * xi * (0.5 + 1j * u)
    root = np.sqrt(pull**2 + xi**2 * size)
    limit, memory = -size / (pull + root), -expm1(-root * tau) / root
    bend = xi**2 * limit * memory / 2 + _TINY
    level = model.kappa * model.theta * limit * (tau - memory * log1p(bend) / bend)
    return level, -size * memory / (2 * (1 + bend))


def _frequencies(model: Heston, tau: float, variance: float, moneyness: float) -> tuple[Array, Array]:
    """Return a Gauss rule on panels that follow the integrand's waves, out to where it has died."""
    edges = 0.25 * 1.5 ** np.arange(60) - 0.25
    level, slope = _exponents(model, edges, tau)
    exponent = level + slope * variance
    edges = edges[: np.argmax(np.append(exponent.real < -38, True)) + 1]
    turns = np.abs(np.diff(exponent[: len(edges)])) + moneyness * np.diff(edges)
    marks = np.append(0, np.cumsum(np.ceil(turns / 12 + 1e-9)))
    if marks[-1] > _MAX_PANELS or exponent.real[-1] > -38:
        raise InputError(f"Heston's integral dies out too slowly at variance {variance:g}; use price()")
    edges = np.interp(np.arange(marks[-1] + 1), marks, edges)
    (points, weights), half = leggauss(20), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def _heston(problem: PlaneProblem, model: Heston, states: Array, tau: float) -> Array:
    """Return the value and its derivatives, from Lewis's integral for min(S, K) and its slope in K."""
    payoff = problem.option.payoff
    (cash, shares), strike = payoff.line, payoff.strike
    growth, discount = math.exp(model.carries[0] * tau), math.exp(-model.rate * tau)
    jets = problem.far_field(states, problem.maturity - tau, greeks=True)[:6]
    live = np.flatnonzero((states[:, 0] * strike > 0) & (states[:, 1] + model.kappa * model.theta > 0))
    # In order of variance, since the integrand dies out sooner at a higher one.
    live = live[np.argsort(states[live, 1])]
    while len(live):
        widest = np.abs(np.log(states[live, 0] * growth / strike)).max()
        u, weights = _frequencies(model, tau, states[live[0], 1], widest)
        some, live = np.split(live, [min(1 + 1_000_000 // len(u), 512)])
        (spot, variance), power = states[some].T, 0.5 + 1j * u
        level, slope = _exponents(model, u, tau)
        waves = np.exp(np.outer(np.log(spot * growth / strike), power) + level + np.outer(variance, slope))
        weights = weights * ((cash + shares * strike) * (1 - power) - shares * strike) / (u**2 + 0.25)
        factors = np.array([1 + 0 * u, power, slope, power * (power - 1), power * slope, slope**2])
        integrals = ((factors * weights) @ waves.T).real / spot ** np.array([0, 1, 0, 2, 1, 0])[:, None]
        jets[:, some] = payoff.side * discount / math.pi * integrals
        held = discount * growth * shares * (payoff.side > 0)
        jets[0, some] += held * spot + discount * cash * (payoff.side < 0)
        jets[1, some] += held
    return jets
