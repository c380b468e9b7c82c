"""An American put with cash dividends under a volatility skew, and the flat vol that gives its price."""

import numpy as np

import fembs


def main(skew: float = 0.1) -> tuple[fembs.Quote, float]:
    """Return the quote and the implied volatility."""
    option = fembs.Option(fembs.Put(strike=100), maturity=1.0, exercise=fembs.American())
    model = fembs.BlackScholes(
        rate=0.03,
        vol=lambda spot, t: 0.15 - skew * np.tanh(np.log(spot / 100)),
        dividends=[fembs.Dividend(time, cash=1) for time in (0.2, 0.45, 0.7, 0.95)],
    )
    quote = fembs.price(option, model, spot=100)
    vol = fembs.implied_vol(option, model, spot=100, value=quote.value)
    print(f"value {quote.value:.4f} ± {quote.error:.0e}, delta {quote.delta:.4f}, implied vol {vol:.4f}")
    return quote, vol


if __name__ == "__main__":
    main()
