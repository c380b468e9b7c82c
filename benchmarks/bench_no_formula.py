"""Contracts without a formula: error against time beside QuantLib's finite differences."""

import dataclasses

import harness
import oracle
import peer
from support import AMERICAN_PUT, MODEL

import fembs

QUARTERLY = dataclasses.replace(MODEL, dividends=[fembs.Dividend(t, cash=1) for t in (0.2, 0.45, 0.7, 0.95)])
LOCAL = dataclasses.replace(MODEL, vol=peer.smooth_local_vol)
CALL = fembs.Option(fembs.Call(100), 1)


def compare(name, option, model, exact=None):
    """Without an outside value, the reference is our own tightest price, which QuantLib has to approach."""
    exact = exact or fembs.price(option, model, spot=100, tol=2e-7).value
    engine = peer.finite_differences(option, model, 100)
    ours = peer.ours(option, model, 100, lambda quote: abs(quote.value - exact), [1e-3, 1e-4, 1e-5, 1e-6])
    ratios = (1 / 8, 16) if option.exercise else (1 / 32, 1)
    theirs = peer.sweep(
        lambda *grid: abs(engine(*grid).NPV() - exact), target=2e-7, longest=0.5, ratios=ratios
    )
    peer.report(name, 1e-4, ours, theirs)
    return {"fembs.price": ours, "QuantLib, best grid": theirs}


def main():
    cases = {
        "American put": (AMERICAN_PUT, MODEL, oracle.american(AMERICAN_PUT, MODEL, 100)),
        "American put, quarterly dividends": (AMERICAN_PUT, QUARTERLY),
        "Call, local volatility": (CALL, LOCAL),
    }
    harness.draw("no_formula", {name: compare(name, *case) for name, case in cases.items()})


if __name__ == "__main__":
    main()
