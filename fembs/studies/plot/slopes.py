"""Slope triangles, placed where they hide nothing."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...util.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.transforms import Bbox


# Lengths are in points, and are all empirical. The widths and the gaps to a curve are tried in order.
_WIDTHS = (30, 20, 12)
_TALLEST = 45
_GAPS = (7, 14, 24, 36)
_CLEARANCE = 3
_LABEL_OFFSET = 3
_MIN_GROWTH = 1.4
"""A slope is taken between two levels whose sizes differ by at least this factor. It is empirical."""


class Slope(NamedTuple):
    """The observed order of a curve, between two of its points (size, error)."""

    line: "Line2D"
    start: tuple[float, float]
    end: tuple[float, float]

    @property
    def order(self) -> float:
        """The power of the size at which the error falls."""
        return math.log(self.start[1] / self.end[1]) / math.log(self.end[0] / self.start[0])


def last_slope(line: "Line2D", x: Array, y: Array) -> Slope | None:
    """Return the slope from the latest level that is clearly smaller than the last, if there is one."""
    earlier = np.flatnonzero(x <= x[-1:] / _MIN_GROWTH)
    return Slope(line, (x[earlier[-1]], y[earlier[-1]]), (x[-1], y[-1])) if len(earlier) else None


def name_in_legend(slope: Slope) -> None:
    """Add the slope to its curve's label."""
    slope.line.set_label(f"{slope.line.get_label()} (slope {slope.order:.1f})")


def mark_slopes(ax: "Axes", slopes: Sequence[Slope]) -> None:
    """Draw the legend, and a triangle beside each curve. A slope that finds no room goes in the legend."""
    before = {*ax.lines, *ax.texts}
    waiting = list(slopes)
    while True:
        ax.legend(fontsize="small")
        crowded = _place_all(ax, waiting)
        if crowded is None:
            return
        # The legend grows, so the others are placed again.
        name_in_legend(crowded)
        waiting.remove(crowded)
        for artist in {*ax.lines, *ax.texts} - before:
            artist.remove()


def _place_all(ax: "Axes", slopes: Sequence[Slope]) -> Slope | None:
    """Draw triangles until one finds no room, and return its slope."""
    if not slopes:
        return None
    # Only a drawing fixes the limits, the layout and the legend's place.
    ax.figure.figure.draw_without_rendering()
    legend = ax.get_legend()
    assert legend is not None
    taken = [each.get_window_extent() for each in (legend, *ax.texts)]
    # Otherwise the legend would move to avoid the triangles.
    legend.set_loc(tuple(ax.transAxes.inverted().transform(taken[0].p0)))
    return next((slope for slope in slopes if not _place(ax, slope, taken)), None)


def _place(ax: "Axes", slope: Slope, taken: list["Bbox"]) -> bool:
    """Draw a triangle and its label in the first free place, and add their boxes to those `taken`."""
    from matplotlib.lines import Line2D
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

    point, color = ax.figure.dpi / 72, slope.line.get_color()
    clearance = _CLEARANCE * point
    curves = [each.get_transform().transform_path(each.get_path()) for each in ax.lines]
    curves = [curve for curve in curves if len(curve)]
    markers = np.vstack([curve.vertices for curve in curves])
    label = ax.annotate(
        f"{slope.order:.1f}", slope.end, (0, 0), textcoords="offset points", va="center", color=color
    )
    size = np.array(label.get_window_extent().size)
    for corners, side in _candidates(ax.transData.transform([slope.start, slope.end]), point):
        middle = corners[1:].mean(axis=0)
        centre = middle + np.array([side * (_LABEL_OFFSET * point + size[0] / 2), 0])
        boxes = Bbox([corners.min(axis=0), corners.max(axis=0)]), Bbox([centre - size / 2, centre + size / 2])
        padded = [box.padded(clearance) for box in boxes]
        if not all(ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1) for box in padded):
            continue
        if any(box.overlaps(other) for box in padded for other in taken):
            continue
        # Its own curve runs through the triangle's box, so the triangle itself is tested.
        outline = Path(corners[[0, 1, 2, 0]])
        if any(
            curve.intersects_bbox(padded[1], filled=False) or curve.intersects_path(outline, filled=False)
            for curve in curves
        ):
            continue
        if padded[1].count_contains(markers) or outline.contains_points(markers, radius=-2 * clearance).any():
            continue
        to_data = ax.transData.inverted().transform
        # Unlike `plot`, this leaves the limits alone.
        ax.add_artist(Line2D(*to_data(outline.vertices).T, color=color, linewidth=0.8))
        label.xy = tuple(to_data(middle))
        label.set(position=(side * _LABEL_OFFSET, 0), horizontalalignment="left" if side > 0 else "right")
        taken += boxes
        return True
    label.remove()
    return False


def _candidates(segment: Array, point: float) -> Iterator[tuple[Array, int]]:
    """Yield triangles in pixels, nearest first, each with its side: 1 above the segment and −1 below.

    The last two corners are the ends of the vertical leg.
    """
    start, end = segment
    tangent = (end - start) / np.linalg.norm(end - start)
    normal = np.array([-tangent[1], tangent[0]])
    for gap, width, share, side in itertools.product(_GAPS, _WIDTHS, (0.5, 0.75, 0.25, 1, 0, -0.5), (1, -1)):
        length = point * width * min(1 / tangent[0], _TALLEST / _WIDTHS[0] / abs(tangent[1]))
        centre = start + share * (end - start) + side * gap * point * normal
        near, far = centre - side * length / 2 * tangent, centre + side * length / 2 * tangent
        yield np.array([near, [far[0], near[1]], far]), side
