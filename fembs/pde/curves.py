"""A rate or a yield over an option's life, with its integral: of a number, a `Curve` or a function."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import Legendre, Polynomial

from ..contracts.curve import Curve, Forwards, forwards_of, shifted_curve
from ..errors import InputError
from ..util.arrays import Array
from ..util.functions import sample
from ..util.panels import DEGREE, Panels
from ..util.partition import dense_integrals, split_evenly, with_breaks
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
# All are empirical.
_GOOD_INTEGRAL, _DENSER = 1e-10, 16
"""A function whose integral has a larger error than the first is sampled so many times more densely."""
_ZERO_RATE = 1e-10
"""A smaller rate has no sign."""
_ROUNDING = 1e-13
"""By how much ∫ r dt may change when pillars with equal forward rates are dropped."""
_SHORTEST_PIECE = 1e-6
"""The share of the maturity below which a time step cannot follow one forward rate."""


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
        self._name = name
        self._function = function
        self._maturity = maturity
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
        found = _signs(self(self.times))
        (changes,) = np.nonzero(np.diff(found))
        early, late = self.times[changes], self.times[changes + 1]
        for _ in range(32 if len(changes) else 0):
            middle = (early + late) / 2
            same = _signs(self(middle)) == found[changes]
            early, late = np.where(same, middle, early), np.where(same, late, middle)
        return tuple(late.tolist())


class PillarCurve(FunctionCurve):
    """A `Curve` up to a maturity. Its breaks and its integral are known, so nothing is sampled.

    `dates` are the times from today to maturity at which something happens to the contract.
    """

    def __init__(self, given: Curve, dates: Sequence[float]) -> None:
        forwards = forwards_of(given)
        maturity = dates[-1]
        edges = np.append(forwards.starts[forwards.starts < maturity], maturity)
        self._edges = _spread_out(_without_equal_rates(edges, forwards), dates)
        starts = self._edges[:-1]
        integrals = forwards.integral(self._edges)
        # Where a piece is one of the curve's own, its rate is known to more digits than a difference gives.
        rates = np.diff(integrals) / np.diff(self._edges)
        own = np.diff(edges.searchsorted(self._edges)) == 1
        own &= np.isin(starts, edges) & np.isin(self._edges[1:], edges)
        self._forwards = Forwards(starts, np.where(own, forwards.rate(starts), rates), integrals[:-1])
        self.breaks = tuple(starts[1:].tolist())
        self.error = 0.0

    def __call__(self, t: Any) -> Array:
        """Return the rate just after time t or, at maturity, just before it."""
        return self._forwards.rate(t)

    def integral(self, t: float | Array) -> Array:
        """Return the integral of the rate from today to time t."""
        return self._forwards.integral(t)

    @cached_property
    def panels(self) -> Panels:  # type: ignore[override]
        """The pieces, each as a polynomial of degree 0."""
        starts, rates, _ = self._forwards
        series = np.pad(rates[:, None], ((0, 0), (0, DEGREE)))
        zeros = np.zeros(len(rates))
        widths = np.diff(self._edges)
        maturity = self._edges[-1]
        return Panels(self.on_line, 0.0, maturity, zeros, starts, widths, series, zeros, zeros > 0)

    @cached_property
    def times(self) -> Array:
        """Today, the pillars and the maturity."""
        return self._edges

    @cached_property
    def sign_changes(self) -> tuple[float, ...]:
        """The pillars at which the rate turns positive or negative."""
        starts, rates, _ = self._forwards
        return tuple(starts[1:][np.diff(_signs(rates)) != 0].tolist())


def _signs(rates: Array) -> Array:
    return np.sign(rates) * (np.abs(rates) > _ZERO_RATE)


def _without_equal_rates(edges: Array, forwards: Forwards) -> Array:
    """Drop the pillars at which the forward rate changes only by rounding, as in a table of every day."""
    if len(edges) == 2:
        return edges
    # Only differences of rates are used, so that a parallel shift drops the same pillars.
    widths = np.diff(edges)
    rates = forwards.rates[: len(edges) - 1] - forwards.rates[0]
    bends = np.abs(np.diff(rates)) * np.minimum(widths[1:], widths[:-1])
    kept = np.concatenate([[True], bends > _ROUNDING, [True]])
    # Many small changes in one direction add up.
    integrals = np.append(0.0, np.cumsum(rates * widths))
    drift = np.abs(np.interp(edges, edges[kept], integrals[kept]) - integrals).max()
    return edges[kept] if drift <= _ROUNDING else edges


def _spread_out(edges: Array, dates: Sequence[float]) -> Array:
    """Move apart pillars that nearly coincide, as they do where a zero rate steps.

    The discount factor's step is then taken over a piece that time steps can follow, and on the right side
    of each date.
    """
    shortest = _SHORTEST_PIECE * dates[-1]
    short = np.diff(edges) < shortest
    if not short.any():
        return edges
    close = np.append(short, False) | np.append(False, short)
    crowded = edges[close]
    beside = crowded.searchsorted(np.subtract(dates, shortest)) < crowded.searchsorted(
        np.add(dates, shortest)
    )
    fixed = np.union1d(edges[[0, -1]], np.compress(beside, dates)).tolist()
    further = np.concatenate([edges[~close], crowded - shortest, crowded + shortest])
    return np.array(with_breaks(fixed, further, shortest / 4))


TermStructure = FlatCurve | FunctionCurve
Rate = float | Callable[..., Any]
"""A rate or a yield as a user gives it: a number, a `Curve` or a function of time."""


def curve(name: str, rate: Rate, maturity: float, dates: Sequence[float] = ()) -> TermStructure:
    """Wrap a user's rate. `dates` are the contract's event dates, if it has more than today and maturity."""
    if not callable(rate):
        return FlatCurve(rate)
    if maturity == 0:
        return FlatCurve(float(sample(name, rate, 0.0)))
    if type(rate) is Curve:
        return PillarCurve(rate, dates or (0.0, maturity))
    return FunctionCurve(name, rate, maturity)


def known_breaks(given: object, maturity: float) -> tuple[float, ...]:
    """Return the times at which a `Curve` jumps, for a model that calls it itself; none for anything else."""
    if type(given) is not Curve:
        return ()
    followed = PillarCurve(given, (0.0, maturity))
    times = followed.times
    widths = np.diff(followed.times)
    missed = np.abs(followed(times[:-1]) - given(times[:-1] + widths / 2)) * widths > _GOOD_INTEGRAL
    for t in times[:-1][missed][:1]:
        raise InputError(
            f"the Curve's discount factor steps near time {t:.6g}, between pillars that this model's time "
            f"steps cannot tell apart; keep them at least {_SHORTEST_PIECE * maturity:g} apart"
        )
    return followed.breaks


def shifted_rate(rate: Rate, shift: float) -> Rate:
    """Return a user's rate, moved in parallel."""
    if type(rate) is Curve:
        return shifted_curve(rate, shift)
    return partial(_plus, rate, shift) if callable(rate) else rate + shift


def _plus(rate: Callable[..., Any], shift: float, t: float | Array) -> Array:
    return np.add(rate(t), shift)
