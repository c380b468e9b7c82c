"""The payoff of an arithmetic Asian option with a fixed strike."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util import checks, limits
from ..util.arrays import Array
from ..util.display import short_repr
from .payoffs import BasePayoff, Call, Put


@dataclass(frozen=True)
class Asian:
    """A call or a put on the arithmetic average of the spot, paid at maturity.

    Parameters
    ----------
    payoff : Call or Put
        What is paid, as a function of the average.
    times : sequence of float, optional
        Up to 10,000 fixing dates still to come, in years from today. One at 0 is today's spot, and one that
        is listed twice counts twice. The default is to average continuously until maturity.
    fixings : sequence of float, optional
        With `times`, the prices that are fixed already, in money. Each counts as much as one of `times`.
    average, elapsed : float, optional
        Without `times`, the average so far in money, and the years over which it was taken.
    """

    payoff: Call | Put
    times: Sequence[float] | None = None
    _: KW_ONLY
    fixings: Sequence[float] = ()
    average: float | None = None
    elapsed: float | None = None
    __repr__ = short_repr

    def __post_init__(self) -> None:
        if type(self.payoff) not in (Call, Put):
            raise InputError(
                f"the payoff of an Asian must be Call(strike) or Put(strike), not {self.payoff!r:.80}; its "
                "reduction to one dimension needs a payoff that scales with the average and the strike"
            )
        self.payoff.check_on_spot()
        object.__setattr__(self, "fixings", _listed("fixings", self.fixings))
        if self.times is None:
            self._check_continuous()
        else:
            self._check_dates(self.times)

    def _check_continuous(self) -> None:
        if self.fixings:
            raise InputError(
                "fixings go with times; give the dates to come (times=[] if there are none), or average= "
                "and elapsed= for a continuous average"
            )
        if (self.average is None) != (self.elapsed is None):
            raise InputError("average and elapsed go together; give both or neither")
        if self.average is not None:
            checks.store_number(self, "average", at_least=0, at_most=limits.MAX_LEVEL)
            checks.store_number(self, "elapsed", at_least=0, at_most=1000)

    def _check_dates(self, times: Sequence[float]) -> None:
        if self.average is not None or self.elapsed is not None:
            raise InputError(
                "average and elapsed belong to a continuous average; with times, give the past prices as "
                "fixings="
            )
        object.__setattr__(self, "times", tuple(sorted(_listed("the Asian's times", times))))
        if not (self.times or self.fixings):
            raise InputError("the Asian's times are empty; give some, or None to average continuously")

    @property
    def scale(self) -> float | None:
        """The strike, unless it is 0."""
        return self.payoff.scale

    def remainder(self, maturity: float) -> "Remainder":
        """Return the payoff as a function of the average that is still to be taken."""
        if self.times is not None:
            count = len(self.times) + len(self.fixings)
            share, accrued = len(self.times) / count, math.fsum(self.fixings) / count
        elif self.elapsed and self.average is not None:
            period = self.elapsed + maturity
            share, accrued = maturity / period, self.average * self.elapsed / period
        else:
            share = 1.0
            accrued = 0.0
        return Remainder(self.payoff.side, share, self.payoff.strike - accrued)


@dataclass(frozen=True)
class Remainder(BasePayoff):
    """The payoff max(ω (mA − k), 0) on the average A that is still to be taken.

    Attributes
    ----------
    side : int
        ω, which is 1 for a call and −1 for a put.
    share : float
        m, the weight of A in the whole average.
    shortfall : float
        k, the strike less what the past adds to the whole average. It may be negative.
    """

    side: int
    share: float
    shortfall: float

    @property
    def kinks(self) -> tuple[float, ...]:  # type: ignore[override]
        """The effective strike k/m, unless the outcome is decided already."""
        return (self.shortfall / self.share,) if self.share > 0 and self.shortfall > 0 else ()

    def __call__(self, spot: ArrayLike) -> Array:
        """Return the payoff, in money."""
        return np.maximum(self.side * (self.share * np.asarray(spot, dtype=float) - self.shortfall), 0.0)

    def slope(self, spot: Array) -> Array:
        """Return its derivative."""
        return np.where(self(spot) > 0, self.side * self.share, 0.0)

    def curvature(self, spot: Array) -> Array:
        """Return zero."""
        return np.zeros(np.shape(spot))


def _listed(name: str, given: ArrayLike) -> tuple[float, ...]:
    values = checks.array(name, given, at_least=0)
    if values.ndim != 1:
        raise InputError(f"{name} must be a list of numbers, not {given!r:.80}")
    checks.integer(f"the number of {name}", len(values), at_least=0, at_most=limits.MAX_DATES)
    checks.number(f"the largest of {name}", values.max(initial=0.0), at_most=limits.MAX_LEVEL)
    return tuple(values.tolist())
