"""Rates as functions of time, with their integrals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ..arrays import Array
from ..errors import InputError
from .functions import PANEL_POINTS, sample, smooth_panels

_TO_POWERS = np.linalg.inv(np.vander(PANEL_POINTS))


class FlatCurve:
    """A constant rate."""

    breaks: tuple[float, ...] = ()

    def __init__(self, level: float) -> None:
        self._level = level

    def __call__(self, t: Any) -> Any:
        """Return the rate at time t."""
        return self._level

    def integral(self, t: Any) -> Any:
        """Return the integral of the rate from today to time t."""
        return self._level * t


class FunctionCurve:
    """A user's rate f(t) up to a maturity. Its `breaks` are the times at which it jumps or bends."""

    def __init__(self, name: str, function: Callable[..., Any], maturity: float) -> None:
        self._name, self._function = name, function
        edges, breaks = smooth_panels(self, 0.0, maturity)
        self.breaks = tuple(breaks.tolist())
        widths = np.diff(edges)
        values = self(edges[:-1] + widths * PANEL_POINTS[:, None])
        powers = _TO_POWERS @ (values - values[0]) / widths ** np.arange(8, -1, -1)[:, None]
        powers[-1] += values[0]
        self.integral = PPoly(powers, edges).antiderivative()

    def __call__(self, t: Any) -> Array:
        """Return the rate at time t."""
        values = sample(self._name, self._function, t)
        bad = ~np.isfinite(values)
        if bad.any():
            when = np.asarray(t)[bad][0]
            raise InputError(f"{self._name} is {values[bad][0]} at time {when:g}; it must be finite")
        return values


def curve(name: str, rate: float | Callable[..., Any], maturity: float) -> FlatCurve | FunctionCurve:
    """Wrap a number or a function of time."""
    if not callable(rate):
        return FlatCurve(rate)
    return FunctionCurve(name, rate, maturity) if maturity > 0 else FlatCurve(float(sample(name, rate, 0.0)))
