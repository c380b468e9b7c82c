"""Check the solver under a local volatility, against a solution that a source term makes exact."""

from typing import Any

import numpy as np

import fembs

RATE = 0.03


def vol(spot: Any, t: float) -> Any:
    """Return a volatility with a skew and a term structure."""
    return 0.15 + 0.15 * np.exp(-spot / 100) + t / 20


def exact(spot: Any, t: float) -> Any:
    """Return the chosen solution."""
    return np.exp(t) * np.sin(spot / 20)


def source(spot: Any, t: float) -> Any:
    """Return f in V_t + ½σ²S² V_SS + r S V_S − r V + f = 0."""
    value, delta = exact(spot, t), np.exp(t) * np.cos(spot / 20) / 20
    return -(value - 0.5 * (vol(spot, t) * spot / 20) ** 2 * value + RATE * (spot * delta - value))


def main(degree: int = 3) -> fembs.Study:
    """Return the study, whose orders are p + 1 in L2 and p in H1."""
    return fembs.study(
        fembs.Option(fembs.Payoff(lambda spot: exact(spot, 1.0)), maturity=1.0),
        fembs.BlackScholes(rate=RATE, vol=vol),
        space=fembs.FiniteElements("legendre", degree=degree, cells=32, mesh="uniform"),
        domain=(0, 200),
        source=source,
        reference=exact,
        levels=3,
    )


if __name__ == "__main__":
    print(main())
