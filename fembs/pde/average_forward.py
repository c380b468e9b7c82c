"""The forward of an average: how much of it is still to be fixed at each time."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from ..contracts.schedule import Schedule
from ..util.arrays import Array
from .curves import FunctionCurve, TermStructure

_POINTS, _WEIGHTS = leggauss(10)
"""This rule is exact to rounding on an interval over which the forward changes by a factor of e."""


class AverageForward:
    """Forwards under a rate, a yield and proportional dividends, for a spot of 1 today.

    With G(s) the forward of the spot, the part of the average after time t has the forward h(t), which is
    ∫ G ds / T from t to T, or Σ G(tᵢ) / n over the later fixings.
    A dividend comes before a fixing of its date.
    """

    def __init__(self, schedule: Schedule, rate: TermStructure, dividend_yield: TermStructure) -> None:
        self._schedule = schedule
        self._rate = rate
        self._yield = dividend_yield
        paid = sorted((t, each.fraction) for t, dividends in schedule.dividends.items() for each in dividends)
        self._ex_dates = np.array([t for t, _ in paid])
        self._kept = np.cumprod([1.0, *(1 - fraction for _, fraction in paid)])

    def _log_growth(self, t: Array) -> Array:
        return self._rate.integral(t) - self._yield.integral(t)

    def of_spot(self, t: ArrayLike) -> Array:
        """Return G(t), after any dividend at t."""
        times = np.asarray(t, dtype=float)
        return np.exp(self._log_growth(times)) * self._kept[np.searchsorted(self._ex_dates, times, "right")]

    def after(self, t: ArrayLike) -> Array:
        """Return h(t), without any fixing at t."""
        times = np.asarray(t, dtype=float)
        edges, tails = self._tails
        following = np.searchsorted(edges, times, "right")
        if self._schedule.fixings is not None:
            return tails[following]
        ends = edges[np.minimum(following, len(edges) - 1)]
        return tails[following] + _integrals(self.of_spot, times, ends) / (edges[-1] or 1.0)

    @cached_property
    def today(self) -> float:
        """The part of the average that today's spot fixes."""
        fixings = self._schedule.fixings
        if fixings is None:
            return 0.0 if self._schedule.maturity else float(self.of_spot(0.0))
        return float(self.of_spot(0.0)) * fixings.get(0.0, 0) / (sum(fixings.values()) or 1)

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """Increasing times, and the forward of the part of the average from each on, followed by 0."""
        fixings = self._schedule.fixings
        if fixings is not None:
            edges, counts = np.array(list(fixings)), np.array(list(fixings.values()))
            parts = self.of_spot(edges) * counts / (counts.sum() or 1)
        else:
            edges = self._smooth_pieces(self._schedule.event_dates)
            parts = np.append(_integrals(self.of_spot, edges[:-1], edges[1:]) / (edges[-1] or 1.0), 0.0)
        return edges, np.append(parts[::-1].cumsum()[::-1], 0.0)

    def _smooth_pieces(self, dates: Sequence[float]) -> Array:
        curves = [each.times for each in (self._rate, self._yield) if isinstance(each, FunctionCurve)]
        edges = np.unique(np.concatenate([dates, *curves]))
        variation = np.abs(np.diff(self._log_growth(edges))).sum()
        return np.union1d(edges, np.linspace(0, dates[-1], math.ceil(variation) + 1))


def _integrals(function: Callable[[Array], Array], starts: Array, ends: Array) -> Array:
    halves = (ends - starts) / 2
    return function(starts[..., None] + halves[..., None] * (1 + _POINTS)) @ _WEIGHTS * halves
