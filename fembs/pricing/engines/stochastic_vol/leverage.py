"""Where a leverage function bends or jumps in the spot, so that a mesh can have lines there."""

import numpy as np

from ....models.heston.extended import ExtendedHestonProblem
from ....pde.sampling import SURFACE_SAMPLES
from ....util.arrays import Array
from ....util.panels import distinct, fit_panels

# All are empirical.
_TIMES = np.array([0.03, 0.27, 0.51, 0.73, 0.97])
"""The shares of the maturity at which the leverage is searched."""
_THIN = 1e-7
"""Half the width of the cell that holds a jump, as a share of the range that is searched."""
_JUMP = 1e-4
"""The relative change across such a cell that counts as a jump."""


def leverage_breaks(problem: ExtendedHestonProblem, low: float, high: float) -> Array:
    """Return the log spots between two ends at which a mesh should have lines.

    A kink gets one. Coefficients are interpolated continuously, so a jump gets a thin cell of its own.
    """

    def leverage(t: Array, x: Array) -> Array:
        return problem.leverage(np.exp(x), t)

    times = _TIMES[: 1 if problem.steady else None] * problem.maturity
    span = high - low
    panels = fit_panels(leverage, times, low, high, samples=SURFACE_SAMPLES, lenient=True)
    breaks = distinct(panels.breaks.positions, span)
    below, above = (leverage(times[:, None], breaks + side * _THIN * span) for side in (-1, 1))
    jumps = (np.abs(above - below) > _JUMP * (above + below)).any(axis=0)
    return np.concatenate([breaks[~jumps], breaks[jumps] - _THIN * span, breaks[jumps] + _THIN * span])
