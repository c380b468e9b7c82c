"""How densely a user's payoffs, rates and volatilities are sampled, and what is found in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.payoffs import Payoff
from ..errors import InputError
from ..util.arrays import Array
from ..util.panels import LineFunction, Panels, fit_panels
from .coordinates import LOG, Coordinates

# The samples across an interval. A feature is sure to be seen if it is wider than their spacing.
PAYOFF_SAMPLES = 30_000
TIME_SAMPLES = 4000
SURFACE_SAMPLES = 1000

LINES_PER_DEVIATION = 2
"""The number of spots in each standard deviation of log S at which a volatility is sampled in time."""

JUST_AFTER_TODAY = 1e-12
"""The share of the maturity at which a function is called in place of t = 0, where it may be singular."""

JUMP_MARGIN = 5e-12
"""A step along an axis that is sure to get past a jump of a payoff, whose place is known only to rounding."""

_NEGLIGIBLE_SHARE = 2e-11
"""The share of a function's integral that may be left out near t = 0. It is empirical."""


@dataclass(frozen=True)
class ResolvedPayoff(Payoff):
    """A user's payoff with all its kinks, and with the panels along an axis on which it is smooth."""

    panels: Panels = field(kw_only=True, compare=False, repr=False)
    axis: Coordinates = field(kw_only=True, compare=False, repr=False)

    @cached_property
    def splits(self) -> Sequence[float]:
        """The kinks, and the ends of the panels."""
        edges = self.panels.edges
        # The edges beside a declared kink would only add slivers.
        declared = _positions(self.kinks, self.axis)
        nearest = np.searchsorted(declared, edges - 1e-9 * np.ptp(edges))
        apart = np.append(declared, np.inf)[nearest] > edges + 1e-9 * np.ptp(edges)
        return (*self.kinks, *self.axis.spot(edges[apart]).tolist())


def _positions(kinks: Sequence[float], axis: Coordinates) -> Array:
    return axis.position(np.array([kink for kink in kinks if kink > 0 or axis is not LOG]))


def resolve_payoff(payoff: Payoff, low: float, high: float, axis: Coordinates = LOG) -> ResolvedPayoff:
    """Search a payoff for kinks and narrow features, between two positions on an axis."""
    declared = _positions(payoff.kinks, axis)
    panels = fit_panels(
        lambda _, x: payoff(axis.spot(x)), 0.0, low, high, samples=PAYOFF_SAMPLES, known=declared
    )
    found = [
        float(axis.spot(x))
        for x in panels.breaks.positions.tolist()
        if np.abs(declared - x).min(initial=np.inf) > 1e-7 * (high - low)
    ]
    return ResolvedPayoff(payoff.function, kinks=(*payoff.kinks, *found), panels=panels, axis=axis)


def fit_in_time(
    name: str,
    function: LineFunction,
    lines: ArrayLike,
    maturity: float,
    *,
    samples: int = TIME_SAMPLES,
    known: ArrayLike = (),
    unit: float = 0.0,
    lenient: bool = False,
) -> Panels:
    """Approximate a function of time up to the maturity. It may have an integrable singularity at t = 0."""
    column = np.atleast_1d(np.asarray(lines, dtype=float))[:, None]
    times = maturity * np.array([JUST_AFTER_TODAY, 0.11, 0.31, 0.59, 0.87])
    values = np.abs(function(column, times))
    whole = maturity * max(values[:, 1:].max(), unit)
    # Start so early that the integral before the start is negligible.
    start = times[0]
    first = values[:, 0].max()
    while start * first > _NEGLIGIBLE_SHARE * whole > 0:
        start *= 1e-4
        if start < 1e-140 * maturity:
            raise InputError(f"{name} grows so fast towards t = 0 that its integral is not finite")
        first = np.abs(function(column, np.array([start]))).max()
    return fit_panels(
        function, column[:, 0], start, maturity, samples=samples, known=known, unit=unit, lenient=lenient
    )


def after_today(t: ArrayLike, maturity: float) -> Array:
    """Replace t = 0 by a time just after it."""
    return np.where(np.greater(t, 0), t, JUST_AFTER_TODAY * maturity)
