"""Which rows of a book the tuned paths take, and the plain Europeans and Americans among them."""

from typing import NamedTuple

import numpy as np

from ...contracts.payoffs import PAYOFFS
from ...models.black_scholes.market import held_theta
from ...util.arrays import Array
from ...util.limits import MAX_LEVEL
from ..engines.black_scholes.european import Europeans, price_europeans
from ..engines.black_scholes.front_fixing import Americans, price_americans
from ..refinement import rounding_error
from .columns import CHOICES, Rows

_KINDS = {name: PAYOFFS[name.removeprefix("asian-")] for name in CHOICES["payoff"]}
_SIDES = np.array([kind.side for kind in _KINDS.values()], dtype=float)
# What each payoff pays in the money: so many strikes, amounts of cash, and shares.
_STRIKES, _CASH, _SHARES = np.array(
    [
        (0, 1, 0) if "cash" in name else (kind(1.0).line[0], 0, kind(1.0).line[1])
        for name, kind in _KINDS.items()
    ]
).T
_IS_CALL_OR_PUT = _STRIKES != 0
_AMERICAN, _BERMUDAN = (CHOICES["exercise"].index(style) for style in ("american", "bermudan"))


def _americans(rows: Rows) -> Americans:
    time = rows.maturity
    return Americans(
        _SIDES[rows.payoff],
        rows.strike,
        rows.rate * time,
        rows.dividend_yield * time,
        rows.vol * np.sqrt(time),
    )


def sides(rows: Rows) -> Array:
    """Return 1 for each call and −1 for each put."""
    return _SIDES[rows.payoff]


def is_american(rows: Rows) -> Array:
    """Tell which rows have American exercise."""
    return rows.exercise == _AMERICAN


class Classes(NamedTuple):
    """The rows that each tuned path is asked to price, and a key that is equal where they share a solve."""

    european: Array
    american: Array
    with_dividends: Array
    with_barriers: Array
    key: Array


def is_asian(rows: Rows) -> Array:
    """Tell which rows pay on an average."""
    return rows.payoff >= len(PAYOFFS)


def is_convex(rows: Rows) -> Array:
    """Tell which rows are calls or puts without a barrier, whose price rises with the volatility."""
    return (_IS_CALL_OR_PUT[rows.payoff]) & _has_no_levels(rows)


def is_plain_vanilla(rows: Rows) -> Array:
    """Tell which rows are valid calls or puts on the spot, either European or American from today."""
    return is_convex(rows) & _is_usual(rows) & (rows.knock == 0) & (rows.rebate == 0)


def _has_no_levels(rows: Rows) -> Array:
    return np.isnan(rows.lower_barrier) & np.isnan(rows.upper_barrier)


def _is_usual(rows: Rows) -> Array:
    """Tell which rows have no dates of exercise, monitoring or fixing, and no extreme number."""
    with np.errstate(all="ignore"):
        contracts = _americans(rows)
    usual = (rows.fault == "") & (rows.exercise_dates == "") & (rows.exercise_start == 0)
    usual &= (rows.exercise != _BERMUDAN) & (rows.barrier_dates == "") & (rows.barrier_window == "")
    usual &= ~is_asian(rows) & (rows.fixing_dates == "") & (rows.past_fixings == "")
    usual &= np.isnan(rows.fixing_count) & np.isnan(rows.past_average) & np.isnan(rows.past_period)
    usual &= (rows.spot >= 0) & (rows.cash >= 0)
    for column, low, high in (
        (rows.spot + rows.cash, 0, MAX_LEVEL),
        (rows.strike, 1 / MAX_LEVEL, MAX_LEVEL),
        (rows.maturity, 0, 1000),
        (contracts.deviation, 1e-12, 100),
        (contracts.interest, -100, 100),
        (contracts.dividends, -100, 100),
    ):
        usual &= (column > low) & (column < high)
    return usual


def classify(rows: Rows) -> Classes:
    """Sort the rows. One that is invalid or extreme is in no class, and is left to the general path."""
    american = is_american(rows)
    vanilla = _IS_CALL_OR_PUT[rows.payoff]
    usual = _is_usual(rows)
    with np.errstate(all="ignore"):
        contracts = _americans(rows)
        boundaries = contracts.boundaries()
        key = contracts.deviation + american * (0.7 * contracts.interest + 0.3 * contracts.dividends)
    constant = (rows.dividends == "") & ~rows.has_curves()
    no_levels = _has_no_levels(rows)
    no_barrier = usual & no_levels & (rows.knock == 0) & (rows.rebate == 0)
    moderate = (
        (rows.spot > 1e-6 * rows.strike) & (rows.spot < 1e6 * rows.strike) & (contracts.deviation > 1e-6)
    )
    alive = ~(no_levels | (rows.lower_barrier <= 0) | (rows.upper_barrier >= MAX_LEVEL))
    alive &= ~((rows.spot <= rows.lower_barrier) | (rows.spot >= rows.upper_barrier))
    return Classes(
        european=no_barrier & constant & (~american | (vanilla & (boundaries == 0))),
        american=no_barrier & constant & american & vanilla & (boundaries == 1),
        with_dividends=no_barrier & ~constant & vanilla & moderate,
        with_barriers=usual
        & constant
        & ~american
        & moderate
        & alive
        & (rows.rebate >= 0)
        & (rows.rebate < MAX_LEVEL),
        key=key,
    )


def with_theta(rows: Rows, greeks: Array, error: Array, exercised: Array | bool) -> Array:
    """Return value, delta, gamma, theta and error, stacked, from the first three and their error."""
    spot = rows.spot
    (value, delta, gamma) = greeks
    theta = np.where(
        exercised, 0.0, held_theta(spot, greeks, rows.rate, rows.rate - rows.dividend_yield, rows.vol)
    )
    intrinsic = is_american(rows) * sides(rows) * (spot - rows.strike)
    value = np.maximum(value, np.maximum(intrinsic, 0.0))
    return np.array([value, delta, gamma, theta, error + rounding_error(spot, value, delta)])


def europeans(rows: Rows) -> Europeans:
    """Return the rows' contracts, without early exercise, dividends or barriers."""
    side, strike, interest, dividends, deviation = _americans(rows)
    cash = _STRIKES[rows.payoff] * strike + _CASH[rows.payoff] * rows.cash
    return Europeans(
        side, cash, _SHARES[rows.payoff], strike, np.exp(interest - dividends), np.exp(-interest), deviation
    )


def price_plain_europeans(rows: Rows) -> Array:
    """Return value, delta, gamma, theta and error, stacked."""
    return with_theta(rows, *price_europeans(europeans(rows), rows.spot, rows.tol), False)


def price_plain_americans(rows: Rows) -> Array:
    """Return value, delta, gamma, theta and error, stacked."""
    return with_theta(rows, *price_americans(_americans(rows), rows.spot, rows.tol))
