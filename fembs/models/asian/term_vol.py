"""The check that a volatility depends on time alone, and not on the spot."""

import math

import numpy as np

from ...errors import InputError
from ...pde.sampling import SURFACE_SAMPLES
from ...util.arrays import Array
from ..black_scholes.market import LognormalProblem

# The sampling is empirical. Each spot gets some times, and neighbouring spots get different ones.
_TIMES_PER_SPOT = 16
_PHASES = 32
_DEVIATIONS = 6.0
_MAX_MARGIN = 30.0
_ROUNDING = 1e-13


def check_time_alone(problem: LognormalProblem, level: float, deviation: float, until: float) -> None:
    """Refuse a vol that differs from its value at the spot `level`, at a time up to `until`.

    The spots are sampled as densely as for a local volatility. They cover the paths from `level` and from the
    problem's states, for a standard deviation of log S of `deviation`.
    """
    margin = min(_DEVIATIONS * deviation + deviation**2 / 2, _MAX_MARGIN)
    margin += abs(float(problem.log_growth(0.0, until))) + 0.1
    logs = np.log(np.append(problem.states[problem.states > 0], level))
    near = math.log(level) + np.linspace(-margin, margin, SURFACE_SAMPLES)
    wide = np.linspace(logs.min() - margin, logs.max() + margin, SURFACE_SAMPLES)
    # Neighbouring spots have different times, so that together they cover the period densely.
    all_times = (np.arange(_TIMES_PER_SPOT * _PHASES) + 0.5) * until / (_TIMES_PER_SPOT * _PHASES)
    which = np.arange(2 * SURFACE_SAMPLES)[:, None] % _PHASES + _PHASES * np.arange(_TIMES_PER_SPOT)
    spots, times = np.broadcast_arrays(np.exp(np.append(near, wide))[:, None], all_times[which])
    local: Array = problem.vol(spots, times)
    central: Array = problem.vol(level, all_times)[which]
    if (differs := np.abs(local - central) > _ROUNDING * central).any():
        spot, t, here, there = (each[differs][0] for each in (spots, times, local, central))
        raise InputError(
            f"an Asian cannot take a local vol: at time {t:g} it is {here:g} at spot {spot:g} but {there:g} "
            f"at {level:g}, and the reduction to one dimension needs a spot that scales; use a number, or a "
            "vol that depends on time alone"
        )
