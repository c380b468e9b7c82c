"""How far jumps carry the spot, and how quickly they smooth a kink."""

import math

import numpy as np

from .base import JumpLaw

# All are empirical.
_POWERS = np.geomspace(0.02, 200.0, 40)
"""The sizes of the moments over which Chernoff's bound is minimised, for a standard deviation of 1."""
_DISTANCES = np.geomspace(0.02, 200.0, 160)
"""The distances in log S at which the bound is tabulated, in the same units."""
_MAX_DISTANCE = 30.0
"""In log S. The spot is a martingale, so errors from further off are at most about e⁻³⁰ of the strike."""
_NARROWEST_SHARE = 0.02
"""The least `smoothing_width`, as a fraction of the total standard deviation."""


class Tails:
    """Chernoff's bounds on the move of log S under jumps and a diffusion, without the drift r − q.

    `deviation` is the diffusion's σ√T. The tails are exponential, so a fixed number of standard deviations
    would not bound them.
    """

    def __init__(self, law: JumpLaw, maturity: float, deviation: float) -> None:
        total_deviation = math.sqrt(deviation**2 + law.variance * maturity)
        unit = min(max(total_deviation, 1e-6), 1.0)
        sizes = _POWERS / unit
        self._distances = _DISTANCES * unit
        if unit < 0.3:
            # Rare jumps go much further than the standard deviation suggests.
            sizes = np.geomspace(_POWERS[0], sizes[-1], 2 * len(sizes))
            self._distances = np.geomspace(self._distances[0], _DISTANCES[-1], 2 * len(_DISTANCES))
        self._exponents = []
        for powers in (-sizes, 1 + sizes):
            moments = maturity * law.cumulant(powers) + deviation**2 * powers * (powers - 1) / 2
            self._exponents.append(
                (np.abs(powers) * self._distances[:, None] - moments).max(axis=1, initial=0.0)
            )
        self._exponents[1] = np.maximum(self._exponents[1], self._distances)

    def one_way(self, exponent: float, *, upward: bool) -> float:
        """Return the distance that is passed with a probability of at most e^(−exponent)."""
        return min(float(np.interp(exponent, self._exponents[upward], self._distances)), _MAX_DISTANCE)

    def round_trip(self, exponent: float) -> float:
        """Return the distance that paths go out to and come back from with at most that probability."""
        down, up = self._exponents
        return min(float(np.interp(exponent, down + up, self._distances)), _MAX_DISTANCE)


def smoothing_width(law: JumpLaw, time: float, deviation: float) -> float:
    """Return the width to which a kink has spread after a time, in which diffusion alone gives `deviation`.

    It is 2/ξ for the wavenumber ξ that has been damped by about e⁻², so rare large jumps hardly count.
    """
    y, rates = law.rule
    total_deviation = math.sqrt(deviation**2 + law.variance * time)
    if not total_deviation:
        return 0.0
    widths = total_deviation * np.geomspace(1, _NARROWEST_SHARE, 16)
    phases = 2 * (y / widths[:, None]) ** 2
    damping = time * (phases / (1 + phases)) @ rates
    damping += 2 * (deviation**2 + law.small_variance * time) / widths**2
    return max(float(np.interp(2.0, damping, widths)), deviation)
