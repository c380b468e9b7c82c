"""Price a European put to eight decimals, and check it against the formula."""

import fembs


def main(tol: float = 1e-8) -> tuple[float, float]:
    """Return the price and its true error."""
    option = fembs.Option(fembs.Put(strike=100), maturity=1.0)
    model = fembs.BlackScholes(rate=0.03, vol=0.15)
    quote = fembs.price(option, model, spot=100, tol=tol)
    error = abs(quote.value - fembs.closed_form(option, model, spot=100).value)
    print(f"value {quote.value:.8f}, delta {quote.delta:.6f}; error {error:.1e}, estimated {quote.error:.1e}")
    return quote.value, error


if __name__ == "__main__":
    main()
