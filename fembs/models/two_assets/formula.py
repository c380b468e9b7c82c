"""Margrabe's and Stulz's formulas, for measuring errors. No numerical price comes from them."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from ...contracts.two_asset_payoffs import IndexPayoff, Spread
from ...util.arrays import Array
from .model import TwoAssets

_TINY = 1e-100


def _bivariate_normal(h: Array, k: Array, correlation: float) -> Array:
    """Return the bivariate normal distribution function, by Owen's T function."""
    h, k = (np.where(each == 0, _TINY, np.clip(each, -40, 40)) for each in (h, k))
    if abs(correlation) >= 1:
        return ndtr(np.minimum(h, k)) if correlation > 0 else np.maximum(ndtr(h) - ndtr(-k), 0)
    root = math.sqrt(1 - correlation**2)
    corners = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - corners


def _value_and_deltas(payoff: Any, model: TwoAssets, spots: Array, tau: float) -> Array:
    """Return the value and the two deltas.

    Each delta is a discounted probability of exercise, with that asset as the numeraire.
    """
    yield_discounts = np.exp(-np.array(model.dividend_yields) * tau)
    assets = spots * yield_discounts
    cash = max(payoff.payoff.strike, _TINY**2) * math.exp(-model.rate * tau)
    deviations = np.maximum(np.array(model.vols) * math.sqrt(tau), _TINY)
    rho = model.correlation
    ratio_deviation = max(
        math.sqrt((deviations[0] - deviations[1]) ** 2 + 2 * (1 - rho) * deviations[0] * deviations[1]), _TINY
    )
    d_ratio = np.log(assets / assets[:, ::-1]) / ratio_deviation + ratio_deviation / 2
    side = payoff.payoff.side
    if isinstance(payoff, Spread):
        probabilities = side * np.c_[ndtr(side * d_ratio[:, 0]), -ndtr(-side * d_ratio[:, 1])]
        return np.vstack([(probabilities * assets).sum(axis=1), (probabilities * yield_discounts).T])
    rank = 1 if payoff.best else -1
    d_strike = np.log(assets / cash) / deviations + deviations / 2
    correlations = (deviations - rho * deviations[::-1]) / ratio_deviation
    probabilities = np.transpose(
        [
            side
            * _bivariate_normal(side * d_strike[:, i], rank * d_ratio[:, i], side * rank * correlations[i])
            for i in (0, 1)
        ]
    )
    first, second = -rank * (d_strike - deviations).T
    both = _bivariate_normal(first, second, rho)
    exercised = 1 - both if side == rank else both
    return np.vstack(
        [(probabilities * assets).sum(axis=1) - side * cash * exercised, (probabilities * yield_discounts).T]
    )


def margrabe_or_stulz(payoff: IndexPayoff, model: TwoAssets, states: Array, tau: float) -> Array:
    """Return V, V₁, V₂, V₁₁, V₁₂ and V₂₂, stacked."""

    def first_order(at: Array) -> Array:
        return _value_and_deltas(payoff, model, np.maximum(at, _TINY), tau)

    # The deltas are exact, and gamma is their central difference, which is good to about nine digits.
    deviation = math.sqrt(
        tau * max(np.linalg.eigvalsh(model.covariance)[0], 1e-4 * max(model.vols) ** 2, 1e-12)
    )
    steps = 2e-5 * deviation * np.maximum(states, _TINY)
    along_first, along_second = (
        (first_order(states + steps * unit) - first_order(states - steps * unit))[1:] / (2 * steps @ unit)
        for unit in np.eye(2)
    )
    return np.vstack([first_order(states), along_first, along_second[1]])
