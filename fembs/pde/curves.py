"""Rates as functions of time, with their integrals."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import Legendre, Polynomial

from ..errors import InputError
from ..util.arrays import Array
from ..util.functions import sample
from ..util.panels import DEGREE, Panels
from ..util.partition import dense_integrals, split_evenly
from .sampling import TIME_SAMPLES, after_today, fit_in_time

RATE_UNIT = 0.01
"""The size beside which the rounding errors of a rate near zero are judged."""

# Row k holds the coefficients of the Legendre polynomial of degree k on [0, 1], from the highest power down.
_TO_POWERS = np.array(
    [
        np.pad(Legendre.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef, (0, DEGREE - k))[::-1]
        for k in range(DEGREE + 1)
    ]
)
_GOOD_INTEGRAL = 1e-10
_DENSER = 16
_ZERO_RATE = 1e-10


class FlatCurve:
    """A constant rate."""

    breaks: tuple[float, ...] = ()
    sign_changes: tuple[float, ...] = ()
    error = 0.0

    def __init__(self, level: float) -> None:
        self._level = level

    def __call__(self, t: Any) -> Any:
        """Return the rate at time t."""
        return self._level

    def integral(self, t: float | Array) -> Any:
        """Return the integral of the rate from today to time t."""
        return self._level * t


class FunctionCurve:
    """A user's rate f(t) up to a maturity.

    Attributes
    ----------
    panels : Panels
        Its approximation by polynomials.
    breaks : tuple of float
        The times at which it jumps or bends.
    error : float
        How far `integral` is from a quadrature at other times, at worst.
    """

    def __init__(self, name: str, function: Callable[..., Any], maturity: float) -> None:
        self._name, self._function, self._maturity = name, function, maturity
        for samples in (TIME_SAMPLES, _DENSER * TIME_SAMPLES):
            self.panels = fit_in_time(name, self.on_line, 0.0, maturity, samples=samples, unit=RATE_UNIT)
            self.error = self._quadrature_error(self.panels, samples)
            if self.error <= _GOOD_INTEGRAL:
                break
        self.breaks = tuple(self.panels.breaks.positions.tolist())
        self._edges = np.append(self.panels.left, maturity)
        # In the variable that counts panels, all have width 1, however small they are in time.
        powers = (self.panels.series @ _TO_POWERS).T * self.panels.width
        self._antiderivative = scipy.interpolate.PPoly(powers, np.arange(len(self._edges))).antiderivative()

    def __call__(self, t: Any) -> Array:
        """Return the rate at time t."""
        values = sample(self._name, self._function, after_today(t, self._maturity))
        bad = ~np.isfinite(values)
        if bad.any():
            when = np.asarray(t)[bad][0]
            raise InputError(f"{self._name} is {values[bad][0]} at time {when:g}; it must be finite")
        return values

    def on_line(self, line: Array, t: Array) -> Array:
        """Return the rate as a function of two variables, of which it ignores the first."""
        return self(t + 0 * line)

    def integral(self, t: float | Array) -> Array:
        """Return the integral of the rate from today to time t."""
        return self._antiderivative(np.interp(t, self._edges, self._antiderivative.x))

    def _quadrature_error(self, panels: Panels, samples: int) -> float:
        edges = np.append(panels.left, self._maturity)
        checked = dense_integrals(self.on_line, np.zeros(1), edges, samples // 2)[0]
        return float(np.abs(np.cumsum(checked - panels.integrals)).max())

    @cached_property
    def times(self) -> Array:
        """Times between which the rate is nearly linear."""
        return split_evenly(self._edges, 4)

    @cached_property
    def sign_changes(self) -> tuple[float, ...]:
        """The times at which the rate turns positive or negative, where its integral may be extreme."""

        def signs(t: Array) -> Array:
            rates = self(t)
            return np.sign(rates) * (np.abs(rates) > _ZERO_RATE)

        found = signs(self.times)
        (changes,) = np.nonzero(np.diff(found))
        early, late = self.times[changes], self.times[changes + 1]
        for _ in range(32 if len(changes) else 0):
            middle = (early + late) / 2
            same = signs(middle) == found[changes]
            early, late = np.where(same, middle, early), np.where(same, late, middle)
        return tuple(late.tolist())


TermStructure = FlatCurve | FunctionCurve


def curve(name: str, rate: float | Callable[..., Any], maturity: float) -> TermStructure:
    """Wrap a number or a function of time."""
    if not callable(rate):
        return FlatCurve(rate)
    return FunctionCurve(name, rate, maturity) if maturity > 0 else FlatCurve(float(sample(name, rate, 0.0)))
