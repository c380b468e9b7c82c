"""The check that a volatility is smooth: dense samples are compared with a polynomial through a few.

The samples are as dense as those of the general engine, so the same features are sure to be seen.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ....pde.sampling import JUST_AFTER_TODAY, LINES_PER_DEVIATION, SURFACE_SAMPLES, TIME_SAMPLES
from ....stepping import kernels
from ....stepping.kernels import WIDTH, aligned_zeros
from ....util.arrays import Array
from .frame import Domain, Frame
from .steps import NOISE_GAIN, Steps

_GROUP = 4 * WIDTH
"""A panel's samples are a multiple of this."""
_SAMPLES = _GROUP * math.ceil((SURFACE_SAMPLES + 1) / _GROUP)
_LINE = np.linspace(0, 1, _SAMPLES)
_TIMES = np.linspace(JUST_AFTER_TODAY, 1, _SAMPLES)[None]
# At the strike there are several panels of that size, as rows that overlap by a block.
_PANELS = math.ceil(TIME_SAMPLES / (_SAMPLES - WIDTH))
_STRIKE_TICKS = (_SAMPLES - WIDTH) * np.arange(_PANELS)[:, None] + np.arange(_SAMPLES)
_STRIKE_TIMES = np.interp(_STRIKE_TICKS, [0, _STRIKE_TICKS.max()], [JUST_AFTER_TODAY, 1])
_SLICES = np.linspace(JUST_AFTER_TODAY, 1, 10)[:, None]
_MOST_LINES = 128

# All are empirical.
_TIME_DEGREES = 5, 12, 24, 44
_SPOT_DEGREE = 16
_CELL_DEVIATIONS = 1.8, 0.9, 0.45
_SPOT_GAIN = 3.0
"""How much the mesh's quadrature can amplify a misfit."""


class Smoothness(NamedTuple):
    """What the samples show.

    Attributes
    ----------
    misfit : float
        A bound on the relative error in σ² from the detail that the polynomials miss.
    cell : float
        The widest cell on which σ² is a polynomial of moderate degree.
    variances : ndarray
        The Chebyshev series of σ² in time, with a column for each line.
    """

    misfit: float
    cell: float
    variances: Array

    def missed_by(self, steps: Steps) -> float:
        """Return the largest share of ∫ σ² dt on a line that the steps' quadrature has missed at any time."""
        sums = steps.moments(len(self.variances) - 1).dot(self.variances)
        return max(np.abs(sums[1:] / sums[0]).ravel().tolist())


@cache
def _interpolation(samples: int, degree: int) -> tuple[Array, Array, Array]:
    """Return the samples nearest to Chebyshev's points, the map to a series, and the Lagrange basis."""
    picks = np.rint((samples - 1) * (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2).astype(int)
    at_samples = chebyshev.chebvander(np.linspace(-1, 1, samples), degree)
    to_series = np.linalg.inv(at_samples[picks])
    cardinals = (at_samples @ to_series).reshape(-1, 4, WIDTH, degree + 1).transpose(0, 3, 1, 2)
    aligned = aligned_zeros(*cardinals.shape)
    aligned[:] = cardinals
    return picks, to_series, aligned


def _misfit(vols: Array, samples: int, degree: int, limit: float) -> float:
    picks, _, cardinals = _interpolation(samples, degree)
    return kernels.interpolation.variance_misfit(vols.reshape(len(vols), -1, WIDTH), picks, cardinals, limit)


def _in_time(vols: Array, allowed: float) -> tuple[float, int]:
    """Raise the degree until the lines fit; return the misfit as the steps can amplify it, and the degree."""
    for degree in _TIME_DEGREES:
        if (misfit := NOISE_GAIN * _misfit(vols, _SAMPLES, degree, allowed / NOISE_GAIN)) <= allowed:
            break
    return misfit, degree


class Survey:
    """The sampling of one volatility. It starts at the strike, where most rough ones can be rejected.

    Attributes
    ----------
    deviation : float
        About σ√T at the strike.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._at_strike = frame.vols_at_spots(np.array([[frame.strike]] * _PANELS), _STRIKE_TIMES)
        some = self._at_strike.ravel()[32::64]
        self.deviation = math.sqrt(some.dot(some) / len(some) * frame.maturity)

    def misfit_at_strike(self, allowed: float) -> float:
        """Return the misfit in time at the strike, at the lowest degree that brings it within `allowed`."""
        return _in_time(self._at_strike, allowed)[0]

    def across(self, domain: Domain, allowed: float) -> Smoothness | None:
        """Sample the spots that a domain covers at any time. Return None if the misfit exceeds `allowed`."""
        frame = self._frame
        least, most = self._frame.growth_range()
        low = math.log(frame.strike) + domain.low - most
        width = domain.high - domain.low + most - least
        deviations = width / domain.deviation
        if LINES_PER_DEVIATION * deviations > _MOST_LINES:
            return None

        spots = np.exp(low + width * _LINE)
        slices = frame.vols_at_spots(spots[None], _SLICES)
        # The mass matrix integrates 1/σ², which shows a dip towards 0 as a peak.
        inverses = 1 / slices
        for cell in _CELL_DEVIATIONS:
            samples = _GROUP * min(math.ceil(_SAMPLES / _GROUP * cell / deviations), _SAMPLES // _GROUP)
            # Beyond this degree, two of Chebyshev's points would share a sample.
            degree = min(_SPOT_DEGREE, int(1.6 * math.sqrt(samples)))
            if (in_spot := _SPOT_GAIN * _misfit(inverses, samples, degree, allowed / _SPOT_GAIN)) <= allowed:
                break
        else:
            return None

        stride = int((_SAMPLES - 1) / (LINES_PER_DEVIATION * deviations))
        vols = frame.vols_at_spots(spots[(_SAMPLES - 1) % stride // 2 :: stride, None], _TIMES)
        in_time, degree = _in_time(vols, allowed)
        if not in_time <= allowed:
            return None
        picks, to_series, _ = _interpolation(_SAMPLES, degree)
        picked = vols.take(picks, axis=1).T
        return Smoothness(in_spot + in_time, cell * domain.deviation, to_series.dot(picked * picked))
