"""The march over exercise dates and barrier monitoring dates, on a new mesh for each date.

In x = log(S/scale), and in a frame that moves with the drift, the price obeys u_v = ½ u_xx between dates,
where v is the variance. A *front* is a kink or a jump that an event has made. It is stored as its position
and the variance v that has diffused it since, so its width is √v. Each mesh is graded towards the fronts, and
the number of its cells grows only with the logarithm of the number of dates.

A step is exact in time, to the accuracy of e^(−s) ≈ Re Σ w/(s + z), and each pole z has a vector lane. The
ends take u_xx = u_x, which holds for any a + bS. In the weak form this adds 1 to the mass at the lower end,
and takes 1 from it at the upper end.

A price is a polynomial on each cell, in powers of the coordinate that runs from −1 to 1 there. It has
`WIDTH` coefficients, so that they, and a cell's Gauss points, fill the lanes too.
"""

import math
from typing import TypeAlias

import numpy as np

from ...util.arrays import Array
from . import WIDTH
from .compiling import inlined, kernel
from .lanes import LaneArray, Lanes, as_lanes
from .special import exp

VARIANCE, DRIFT, DISCOUNT, LOW, HIGH, MARGIN, EXERCISE, WATCH = range(8)
"""The columns of `dates`.

The first three describe the step back from the date. `LOW` and `HIGH` are the ends of the domain. `MARGIN` is
their distance from the likely paths; it is meshed finely enough that errors at the ends do not cross it.
`EXERCISE` and `WATCH` are 1 on an exercise date and on a monitoring date, and else 0. `EXERCISE` is
`BEFORE_HIT` if the holder may also exercise just before a knock-out barrier is monitored.
"""
BEFORE_HIT = 2
SIDE, STRIKE, CASH, SHARES, LOWER, UPPER, REBATE, RESOLUTION, GROWTH, WIDEST, NOISE = range(11)
"""The entries of `terms`. Exercise pays `CASH` + `SHARES` eˣ on the `SIDE` of x = `STRIKE`.

A cell is at most `RESOLUTION` widths of a front, plus `GROWTH` times its distance from it, and at most
`WIDEST`. Exercise that changes the price by less than `NOISE` makes no front.
"""
POINTS, WEIGHTS, SAMPLES, POLES, RESIDUES, COUPLINGS, STIFFNESSES, VERTICES = 0, 1, 2, 3, 5, 7, 9, 10
ENDS, TO_MOMENTS, TO_POWERS = 11, 13, 13 + WIDTH
"""The rows of `tables`, which `pricing.engines.dates.tables` describes."""

_MAX_CELLS, _MAX_PIECES, _MAX_FRONTS = 1000, 4000, 500
"""The sizes of the work arrays. A march that needs more gives up."""
_BUBBLES = WIDTH - 2
_SLIVER = 0.1
"""A front gets no node if that would leave less than this fraction of a cell. It is empirical."""
_MARGIN_WIDTH = 0.1
"""Cells in a margin are as for a front whose width is this fraction of it. It is empirical."""
_BRACKET_REFINEMENTS = 2
"""How often the bracket of a root is sampled again before the final secant step. It is empirical."""
_END, _CELL, _EXERCISED, _HIT = range(4)
"""The columns of `pieces`: the right end, the cell of the old mesh, and two flags."""
_FRONT_VARIANCE = 1
"""The column of `fronts` that holds the variance. The position is in column 0."""
_RATIO, _REDUCED = 2 * _BUBBLES, 2 * _BUBBLES + 2
"""Where a cell's `factors` hold the complex multiplier and right-hand side of the Thomas algorithm."""

_Complex: TypeAlias = tuple[Lanes, Lanes]
"""The real and the imaginary part."""


@inlined
def _polynomial(powers: Array, y: Lanes) -> Lanes:
    square = y * y
    low = (powers[0] + powers[1] * y) + square * (powers[2] + powers[3] * y)
    high = (powers[4] + powers[5] * y) + square * (powers[6] + powers[7] * y)
    return low + square * square * high


@inlined
def _total(lanes: Array) -> float:
    return ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + ((lanes[4] + lanes[5]) + (lanes[6] + lanes[7]))


@inlined
def _add_front(fronts: Array, count: int, x: float) -> int:
    fronts[count, 0], fronts[count, _FRONT_VARIANCE] = x, 0.0
    return min(count + 1, _MAX_FRONTS)


@inlined
def _add_piece(pieces: Array, count: int, end: float, cell: int, exercised: bool, hit: bool) -> int:
    pieces[count, _END], pieces[count, _CELL] = end, cell
    pieces[count, _EXERCISED], pieces[count, _HIT] = exercised, hit
    return min(count + 1, _MAX_PIECES)


@kernel
def _sample_gain(
    terms: Array, tables: Array, powers: Array, left: float, right: float, a: float, b: float, out: Array
) -> None:
    """Sample the gain, which is the exercise value less the price, from a to b within a cell.

    The two rows of `out` receive the points and the gains.
    """
    x, rows = a + (b - a) * as_lanes(tables)[SAMPLES], as_lanes(out)
    y = (2.0 * x - (left + right)) * (1.0 / (right - left))
    rows[0], rows[1] = x, terms[CASH] + terms[SHARES] * exp(x) - _polynomial(powers, y)


@inlined
def _find_hidden_roots(
    terms: Array, tables: Array, powers: Array, left: float, right: float, coarse: Array, fine: Array
) -> None:
    """Look for a change of sign between samples, where |gain| has a small minimum; move a sample onto it."""
    x, gain = coarse[0], coarse[1]
    for j in range(1, WIDTH - 1):
        sign = 1.0 if gain[j] > 0 else -1.0
        before, here, after = sign * gain[j - 1], sign * gain[j], sign * gain[j + 1]
        if here < min(before, after) and 3 * here < before + after:
            _sample_gain(terms, tables, powers, left, right, x[j - 1], x[j + 1], fine)
            for k in range(WIDTH):
                if sign * fine[1, k] < min(sign * gain[j], 0.0):
                    x[j], gain[j] = fine[0, k], fine[1, k]


@inlined
def _root(
    terms: Array, tables: Array, powers: Array, left: float, right: float, a: float, b: float, fine: Array
) -> float:
    """Return where the gain changes sign between a and b. The error enters the integrals only squared."""
    k = 1
    for _ in range(_BRACKET_REFINEMENTS):
        _sample_gain(terms, tables, powers, left, right, a, b, fine)
        k = 1
        while k < WIDTH - 1 and (fine[1, k] > 0) == (fine[1, 0] > 0):
            k += 1
        a, b = fine[0, k - 1], fine[0, k]
    before, after = abs(fine[1, k - 1]), abs(fine[1, k])
    return a + (b - a) * before / (before + after + 1e-300)


@inlined
def _split_into_pieces(
    date: Array,
    terms: Array,
    tables: Array,
    nodes: Array,
    series: Array,
    pieces: Array,
    fronts: Array,
    front_count: int,
    samples: Array,
) -> tuple[int, int]:
    """Cut the domain into pieces on which the price before the date is smooth; count them and the fronts."""
    start = date[LOW]
    cell = count = 0
    coarse, fine = samples[0], samples[1]
    rebate = samples[2, 0]
    for k in range(WIDTH):
        rebate[k] = 0.0 if k else terms[REBATE]
    while start < date[HIGH]:
        while cell < len(nodes) - 2 and nodes[cell + 1] <= start:
            cell += 1
        left, right, powers = nodes[cell], nodes[cell + 1], series[cell, 0]
        end = min(right, date[HIGH]) if right > start else date[HIGH]
        if date[EXERCISE] and start < terms[STRIKE] < end:
            end = terms[STRIKE]
        for level in (terms[LOWER], terms[UPPER]):
            if date[WATCH] and start < level <= end:
                end = level
                front_count = _add_front(fronts, front_count, level)
                break
        hit = date[WATCH] > 0 and (end <= terms[LOWER] or start >= terms[UPPER])
        alive, exercised = True, False
        if hit and series.shape[1] == 1:
            alive = date[EXERCISE] == BEFORE_HIT
            powers = rebate
        if date[EXERCISE] and alive and terms[SIDE] * ((start + end) / 2 - terms[STRIKE]) > 0:
            _sample_gain(terms, tables, powers, left, right, start, end, coarse)
            _find_hidden_roots(terms, tables, powers, left, right, coarse, fine)
            x, gain = coarse[0], coarse[1]
            exercised, largest = gain[0] > 0, 0.0
            for j in range(WIDTH):
                largest = max(largest, abs(gain[j]))
            for j in range(1, WIDTH):
                if (gain[j] > 0) != exercised:
                    root = _root(terms, tables, powers, left, right, x[j - 1], x[j], fine)
                    count = _add_piece(pieces, count, root, cell, exercised, hit)
                    exercised = not exercised
                    if largest > terms[NOISE]:
                        front_count = _add_front(fronts, front_count, root)
            at_strike = gain[0] if terms[SIDE] > 0 else gain[WIDTH - 1]
            if (start == terms[STRIKE] or end == terms[STRIKE]) and at_strike > terms[NOISE]:
                front_count = _add_front(fronts, front_count, terms[STRIKE])
        count = _add_piece(pieces, count, end, cell, exercised, hit)
        start = end
    return count, front_count


@inlined
def _merge_fronts(fronts: Array, count: int) -> int:
    """Drop the fronts that the mesh resolves anyway, and return the number left.

    A front is dropped if an older one lies within half its width and has at most 2.5 times its variance.
    Both thresholds are empirical.
    """
    kept = 0
    for i in range(count):
        x, variance, needed = fronts[i, 0], fronts[i, _FRONT_VARIANCE], True
        for j in range(kept - 1, -1, -1):
            if fronts[j, _FRONT_VARIANCE] > 2.5 * variance:
                break
            if 4 * (fronts[j, 0] - x) ** 2 <= variance:
                needed = False
                break
        if needed:
            fronts[kept, 0], fronts[kept, _FRONT_VARIANCE] = x, variance
            kept += 1
    return kept


@inlined
def _build_mesh(
    date: Array, terms: Array, fronts: Array, first_new: int, count: int, finest: Array, nodes: Array
) -> int:
    """Fill `nodes` from left to right, with one on each new front, and return the number of cells."""
    for i in range(count):
        finest[i] = terms[RESOLUTION] * math.sqrt(fronts[i, _FRONT_VARIANCE])
    growth = terms[GROWTH]
    shrinkage = 1 / (1 + growth)
    x = nodes[0] = date[LOW]
    cells = 0
    while x < date[HIGH] and cells < _MAX_CELLS:
        # For very negative x, eˣ is small and wider cells resolve it. The rate of widening is empirical.
        width = terms[WIDEST] * (1 + max(-x, 0.0) / 8)
        inside = max(min(x - date[LOW], date[HIGH] - x) - date[MARGIN], 0.0)
        width = min(width, _MARGIN_WIDTH * terms[RESOLUTION] * date[MARGIN] + growth * shrinkage * inside)
        for i in range(count):
            ahead = fronts[i, 0] - x
            allowed = max(finest[i], (finest[i] + growth * ahead) * shrinkage, finest[i] - growth * ahead)
            width = min(width, allowed)
        stop = date[HIGH]
        for i in range(first_new, count):
            if x + _SLIVER * width < fronts[i, 0] < min(stop, date[HIGH] - _SLIVER * width):
                stop = fronts[i, 0]
        x = stop if stop - x <= 1.001 * width else x + min(width, (stop - x) / 2)
        cells += 1
        nodes[cells] = x
    return cells


@inlined
def _integrate(
    date: Array,
    terms: Array,
    tables: Array,
    old: Array,
    series: Array,
    layer: int,
    pieces: Array,
    nodes: Array,
    sums: Array,
    moments: Array,
) -> None:
    """Fill `moments` with the mass matrix applied to a layer's price before the date, cell by cell."""
    rows, partial, results = as_lanes(tables), as_lanes(sums), as_lanes(moments)
    zero = 0.0 * rows[POINTS]
    cells = len(nodes) - 1
    start, piece = date[LOW], 0
    knock_out = series.shape[1] == 1
    for cell in range(cells):
        left, right = nodes[cell], nodes[cell + 1]
        for k in range(WIDTH):
            partial[k] = zero
        while start < right:
            while piece < len(pieces) - 1 and pieces[piece, _END] <= start:
                piece += 1
            end, source = min(pieces[piece, _END], right), int(pieces[piece, _CELL])
            x = start + (end - start) * rows[POINTS]
            hit = pieces[piece, _HIT] > 0
            if pieces[piece, _EXERCISED] and (hit or layer == 0):
                values = terms[CASH] + terms[SHARES] * exp(x)
            elif hit and knock_out:
                values = zero + terms[REBATE]
            else:
                y = (2.0 * x - (old[source] + old[source + 1])) * (1.0 / (old[source + 1] - old[source]))
                values = _polynomial(series[source, 0 if hit else layer], y)
            for side in range(2):
                if (end == date[HIGH]) if side else (start == date[LOW]):
                    partial[WIDTH] = values * rows[ENDS + side]
                    sums[WIDTH + 1, side] = _total(sums[WIDTH])
            weighted = values * (end - start) * rows[WEIGHTS]
            y = (2.0 * x - (left + right)) / (right - left)
            for k in range(WIDTH):
                partial[k] = partial[k] + weighted
                weighted = weighted * y
            start = end
        total = zero
        for k in range(WIDTH):
            total = total + _total(sums[k]) * rows[TO_MOMENTS + k]
        results[cell] = total
    moments[0, 0] += sums[WIDTH + 1, 0]
    moments[cells - 1, 1] -= sums[WIDTH + 1, 1]


@inlined
def _times(a: _Complex, b: _Complex) -> _Complex:
    """Multiply two complex numbers."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _inverse(real: Lanes, imaginary: Lanes) -> _Complex:
    scale = 1.0 / (real * real + imaginary * imaginary)
    return real * scale, -imaginary * scale


@inlined
def _diffuse(
    date: Array,
    tables: Array,
    nodes: Array,
    moments: Array,
    factors: Array,
    sums: Array,
    series: LaneArray,
    layer: int,
) -> None:
    """Solve (ζM + vA) u = moments for each ζ = z + v/2, and fill `series` with the weighted sum.

    The shift by v/2 keeps s ≥ 0 for the one growing mode, eˣ. The bubbles are the eigenfunctions of a cell,
    so their static condensation is a division. It leaves a tridiagonal system on the vertices.
    """
    rows, kept, partial = as_lanes(tables), as_lanes(factors), as_lanes(sums)
    variance, cells = date[VARIANCE], len(nodes) - 1
    pole = rows[POLES] + variance / 2, rows[POLES + 1]
    zero = 0.0 * pole[0]
    pivot, load = pole, (zero, zero)
    for cell in range(cells):
        width = nodes[cell + 1] - nodes[cell]
        mass, stiffness = (pole[0] * width, pole[1] * width), variance / width
        own_real = own_imaginary = cross_real = cross_imaginary = zero
        left_real = left_imaginary = right_real = right_imaginary = zero
        for j in range(_BUBBLES):
            inverse = _inverse(mass[0] + stiffness * tables[STIFFNESSES, j], mass[1])
            kept[cell, 2 * j], kept[cell, 2 * j + 1] = inverse
            first, second, moment = tables[COUPLINGS, j], tables[COUPLINGS + 1, j], moments[cell, 2 + j]
            own_real = own_real + first * first * inverse[0]
            own_imaginary = own_imaginary + first * first * inverse[1]
            cross_real = cross_real + first * second * inverse[0]
            cross_imaginary = cross_imaginary + first * second * inverse[1]
            left_real = left_real + first * moment * inverse[0]
            left_imaginary = left_imaginary + first * moment * inverse[1]
            right_real = right_real + second * moment * inverse[0]
            right_imaginary = right_imaginary + second * moment * inverse[1]
        own, cross = _times(mass, (own_real, own_imaginary)), _times(mass, (cross_real, cross_imaginary))
        own = _times(mass, (tables[VERTICES, 0] - own[0], -own[1]))
        cross = _times(mass, (tables[VERTICES, 1] - cross[0], -cross[1]))
        own = own[0] + stiffness * tables[VERTICES, 2], own[1]
        cross = cross[0] + stiffness * tables[VERTICES, 3], cross[1]
        left, right = _times(mass, (left_real, left_imaginary)), _times(mass, (right_real, right_imaginary))

        inverse = _inverse(pivot[0] + own[0], pivot[1] + own[1])
        ratio = _times(cross, inverse)
        reduced = _times((load[0] + moments[cell, 0] - left[0], load[1] - left[1]), inverse)
        kept[cell, _RATIO], kept[cell, _RATIO + 1] = ratio
        kept[cell, _REDUCED], kept[cell, _REDUCED + 1] = reduced
        fill, carried = _times(ratio, cross), _times(reduced, cross)
        pivot = own[0] - fill[0], own[1] - fill[1]
        load = moments[cell, 1] - right[0] - carried[0], -right[1] - carried[1]

    factor = date[DISCOUNT] * math.exp(variance / 2)
    residue = rows[RESIDUES] * factor, rows[RESIDUES + 1] * factor
    right = _times(load, _inverse(pivot[0] - pole[0], pivot[1] - pole[1]))
    scaled_pole = _times(residue, pole)
    for cell in range(cells - 1, -1, -1):
        width = nodes[cell + 1] - nodes[cell]
        passed = _times((kept[cell, _RATIO], kept[cell, _RATIO + 1]), right)
        left = kept[cell, _REDUCED] - passed[0], kept[cell, _REDUCED + 1] - passed[1]
        partial[0], partial[1] = _times(residue, left)[0], _times(residue, right)[0]
        from_left, from_right = _times(scaled_pole, left), _times(scaled_pole, right)
        for j in range(_BUBBLES):
            first, second = width * tables[COUPLINGS, j], width * tables[COUPLINGS + 1, j]
            real = residue[0] * moments[cell, 2 + j] - first * from_left[0] - second * from_right[0]
            imaginary = residue[1] * moments[cell, 2 + j] - first * from_left[1] - second * from_right[1]
            partial[2 + j] = real * kept[cell, 2 * j] - imaginary * kept[cell, 2 * j + 1]
        total = zero
        for k in range(WIDTH):
            total = total + _total(sums[k]) * rows[TO_POWERS + k]
        series[cell, layer] = total
        right = left


@kernel
def march_dates(
    dates: Array, terms: Array, tables: Array, nodes: Array, series: Array, fronts: Array
) -> tuple[Array, Array, Array]:
    """Apply each date's events, and step back to the date before.

    Parameters
    ----------
    dates : ndarray
        A row for each date, from the last back.
    nodes, series : ndarray
        The price after the first row's events, by cell, layer and power. It may jump at a node. A knock-in
        has two layers: the plain option, and itself.
    fronts : ndarray
        Rows of a position and a variance, with the largest variance first.

    Returns
    -------
    tuple of ndarray
        `nodes`, `series` and `fronts` after the last step. There are no nodes if a work array overflowed.
    """
    layers, cells, front_count = series.shape[1], len(series), len(fronts)
    meshes, prices = np.empty((2, _MAX_CELLS + 1)), np.empty((2, _MAX_CELLS, layers, WIDTH))
    pieces = np.empty((_MAX_PIECES + 1, 4))
    tracked = np.empty((_MAX_FRONTS + 1, 2))
    finest = np.empty(_MAX_FRONTS)
    moments, factors = np.empty((_MAX_CELLS, WIDTH)), np.empty((_MAX_CELLS, _REDUCED + 2, WIDTH))
    samples, sums = np.empty((3, 2, WIDTH)), np.empty((WIDTH + 2, WIDTH))
    if front_count >= _MAX_FRONTS:
        return nodes[:0], series, fronts
    for i in range(front_count):
        tracked[i, 0], tracked[i, _FRONT_VARIANCE] = fronts[i, 0], fronts[i, _FRONT_VARIANCE]
    for step in range(len(dates)):
        date, mesh, price = dates[step], meshes[step % 2], prices[step % 2]
        first_new = _merge_fronts(tracked, front_count)
        piece_count, front_count = _split_into_pieces(
            date, terms, tables, nodes, series, pieces, tracked, first_new, samples
        )
        for i in range(front_count):
            tracked[i, _FRONT_VARIANCE] += date[VARIANCE]
        while first_new and tracked[first_new - 1, _FRONT_VARIANCE] == date[VARIANCE]:
            first_new -= 1
        cells = _build_mesh(date, terms, tracked, first_new, front_count, finest, mesh)
        if cells == _MAX_CELLS or piece_count == _MAX_PIECES or front_count == _MAX_FRONTS:
            return nodes[:0], series, fronts
        mesh = mesh[: cells + 1]
        for layer in range(layers):
            _integrate(date, terms, tables, nodes, series, layer, pieces[:piece_count], mesh, sums, moments)
            _diffuse(date, tables, mesh, moments, factors, sums, as_lanes(price), layer)
        for i in range(cells + 1):
            mesh[i] -= date[DRIFT]
        for i in range(front_count):
            tracked[i, 0] -= date[DRIFT]
        nodes, series = mesh, price[:cells]
    return nodes, series, tracked[:front_count]
