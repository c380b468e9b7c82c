"""Filling the gaps of sparse expiries with interpolated vols of little weight.

An expiry with few quotes leaves most of its smile open, though the later expiries depend on it. Without these
points its wings would be flat, and the next period would have to undo them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..util.arrays import Array
from .expiry import Expiry

# The constants are empirical. Lengths in x are in deviations σ√T.
_SPACING, _LEAST_GAP = 0.7, 0.55
_WEIGHT = 1e-2
_TIME_SCALE, _STIFFNESS = 0.3, 1e-4
"""The deviations that a unit of log T counts as, and the smoothing of the thin-plate spline."""
_MOST_CENTRES = 400
_LEAST_SPREAD = 0.01


def with_gaps_filled(expiries: Sequence[Expiry]) -> list[Expiry]:
    """Add points where an expiry has no quote nearby, but a later one has quotes on that side."""
    typical_vol = float(np.median(np.concatenate([expiry.vols for expiry in expiries])))
    deviations = [typical_vol * math.sqrt(expiry.maturity) for expiry in expiries]
    lowest = min(expiry.x[0] / deviation for expiry, deviation in zip(expiries, deviations, strict=True))
    highest = max(expiry.x[-1] / deviation for expiry, deviation in zip(expiries, deviations, strict=True))
    candidates = np.linspace(lowest, highest, 1 + round((highest - lowest) / _SPACING))
    gaps = []
    for index, (expiry, deviation) in enumerate(zip(expiries, deviations, strict=True)):
        x = candidates * deviation
        later = np.concatenate([each.x[[0, -1]] for each in expiries[index:]])
        # A point just beyond the later quotes is moved onto the outermost, where the spline is still good.
        margin = _SPACING * deviation
        x = x[(x > later.min() - margin) & (x < later.max() + margin)].clip(later.min(), later.max())
        empty = np.abs(x[:, None] - expiry.x).min(axis=1) > _LEAST_GAP * deviation
        gaps.append(np.unique(x[empty]))
    if not any(map(len, gaps)) or (log_vol := _thin_plate_spline(expiries, typical_vol)) is None:
        return list(expiries)
    return [_filled(expiry, x, log_vol) for expiry, x in zip(expiries, gaps, strict=True)]


def _thin_plate_spline(expiries: Sequence[Expiry], vol: float) -> Callable[[Array, float], Array] | None:
    """Smooth log vol over x in deviations and log T, in which smiles change slowly. It needs an area."""

    def coordinates(x: Array, maturity: float) -> Array:
        return np.column_stack([x / (vol * math.sqrt(maturity)), 0 * x + _TIME_SCALE * math.log(maturity)])

    centres = np.concatenate([coordinates(expiry.x, expiry.maturity) for expiry in expiries])
    values = np.log(np.concatenate([expiry.vols for expiry in expiries]))
    if len(values) > _MOST_CENTRES:
        chosen = np.random.default_rng(0).choice(len(values), _MOST_CENTRES, replace=False)
        centres, values = centres[chosen], values[chosen]
    if len(values) < 3 or np.linalg.eigvalsh(np.cov(centres.T))[0] < _LEAST_SPREAD**2:
        return None
    spline = scipy.interpolate.RBFInterpolator(centres, values, smoothing=_STIFFNESS)
    return lambda x, maturity: np.clip(
        spline(coordinates(x, maturity)), values.min() - 0.1, values.max() + 0.1
    )


def _filled(expiry: Expiry, gaps: Array, log_vol: Callable[[Array, float], Array]) -> Expiry:
    x = np.concatenate([expiry.x, gaps])
    order = np.argsort(x, kind="stable")
    vols = np.concatenate([expiry.vols, np.exp(log_vol(gaps, expiry.maturity))])
    weights = np.concatenate([expiry.weights, np.full(len(gaps), _WEIGHT * expiry.weights.min())])
    return replace(expiry, x=x[order], vols=vols[order], weights=weights[order], quoted=order < len(expiry.x))
