"""The search where the price rises with the volatility, as it does for a convex payoff without a barrier."""

import numpy as np

from ...util.arrays import Array
from .guide import Guide
from .quotes import Found, Pricer, Quotes, Status
from .secant import Iterates, find_roots

# All are empirical.
_FIRST_ACCURACY, _TIME_VALUE_SHARE = 1e-4, 0.05
"""The first price's tolerance is the smaller of these shares, of the strike and of the time value."""
_LINEAR_SHARE = 0.3
"""Within this share of the time value from the quote, the slope changes by well under a factor of 3."""
_UNGUIDED_DEVIATION, _MOST_FIRST_DEVIATION = 1.0, 4.0
"""The first σ√T where the guide has no guess, and the largest where it is not exact."""


def search_rising(pricer: Pricer, quotes: Quotes, guide: Guide) -> Found:
    """Return each quote's vol. One that its bounds rule out, or leave undetermined, costs no price."""
    found = Found.nothing(len(quotes.value), Status.NO_TIME_VALUE)
    time_value = quotes.value - guide.floor
    found.status[guide.exercised] = Status.AT_EXERCISE
    found.status[time_value < -quotes.tol] = Status.BELOW_BOUND
    found.status[quotes.value >= guide.ceiling] = Status.ABOVE_BOUND
    (inside,) = np.nonzero((time_value > quotes.tol) & (quotes.value < guide.ceiling))
    quotes = quotes.take(inside)
    guide = guide.take(inside)
    time_value = time_value[inside]

    guess = guide.vol(quotes.value)
    root_time = np.sqrt(quotes.maturity)
    guided = (guess > 0) & (guess < np.inf)
    target = np.where(guided, guess, time_value)

    def variable(places: Array, prices: Array) -> Array:
        return np.where(guided[places], guide.take(places).vol(prices), prices - guide.floor[places])

    first = np.where(guide.exact, guess, np.minimum(guess, _MOST_FIRST_DEVIATION / root_time))
    first = np.where(guided, first, _UNGUIDED_DEVIATION / root_time)
    rough = np.minimum(
        _FIRST_ACCURACY * np.maximum(quotes.scale, quotes.value), _TIME_VALUE_SHARE * time_value
    )
    accuracy = np.where(guide.exact & guided, 0.0, rough)
    state = Iterates.starting(np.clip(first, quotes.low, quotes.high), accuracy, target, np.ones(len(first)))
    state.last_gap = -time_value
    state.linear_gap = _LINEAR_SHARE * time_value
    # The guide's own slope is good where its formula holds, which a first guess that needs no secant shows.
    state.slope_gap[guided & guide.is_european_at_floor()] = 0.0
    roots = find_roots(pricer, quotes, state, variable)

    # The guide's floor may be a little low, and then the price at a vol of 0 is the bound.
    roots.status[(roots.status == Status.TOO_LOW) & (quotes.low == 0)] = Status.BELOW_BOUND
    roots.status[roots.vol == 0] = Status.NO_TIME_VALUE
    roots.vol[roots.vol == 0] = np.nan
    found.put(inside, roots)
    return found
