"""`dupire_prices`: European calls and puts of all strikes and maturities from one forward solve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..contracts.payoffs import Call
from ..errors import InputError, ToleranceNotReached
from ..models.black_scholes.model import BlackScholes
from ..models.black_scholes.problem import BlackScholesProblem
from ..pde.derivatives import shaped
from ..pde.model import is_unchanged
from ..pde.posing import pose
from ..util import checks, limits
from ..util.arrays import Array
from ..util.display import short_repr
from . import black
from .dupire_refinement import refined_time_values

_CLEAR_OF_THE_ERROR = 10.0
"""A vol is given only where the time value is so many times its error."""


@dataclass(frozen=True, repr=False)
class DupirePrices:
    """What `dupire_prices` returns. Each field is shaped like the strikes and the maturities together.

    Attributes
    ----------
    call, put
        The prices, in money.
    vol
        Their Black-Scholes implied volatility, per root year. It is NaN where the price is within ten times
        its `error` of a no-arbitrage bound.
    error
        An estimate of the absolute error of the prices, in money.
    """

    call: Any
    put: Any
    vol: Any
    error: Any

    __repr__ = short_repr


def dupire_prices(
    model: BlackScholes, *, spot: float, strike: ArrayLike, maturity: ArrayLike, tol: float | None = None
) -> DupirePrices:
    """Price European calls and puts of many strikes and maturities together, by Dupire's forward equation.

    The call price C(K, T) obeys C_T = ½σ(K, T)² K² C_KK − (r − q) K C_K − q C, from C(K, 0) = (S − K)⁺.

    Parameters
    ----------
    model : BlackScholes
        With any rate, yield and local volatility, but with no discrete dividends, jumps or nonlinear vol.
    spot : float
        Today's spot S, in money.
    strike, maturity : array_like
        In money and in years, broadcast together: a row of strikes and a column of maturities give a table.
        There may be 1,000,000 options, with 2,000 different maturities.
    tol : float, optional
        The largest absolute error of each price, in money. The default is 1e-6 of the spot.

    Returns
    -------
    DupirePrices

    Raises
    ------
    ToleranceNotReached
        If `tol` cannot be met. Its ``quote`` is the best result.
    """
    _check_model(model)
    spot = checks.number("spot", spot, at_least=1 / limits.MAX_LEVEL, at_most=limits.MAX_LEVEL)
    strikes, maturities, shape = _read_options(strike, maturity)
    tol = 1e-6 * spot if tol is None else checks.number("tol", tol, above=0)
    last = float(maturities.max(initial=0.0))
    _check_dividends(model, last)
    problem = pose(Option(Call(spot), last), model, np.array([spot]))
    assert isinstance(problem, BlackScholesProblem)
    problem.check_range()

    share = spot * np.exp(-problem.dividend_yield.integral(maturities))
    cash = strikes * np.exp(-problem.rate.integral(maturities))
    time_value, error, vol = np.zeros(len(strikes)), np.zeros(len(strikes)), np.full(len(strikes), np.nan)
    if (live := (strikes > 0) & (maturities > 0) & (model.vol != 0)).any():
        x = np.log(strikes[live]) - math.log(spot)
        found = refined_time_values(problem, x, maturities[live], tol / share[live].max())
        time_value[live], error[live] = share[live] * found
        error[live] += sum(each.error for each in problem.curves) * (cash + share)[live]
    ceiling = np.minimum(share, cash)
    time_value = np.clip(time_value, 0, ceiling)
    clear = live & (np.minimum(time_value, ceiling - time_value) > _CLEAR_OF_THE_ERROR * error)
    deviations = black.implied_deviation(np.log(cash[clear] / share[clear]), time_value[clear] / share[clear])
    vol[clear] = deviations / np.sqrt(maturities[clear])

    call = time_value + np.maximum(share - cash, 0)
    put = time_value + np.maximum(cash - share, 0)
    prices = DupirePrices(*(shaped(each, shape) for each in (call, put, vol, error)))
    if not (error <= tol).all():
        raise ToleranceNotReached(
            f"tol = {tol:g} was not reached: the error is up to {error.max():.2g}; ask for a larger tol, use "
            "price, or take the prices that this exception carries",
            prices,
        )
    return prices


def _check_model(model: BlackScholes) -> None:
    checks.instance("model", model, BlackScholes, "BlackScholes(rate=0.03, vol=0.2)")
    if not is_unchanged(model, BlackScholes):
        raise InputError(
            f"this {type(model).__name__} has coefficients of its own, but Dupire's equation is that of "
            "BlackScholes; give a local vol as vol=, or use price"
        )
    if terms := " and ".join(model.further_terms):
        raise InputError(f"Dupire's equation is that of a linear diffusion, and has no {terms}; use price")


def _check_dividends(model: BlackScholes, last: float) -> None:
    if paid := [dividend for dividend in model.dividends if dividend.time <= last]:
        raise InputError(
            f"Dupire's equation is solved without discrete dividends, but one is paid at {paid[0].time:g}; "
            "use price, or a dividend_yield that gives the same forwards"
        )


def _read_options(strike: ArrayLike, maturity: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    strikes = checks.array("strike", strike, at_least=0)
    maturities = checks.array("maturity", maturity, at_least=0)
    try:
        shape = np.broadcast_shapes(strikes.shape, maturities.shape)
    except ValueError:
        raise InputError(
            f"strike has shape {strikes.shape} and maturity {maturities.shape}; for a table of them, give "
            "the maturities as a column, such as maturity[:, None]"
        ) from None
    checks.integer("the number of options", math.prod(shape), at_least=0, at_most=limits.MAX_DUPIRE_OPTIONS)
    different = len(np.unique(maturities))
    checks.integer("the number of maturities", different, at_least=0, at_most=limits.MAX_DUPIRE_MATURITIES)
    return np.broadcast_to(strikes, shape).ravel(), np.broadcast_to(maturities, shape).ravel(), shape
