"""Argument checks, which raise `InputError` with the name, the value and what is accepted."""

import difflib
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .arrays import Array

T = TypeVar("T")


def number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """Return `value` as a finite float within the given bounds."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool | complex) or not isinstance(value, numbers.Number):
            raise InputError(f"{name} must be a number, not {value!r}")
        try:
            value = float(value)  # type: ignore[arg-type]
        except OverflowError:
            raise _too_large(name) from None
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value}")
    if value <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value:g}")
    if value < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value:g}")
    if value > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {value:g}")
    return value


def _too_large(name: str) -> InputError:
    return InputError(f"{name} is too large for double precision; its size must be below 1e308")


def integer(name: str, value: object, *, at_least: int, at_most: int) -> int:
    """Return `value` as an int within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not at_least <= int(value) <= at_most:
        raise InputError(f"{name} must be from {at_least:,} to {at_most:,}, not {value:,}")
    return int(value)


def array(name: str, values: Any, *, at_least: float = -math.inf) -> Array:
    """Return `values` as a float array of any shape, all finite and none below the bound."""
    if type(values) is float or (type(values) is int and abs(values) < 2**63):
        return np.array(number(name, float(values), at_least=at_least))
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "fiuO" or values is None:
            raise TypeError
        result = given.astype(float, copy=False)
    except OverflowError:
        raise _too_large(name) from None
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r:.80}") from None
    good = np.isfinite(result) & (result >= at_least)
    if not good.all():
        number(name, float(result[~good][0]), at_least=at_least)
    return result


def choice(name: str, value: object, options: Mapping[str, T]) -> T:
    """Return the entry of `options` that `value` names."""
    if isinstance(value, str) and value in options:
        return options[value]
    close = difflib.get_close_matches(str(value).lower(), list(options), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise InputError(f"unknown {name} {value!r}{hint}; choose from {', '.join(options)}")


def instance(name: str, value: object, kind: Any, example: str) -> None:
    """Check that `value` is a `kind`; `example` shows the user one."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be like {example}, not {value!r:.80}")


def store_number(owner: object, name: str, **bounds: float) -> None:
    """Check a field of a frozen dataclass, and store it as a float."""
    object.__setattr__(owner, name, number(name, getattr(owner, name), **bounds))
