"""The error of a refinement sequence whose differences fall slowly, or not at all."""

from collections.abc import Sequence

import numpy as np

from ..util.arrays import Array

# All are empirical.
_COARSE_ERROR = 1e-5
"""The usual error of a coarse level, as a fraction of the contract's size."""
_CONTRACTION = 0.5
"""If the differences fall by this ratio or faster, the last one bounds the error."""
_SLOWEST_RATIO = 0.8
"""The largest ratio of differences for which the geometric series is trusted."""
_PLATEAU_SAFETY = 4.0


def slow_convergence_error(differences: Sequence[Array], tol: float, scale: float) -> Array:
    """Return the error that remains where the last difference d is more than half the one before.

    With ρ for the ratio of the last two differences, there are three cases:

    - They still fall. The further levels would add up to dρ/(1 − ρ), and the error is twice that.
    - They have stopped falling, but are well below an earlier difference or a coarse level's usual error
      on a contract of the size `scale`. They then measure noise, and the error is a multiple of them.
    - Otherwise the error is unknown, and so infinite.

    Where the differences fall faster, or d is far below `tol`, the result is 0.
    """
    last = differences[-1]
    negligible = tol / 100
    if len(differences) == 1:
        return np.where(last <= negligible, 0.0, np.inf)
    before = differences[-2]
    larger = np.maximum(last, differences[-2])
    ratio = last / np.maximum(before, 1e-300 + last / 2)
    capped_ratio = np.minimum(ratio, _SLOWEST_RATIO)
    plateau = larger <= np.max(differences, axis=0, initial=_COARSE_ERROR * scale) / _PLATEAU_SAFETY
    return np.select(
        [(last <= negligible) | (ratio <= _CONTRACTION), ratio <= _SLOWEST_RATIO, plateau],
        [0.0, 2 * last * capped_ratio / (1 - capped_ratio), _PLATEAU_SAFETY * larger],
        np.inf,
    )
