"""`fit_local_vol`: from quoted volatilities to a local volatility surface."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..models.black_scholes.model import BlackScholes
from ..pde.curves import Rate, curve
from ..pricing.book.blas import one_blas_thread
from ..pricing.book.tables import table_columns
from ..util import checks
from ..util.arrays import Array
from .arbitrage import find_arbitrage
from .bootstrap import fit_expiries
from .expiry import Expiry
from .gaps import with_gaps_filled
from .quotes import Quotes, read_quotes
from .surface import ForwardCurve, LocalVolSurface
from .terms import market_of

_MOST_DEVIATIONS = 7.2
"""So many deviations σ√T from the forward, a time value is about 1e-13 of that at the money."""
_LARGEST_DEVIATION = 8.0
"""At this σ√T a call is worth the spot but for 6e-5, and its price no longer shows its vol."""
_FORWARD_ACCURACY, _MOST_HALVINGS = 1e-5, 12


def fit_local_vol(
    quotes: object,
    *,
    spot: float | None = None,
    rate: Rate | None = None,
    dividend_yield: Rate | None = None,
    smoothing: float = 1.0,
) -> LocalVolSurface:
    """Fit a local volatility σ(S, t) to the implied volatilities of European options.

    The expiries are fitted in turn, by least squares in the vol with a penalty on roughness. Prices come from
    Dupire's forward equation, and their exact derivatives from its tangent equation.

    Parameters
    ----------
    quotes : mapping or table
        The columns ``strike`` in money, ``maturity`` in years and ``vol`` per root year (20% is 0.2), as for
        `price_book`; at most 20,000 rows and 250 maturities. A column ``weight`` multiplies each row's
        squared error. The result of `implied_book` serves as it is. Rows whose ``status`` says that they have
        no vol, and rows whose ``bid`` is 0, are left out. Where ``payoff`` shows a call and a put of one
        strike, so is the one in the money.
    spot : float, optional
        Today's spot, in money. It is needed unless the table has a column of that name.
    rate, dividend_yield : float, Curve or callable, optional
        As for `BlackScholes`; price with the same ones afterwards. The default is the table's column of that
        name, as zero rates, or else 0.
    smoothing : float
        A factor on the penalty, from 1e-4 to 1e8. More gives a smoother surface and larger errors.

    Returns
    -------
    LocalVolSurface
        It serves as ``vol=``. Its ``quotes`` has each quote's error, and names those that hold an arbitrage.
    """
    return fit_quotes(read_quotes(table_columns(quotes)), spot, rate, dividend_yield, smoothing)


def fit_quotes(
    quotes: Quotes, spot: float | None, rate: Rate | None, dividend_yield: Rate | None, smoothing: float
) -> LocalVolSurface:
    """Fit a surface to quotes that are read already."""
    smoothing = checks.number("smoothing", smoothing, at_least=1e-4, at_most=1e8)
    spot, market = market_of(quotes, spot, rate, dividend_yield)
    status, readable = quotes.left_out.copy(), quotes.usable
    log_forward, forward = _forwards(market, spot, float(quotes.maturity[readable].max()))
    x = np.full(len(status), np.nan)
    x[readable] = np.log(quotes.strike[readable]) - log_forward(quotes.maturity[readable])
    _leave_out(quotes, x, spot, status)

    rows = np.flatnonzero(status == "")
    if not len(rows):
        raise InputError(f"no quote is left to fit; in {quotes.where(0)}, for example, {status[0]}")
    rows = rows[np.lexsort((x[rows], quotes.maturity[rows]))]
    expiries = _expiries(quotes, x, rows)
    fitted, arbitrage = np.full(len(status), np.nan), np.full(len(status), "", dtype=object)
    with one_blas_thread():
        smiles, fitted[rows] = fit_expiries(with_gaps_filled(expiries), smoothing)
    arbitrage[rows] = find_arbitrage(quotes.strike[rows], quotes.maturity[rows], x[rows], quotes.vol[rows])
    status[rows] = np.where(np.isnan(fitted[rows]), "the surface's price is too small to fix a vol", "ok")
    report: dict[str, Array] = {
        "strike": quotes.strike,
        "maturity": quotes.maturity,
        "vol": quotes.vol,
        "fitted_vol": fitted,
        "error": fitted - quotes.vol,
        "arbitrage": arbitrage,
        "status": status,
    }
    return LocalVolSurface(spot, forward, np.array([each.maturity for each in expiries]), smiles, report)


def _expiries(quotes: Quotes, x: Array, rows: Array) -> list[Expiry]:
    """Group rows that are in order of maturity and strike. The weights are scaled to a mean of 1."""
    weights = quotes.weight / quotes.weight[rows].mean()
    expiries: list[Expiry] = []
    for some in np.split(rows, np.flatnonzero(np.diff(quotes.maturity[rows])) + 1):
        start = expiries[-1].maturity if expiries else 0.0
        maturity = float(quotes.maturity[some[0]])
        expiries.append(
            Expiry(start, maturity, x[some], quotes.vol[some], weights[some], np.full(len(some), True))
        )
    return expiries


def _forwards(
    market: BlackScholes, spot: float, last: float
) -> tuple[Callable[[Array], Array], ForwardCurve]:
    """Return log F(t), and a table of it for the surface to keep, which is exact for numbers and curves."""
    rate = curve("rate", market.rate, last)
    dividend_yield = curve("dividend_yield", market.dividend_yield, last)

    def log_forward(t: Array) -> Array:
        return math.log(spot) + rate.integral(t) - dividend_yield.integral(t)

    times = np.unique([0.0, *rate.breaks, *dividend_yield.breaks, last])
    for _ in range(_MOST_HALVINGS):
        table = ForwardCurve(times, log_forward(times))
        probes = times[:-1] + np.outer([0.29, 0.5, 0.83], np.diff(times))
        rough = (np.abs(table(probes) - log_forward(probes)) > _FORWARD_ACCURACY).any(axis=0)
        if not rough.any():
            break
        times = np.union1d(times, probes[1, rough])
    return log_forward, table


def _leave_out(quotes: Quotes, x: Array, spot: float, status: Array) -> None:
    """Give a status to the quotes that say nothing more, or whose prices are lost in rounding."""
    rows = np.flatnonzero(status == "")
    deviation = quotes.vol[rows] * np.sqrt(quotes.maturity[rows])
    far = np.abs(x[rows]) > _MOST_DEVIATIONS * deviation
    if far.all():
        raise InputError(
            f"every strike is more than {_MOST_DEVIATIONS} standard deviations from the forward: they run "
            f"from {quotes.strike[rows].min():g} to {quotes.strike[rows].max():g}, and spot is {spot:g}; "
            "give both in money, and the rates per unit"
        )
    if (deviation > _LARGEST_DEVIATION).any():
        worst = rows[deviation.argmax()]
        raise InputError(
            f"vol {quotes.vol[worst]:g} at maturity {quotes.maturity[worst]:g} makes vol × √maturity more "
            f"than {_LARGEST_DEVIATION:g}; give maturities in years, and 20% as 0.2"
        )
    status[rows[far]] = f"it is more than {_MOST_DEVIATIONS} standard deviations from the forward"

    # Where the option out of the money has no usable quote, the other one's time value is noise too.
    options = list(zip(quotes.strike.tolist(), quotes.maturity.tolist(), quotes.side.tolist(), strict=True))
    listed = set(options)
    for row in rows[~far & (quotes.side[rows] * x[rows] < 0)].tolist():
        strike, maturity, side = options[row]
        if (strike, maturity, -side) in listed:
            status[row] = "it is in the money, and the table has the other option of its strike"
