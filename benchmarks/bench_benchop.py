"""BENCHOP's six problems (von Sydow et al. 2015) and those of BENCHOP-SLV, to a relative error of 1e-4."""

import dataclasses
from functools import partial

import harness

# isort: split
import bench_benchop_slv
import numpy as np
import oracle
import peer
import references
from jump_oracles import lewis
from two_factor_support import EXCHANGE, HESTON, PAIR, PAIRS

import fembs
from fembs import American, BlackScholes, Call, Option, Put

TARGET = 1e-4
STANDARD = 1.0, BlackScholes(rate=0.03, vol=0.15), np.array([90.0, 100.0, 110.0])
CHALLENGING = 0.25, BlackScholes(rate=0.1, vol=0.01), np.array([97.0, 98.0, 99.0])


def proportional_dividend(spot, american):
    def before_the_drop(later):
        held = references.black_scholes(1, 0.97 * later, 100, 0.1, 0.03, 0.15)
        return max(held, later - 100) if american else held

    return references.expectation(before_the_drop, spot, 0.4, 0.03, 0.15)


def problems():
    """Yield the name, option, model, spots, quantity and exact values of each problem."""
    for label, (maturity, model, spots) in (("standard", STANDARD), ("challenging", CHALLENGING)):
        call = Option(Call(100), maturity)
        for quantity in ("value", "delta", "gamma", "vega"):
            yield (
                f"1a {label}",
                call,
                model,
                spots,
                quantity,
                getattr(fembs.closed_form(call, model, spot=spots), quantity),
            )
        put = Option(Put(100), maturity, exercise=American())
        yield f"1b {label}", put, model, spots, "value", [oracle.american(put, model, spot) for spot in spots]
        barrier = dataclasses.replace(call, barrier=fembs.Barrier(upper=125))
        yield (
            f"1c {label}",
            barrier,
            model,
            spots,
            "value",
            [oracle.barrier(barrier, model, spot) for spot in spots],
        )
    _, model, spots = STANDARD
    paying = dataclasses.replace(model, dividends=[fembs.Dividend(0.4, fraction=0.03)])
    for name, exercise in (("2 European", None), ("2 American", American())):
        exact = [proportional_dividend(spot, exercise) for spot in spots]
        yield name, Option(Call(100), 0.5, exercise=exercise), paying, spots, "value", exact
    local = dataclasses.replace(model, vol=peer.smooth_local_vol)
    yield "3 smooth", Option(Call(100), 1), local, spots, "value", [2.95517, 7.64217, 14.78425]
    smiles = [dataclasses.replace(model, vol=partial(svi_local_vol, spot)) for spot in spots]
    vols = np.sqrt(svi_variance(np.log(100 / spots) - 0.03 * 0.5, 0.5)[0])
    exact = [
        references.black_scholes(1, spot, 100, 0.5, 0.03, vol) for spot, vol in zip(spots, vols, strict=True)
    ]
    # This local volatility depends on today's spot, so each spot has a model of its own.
    yield "3 SVI", Option(Call(100), 0.5), smiles, spots, "value", exact
    call = Option(Call(100), 1)
    yield "4 Heston", call, HESTON, spots, "value", fembs.closed_form(call, HESTON, spot=spots).value
    merton = dataclasses.replace(model, jumps=fembs.MertonJumps(intensity=0.4, mean=-0.5, sd=0.4))
    yield "5 Merton", call, merton, spots, "value", [lewis(merton, spot, 100, 1, 1) for spot in spots]
    yield "6 spread", EXCHANGE, PAIR, PAIRS, "value", fembs.closed_form(EXCHANGE, PAIR, spot=PAIRS).value


def svi_variance(x, maturity):
    """BENCHOP's implied variance at x = log(K/forward), with its first two derivatives in x."""
    root, shifted = np.sqrt(maturity), np.sqrt(maturity + 0.04)
    right, left = 0.06 * (1 - 0.87 * root), 0.31 * (1 - 0.7 * root)
    y, width = x - 0.03 - 0.01 * maturity, 0.15 * (0.4 + 0.6 * shifted)
    hyperbola = np.sqrt(y**2 + width**2)
    return (
        0.01 + 0.03 * shifted + ((right - left) * y + (right + left) * hyperbola) / 2,
        (right - left + (right + left) * y / hyperbola) / 2,
        (right + left) * width**2 / (2 * hyperbola**3),
    )


def svi_local_vol(today, spot, t):
    """Dupire's formula in the implied variance, whose derivative in time is taken by a complex step."""
    x = np.log(spot / today) - 0.03 * t
    v, v_x, v_xx = svi_variance(x, t)
    later = t * (1 + 1e-20j)
    growth = (later * svi_variance(x, later)[0]).imag / later.imag
    return np.sqrt(growth / ((1 - x * v_x / (2 * v)) ** 2 - t * v_x**2 / 4 * (1 / v + t / 4) + t * v_xx / 2))


def their_best(option, model, spots, quantity, relative_error):
    if isinstance(model, list) or model.factors == 2 or model.jumps:
        return ""
    if model.dividends:
        # The engine has no proportional dividends, but to a European option they are a lower spot.
        if option.exercise:
            return "no proportional dividends"
        model, spots = dataclasses.replace(model, dividends=()), 0.97 * spots
    step = 1e-3 * model.vol if quantity == "vega" else None
    models = (
        [dataclasses.replace(model, vol=model.vol + shift) for shift in (step, -step)] if step else [model]
    )
    engines = [[peer.finite_differences(option, each, spot) for spot in spots] for each in models]
    method = quantity if quantity in ("delta", "gamma") else "NPV"

    def error_of(*grid):
        values = np.array([[getattr(engine(*grid), method)() for engine in row] for row in engines])
        return relative_error((values[0] - values[1]) / (2 * step) if step else values[0])

    runs = peer.sweep(error_of, target=TARGET, longest=0.5, ratios=(1 / 8, 8))
    best = harness.fastest_within(runs, TARGET)
    return f"{1e3 * best[0]:.1f}" if best else f"only {min(run[1] for run in runs):.0e} in 500"


def run(name, option, model, spots, quantity, exact):
    def relative_error(values):
        return np.abs(values / np.array(exact) - 1).max()

    def ours():
        tol = TARGET * min(np.min(exact), 1) if quantity == "value" else None
        pairs = zip(model, spots, strict=True) if isinstance(model, list) else [(model, spots)]
        greeks = [quantity] if quantity == "vega" else ()
        quotes = [fembs.price(option, each, spot=own, tol=tol, greeks=greeks) for each, own in pairs]
        return np.ravel([getattr(quote, quantity) for quote in quotes])

    error, seconds = relative_error(ours()), harness.seconds(ours, 0.2)
    theirs = their_best(option, model, spots, quantity, relative_error)
    print(f"| {name} | {quantity} | {error:.0e} | {1e3 * seconds:.2f} | {theirs} |", flush=True)
    return error


def main():
    print("| Problem | Quantity | Relative error | fembs (ms) | QuantLib (ms) |\n|---|---|---|---|---|")
    errors = [run(*problem) for problem in problems()]
    print()
    if max(*errors, bench_benchop_slv.worst_error()) > TARGET:
        raise SystemExit("a problem missed BENCHOP's accuracy")


if __name__ == "__main__":
    main()
