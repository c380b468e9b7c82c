"""Three Heston contracts beside fixed grids of QuantLib, and the times of seeded two-factor Americans.

Each of our timed calls has a variance that it has not seen. QuantLib's grids are steps × spots × variances.
"""

import dataclasses
import itertools
import statistics
import time

import harness

# isort: split
import accuracy_two_factor
import oracle
import QuantLib as ql
from two_factor_support import CALL, HESTON, NOT_FELLER, quantlib_heston

import fembs
from fembs import American, Barrier, CashCall, Heston, Option, Put

TOL, AMERICANS, SLOWEST = 1e-4, 100, 2.0
# The contract, the model, the spot, the right value, QuantLib's grid, and the ratio that is needed.
ROWS = {
    "American put (Ikonen-Toivanen)": (
        Option(Put(10), 0.25, exercise=American()),
        Heston(rate=0.1, v0=0.0625, kappa=5, theta=0.16, vol_of_vol=0.9, correlation=0.1),
        9.0,
        1.107621,
        (200, 400, 200),
        10,
    ),
    "Call (BENCHOP 4)": (
        CALL,
        HESTON,
        100.0,
        fembs.closed_form(CALL, HESTON, spot=100).value,
        (100, 200, 100),
        25,
    ),
    "Double no-touch (BENCHOP-SLV)": (
        Option(CashCall(0, 1), 1.0, barrier=Barrier(lower=50, upper=150)),
        NOT_FELLER,
        100.0,
        0.8998293,
        (100, 200, 100),
        15,
    ),
}
HARD_PUT = (
    Option(Put(100), 1.57, exercise=American()),
    Heston(rate=0.0571, v0=0.0111, kappa=0.575, theta=0.0383, vol_of_vol=0.521, correlation=-0.393),
    97.6,
)


def quantlib(option, model, spot, grid):
    theirs = quantlib_heston(model, spot)
    payoff = oracle.payoff(option.payoff)
    expiry = oracle.TODAY + round(360 * option.maturity)
    exercise = ql.AmericanExercise(oracle.TODAY, expiry) if option.exercise else ql.EuropeanExercise(expiry)
    if option.barrier:
        instrument = ql.DoubleBarrierOption(
            ql.DoubleBarrier.KnockOut, *option.barrier.levels, 0.0, payoff, exercise
        )
        instrument.setPricingEngine(ql.FdHestonDoubleBarrierEngine(theirs, *grid))
    else:
        instrument = ql.VanillaOption(payoff, exercise)
        instrument.setPricingEngine(ql.FdHestonVanillaEngine(theirs, *grid))
    return instrument.NPV()


def race(name, option, model, spot, right, grid, needed):
    error = abs(fembs.price(option, model, spot=spot, tol=TOL).value - right)
    unseen = (dataclasses.replace(model, v0=model.v0 * (1 + 1e-6 * k)) for k in itertools.count(1))
    ours, theirs = [], []
    # The two take turns, since the machine's speed drifts.
    for _ in range(3):
        ours.append(harness.seconds(lambda: fembs.price(option, next(unseen), spot=spot, tol=TOL), 0.2))
        value, seconds = harness.timed(lambda: quantlib(option, model, spot, grid))
        theirs.append(seconds)
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    print(
        f"| {name} | {1e3 * ours:.1f} ms | {error:.0e} | {' × '.join(map(str, grid))} | {1e3 * theirs:.0f} "
        f"ms | {abs(value - right):.0e} | {theirs / ours:.0f} | {needed} |",
        flush=True,
    )
    return error


def processor_time(option, model, spot):
    started = time.process_time()
    fembs.price(option, model, spot=spot)
    return time.process_time() - started


def americans():
    """Any of them that missed the default tolerance would raise."""
    times = [processor_time(*accuracy_two_factor.american(seed)) for seed in range(AMERICANS)]
    print("\n| Americans at the default `tol` | Count | Median | Slowest |\n|---|---|---|---|")
    groups = {
        "Heston": times[::2],
        "Two assets": times[1::2],
        "A hard Heston put": [processor_time(*HARD_PUT)],
    }
    for name, some in groups.items():
        print(f"| {name} | {len(some)} | {1e3 * statistics.median(some):.0f} ms | {1e3 * max(some):.0f} ms |")
    print(f"\nThe slowest has to take under {SLOWEST:g} s.")


def main():
    print(
        f"| At `tol={TOL:g}` | fembs | Its error | QuantLib's grid | Its time | Its error | Ratio | Needed |"
    )
    print("|---|---|---|---|---|---|---|---|")
    worst = max([race(name, *row) for name, row in ROWS.items()])
    americans()
    if worst > TOL:
        raise SystemExit("a price missed its tolerance")


if __name__ == "__main__":
    main()
