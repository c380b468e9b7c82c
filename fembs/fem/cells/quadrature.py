"""Quadrature on triangles: of any order, with a singular weight, and split at a payoff's kinks."""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from scipy.special import roots_jacobi

from ...mesh.shapes import TRIANGLE
from ...mesh.triangulation import level_set, root_between
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..quadrature import gauss

_SAMPLES = np.linspace(0, 1, 9)[:, None]
CELLS_AT_ONCE = 256
_SLICE_RATIO = 3.0
"""The largest ratio of a slice's top to its bottom at which Gauss rules suit a singular weight. Empirical."""


def _singular_gauss(count: int, power: float) -> tuple[Array, Array]:
    """Return a rule on [0, 1] that is exact for xᵖᵒʷᵉʳ times a polynomial of degree 2·count − 1."""
    points, weights = roots_jacobi(count, 0, power)
    return (points + 1) / 2, weights / 2 / (points + 1) ** power


@lru_cache(maxsize=64)
def triangle_rule(count: int, power: float = 0.0, touching: int = 0) -> tuple[Array, Array]:
    """Return count² points and weights on the reference triangle, exact to degree 2·count − 2.

    The rule is a tensor rule on a square, with one side collapsed onto a vertex (the Duffy transformation).
    The integrand may have the factor dᵖᵒʷᵉʳ, where d is the distance from a line through one vertex or two.
    Bit k of `touching` is set if vertex k is on that line. A Gauss-Jacobi rule then integrates the factor.
    """
    if not touching:
        return _regular_rule(count)
    on_line = [bool(touching >> vertex & 1) for vertex in range(3)]
    if sum(on_line) == 1:
        return _collapsed(on_line.index(True), *_singular_gauss(count, power + 1))
    points, weights = _singular_gauss(count, power)
    return _collapsed(on_line.index(False), 1 - points, weights)


@cache
def _regular_rule(count: int) -> tuple[Array, Array]:
    return _collapsed(0, *gauss(count))


def _collapsed(apex: int, radii: Array, weights: Array) -> tuple[Array, Array]:
    """Return the rule on rays from the vertex `apex`, given that along a ray."""
    across, across_weights = gauss(len(radii))
    tip, first, second = np.roll(TRIANGLE.corners, -apex, axis=0)
    base = first + across[:, None] * (second - first)
    points = (tip + radii[:, None, None] * (base - tip)).reshape(-1, 2)
    return points, np.outer(radii * weights, across_weights).ravel()


def crossed(equation: TwoFactorEquation, corners: Array, lines: Array) -> Array:
    """Tell which cells a kink runs through. One that runs along an edge does not count."""
    levels = level_set(equation, lines, _along_edges(corners)).reshape(len(corners), -1, len(lines))
    return np.asarray(changes_sign(levels).any(axis=1))


def changes_sign(levels: Array) -> Array:
    """Tell where values of a `level_set` take both signs along axis 1, by more than rounding."""
    return (levels.min(axis=1) < -1e-12) & (levels.max(axis=1) > 1e-12)


def _along_edges(corners: Array) -> Array:
    return corners[:, :, None] + _SAMPLES * (np.roll(corners, 1, axis=1) - corners)[:, :, None]


def split_rules(
    equation: TwoFactorEquation, corners: Array, lines: Array, count: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield rules for the smooth pieces of cells: the cell of each piece, its positions and its weights.

    A cell is sliced at every height where a vertex lies, a kink meets an edge or two kinks meet. At each
    Gauss height of a slice, the horizontal chord is split exactly at the kinks, which may be curved in x.
    """
    for start in range(0, len(corners), CELLS_AT_ONCE):
        some = corners[start : start + CELLS_AT_ONCE]
        cells, bottom, top = slices_of(equation, some, lines)
        points, weights = gauss(count)
        y, row_weights = height_rule(equation, bottom, top, count)
        ends = chord_parts(equation, some[cells], lines, y)
        widths = np.diff(ends, axis=2)
        slices, parts = np.nonzero(widths.max(axis=1) > 0)
        left = ends[slices, :, parts, None]
        width = widths[slices, :, parts, None]
        x = np.stack(np.broadcast_arrays(left + width * points, y[slices, :, None]), axis=-1)
        products = row_weights[slices, :, None] * width * weights
        yield start + cells[slices], x.reshape(len(x), -1, 2), products.reshape(len(x), -1)


def height_rule(equation: TwoFactorEquation, bottom: Array, top: Array, count: int) -> tuple[Array, Array]:
    """Return a row of Gauss heights and of weights for each slice, suited to any singular weight at 0."""
    rule = np.array(gauss(count))[:, None]
    if equation.power:
        singular = np.array(_singular_gauss(count, equation.power))[:, None]
        rule = np.where((bottom == 0)[:, None], singular, rule)
    heights = (top - bottom)[:, None]
    return bottom[:, None] + heights * rule[0], heights * rule[1]


def slices_of(equation: TwoFactorEquation, corners: Array, lines: Array) -> tuple[Array, Array, Array]:
    """Return the cell, the bottom and the top of every slice."""
    samples = _along_edges(corners)
    above = level_set(equation, lines, samples) > 0
    cell, edge, part, line = np.nonzero(above[:, :, 1:] != above[:, :, :-1])
    start, end = samples[cell, edge, part], samples[cell, edge, part + 1]
    fraction = root_between(equation, lines[line], start, end)
    heights = [corners[:, :, 1].ravel(), start[:, 1] + fraction * (end - start)[:, 1]]
    cells = [np.repeat(np.arange(len(corners)), 3), cell]
    low, high = corners.min(axis=1), corners.max(axis=1)
    for both in map(np.array, combinations(lines, 2)):
        if np.linalg.det(both[:, :2]):
            meeting = equation.position(np.linalg.solve(both[:, :2], both[:, 2]))
            cells.append(np.flatnonzero(((low < meeting) & (meeting < high)).all(axis=1)))
            heights.append(np.full(len(cells[-1]), meeting[1]))
    owner, height = np.concatenate(cells), np.concatenate(heights)
    if equation.power:
        owner, height = _graded_towards_zero(owner, height, high[:, 1])
    order = np.lexsort((height, owner))
    owner = owner[order]
    height = height[order]
    keep = (owner[1:] == owner[:-1]) & (np.diff(height) > 1e-13 * (high - low)[owner[1:], 1])
    return owner[1:][keep], height[:-1][keep], height[1:][keep]


def _graded_towards_zero(owner: Array, height: Array, tops: Array) -> tuple[Array, Array]:
    """Add heights, so that a slice either starts at the weight's singularity or stays well clear of it."""
    # A kink through a vertex at 0 meets the edges there only to rounding.
    height = np.where(height > 1e-10 * tops[owner], height, 0.0)
    lowest = tops.copy()
    np.minimum.at(lowest, owner[height > 0], height[height > 0])
    graded = tops[:, None] / _SLICE_RATIO ** np.arange(1, 22)
    cells, steps = np.nonzero(graded > lowest[:, None])
    return np.append(owner, cells), np.append(height, graded[cells, steps])


def chord_parts(equation: TwoFactorEquation, corners: Array, lines: Array, y: Array) -> Array:
    """Return, along a last axis, the ends of the cells' chords at heights y and the kinks between them."""
    ordered = np.take_along_axis(corners, corners[:, :, 1].argsort(axis=1)[:, :, None], axis=1)
    low, middle, high = ordered.transpose(1, 2, 0)[..., None]
    short = np.where(y.mean(axis=1, keepdims=True) < middle[1], low, high)
    sides = [a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1]) for a, b in ((low, high), (middle, short))]
    left, right = np.minimum(*sides), np.maximum(*sides)
    second = equation.state(np.stack([left, y], axis=-1))[..., 1]
    kinks = [equation.position(np.stack([(c - b * second) / a, second], axis=-1)) for a, b, c in lines if a]
    return np.sort(np.stack([left, right, *(np.clip(k[..., 0], left, right) for k in kinks)], axis=-1))
