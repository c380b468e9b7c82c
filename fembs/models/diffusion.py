"""A model of your own, given by its coefficients."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.curve import Curve
from ..errors import InputError
from ..pde.model import Model, read_bounds
from ..util import checks
from ..util.arrays import Array
from ..util.display import short_repr

Coefficient = float | Sequence[Any] | Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """The model dX = drift dt + vol dW, discounted at the rate `discount`, with one factor or two.

    The price obeys V_t + ½ vol² V_xx + drift V_x − discount V = 0. ``spot=`` is then the state X, which may
    be negative. With two factors it is a pair, and a payoff of one spot is on the first factor.

    Parameters
    ----------
    drift, vol : float or callable
        Per year and per root year, in the units of the state: `vol` is absolute, so a stock has σx. Each is
        a number or ``f(x, t)``. With two factors it is a pair of numbers or of functions ``f(x, y, t)``, or
        one such function that gives a pair.
    discount : float or callable
        The continuous rate per year, as a number, a `Curve` or a function like those.
    bounds : pair, or list of two pairs, optional
        The lowest and the highest value of each factor, such as (0, None); None is no bound. Where the
        volatility vanishes on a bound, no condition is needed there.
    correlation : float or callable, optional
        With two factors, ρ in dW₁ dW₂ = ρ dt, from −1 to 1.
    """

    drift: Coefficient
    vol: Coefficient
    discount: float | Callable[..., ArrayLike] = 0.0
    bounds: Any = None
    correlation: float | Callable[..., ArrayLike] = 0.0

    __repr__ = short_repr

    def __post_init__(self) -> None:
        ranges = read_bounds(self.bounds)
        if ranges == [(-math.inf, math.inf)] and self._implies_two_factors():
            ranges *= 2
        ends = [tuple(end if math.isfinite(end) else None for end in pair) for pair in ranges]
        object.__setattr__(self, "bounds", ends[0] if len(ends) == 1 else tuple(ends))
        for name in ("drift", "vol"):
            object.__setattr__(self, name, _checked(name, getattr(self, name), len(ends)))
        if not callable(self.discount):
            checks.store_number(self, "discount")
        if not callable(self.correlation):
            checks.store_number(self, "correlation", at_least=-1, at_most=1)
        if len(ends) == 1 and self.correlation != 0:
            raise InputError("correlation needs two factors; give bounds as a list of two pairs")

    def _implies_two_factors(self) -> bool:
        given = self.drift, self.vol, self.discount
        return any(_is_pair(each) or (callable(each) and _required_arguments(each) == 3) for each in given)

    def coefficients(self, *state_and_time: float | Array) -> tuple[Any, Any, Any]:
        """Return the drift, the volatility and the discount rate."""

        def at(given: object) -> Any:
            if isinstance(given, tuple):
                return [at(each) for each in given]
            if isinstance(given, Curve):
                return given(state_and_time[-1])
            return given(*state_and_time) if callable(given) else given

        return at(self.drift), at(self.vol), at(self.discount)


def _is_pair(given: object) -> bool:
    return isinstance(given, tuple | list | np.ndarray) and np.ndim(given) > 0


def _required_arguments(function: Callable[..., object]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)


def _checked(name: str, given: Any, factors: int) -> Coefficient:
    if any(isinstance(each, Curve) for each in (given if _is_pair(given) else [given])):
        raise InputError(f"{name} cannot be a Curve, which holds rates; give a function of the state and t")
    if callable(given):
        return given
    if factors == 1 and not _is_pair(given):
        return checks.number(name, given)
    if factors == 1 or not _is_pair(given) or len(given) != 2:
        wanted = "a number or f(x, t)" if factors == 1 else "a pair, or f(x, y, t) that gives a pair"
        raise InputError(
            f"bounds describe {factors} factor(s), so {name} must be {wanted}, not {given!r:.80}"
        )
    return tuple(each if callable(each) else checks.number(name, each) for each in given)
