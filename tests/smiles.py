"""Implied volatility surfaces with known properties, and Black's formula from QuantLib."""

import math

import numpy as np
import QuantLib as ql
from scipy.stats import norm


def ssvi(x, maturity, rho=-0.7, eta=1.1, power=0.45, level=0.2):
    """Gatheral and Jacquier's SSVI at the log moneyness x. It is free of arbitrage if η (1 + |ρ|) ≤ 2."""
    variance = level**2 * maturity
    skew = eta / (variance**power * (1 + variance) ** (1 - power)) * x
    return np.sqrt(variance / 2 * (1 + rho * skew + np.sqrt((skew + rho) ** 2 + 1 - rho**2)) / maturity)


def ssvi_quotes(maturities, deviations, rate=0.0, **shape):
    """A table with strikes so many deviations from the forward of a spot of 100."""
    maturity, z = (each.ravel() for each in np.meshgrid(maturities, deviations, indexing="ij"))
    x = z * shape.get("level", 0.2) * np.sqrt(maturity)
    return {
        "strike": 100 * np.exp(x + rate * maturity),
        "maturity": maturity,
        "vol": ssvi(x, maturity, **shape),
    }


def absorbed_normal_call(spot, strike, deviation):
    """The call under dS = σ dW with absorption at 0 and no rates, by reflection."""

    def bachelier(gap):
        return gap * norm.cdf(gap / deviation) + deviation * norm.pdf(gap / deviation)

    return bachelier(spot - strike) - bachelier(-spot - strike)


def black_vol(side, strike, forward, maturity, undiscounted):
    """The implied vol of a call (side 1) or a put (side −1)."""
    deviation = ql.blackFormulaImpliedStdDev(side, strike, forward, undiscounted, 1.0, 0.0, 0.3, 1e-13, 200)
    return deviation / math.sqrt(maturity)
