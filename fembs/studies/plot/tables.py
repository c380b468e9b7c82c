"""Plots of a study's table."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...util import checks
from ...util.arrays import Array
from ..results import Study
from .canvas import Target, finish, label, literal, log_axis, new_figure, panel
from .slopes import Slope, last_slope, mark_slopes, name_in_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_ERRORS = {
    "l2": "$L^2$ error",
    "h1": "$H^1$ error",
    "max": "maximum error",
    "point": "error at the spot",
    "delta": "error in delta",
    "gamma": "error in gamma",
    "estimate": "estimate",
}
_SIZES = {
    "cells": "cells",
    "degree": "degree",
    "dofs": "unknowns",
    "steps": "time steps",
    "seconds": "seconds",
}
_MARKERS = "os^vD<>Pph"
_MAX_TRIANGLES = 5
"""With more curves than this, the slopes are given in the legend."""
_MIN_ORDER = 0.25
"""A flatter curve gets no triangle."""


def convergence(
    study: Study,
    *,
    errors: str | Sequence[str] | None = None,
    against: str | None = None,
    path: Target = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot errors against size, with a triangle that marks each last observed slope.

    A level that is limited by a floor has a hollow marker, and is left out of the slope. A slope whose
    triangle finds no room is given in the legend.

    Parameters
    ----------
    study : Study
        The result of `study`, `compare` or `adapt`.
    errors : str or sequence of str, optional
        The columns to draw. The default is "l2" for a comparison, and a few more for one method.
    against : {"cells", "degree", "dofs", "steps", "seconds"}, optional
        The horizontal axis. Against the degree it is linear, so exponential convergence is a straight line.
    """
    checks.instance("study", study, Study, "study(option, model)")
    against = against or ("degree" if study.refine == "p" else study.against)
    ax = panel(path, ax)
    slopes = _draw(ax, study, _chosen(study, errors), against)
    if against in ("degree", "seconds"):
        slopes = []
    if len(ax.get_legend_handles_labels()[0]) > _MAX_TRIANGLES:
        for slope in slopes:
            name_in_legend(slope)
        ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        mark_slopes(ax, [slope for slope in slopes if slope.order > _MIN_ORDER])
    return finish(ax.figure, path)


def work_precision(study: Study, *, error: str = "l2", path: Target = None) -> "Figure":
    """Plot one error against the unknowns (the steps, for a study in time) and against the seconds.

    Parameters
    ----------
    study : Study
        The result of `compare`, or of any other study.
    error : str
        The column to draw.
    """
    checks.instance("study", study, Study, "compare(option, model, methods)")
    names = _chosen(study, error)
    figure = new_figure(path, (10, 4.2))
    left, right = figure.subplots(1, 2, sharey=True)
    _draw(left, study, names, "steps" if study.against == "steps" else "dofs")
    _draw(right, study, names, "seconds")
    right.set_ylabel("")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    return finish(figure, path)


def _chosen(study: Study, errors: str | Sequence[str] | None) -> list[str]:
    known = {name: None for name in _ERRORS if name in study.columns}
    if errors is None and "estimate" in known:
        estimated = "l2" if getattr(study, "goal", None) is None else "point"
        errors = [name for name in (estimated, "estimate") if name in known]
    elif errors is None:
        errors = ["l2"] if "method" in study.columns else ["l2", "h1", "gamma"]
    names = [errors] if isinstance(errors, str) else list(errors)
    for name in names or [""]:
        checks.choice("error", name, known)
    return names


def _curves(study: Study, names: Sequence[str]) -> Iterator[tuple[str, str, Array]]:
    """Yield the legend, the column and the rows of each curve."""
    if "method" not in study.columns:
        yield from ((_ERRORS[name], name, np.arange(len(study))) for name in names)
        return
    for method, name in itertools.product(dict.fromkeys(study["method"].tolist()), names):
        text = literal(method) + (f", {_ERRORS[name]}" if len(names) > 1 else "")
        yield text, name, np.flatnonzero(study["method"] == method)


def _draw(ax: "Axes", study: Study, names: Sequence[str], against: str) -> list[Slope]:
    """Draw the curves, and return their last slopes."""
    from matplotlib import ticker

    size_name = checks.choice("against", against, _SIZES)
    if np.isnan(study[against]).any():
        raise InputError(f"against is {against!r}, but not every method has one; plot against 'dofs'")
    slopes = []
    for (text, name, rows), marker in zip(_curves(study, names), itertools.cycle(_MARKERS)):
        rows = rows[np.abs(study[name][rows]) > 0]
        x, y = study[against][rows], np.abs(study[name][rows])
        (line,) = ax.plot(x, y, "--" if name == "estimate" else "-", marker=marker, markersize=5, label=text)
        floored = study["floor"][rows] != "" if "floor" in study.columns else np.zeros(len(x), dtype=bool)
        ax.plot(x[floored], y[floored], marker, markersize=5, color=line.get_color(), markerfacecolor="white")
        if name != "estimate" and (slope := last_slope(line, x[~floored], y[~floored])):
            slopes.append(slope)
    ax.set_yscale("log")
    if against == "degree":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        log_axis(ax, "x", study[against].min(), study[against].max())
    ax.margins(x=0.09)
    label(ax, size_name, _ERRORS[names[0]] if len(names) == 1 else "error")
    return slopes
