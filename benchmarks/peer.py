"""QuantLib's finite-difference engines, swept over grids so that each accuracy gets its best one."""

import itertools

import harness
import numpy as np
import oracle
import QuantLib as ql

import fembs

SPACE_POINTS = [round(50 * 2 ** (k / 2)) for k in range(17)]
TIME_STEPS = [round(12.5 * 2 ** (k / 2)) for k in range(21)]


def smooth_local_vol(spot, t):
    """BENCHOP's problem 3 (von Sydow et al. 2015)."""
    return 0.15 + 0.15 * (0.5 + 2 * t) * (spot / 100 - 1.2) ** 2 / ((spot / 100) ** 2 + 1.44)


def _local_vol_process(model, spot):
    spots, times = np.geomspace(15, 700, 8001), np.linspace(0, 1, 3)  # the surface is linear in time
    table = ql.Matrix(model.vol(spots[:, None], times).tolist())
    surface = ql.FixedLocalVolSurface(oracle.TODAY, times.tolist(), spots.tolist(), table, oracle.DAYS)
    flat = oracle.process(fembs.BlackScholes(rate=model.rate, vol=model.vol(100, 0.5)), 1, spot)
    curves = flat.dividendYield(), flat.riskFreeRate(), flat.blackVolatility()
    return ql.GeneralizedBlackScholesProcess(
        flat.stateVariable(), *curves, ql.LocalVolTermStructureHandle(surface)
    )


def finite_differences(option, model, spot):
    """Return ``f(points, steps, damping)``, which gives the instrument after the engine's run."""
    local, maturity = callable(model.vol), option.maturity
    market = _local_vol_process(model, spot) if local else oracle.process(model, maturity, spot)
    paid = [dividend for dividend in model.dividends if dividend.time < maturity]
    dates = [oracle.TODAY + round(360 * dividend.time / maturity) for dividend in paid]
    dividends = ql.DividendVector(dates, [dividend.cash for dividend in paid])
    exercise = (
        ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY)
        if option.exercise
        else ql.EuropeanExercise(oracle.EXPIRY)
    )
    if option.barrier:
        instrument = ql.BarrierOption(
            ql.Barrier.UpOut, option.barrier.upper, 0, oracle.payoff(option.payoff), exercise
        )
    else:
        instrument = ql.VanillaOption(oracle.payoff(option.payoff), exercise)
    engine = ql.FdBlackScholesBarrierEngine if option.barrier else ql.FdBlackScholesVanillaEngine

    def run(points, steps, damping):
        instrument.setPricingEngine(
            engine(market, dividends, steps, points, damping, ql.FdmSchemeDesc.Douglas(), local)
        )
        instrument.NPV()
        return instrument

    return run


def sweep(error_of, *, target, longest=1.0, ratios=(1 / 32, 16)):
    """Run ``error_of(points, steps, damping)`` from small grids up; return (seconds, error, grid) tuples.

    It stops once grids take clearly longer than the best that reaches the target, or `longest` seconds.
    """
    grids = [
        grid
        for grid in itertools.product(SPACE_POINTS, TIME_STEPS)
        if ratios[0] <= grid[1] / grid[0] <= ratios[1]
    ]
    runs = []
    for (points, steps), damping in itertools.product(sorted(grids, key=np.prod), (0, 2)):
        error, seconds = harness.timed(lambda: error_of(points, steps, damping))  # noqa: B023
        if seconds < 0.05:
            seconds = min(seconds, harness.timed(lambda: error_of(points, steps, damping))[1])  # noqa: B023
        runs.append((seconds, error if np.isfinite(error) else np.inf, (points, steps, damping)))
        best = harness.fastest_within(runs, target)
        if min(run[0] for run in runs[-4:]) > (min(1.3 * best[0], longest) if best else longest):
            break
    return runs


def ours(option, model, spot, error_of, tolerances):
    """Return (seconds, error, tol) for whole warm calls, each timed on parameters that it has not seen."""
    nudges = iter(1 + 1e-6 * np.random.default_rng(0).random(10**6))

    def unseen(tol):
        nudge = float(next(nudges))
        vol = (lambda spot, t: nudge * model.vol(spot, t)) if callable(model.vol) else nudge * model.vol
        fresh = fembs.BlackScholes(rate=nudge * model.rate, vol=vol, dividends=model.dividends)
        terms = {"exercise": option.exercise, "barrier": option.barrier}
        payoff = type(option.payoff)(nudge * option.payoff.strike)
        return fembs.price(fembs.Option(payoff, nudge * option.maturity, **terms), fresh, spot=spot, tol=tol)

    return [
        (
            harness.seconds(lambda tol=tol: unseen(tol)),
            error_of(fembs.price(option, model, spot=spot, tol=tol)),
            tol,
        )
        for tol in tolerances
    ]


def report(name, target, our_runs, their_runs):
    """Print both sides at one accuracy. Ours is the call that asks for it, not the luckiest that meets it."""
    seconds, error, _ = next(run for run in our_runs if run[2] == target)
    best = harness.fastest_within(their_runs, target)
    theirs = f"{1e3 * best[0]:.1f} ms on {best[2]}: {best[0] / seconds:,.0f} times" if best else "not reached"
    print(
        f"{name} at {target:g}: fembs {1e3 * seconds:.3f} ms (error {error:.1e}); QuantLib {theirs}",
        flush=True,
    )
