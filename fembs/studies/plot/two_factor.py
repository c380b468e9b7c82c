"""Plots of a two-factor solution."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...pde.equation import sample_in_time
from ...solver.two_factor_solution import TwoFactorSolution
from ...util import checks
from ...util.arrays import Array
from .canvas import Target, finish, panel
from .exercise_region import draw_exercise_region
from .tiling import Tiling, within

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# For each quantity: the field of `Derivatives`, the place in it, and its name on the colour bar.
_SHARED: dict[str, tuple[str, tuple[int, ...], str]] = {
    "value": ("value", (), "value $V$"),
    "theta": ("theta", (), "theta (per year)"),
    "error": ("value", (), "error $V_h - V$"),
}
_ONE_ASSET = {**_SHARED, "delta": ("gradient", (0,), "delta"), "gamma": ("hessian", (0, 0), "gamma")}
_TWO_ASSETS = {
    **_SHARED,
    **{f"delta{k}": ("gradient", (k - 1,), rf"$\partial V / \partial S_{k}$") for k in (1, 2)},
    **{
        f"gamma{i}{j}": ("hessian", (i - 1, j - 1), rf"$\partial^2 V / \partial S_{i} \partial S_{j}$")
        for i, j in ((1, 1), (1, 2), (2, 2))
    },
}
_BANDS = 16


def contour(
    solution: TwoFactorSolution,
    *,
    quantity: str = "value",
    t: float = 0.0,
    reference: Callable[..., ArrayLike] | None = None,
    window: ArrayLike | None = None,
    path: Target = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot filled contours of a two-factor solution, with any exercise region hatched.

    Parameters
    ----------
    quantity : str
        "value", "theta" or "error"; "delta" or "gamma" under Heston; "delta1", "delta2", "gamma11",
        "gamma12" or "gamma22" otherwise.
    t : float
        A stored calendar time.
    reference : callable, optional
        For "error", the exact price ``f(first, second, t)``. The default is the closed form.
    window : pair of pairs, optional
        The ends of each variable. The default is the middle of an automatic mesh, or all of your own.
    """
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import MaxNLocator
    from matplotlib.tri import Triangulation

    checks.instance("solution", solution, TwoFactorSolution, "solve(option, model) with two factors")
    field, place, name = checks.choice(
        "quantity", quantity, _ONE_ASSET if solution.model.assets == 1 else _TWO_ASSETS
    )
    if field in ("hessian", "theta") and not solution.has_curvature:
        raise InputError(f"quantity {quantity!r} needs second derivatives; solve with degree 2 or more")
    ends = _window(solution, window)
    profile = solution.profile(t)
    tiling = Tiling(solution, ends)
    # The colours span what the window shows, and the extremes are often on its frame.
    shown = within(ends, tiling.states)
    frame = _frame(ends)
    frame = frame[tiling.on_mesh(frame)]
    if not len(tiling.states) or not (shown.any() or len(frame)):
        raise InputError(f"window {window!s} misses the mesh; choose one within it")

    def height(states: Array) -> Array:
        if quantity == "error":
            return profile.value(states) - _exact(solution, reference, states, t)
        if field == "value":
            return profile.value(states)
        return getattr(profile.derivatives(states), field)[(slice(None), *place)]

    heights = tiling.sample(height, tiling.states)
    seen = np.r_[heights[shown], height(frame) if len(frame) else []]
    low, high = np.nanmin(seen), np.nanmax(seen)
    if quantity == "error":
        cmap, norm = "RdBu_r", CenteredNorm(0, max(-low, high) or 1)
    else:
        # A flat region that oscillates about a round number would be drawn as speckles.
        low, high = low + 2e-3 * (high - low), high - 2e-3 * (high - low)
        cmap, norm = "viridis", None
    levels = np.asarray(MaxNLocator(_BANDS + 1, min_n_ticks=1).tick_values(low, high))
    heights = tiling.resolve(heights, height, levels[(low < levels) & (levels < high)])
    drawn = tiling.triangles[np.isfinite(heights)[tiling.triangles].all(axis=1)]
    triangles = Triangulation(tiling.states[:, 0], tiling.states[:, 1], drawn)

    ax = panel(path, ax, (6.4, 5))
    filled = ax.tricontourf(triangles, np.clip(heights, low, high), levels=levels, cmap=cmap, norm=norm)
    ax.figure.colorbar(filled, ax=ax, label=name, format="{x:.3g}")
    if solution.option.exercise is not None and solution.stored_time(t) < solution.option.maturity:
        draw_exercise_region(ax, solution, t, ends)
    ax.set(xlim=ends[0], ylim=ends[1])
    name_axes(ax, solution)
    return finish(ax.figure, path)


def name_axes(ax: "Axes", solution: TwoFactorSolution) -> None:
    """Label the axes with the model's factors."""
    names = solution.equation.problem.axis_names
    ax.set(xlabel=names[0], ylabel=names[1])


def extent(solution: TwoFactorSolution) -> Array:
    """Return the ends of the mesh, as a row (lowest, highest) for each factor."""
    return np.c_[solution.mesh.points.min(axis=0), solution.mesh.points.max(axis=0)]


def _window(solution: TwoFactorSolution, given: ArrayLike | None) -> Array:
    if given is not None:
        ends = checks.array("window", given)
        if ends.shape != (2, 2) or (ends[:, 0] >= ends[:, 1]).any():
            raise InputError(f"window must be two pairs (lowest, highest), not {given!r:.80}")
        return ends
    ends = extent(solution)
    return ends if solution.equation.coordinates == "spot" else solution.equation.problem.window(ends)


def _frame(window: Array) -> Array:
    """Return states along the four sides of a window."""
    (left, right), (bottom, top) = window
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return np.linspace(corners, np.roll(corners, -1, axis=0), 100, endpoint=False).reshape(-1, 2)


def _exact(
    solution: TwoFactorSolution, reference: Callable[..., ArrayLike] | None, states: Array, t: float
) -> Array:
    if reference is not None:
        checks.instance("reference", reference, Callable, "lambda first, second, t: price")
        return sample_in_time("reference", reference, *states.T, t=t)
    if solution.equation.source is not None or not solution.equation.problem.has_formula:
        raise InputError("this contract has no closed form; give reference= a function")
    return solution.equation.problem.formula(states, t).value
