"""The volatility smile of a Heston model that breaks the Feller condition, from one solve."""

import numpy as np

import fembs


def main(maturity: float = 1.0) -> dict[str, np.ndarray]:
    """Return strikes, the calls' prices by finite elements and by Heston's integral, and implied vols."""
    model = fembs.Heston(rate=0.02, v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.7, correlation=-0.7)
    flat = fembs.BlackScholes(rate=model.rate, vol=0.2)
    strikes = np.array([70.0, 85.0, 100.0, 115.0, 130.0])

    # A price scales with spot and strike together, so other strikes are other spots of one contract.
    call, spots = fembs.Option(fembs.Call(100), maturity), 100 * 100 / strikes
    values = fembs.price(call, model, spot=spots).value
    return {
        "strikes": strikes,
        "values": values * strikes / 100,
        "formula": fembs.closed_form(call, model, spot=spots).value * strikes / 100,
        "vols": fembs.implied_vol(call, flat, spot=spots, value=values),
    }


if __name__ == "__main__":
    print("strike      value    formula     vol")
    for row in zip(*main().values(), strict=True):
        print("{:6.0f} {:10.5f} {:10.5f} {:7.2%}".format(*row))
