"""From quoted vols to a local volatility surface, and on to the price of an American barrier option.

The quotes in quotes.csv are made up: they are an SSVI surface, rounded to four decimals.
"""

from pathlib import Path

import numpy as np

import fembs

SPOT, RATE = 100.0, 0.03


def main(folder: Path = Path()) -> dict[str, float]:
    """Draw the fit as surface.png, and return the prices of a put under the surface and under a flat vol."""
    quotes = np.genfromtxt(fembs.sample_path("examples/quotes.csv"), delimiter=",", names=True)
    surface = fembs.fit_local_vol(quotes, spot=SPOT, rate=RATE)
    print(surface)
    surface.plot(folder / "surface.png")

    put, barrier, american = fembs.Put(strike=100), fembs.Barrier(upper=110), fembs.American()
    local = fembs.BlackScholes(rate=RATE, vol=surface)
    # The quoted vol of the same strike and maturity prices the European put, but not the barrier.
    (quoted,) = quotes["vol"][(quotes["strike"] == 100) & (quotes["maturity"] == 1)]
    flat = fembs.BlackScholes(rate=RATE, vol=quoted)
    up_and_out = fembs.Option(put, maturity=1.0, exercise=american, barrier=barrier)
    cases = {
        "American": (fembs.Option(put, maturity=1.0, exercise=american), local),
        "European barrier": (fembs.Option(put, maturity=1.0, barrier=barrier), local),
        "American barrier": (up_and_out, local),
        "American barrier, flat vol": (up_and_out, flat),
    }
    values = {}
    for name, (option, model) in cases.items():
        quote = fembs.price(option, model, spot=SPOT, tol=1e-3)
        print(f"{name:<28}{quote.value:.3f} ± {quote.error:.0e}")
        values[name] = quote.value
    return values


if __name__ == "__main__":
    main()
