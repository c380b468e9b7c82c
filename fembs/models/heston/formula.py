"""Heston's formula, for measuring errors. No numerical price comes from it."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expm1, log1p

from ...errors import InputError
from ...pde.derivatives import Derivatives
from ...util.arrays import Array
from ..constant_carry import ConstantCarryProblem
from .model import Heston

_TINY = 1e-100
"""Keeps quotients finite at κ = 0 and at ξ = 0."""
_MAX_PANELS = 100_000
_NEGLIGIBLE_EXPONENT = -38
"""The integral is cut off where the integrand has fallen to e to this power, which is below rounding."""


def _exponents(model: Heston, u: Array, tau: float) -> tuple[Array, Array]:
    """Return C and D in E (S/F)^(½ + iu) = exp(C + D v), in a form that holds down to ξ = 0."""
    xi = model.vol_of_vol
    # D solves the Riccati equation D′ = ½ξ²D² − bD − a/2, whose discriminant is d², and C′ = κθD.
    a = u**2 + 0.25
    b = max(model.kappa, _TINY) - model.correlation * xi * (0.5 + 1j * u)
    d = np.sqrt(b**2 + xi**2 * a)
    steady_state = -a / (b + d)
    decay_integral = -expm1(-d * tau) / d
    z = xi**2 * steady_state * decay_integral / 2 + _TINY
    level = model.kappa * model.theta * steady_state * (tau - decay_integral * log1p(z) / z)
    return level, -a * decay_integral / (2 * (1 + z))


def _frequencies(model: Heston, tau: float, variance: float, moneyness: float) -> tuple[Array, Array]:
    """Return a composite Gauss rule in u that resolves the integrand's oscillation, as far as it matters."""
    edges = 0.25 * 1.5 ** np.arange(60) - 0.25
    level, slope = _exponents(model, edges, tau)
    exponent = level + slope * variance
    edges = edges[: np.argmax(np.append(exponent.real < _NEGLIGIBLE_EXPONENT, True)) + 1]
    phase_changes = np.abs(np.diff(exponent[: len(edges)])) + moneyness * np.diff(edges)
    panel_counts = np.append(0, np.cumsum(np.ceil(phase_changes / 12 + 1e-9)))
    if panel_counts[-1] > _MAX_PANELS or exponent.real[-1] > _NEGLIGIBLE_EXPONENT:
        raise InputError(f"Heston's integral dies out too slowly at variance {variance:g}; use price()")
    edges = np.interp(np.arange(panel_counts[-1] + 1), panel_counts, edges)
    points, weights = leggauss(20)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def lewis_integral(problem: ConstantCarryProblem, model: Heston, states: Array, tau: float) -> Derivatives:
    """Return the value and its derivatives, from Lewis's integral for min(S, K) and its slope in K."""
    payoff = problem.option.payoff
    cash, shares = payoff.line
    strike = payoff.strike
    growth = math.exp(model.carries[0] * tau)
    discount = math.exp(-model.rate * tau)
    derivatives = problem.far_field.derivatives(states, problem.maturity - tau)
    live = np.flatnonzero((states[:, 0] * strike > 0) & (states[:, 1] + model.kappa * model.theta > 0))
    # In order of variance, since the integrand decays sooner at a higher one.
    live = live[np.argsort(states[live, 1])]
    while len(live):
        widest = np.abs(np.log(states[live, 0] * growth / strike)).max()
        u, weights = _frequencies(model, tau, states[live[0], 1], widest)
        some, live = np.split(live, [min(1 + 1_000_000 // len(u), 512)])
        spot, variance = states[some].T
        power = 0.5 + 1j * u
        level, slope = _exponents(model, u, tau)
        integrands = np.exp(
            np.outer(np.log(spot * growth / strike), power) + level + np.outer(variance, slope)
        )
        weights = weights * ((cash + shares * strike) * (1 - power) - shares * strike) / (u**2 + 0.25)
        factors = np.array([1 + 0 * u, power, slope, power * (power - 1), power * slope, slope**2])
        integrals = ((factors * weights) @ integrands.T).real / spot ** np.array([0, 1, 0, 2, 1, 0])[:, None]
        part = Derivatives.of_two_factors(payoff.side * discount / math.pi * integrals)
        share_delta = discount * growth * shares * (payoff.side > 0)
        part.value[:] += share_delta * spot + discount * cash * (payoff.side < 0)
        part.gradient[:, 0] += share_delta
        for field, own in zip(derivatives, part, strict=True):
            field[some] = own
    return derivatives
