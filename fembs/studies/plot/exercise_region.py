"""Drawing the exercise region of a two-factor solution."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ...solver.two_factor_solution import TwoFactorSolution
from ...util.arrays import Array
from .tiling import Tiling, within

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SMOOTHING = 2.5
"""The standard deviation of the filter along the boundary, in node spacings. It is empirical."""
_ROUNDS = 3
"""How many times the filter is applied. It is empirical."""
_MARGIN = 0.2
"""The boundary is traced this fraction of the window beyond each of its sides."""
_SAMPLES = 40
"""The number of points per standard deviation of the filter."""


def draw_exercise_region(ax: "Axes", solution: TwoFactorSolution, t: float, window: Array) -> None:
    """Hatch the region, if there is one in the window, and draw its free boundary."""
    from matplotlib.collections import LineCollection
    from matplotlib.tri import Triangulation

    def indicator(states: Array) -> Array:
        return solution.in_exercise_region(states, t)

    # With a margin, the ends of a line, which smoothing cannot move, are out of sight.
    scale = np.ptp(window, axis=1)
    tiling = Tiling(solution, window + _MARGIN * np.outer(scale, [-1, 1]))
    inside = tiling.resolve(tiling.sample(indicator, tiling.states), indicator, np.array([0.5]))
    if not inside[within(window, tiling.states)].any():
        return
    triangles = Triangulation(tiling.states[:, 0], tiling.states[:, 1], tiling.triangles)
    region = ax.tricontourf(triangles, inside, levels=[0.5, 1.5], colors="none", hatches=["//"])
    ax.set_title("hatched: exercise", fontsize="medium")
    if inside.all():
        return
    traced = ax.tricontour(triangles, inside, levels=[0.5])
    traced.remove()
    lines = traced.allsegs[0]
    # On a Bermudan date the boundary is where two smooth functions meet, and has no steps.
    stepped = solution.stored_time(t) >= solution.problem.schedule.american_from
    smooth = _without_steps(solution, lines) if stepped else lines
    shown = [line for line in smooth if np.ptp(line, axis=0).any()]
    ax.add_collection(LineCollection(shown, colors="red", linewidths=1))

    # The outline of the hatching runs through the same points, and moves with them.
    tree = cKDTree(np.vstack(lines) / scale)
    for path in region.get_paths():
        outline = np.asarray(path.vertices)
        distances, nearest = tree.query(outline / scale, distance_upper_bound=1e-9)
        shared = np.isfinite(distances)
        outline[shared] = np.vstack(smooth)[nearest[shared]]


def _without_steps(solution: TwoFactorSolution, lines: list[Array]) -> list[Array]:
    """Smooth each line. Shrink each tiny loop to a point, unless it is the longest line."""
    longest = max(lines, key=len)
    result = []
    for line in lines:
        if line is not longest and _is_tiny_loop(solution, line):
            result.append(np.broadcast_to(line[0], line.shape))
            continue
        # The steps lengthen a line, which narrows the filter, so each round measures the line again.
        for _ in range(_ROUNDS):
            line = _smoothed(solution, line)
        result.append(line)
    return result


def _is_tiny_loop(solution: TwoFactorSolution, line: Array) -> bool:
    """Tell whether a line is a loop that is thinner than the nodes are apart.

    Such a loop comes from the oscillation of the finite element function about the payoff.
    """
    if not np.array_equal(line[0], line[-1]):
        return False
    space, x = solution.discretisation, solution.equation.position(line)
    cells, local = space.find(x)
    chosen = cells == np.bincount(cells + 1).argmax() - 1
    # In the reference coordinates of one of its cells, the nodes are 1/degree apart.
    offsets = x - x[chosen].mean(axis=0)
    first, second = (offsets @ np.linalg.lstsq(offsets[chosen], local[chosen], rcond=None)[0]).T
    area = abs(first[:-1] @ second[1:] - first[1:] @ second[:-1]) / 2
    return bool(area * space.degree <= np.hypot(np.ptp(first), np.ptp(second)))


def _smoothed(solution: TwoFactorSolution, line: Array) -> Array:
    """Filter out the steps that a boundary has because the constraint holds at the nodes only."""
    from scipy.ndimage import gaussian_filter1d

    space = solution.discretisation
    x = solution.equation.position(line)
    cells, local = space.find(x)
    in_one_cell = (cells[1:] == cells[:-1]) & (cells[1:] >= 0)
    lengths = np.linalg.norm(np.diff(local, axis=0), axis=1) * space.degree
    along = np.r_[0, np.cumsum(np.where(in_one_cell, lengths, 0))]
    if not along[-1] > 0:
        return line
    # An island of a few nodes must not shrink to a point.
    closed = np.array_equal(line[0], line[-1])
    width = min(_SMOOTHING, along[-1] / (12 if closed else 4))
    even = np.linspace(0, along[-1], round(_SAMPLES * along[-1] / width))
    points = np.column_stack([np.interp(even, along, each) for each in x.T])

    def blurred(values: Array) -> Array:
        if closed:
            return gaussian_filter1d(values, _SAMPLES, axis=0, mode="wrap")
        # An odd reflection leaves the ends where they are.
        margin = 4 * _SAMPLES
        padded = np.pad(values, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
        return gaussian_filter1d(padded, _SAMPLES, axis=0)[margin:-margin]

    # Adding back the filtered residual (Tukey's twicing) keeps a bend from being cut.
    once = blurred(points)
    twice = once + blurred(points - once)
    return solution.equation.state(np.column_stack([np.interp(along, even, each) for each in twice.T]))
