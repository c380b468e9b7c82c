"""Calling users' functions on arrays."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Array


def sample(name: str, function: Callable[..., ArrayLike], *arguments: ArrayLike) -> Array:
    """Evaluate a user's function at broadcast arguments, whether or not it accepts arrays."""
    shape = np.broadcast(*arguments).shape
    flat = [np.full(shape, argument, dtype=float).ravel() for argument in arguments]
    if flat[0].size == 0:
        return np.zeros(shape)
    with np.errstate(all="ignore"):
        values = _in_one_call(function, flat) if flat[0].size > 1 else None
        if values is None and len(flat) == 2:
            values = _time_by_time(function, *flat)
        if values is None:
            values = np.array([_at_point(name, function, point) for point in zip(*flat, strict=True)])
    return values.reshape(shape)


def sample_grid(name: str, function: Callable[..., ArrayLike], first: Array, second: Array) -> Array:
    """Evaluate as `sample` does, but first try the arguments as they are, such as a row and a column.

    What depends on one argument alone is then computed once for each of its values. NumPy's warnings
    are left to the caller to silence.
    """
    try:
        values = np.asarray(function(first.copy(), second.copy()), dtype=float, order="C")
    except Exception:
        return sample(name, function, first, second)
    # A smaller result cannot be broadcast safely: the function may have paired its arguments, as zip does.
    whole = values.shape == np.broadcast(first, second).shape
    return values if whole else sample(name, function, first, second)


def _in_one_call(function: Callable[..., ArrayLike], arguments: list[Any]) -> Array | None:
    # A failure may only mean that the function takes scalars. A real fault shows again point by point.
    with contextlib.suppress(Exception):
        values = np.asarray(function(*arguments), dtype=float)
        if values.shape == arguments[0].shape:
            return values
        # One number for many points is a constant, or a reduction such as np.max. Single points tell which.
        count = len(arguments[0])
        probes = np.array(np.broadcast_arrays(*arguments))[:, [0, count // 2, -1]].T
        if values.ndim == 0 and all(function(*point) == values for point in probes):
            return np.full(count, values)
    return None


def _time_by_time(function: Callable[..., ArrayLike], spots: Array, times: Array) -> Array | None:
    values = np.empty_like(spots)
    for group in _groups_of_equal_time(times):
        part = _in_one_call(function, [spots[group], float(times[group[0]])])
        if part is None:
            return None
        values[group] = part
    return values


def _at_point(name: str, function: Callable[..., ArrayLike], point: tuple[float, ...]) -> float:
    try:
        return float(np.asarray(function(*point)).item())
    except Exception as error:
        where = ", ".join(f"{coordinate:g}" for coordinate in point)
        raise InputError(f"{name}({where}) must give one real number, but failed: {error!r}") from error


def sample_several(name: str, function: Callable[..., Sequence[ArrayLike]], *arguments: ArrayLike) -> Array:
    """Evaluate, as `sample` does, a function with several results. They are stacked on a new first axis."""
    broadcast = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    flat = [argument.ravel() for argument in broadcast]
    with np.errstate(all="ignore"):
        values = _several_in_one_call(function, flat)
        if values is None:
            groups = _groups_of_equal_time(flat[-1])
            parts = [_several_at_one_time(name, function, [each[group] for each in flat]) for group in groups]
            values = np.hstack(parts)[:, np.argsort(np.concatenate(groups))]
    return values.reshape(len(values), *broadcast[0].shape)


def _groups_of_equal_time(times: Array) -> list[Array]:
    if len(times) == 1:
        return [np.zeros(1, dtype=int)]
    order = np.argsort(times, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(times[order])) + 1)


def _several_in_one_call(function: Callable[..., Sequence[ArrayLike]], arguments: list[Any]) -> Array | None:
    with contextlib.suppress(Exception):
        results = function(*(np.copy(each) if np.ndim(each) else each for each in arguments))
        values = np.array([np.broadcast_to(each, arguments[0].shape) for each in results], dtype=float)
        # One number for many points is a constant, or a reduction such as np.max. Single points tell which.
        single = [index for index, each in enumerate(results) if np.ndim(each) == 0]
        for place in (0, -1) if single and values.size else ():
            alone = function(*(each[[place]] if np.ndim(each) else each for each in arguments))
            if any(alone[index] != results[index] for index in single):
                return None
        return values
    return None


def _several_at_one_time(
    name: str, function: Callable[..., Sequence[ArrayLike]], arguments: list[Array]
) -> Array:
    values = _several_in_one_call(function, [*arguments[:-1], float(arguments[-1][0])])
    if values is not None:
        return values
    columns = []
    for point in zip(*arguments, strict=True):
        try:
            columns.append([float(np.asarray(each).item()) for each in function(*point)])
        except InputError:
            raise
        except Exception as error:
            where = ", ".join(f"{coordinate:g}" for coordinate in point)
            raise InputError(f"{name} must be real numbers, but failed at ({where}): {error!r}") from error
    return np.transpose(columns)
