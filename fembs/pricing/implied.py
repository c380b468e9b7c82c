"""`implied_vol`: the volatility at which a contract has a given price."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.asian import Asian
from ..contracts.option import American, Option
from ..contracts.payoffs import Call, Put
from ..errors import InputError, ToleranceNotReached
from ..models.black_scholes.market import LognormalProblem
from ..models.black_scholes.model import BlackScholes
from ..models.nonlinear.base import NonlinearVol
from ..pde.derivatives import shaped
from ..pde.posing import pose
from ..pde.problem import Problem
from ..util import checks
from ..util.arrays import Array
from .book.columns import Rows, read_rows
from .book.implied import implied_rows
from .engines.black_scholes.front_fixing import Americans
from .price import price
from .quote import Quote
from .vol_search import Bracket, Guide, Quotes, Status, search_by_scan, search_rising
from .vol_search.scan import rough_tolerance, scanned_vols

_FINE_TOLERANCE = 2e-9
"""The default share of the strike where prices converge exponentially, so that more digits cost little."""


def implied_vol(
    option: Option,
    model: BlackScholes,
    *,
    spot: ArrayLike,
    value: ArrayLike,
    tol: float | None = None,
    bracket: tuple[float, float] | None = None,
) -> Any:
    """Return the constant volatility σ, per root year, at which `price` gives `value`.

    Parameters
    ----------
    option : Option
        Any one-factor contract whose price takes `value` only once within the bracket.
    model : BlackScholes
        Rates and dividends. Its own ``vol`` is not used, and must not be a nonlinear one.
    spot, value : array_like
        Spots and prices in money, broadcast together.
    tol : float, optional
        How closely the price must match `value`, in money; σ is good to about ``tol / vega``. The default
        is 1e-6 of the strike, and finer where that costs little.
    bracket : (float, float), optional
        The lowest and the highest σ to search, which chooses among several answers. The default is from 0
        to a σ√T of 16, or of 8 for a digital, a barrier or a payoff of your own.

    Raises
    ------
    InputError
        If no volatility gives `value`, with the range of prices; or if several do, with those.
    """
    checks.instance("model", model, BlackScholes, "BlackScholes(rate=0.03, vol=0.2)")
    if isinstance(model.vol, NonlinearVol):
        raise InputError(
            f"vol is {model.vol!r}, but implied_vol seeks one constant vol in the linear equation; give the "
            "model any number as its vol to get the Black-Scholes implied vol of a nonlinear price"
        )
    problem = pose(option, model)
    spots = checks.array("spot", spot, at_least=0)
    values = checks.array("value", value)
    try:
        spots, values = np.broadcast_arrays(spots, values)
    except ValueError:
        raise InputError(f"spot has shape {spots.shape} and value {values.shape}; they must match") from None
    if option.maturity == 0:
        raise InputError("maturity is 0, so the price does not depend on vol")
    scale = option.payoff.scale or float(spots.max(initial=1))
    if tol is None:
        tol = scale * (_FINE_TOLERANCE if _converges_fast(problem, model) else problem.default_tolerance)
    tol = checks.number("tol", tol, above=0)
    bracket = _read_bracket(bracket)

    shape = spots.shape
    spots = spots.ravel()
    values = values.ravel()
    vols = np.full(len(spots), np.nan)
    if _suits_a_book(option, model, len(spots)):
        (vols,), _ = implied_rows(_as_rows(option, model, spots, values), tol, None, bracket)
    # What a book cannot hold or cannot invert is left to `price`. A first failure spares the rest.
    for some in np.split(np.flatnonzero(np.isnan(vols)), [1]):
        if len(some):
            vols[some] = _invert(problem, spots[some], values[some], tol, scale, bracket)
    return shaped(vols, shape)


def _read_bracket(bracket: Any) -> Bracket:
    if bracket is None:
        return None
    ends = checks.array("bracket", bracket, at_least=0)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(
            f"bracket must be a low vol and a higher one, such as (0.05, 0.5), not {bracket!r:.80}"
        )
    return float(ends[0]), float(ends[1])


def _converges_fast(problem: Problem, model: BlackScholes) -> bool:
    """Tell whether the contract has no exercise boundary that needs the general march."""
    option = problem.option
    payoff = problem.option.payoff
    if option.exercise is None:
        return True
    if problem.schedule.dividends or option.barrier or callable(model.rate) or callable(model.dividend_yield):
        return False
    if not isinstance(option.exercise, American):
        return True
    if not isinstance(payoff, Call | Put) or model.jumps is not None:
        return False
    boundaries = Americans(payoff.side, payoff.strike, model.rate, model.dividend_yield, 1.0).boundaries()
    return bool(boundaries == 0 or (boundaries == 1 and option.exercise.start == 0))


def _suits_a_book(option: Option, model: BlackScholes, count: int) -> bool:
    """Tell whether the quotes fit the rows of a book, and gain by its batch path or by its bounds."""
    return (
        type(model) is BlackScholes
        and model.jumps is None
        and type(option.payoff) in (Call, Put)
        and option.barrier is None
        and (isinstance(option.exercise, American) or (option.exercise is None and count > 1))
        and not any(each.cash and each.fraction for each in model.dividends)
    )


def _as_rows(option: Option, model: BlackScholes, spots: Array, values: Array) -> Rows:
    cells = {
        "payoff": "call" if option.payoff.side > 0 else "put",
        "strike": option.payoff.strike,
        "maturity": option.maturity,
        "rate": model.rate,
        "dividend_yield": model.dividend_yield,
        "dividends": " ".join(
            f"{each.time!r}:{100 * each.fraction!r}%" if each.fraction else f"{each.time!r}:{each.cash!r}"
            for each in model.dividends
        ),
        "dividend_model": model.dividend_model,
    }
    if isinstance(option.exercise, American):
        cells |= {"exercise": "american", "exercise_start": option.exercise.start}
    # An array of text would hold a copy of the dividends for each row.
    columns: dict[Hashable, Array] = {
        name: np.array([cell], dtype=float if isinstance(cell, float) else object).repeat(len(spots))
        for name, cell in cells.items()
    }
    return read_rows({**columns, "spot": spots, "value": values}, quoted=True)


class _SpotPricer:
    """Prices one contract at some of its spots. `missed` is the last quote that missed its tolerance."""

    def __init__(self, problem: Problem, spots: Array) -> None:
        self.problem = problem
        self.spots = spots
        self.missed: Quote | None = None

    def __call__(self, numbers: Array, vols: Array, tols: Array) -> tuple[Array, Array]:
        values, errors = np.empty((2, len(numbers)))
        for vol in set(vols.tolist()):
            same = vols == vol
            model = dataclasses.replace(cast(BlackScholes, self.problem.model), vol=vol)
            try:
                quote = price(
                    self.problem.option, model, spot=self.spots[numbers[same]], tol=tols[same].min()
                )
            except ToleranceNotReached as failure:
                quote = self.missed = failure.quote
            values[same] = quote.value
            errors[same] = quote.error
        return values, errors


def _invert(
    problem: Problem, spots: Array, values: Array, tol: float, scale: float, bracket: Bracket
) -> Array:
    """Return the vols, or raise the error of the first value that has none."""
    option = problem.option
    pricer = _SpotPricer(problem, spots)
    rising = isinstance(option.payoff, Call | Put | Asian) and option.barrier is None
    quotes = Quotes.of(values, tol, scale, option.maturity, rising, bracket)
    if rising:
        floor, _ = pricer(quotes.number, np.zeros(len(values)), quotes.tol)
        found = search_rising(pricer, quotes, _guide(problem, spots, floor, scale))
    else:
        found = search_by_scan(pricer, quotes)
    for first in np.flatnonzero(np.isnan(found.vol))[:1]:
        status = found.status[first]
        if status == Status.NOT_REACHED and pricer.missed is not None:
            error = np.max(pricer.missed.error)
            message = f"tol = {tol:g} was not reached: a price's error is {error:.2g}; ask for a larger tol"
            raise ToleranceNotReached(message, pricer.missed)
        raise InputError(_explained(status, pricer, quotes.take(first[None]), rising, bracket))
    return found.vol


def _guide(problem: Problem, spots: Array, floor: Array, scale: float) -> Guide:
    """Return the guide of a call, a put or an Asian, given its price without volatility."""
    option = problem.option
    model = problem.model
    maturity = problem.maturity
    if isinstance(option.payoff, Asian) or not isinstance(problem, LognormalProblem):
        return Guide.of_european(floor, spots, scale, floor, maturity)
    forward = spots * np.exp(problem.log_growth(0.0, maturity))
    for each in problem.model.dividends:
        if each.time <= maturity:
            growth = np.exp(problem.log_growth(each.time, maturity))
            forward = growth * each.after(forward / growth)
    discount = problem.discount(0.0, maturity)
    base = np.minimum(discount * option.payoff(forward), floor)
    guide = Guide.of_european(floor, discount * forward, discount * scale, base, maturity)
    guide.exercised[:] = problem.schedule.may_exercise(0.0) & (floor > 0) & (floor == option.payoff(spots))
    guide.exact[:] = option.exercise is None and not (model.further_terms or problem.schedule.dividends)
    return guide


def _explained(status: str, pricer: _SpotPricer, quote: Quotes, rising: bool, bracket: Bracket) -> str:
    """Return the message for one quote that has no vol."""
    value, spot = quote.value[0], pricer.spots[quote.number[0]]
    if status.startswith(Status.NOT_MONOTONE):
        return f"value {value:.10g} at spot {spot:g}: {status}; choose one with a bracket of two vols"
    vols = np.append(quote.low, quote.high) if rising else scanned_vols(quote)[0]
    # An American price at a huge vol is too dear to refine for a message.
    tol = rough_tolerance(quote) if pricer.problem.schedule.american or not rising else quote.tol
    prices, errors = pricer(quote.number.repeat(len(vols)), vols, tol.repeat(len(vols)))
    lowest, highest = (_sure_digits(prices[end], errors[end]) for end in (prices.argmin(), prices.argmax()))
    return (
        f"value {value:.10g} has no implied vol at spot {spot:g}: {status}. "
        f"{'In the bracket' if bracket else 'Between the no-arbitrage bounds'}, vols from {vols[0]:.3g} to "
        f"{vols[-1]:.3g} give prices from {lowest} to {highest}"
    )


def _sure_digits(value: float, error: float) -> str:
    decimals = math.ceil(-math.log10(min(max(error, 1e-300), 1.0)))
    return f"{round(float(value), decimals):.8g}"
