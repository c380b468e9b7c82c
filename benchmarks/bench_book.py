"""10,000 different American puts beside QuantLib's integral-equation engine, and the same with dividends."""

import harness
import numpy as np
import oracle
import peer
import QuantLib as ql

import fembs

ROWS, TOL = 10_000, 1e-4
RANGES = {
    "spot": (74, 135),
    "rate": (0.005, 0.08),
    "dividend_yield": (0, 0.05),
    "vol": (0.1, 0.6),
    "maturity": (7 / 365, 2),
}


def make_book(rows):
    uniform = np.random.default_rng(0).uniform
    return {
        "payoff": "put",
        "exercise": "american",
        "strike": 100,
        **{name: uniform(*ends, rows) for name, ends in RANGES.items()},
    }


def contract(book, row, dividends=()):
    model = fembs.BlackScholes(
        **{name: book[name][row] for name in ("rate", "vol", "dividend_yield")}, dividends=dividends
    )
    return (
        fembs.Option(fembs.Put(100), book["maturity"][row], exercise=fembs.American()),
        model,
        book["spot"][row],
    )


def integral_equation(book, scheme):
    """Return the values, and the seconds an option with the set-up left out."""
    instruments = []
    for row in range(ROWS):
        option, model, spot = contract(book, row)
        instruments.append(
            ql.VanillaOption(oracle.payoff(option.payoff), ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY))
        )
        instruments[-1].setPricingEngine(
            ql.QdFpAmericanEngine(oracle.process(model, option.maturity, spot), scheme)
        )
    values, seconds = harness.timed(lambda: [instrument.NPV() for instrument in instruments])
    return np.array(values), seconds / ROWS


def plain():
    book, engine = make_book(ROWS), ql.QdFpAmericanEngine
    exact, _ = integral_equation(book, engine.highPrecisionScheme())
    for name in ("accurateScheme", "fastScheme"):
        values, seconds = integral_equation(book, getattr(engine, name)())
        print(f"QuantLib {name}: {1e6 * seconds:.1f} µs an option, error {np.abs(values - exact).max():.1e}")
    error = np.abs(fembs.price_book(book, tol=TOL)["value"] - exact).max()

    def seconds_for(rows, threads):
        return harness.timed(lambda: fembs.price_book(rows, tol=TOL, threads=threads))[1]

    # The runs take turns, because a machine's speed drifts.
    one, two = np.array([(seconds_for(book, 1), seconds_for(book, 2)) for _ in range(60)]).T
    print(f"fembs: {1e6 * np.median(one) / ROWS:.1f} µs an option, error {error:.1e}")
    print(f"two threads: {np.median(one / two):.2f} times as fast")
    larger = make_book(10 * ROWS)
    ratio = np.median([seconds_for(larger, 1) / seconds_for(book, 1) for _ in range(7)])
    print(f"ten times the rows: {ratio:.1f} times as long", flush=True)


def with_dividends(rows=1000, sampled=12):
    """A dividend of 1 every quarter, moved to the nearest of QuantLib's dates."""
    book = make_book(rows)
    times = [
        [t * round(360 * ex / t) / 360 for ex in np.arange(0.125, t - 0.01, 0.25)] for t in book["maturity"]
    ]
    book["dividends"] = [" ".join(f"{time}:1" for time in own) for own in times]
    fembs.price_book({name: column[:16] if np.ndim(column) else column for name, column in book.items()})
    priced, seconds = harness.timed(lambda: fembs.price_book(book, tol=TOL, threads=1))
    cases = [
        contract(book, row, [fembs.Dividend(time, cash=1) for time in times[row]]) for row in range(sampled)
    ]
    exact = np.array(
        [fembs.price(option, model, spot=spot, tol=TOL / 10).value for option, model, spot in cases]
    )
    error, met = np.abs(priced["value"][:sampled] - exact).max(), np.mean(priced["status"] == "ok")
    print(f"dividends, fembs: {1e3 * seconds / rows:.1f} ms an option, {met:.1%} ok, error {error:.1e}")
    engines = [peer.finite_differences(*case) for case in cases]
    for grid in ((200, 400, 0), (800, 1600, 0), (3200, 6400, 0)):
        values, seconds = harness.timed(lambda grid=grid: [engine(*grid).NPV() for engine in engines])
        error = np.abs(values - exact).max()
        print(f"dividends, QuantLib {grid}: {1e3 * seconds / sampled:.1f} ms an option, error {error:.1e}")


if __name__ == "__main__":
    plain()
    with_dividends()
