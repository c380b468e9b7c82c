"""The fit of a local volatility beside QuantLib's Andreasen-Huge, and its quotes priced backwards by `price`.

Without an argument the quotes are an SSVI surface. A CSV file with the columns maturity, spot,
strike_over_spot and implied_vol, at zero rates, may be named instead.
"""

import sys

import harness
import numpy as np
import QuantLib as ql
from smiles import black_vol, ssvi_quotes

import fembs

MATURITIES = np.array([9, 37, 72, 100, 191, 282, 646, 827, 1016, 1380, 1744, 2108]) / 365


def read(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    strike = table["strike_over_spot"] * table["spot"]
    return {"strike": strike, "maturity": table["maturity"], "vol": table["implied_vol"]}, table["spot"][0]


def andreasen_huge(quotes, spot):
    """Calibrate with 500 points and cubic splines, and return the mean and the largest error it reports."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2010)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    options = ql.CalibrationSet()
    for strike, maturity, vol in zip(*quotes.values(), strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < spot else ql.Option.Call, strike)
        exercise = ql.EuropeanExercise(today + round(365 * maturity))
        options.push_back((ql.VanillaOption(payoff, exercise), ql.SimpleQuote(vol)))
    kind = ql.AndreasenHugeVolatilityInterpl
    fit = kind(options, ql.QuoteHandle(ql.SimpleQuote(spot)), curve, curve, kind.CubicSpline, kind.Call, 500)
    errors = fit.calibrationError()
    return errors.third(), errors.second()


def backward_errors(quotes, spot, surface):
    model, errors = fembs.BlackScholes(rate=0, vol=surface), []
    for strike, maturity, vol in zip(*quotes.values(), strict=True):
        side, payoff = (-1, fembs.Put) if strike < spot else (1, fembs.Call)
        value = fembs.price(fembs.Option(payoff(strike), maturity), model, spot=spot).value
        errors.append(abs(black_vol(side, strike, spot, maturity, value) - vol))
    return np.array(errors)


def main(path=None):
    quotes, spot = read(path) if path else (ssvi_quotes(MATURITIES, np.linspace(-3, 2, 13)), 100.0)
    surface = fembs.fit_local_vol(quotes, spot=spot)
    own = harness.seconds(lambda: fembs.fit_local_vol(quotes, spot=spot), budget=2)
    peer = harness.seconds(lambda: andreasen_huge(quotes, spot), budget=2)
    print(f"{len(quotes['vol'])} quotes{'time':>33}{'mean error':>13}{'largest':>10}")

    def line(label, seconds, mean, largest):
        print(f"{label:<32}{1e3 * seconds:>8.0f} ms{mean:>13.1e}{largest:>10.1e}")

    line("QuantLib Andreasen-Huge", peer, *andreasen_huge(quotes, spot))
    line("fit_local_vol", own, surface.mean_error, surface.max_error)
    errors, seconds = harness.timed(lambda: backward_errors(quotes, spot, surface))
    line("each quote by price", seconds, errors.mean(), errors.max())
    model = fembs.BlackScholes(rate=0, vol=surface)
    options = {name: quotes[name] for name in ("strike", "maturity")}
    prices, seconds = harness.timed(lambda: fembs.dupire_prices(model, spot=spot, **options))
    errors = np.abs(prices.vol - quotes["vol"])
    line("all quotes by dupire_prices", seconds, np.nanmean(errors), np.nanmax(errors))
    print(f"The fit is {peer / own:.1f} times as fast as QuantLib's.")


if __name__ == "__main__":
    main(*sys.argv[1:])
