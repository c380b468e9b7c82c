"""A check that a domain is wide enough, which does not use the length scales that chose it.

At each end the far field replaces the true price. That is wrong only on paths that go from the spot to the
end, and from there to a strike or a barrier. So the error is at most the size of the contract times the
product of two hitting probabilities, and these solve the pricing equation without its discounting.
"""

import itertools

import numpy as np

from ....pde.one_factor import OneFactorProblem
from ....pde.resolution import Resolution
from ....stepping import kernels
from ....util.arrays import Array
from ....util.partition import split_evenly

# These are empirical.
_MOST_NODES = 800
_MOST_STEPS = 2400
_PARTS = 4
"""The steps in each interval of the grid that resolves the coefficients."""
_BLOCK = 1_000_000
"""The limit on nodes times steps for the coefficients that are held in memory at once."""
# The columns of the probabilities: of reaching each end, and of getting from each end to a kink or a barrier.
_TO_LOWER, _TO_UPPER, _FROM_LOWER, _FROM_UPPER = range(4)


def truncation_errors(
    problem: OneFactorProblem, resolution: Resolution, starts: Array, size: float, deviations: float
) -> Array:
    """Bound the error, in money, from the lower and from the upper end of a resolution's domain.

    `size` bounds the time value, and `deviations` says how far into the tails the bound has to be sharp.
    """
    # At z deviations, n steps and a spacing h overstate a normal tail by exp(z⁴/8n + z⁴h²/24).
    scales = problem.scales
    widths = scales.drift / scales.deviation
    x = resolution.even_points(max(deviations**2 / 4, widths), _MOST_NODES)
    steps = min(deviations**4 / 8 + (deviations * widths) ** 2 / 2, _MOST_STEPS)

    spots = problem.axis.spot(x)
    lowest, highest = scales.outermost_levels
    targets = np.zeros((len(x), 4), dtype=bool)
    targets[0, _TO_LOWER] = targets[-1, _TO_UPPER] = True
    targets[:, _FROM_LOWER] = np.append(spots[1:], np.inf) > lowest
    targets[:, _FROM_UPPER] = np.append(-np.inf, spots[:-1]) < highest
    today, peaks = _hitting_probabilities(problem, resolution, x, targets, steps)

    reached = np.array([np.interp(starts, x, today[:, end]).max() for end in (_TO_LOWER, _TO_UPPER)])
    returns = peaks[[0, -1], [_FROM_LOWER, _FROM_UPPER]]
    return reached * scales.far_field_errors(spots[[0, -1]], returns, size)


def _hitting_probabilities(
    problem: OneFactorProblem, resolution: Resolution, x: Array, targets: Array, steps: float
) -> tuple[Array, Array]:
    """Return the probabilities of hitting each target before expiry: from today, and from the worst time."""
    dates = np.array(resolution.dates)
    counts = np.ceil(steps / _PARTS * np.diff(problem.scales.clock(dates))).astype(int)
    times = split_evenly(resolution.time_grid(dates, np.maximum(counts, 1)), _PARTS)
    spots = problem.axis.spot(x)
    u = targets.astype(float)
    peaks = u.copy()
    stops = {0, len(times) - 1, *range(0, len(times), _BLOCK // len(x))}
    stops.update(np.searchsorted(times, list(problem.schedule.dividends)).tolist())
    for last, first in itertools.pairwise(sorted(stops, reverse=True)):
        u = _before_dividends(problem, times[last], spots, u)
        late, early = times[first + 1 : last + 1][::-1], times[first:last][::-1]
        lengths = (late - early)[:, None] + 0 * spots
        diffusion, drift, _ = problem.terms(
            spots, early[:1, None] if problem.steady else (late + early)[:, None] / 2
        )
        kernels.hitting.march_hitting(spots, 2 * diffusion * lengths, drift * lengths, targets, u, peaks)
    return _before_dividends(problem, 0.0, spots, u), peaks


def _before_dividends(problem: OneFactorProblem, t: float, spots: Array, u: Array) -> Array:
    for dividend in problem.schedule.dividends.get(t, ()):
        u = np.column_stack([np.interp(dividend.after(spots), spots, column) for column in u.T])
    return u
