"""Calling users' functions on arrays, and finding where they are not smooth."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array, Function
from ..errors import InputError

PANEL_POINTS = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * PANEL_POINTS - 1, 8))[-2:].T
_MAX_PANELS = 8192
# Uneven edges, because a kink exactly on an edge would go unseen.
_EVEN = np.linspace(0, 1, 49)
_FIRST_EDGES = _EVEN + (0.0131 + 0.0057 * _EVEN) * _EVEN * (1 - _EVEN)


def sample(name: str, function: Callable[..., Any], *arguments: Any) -> Array:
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


def _in_one_call(function: Callable[..., Any], arguments: list[Any]) -> Array | None:
    # Any failure may only mean "scalars, please"; a real fault shows again point by point.
    with contextlib.suppress(Exception):
        values = np.asarray(function(*arguments), dtype=float)
        if values.shape == arguments[0].shape:
            return values
        # One number for many points is either a constant or a reduction such as np.max.
        count = len(arguments[0])
        probes = np.array(np.broadcast_arrays(*arguments))[:, [0, count // 2, -1]].T
        if values.ndim == 0 and all(function(*point) == values for point in probes):
            return np.full(count, values)
    return None


def _time_by_time(function: Callable[..., Any], spots: Array, times: Array) -> Array | None:
    values = np.empty_like(spots)
    order = np.argsort(times, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
        part = _in_one_call(function, [spots[group], float(times[group[0]])])
        if part is None:
            return None
        values[group] = part
    return values


def _at_point(name: str, function: Callable[..., Any], point: tuple[float, ...]) -> float:
    try:
        return float(np.asarray(function(*point)).item())
    except Exception as error:
        where = ", ".join(f"{coordinate:g}" for coordinate in point)
        raise InputError(f"{name}({where}) must give one real number, but failed: {error!r}") from error


def smooth_panels(function: Function, start: float, end: float) -> tuple[Array, Array]:
    """Split an interval into panels on which `function` is a polynomial of degree 8, to rounding.

    Returns
    -------
    edges : ndarray
        The panels' ends, in order.
    breaks : ndarray
        The interior points at which the function or its slope jumps.
    """
    span = end - start
    edges = start + span * _FIRST_EDGES
    left, width = edges[:-1], edges[1:] - edges[:-1]
    found: list[Array] = []
    scale = 0.0
    while len(left):
        values = function(left[:, None] + width[:, None] * PANEL_POINTS)
        size = np.abs(values).max(axis=1)
        scale = scale or float(np.sort(size)[len(size) // 2])
        rough = np.abs(values @ _TO_TAIL).sum(axis=1) > 1e-13 * np.maximum(size, scale)
        if not found and not rough.any():
            return edges, edges[:0]
        rough &= (width > 1e-13 * span) & (rough.sum() <= _MAX_PANELS)
        found.append(left[~rough])
        half = width[rough] / 2
        left, width = np.concatenate([left[rough], left[rough] + half]), np.tile(half, 2)
    edges = np.append(np.unique(np.concatenate(found)), end)
    return edges, _narrowest_of_each_cluster(edges, span)


def _narrowest_of_each_cluster(edges: Array, span: float) -> Array:
    widths = np.diff(edges)
    tiny = np.flatnonzero(widths < 1e-6 * span)
    clusters = np.split(tiny, np.flatnonzero(np.diff(edges[tiny]) > 1e-5 * span) + 1) if len(tiny) else []
    # Bisection leaves two equally narrow panels, and the break is in one of them.
    breaks = np.array([edges[c[np.argmax(widths[c] < 1.5 * widths[c].min())] + 1] for c in clusters])
    return breaks[(breaks > edges[0] + 1e-6 * span) & (breaks < edges[-1] - 1e-6 * span)]
