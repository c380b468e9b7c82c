"""Term structures of interest rates and dividend yields, as they are quoted."""

import copy
import warnings
from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, InputError
from ..util import checks, limits
from ..util.arrays import Array
from ..util.display import brief

# Beyond these, a number was probably meant as a percentage. Both are empirical.
_PLAUSIBLE_RATE = 0.9
_PLAUSIBLE_DISCOUNT = 5.0


class Forwards(NamedTuple):
    """A piecewise constant rate. The first piece starts today, and the last has no end.

    Attributes
    ----------
    starts, rates : ndarray
        The time at which each piece starts, and its rate.
    integrals : ndarray
        The integral of the rate from today to each start.
    """

    starts: Array
    rates: Array
    integrals: Array

    def rate(self, t: ArrayLike) -> Any:
        """Return the rate just after time t."""
        return self.rates[self.starts[1:].searchsorted(t, "right")]

    def integral(self, t: float | Array) -> Any:
        """Return the integral of the rate from today to time t."""
        piece = self.starts[1:].searchsorted(t, "right")
        return self.integrals[piece] + self.rates[piece] * (t - self.starts[piece])


@dataclass(frozen=True, repr=False)
class Curve:
    """A term structure, for use as a rate or a dividend yield.

    The discount factor D(t) = exp(−z(t) t) is log-linear between the pillars, and D(0) = 1. So the
    instantaneous forward rate f(t) = −d log D / dt is constant between pillars, and it keeps its last value
    beyond the last one. Calling the curve gives f(t), which at a pillar is the rate just after it.

    Parameters
    ----------
    times : array_like
        The pillars, in years from today, in increasing order. There may be up to 20,000.
    zero_rates : array_like, optional
        The continuously compounded zero rate z to each pillar, per year (3% is 0.03). One at time 0 has no
        effect.
    discounts : array_like, optional
        The discount factor D to each pillar, in place of `zero_rates`.
    """

    times: Sequence[float] | Array
    _: KW_ONLY
    zero_rates: Sequence[float] | Array | None = None
    discounts: Sequence[float] | Array | None = None

    def __post_init__(self) -> None:
        if (self.zero_rates is None) == (self.discounts is None):
            raise InputError(
                "a Curve needs either zero_rates= or discounts=, and not both, such as "
                "Curve([0.5, 1], zero_rates=[0.03, 0.035])"
            )
        times = _read_list("times", self.times)
        values = _read_list(self._quoted, getattr(self, self._quoted))
        if len(values) != len(times):
            raise InputError(
                f"the curve has {len(times):,} times but {len(values):,} {self._quoted}; give one for each"
            )
        _check_times(times)
        if self.discounts is not None:
            _check_discounts(times, values)
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, self._quoted, tuple(values.tolist()))
        if not np.isfinite(self._forwards.rates).all():
            start = self._forwards.starts[~np.isfinite(self._forwards.rates)][0]
            raise InputError(
                f"the curve's forward rate after time {start:g} overflows; check the next pillar"
            )
        self._warn_of_percentages(times[times > 0], values[times > 0])

    @property
    def _quoted(self) -> str:
        return "zero_rates" if self.discounts is None else "discounts"

    @cached_property
    def _forwards(self) -> Forwards:
        times = np.array(self.times)
        values = np.array(getattr(self, self._quoted))
        with np.errstate(all="ignore"):
            integrals = values * times if self.discounts is None else -np.log(values)
            edges = np.append(0.0, times[times > 0])
            integrals = np.append(0.0, integrals[times > 0])
            return Forwards(edges[:-1], np.diff(integrals) / np.diff(edges), integrals[:-1])

    def _warn_of_percentages(self, times: Array, values: Array) -> None:
        rates = self._forwards.integral(times) / times
        # A bond's price per 100 looks like a large negative rate only at short maturities.
        suspect = (np.abs(rates) > _PLAUSIBLE_RATE) | (values > _PLAUSIBLE_DISCOUNT)
        for first in np.flatnonzero(suspect)[:1]:
            example = "3% is 0.03" if self.discounts is None else "a bond at 97 per 100 is 0.97"
            warnings.warn(
                f"{self._quoted} has {values[first]:g} at time {times[first]:g}, which means a rate of "
                f"{100 * rates[first]:.4g}% a year; {self._quoted} are per unit, so {example}",
                AccuracyWarning,
                stacklevel=4,
            )

    def __call__(self, t: ArrayLike) -> Any:
        """Return the instantaneous forward rate f(t) per year, shaped like t."""
        return _plain(self._forwards.rate(checks.array("t", t)))

    def discount(self, t: ArrayLike) -> Any:
        """Return the discount factor D(t) from time t to today, shaped like t."""
        return _plain(np.exp(-self._forwards.integral(checks.array("t", t, at_least=0))))

    def zero_rate(self, t: ArrayLike) -> Any:
        """Return the continuously compounded zero rate z(t) = −log D(t) / t, shaped like t; z(0) is f(0)."""
        # The zero rate is constant up to the first pillar.
        first_pillar = self.times[0] or self.times[1]
        times = np.maximum(checks.array("t", t, at_least=0), first_pillar)
        return _plain(self._forwards.integral(times) / times)

    @cached_property
    def _hash(self) -> int:
        # A book looks a curve up once for each row. None is left out, as its hash differs between processes.
        return hash((self.times, getattr(self, self._quoted)))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Curve({brief(self.times)}, {self._quoted}={brief(getattr(self, self._quoted))})"


def forwards_of(curve: Curve) -> Forwards:
    """Return a curve's forward rates."""
    return curve._forwards


def shifted_curve(curve: Curve, shift: float) -> Curve:
    """Return a curve whose zero and forward rates are all higher by `shift`."""
    times = np.array(curve.times)
    starts, rates, integrals = curve._forwards
    shifted = copy.copy(curve)
    # Working the forwards out again from the zero rates would lose digits where pillars are close.
    vars(shifted).update(
        zero_rates=tuple((curve.zero_rate(times) + shift).tolist()),
        discounts=None,
        _forwards=Forwards(starts, rates + shift, integrals + shift * starts),
    )
    vars(shifted).pop("_hash", None)
    return shifted


def _plain(values: Array) -> Any:
    return values if np.ndim(values) else float(values)


def _read_list(name: str, given: Any) -> Array:
    is_list = isinstance(given, Sized) and getattr(given, "shape", None) != ()
    if is_list and len(given) > limits.MAX_PILLARS:
        raise InputError(
            f"a curve may have up to {limits.MAX_PILLARS:,} {name}, not {len(given):,}; drop some pillars"
        )
    values = np.atleast_1d(checks.array(f"the curve's {name}", given))
    if values.ndim > 1 or not values.size:
        raise InputError(f"the curve's {name} must be a flat list of one number or more, not {brief(given)}")
    return values


def _check_times(times: Array) -> None:
    checks.number("each of the curve's times", float(times.min()), at_least=0)
    for place in np.flatnonzero(np.diff(times) <= 0)[:1]:
        earlier, later = times[place : place + 2].tolist()
        if earlier == later:
            raise InputError(f"the curve has the time {later:g} twice; give each pillar once")
        raise InputError(f"the curve's times must increase, but {later} follows {earlier}; sort the pillars")
    if times[-1] == 0:
        raise InputError("the curve's only time is 0; give a pillar after today, in years")


def _check_discounts(times: Array, discounts: Array) -> None:
    checks.number("each of the curve's discounts", float(discounts.min()), above=0)
    if times[0] == 0 and discounts[0] != 1:
        raise InputError(f"the discount at time 0 must be 1, not {discounts[0]}; times are years from today")
