"""The tuned path for American calls and puts with one exercise boundary.

The price is the European price plus the early-exercise premium. The premium is smooth on the far side of
the exercise boundary, so one modified Legendre cell that follows the boundary converges exponentially in
the degree. A call is the put with spot and strike, and rate and yield, exchanged.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, MeshLine

from ....fem import forms
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.interval.reference import own_reference_cell
from ....stepping import kernels
from ....util.arrays import Array
from .european import Europeans, price_europeans
from .sharing import equal_runs

FRONT_ACCURACY = 1e-9
"""The share of the strike below which the general engine does no better than this path. It is empirical."""


class Americans(NamedTuple):
    """Calls (`side` 1) and puts (−1), with rT, qT and σ√T. Fields are numbers or arrays over rows."""

    side: Any
    strike: Any
    interest: Any
    dividends: Any
    deviation: Any

    def as_puts(self) -> tuple[Any, Any]:
        """Return rT and qT of the equivalent puts."""
        call = self.side > 0
        if not np.ndim(call):
            return (self.dividends, self.interest) if call else (self.interest, self.dividends)
        return np.where(call, self.dividends, self.interest), np.where(call, self.interest, self.dividends)

    def as_europeans(self) -> Europeans:
        """Return the same contracts without early exercise."""
        growth = np.exp(self.interest - self.dividends)
        discount = np.exp(-self.interest)
        side = self.side
        strike = self.strike
        return Europeans(side, -side * strike, side, strike, growth, discount, self.deviation)

    def boundaries(self) -> int | Array:
        """Return the number of exercise boundaries: 0 where the European price is the price."""
        put_rate, put_yield = self.as_puts()
        worthwhile = (put_rate > 1e-17) | (put_yield < put_rate - 1e-17)
        return worthwhile * (1 + (put_rate < 0))


class _Level(NamedTuple):
    """The cell's degree, the number of BDF steps, the cell's width in deviations, and the steps' order."""

    degree: int
    steps: int
    width: float
    order: int = 5


# Each level gains a factor of about 8. The last ones are A-stable, for a spot that falls very fast.
LEVELS = (
    *map(
        _Level,
        (8, 10, 12, 14, 17, 20, 24, 32, 44),
        (10, 16, 24, 36, 54, 84, 132, 220, 400),
        np.linspace(5, 8.4, 9),
    ),
    _Level(48, 1000, 8.7),
    _Level(40, 1000, 7.0, 2),
    _Level(52, 2500, 7.5, 2),
    _Level(64, 8000, 8.0, 2),
)
_ROUNDING = 2e-14
# Both are empirical.
_SAFETY, _MOST_GAIN = 1.5, 10
"""The factor on the last change between levels, and the most by which a level is believed to gain."""


@cache
def _matrices(degree: int) -> tuple[Array, Array]:
    """Return the diagonals of ∫ uv, ∫ u′v′, ∫ u′v and ∫ ξu′v on one cell, and the map to Legendre series."""
    basis = Basis(MeshLine(np.array([0.0, 1.0])), ElementLineLegendre(degree), intorder=2 * degree + 1)
    position = basis.global_coordinates()[0]
    matrices = [forms.mass.assemble(basis)] + [
        forms.log_operator.assemble(basis, diffusion=diffusion, drift=drift, rate=0.0)
        for diffusion, drift in ((1.0, 0.0), (0.0, -1.0), (0.0, -position))
    ]
    # The premium vanishes at the right vertex, which is left out.
    kept = [0, *range(2, degree + 1)]
    rows = np.arange(degree)[:, None]
    padded = [np.pad(matrix.toarray()[np.ix_(kept, kept)], ((0, 0), (2, 2))) for matrix in matrices]
    to_series = np.eye(2 + degree, 3 + degree)
    to_series[2:, 2:] = own_reference_cell(ElementLineLegendre, degree).series[:, kept].T
    return np.array([matrix[rows, rows + np.arange(5)] for matrix in padded]), to_series


def march_level(puts: Array, level: _Level) -> Array:
    """Return b, ℓ and the premium's Legendre series, for rows of `march_fronts`."""
    diagonals, to_series = _matrices(level.degree)
    fronts = kernels.front_fixing.march_fronts(puts, diagonals, level.steps, level.order, level.width)
    return np.fmin(np.maximum(fronts, -1e100), 1e100) @ to_series


def perpetual_boundary(put_rate: Array, put_yield: Array, deviation: Array) -> tuple[Array, Array]:
    """Return the perpetual put's exercise boundary, and a bound on the value that is lost by keeping to it.

    Where the spot falls fast, its drift μ swamps the condition that locates the boundary. But the boundary
    then differs from the perpetual one only within σ²/μ² of expiry, and an error δ in it costs only of the
    order of rδ²/|μ|.
    """
    fall = put_yield - put_rate + deviation**2 / 2
    power = 2 * np.maximum(put_rate, 1e-17) / (fall + np.sqrt(fall**2 + 2 * put_rate * deviation**2))
    held = np.log(power / (1 + power))
    gap = np.log(np.maximum(put_rate, 1e-17) / np.maximum(np.maximum(put_yield, put_rate), 1e-17)) - held
    return held, 2 * put_rate * gap * -np.expm1(-gap) * deviation / fall**2


def falls_fast(put_rate: float | Array, put_yield: float | Array, deviation: float | Array) -> bool | Array:
    """Tell whether the drift may swamp the condition that locates the boundary."""
    return put_yield - put_rate + deviation**2 / 2 > 6 * deviation


def _premiums(columns: Sequence[Any], x: Array, tol: Array) -> Array:
    """Refine until each put's premium settles; return rows of e, e′, e″, its error, and b."""
    firsts, which = equal_runs(len(x), *columns)
    puts = np.empty((len(firsts), len(columns)))
    for index, column in enumerate(columns):
        puts[:, index] = column[firsts] if isinstance(column, np.ndarray) else column
    best = np.zeros((5, len(x)))
    waiting = np.arange(len(x))
    best[3] = np.inf
    best[4] = -np.inf
    first = int(min(max(-math.log10(tol[len(tol) // 2]) - 6.1, 0), 5))
    coarse, fine = march_level(puts, LEVELS[first]), march_level(puts, LEVELS[first + 1])
    latest = kernels.series.largest_changes(coarse, fine)
    for level in LEVELS[first + 2 :]:
        coarse, fine = fine, march_level(puts, level)
        earlier, latest = latest, kernels.series.largest_changes(coarse, fine)
        # Two levels can agree by chance, so the error is also bounded by the change before.
        kernels.series.keep_better(
            fine, np.maximum(_SAFETY * latest, earlier / _MOST_GAIN) + _ROUNDING, which, waiting, x, best
        )
        unmet = best[3, waiting] > np.maximum(tol[waiting], 2 * _ROUNDING)
        if not unmet.any():
            break
        waiting, which = waiting[unmet], which[unmet]
        if len(puts) > 1:
            firsts, renumbered = equal_runs(len(which), which)
            left = which[firsts]
            which = renumbered
            puts, fine, latest = puts[left], fine[left], latest[left]
    return best


def _retry_falling(puts: Sequence[Any], x: Array, tol: Array, premiums: Array) -> None:
    """Improve, in place, the premiums that did not settle because their spot falls too fast."""
    put_rate, put_yield, deviation, _ = np.broadcast_arrays(*puts, x)
    (rows,) = np.nonzero((premiums[3] > tol) & falls_fast(put_rate, put_yield, deviation))
    if len(rows):
        falling = put_rate[rows], put_yield[rows], deviation[rows]
        boundary, loss = perpetual_boundary(*falling)
        again = _premiums((*falling, boundary), x[rows], tol[rows] / 2)
        again[3] += loss
        premiums[:, rows] = np.where(again[3] < premiums[3, rows], again, premiums[:, rows])


def price_americans(contracts: Americans, spots: Array, tol: float | Array) -> tuple[Array, Array, Array]:
    """Return value, delta and gamma, stacked; the error; and where exercise is optimal today.

    Every contract must have one boundary. Neighbouring rows with equal rT, qT and σ√T share one solve.
    """
    side = contracts.side
    strike = contracts.strike
    deviation = contracts.deviation
    rows, error = price_europeans(contracts.as_europeans(), spots, tol / 10)

    call = side > 0
    spots_or_least = np.maximum(spots, 1e-50 * strike)
    x = -side * np.log(spots_or_least / strike)
    unit = np.where(call, spots_or_least, strike)
    puts = (*contracts.as_puts(), deviation)
    allowed = 0.9 * tol / unit
    premiums = _premiums((*puts, np.nan), x, allowed)
    if not (premiums[3] <= allowed).all():
        _retry_falling(puts, x, allowed, premiums)
    e, e_x, e_xx, change, boundary = premiums

    exercised = x <= boundary
    rows += unit * np.array(
        [e, (call * e - side * e_x) / spots_or_least, (e_xx - e_x) / spots_or_least / spots_or_least]
    )
    intrinsic = np.array([side * (spots - strike), side + 0 * spots, 0 * spots])
    error = error + change * unit
    return np.where(exercised, intrinsic, rows), error, exercised
