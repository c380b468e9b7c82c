"""Plots of a one-factor solution."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...solver.solution import Solution
from ...util import checks
from ...util.arrays import Array
from ...util.functions import sample
from .canvas import SPOT, TIME, Target, finish, label, log_axis, new_figure, panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


QUANTITIES = {"value": "value $V$", "delta": "delta", "gamma": "gamma", "theta": "theta (per year)"}


def greeks(
    solution: Solution, *, t: ArrayLike = 0.0, window: ArrayLike | None = None, path: Target = None
) -> "Figure":
    """Plot the value, delta, gamma and theta against the spot.

    Parameters
    ----------
    t : array_like
        One or more of the stored calendar times.
    window : pair of float, optional
        The lowest and the highest spot to show. The default is where the price has detail.
    """
    spots = _spots(solution, window, 600)
    times = checks.array("t", t).ravel()
    curves = [solution.profile(float(time)).derivatives(spots).greeks(1) for time in times]
    figure = new_figure(path, (9, 6))
    for row, (ax, name) in enumerate(zip(figure.subplots(2, 2).flat, QUANTITIES.values(), strict=True)):
        for time, curve in zip(times, curves, strict=True):
            ax.plot(spots, curve[row], label=f"$t$ = {time:g}")
        label(ax, SPOT, name)
    figure.axes[0].plot(spots, solution.value(spots, solution.option.maturity), "k:", label="payoff")
    figure.axes[0].legend()
    return finish(figure, path)


def surface(
    solution: Solution, *, quantity: str = "value", window: ArrayLike | None = None, path: Target = None
) -> "Figure":
    """Plot the "value", "delta", "gamma" or "theta" over spot and time, from the stored times.

    Parameters
    ----------
    window : pair of float, optional
        The lowest and the highest spot to show.
    """
    spots = _spots(solution, window, 121)
    name = checks.choice("quantity", quantity, QUANTITIES)
    # At maturity a kink has no derivatives.
    times = _history(solution, solution.times if quantity == "value" else solution.times[:-1], "surface")
    times = times[np.unique(np.linspace(0, len(times) - 1, 81).round().astype(int))]
    heights = np.array([getattr(solution, quantity)(spots, time) for time in times])
    figure = new_figure(path, (7, 5.4))
    ax = figure.add_subplot(projection="3d")
    ax.plot_surface(
        *np.meshgrid(spots, times),
        heights,
        cmap="viridis",
        rstride=1,
        cstride=1,
        linewidth=0,
        antialiased=False,
    )
    ax.set(xlabel=SPOT, ylabel=TIME, zlabel=name)
    ax.set_box_aspect(None, zoom=0.9)
    return finish(figure, path)


def error(
    solution: Solution,
    *,
    reference: Callable[..., ArrayLike] | Solution | None = None,
    t: float = 0.0,
    window: ArrayLike | None = None,
    path: Target = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot the signed error in the price against the spot, with a tick at each node.

    Parameters
    ----------
    reference : callable or Solution, optional
        The exact price ``f(spot, t)``, or a better solution. The default is the closed form.
    t : float
        A stored calendar time.
    window : pair of float, optional
        The lowest and the highest spot to show. The default is the whole domain.
    """
    check_line(solution)
    spots = _spots(solution, solution.domain if window is None else window, 500)
    nodes = solution.nodes[(solution.nodes >= spots[0]) & (solution.nodes <= spots[-1])]
    if 1 < len(nodes) <= 2000:
        spots = np.union1d(spots, np.linspace(nodes[:-1], nodes[1:], 4 * solution.discretisation.degree + 1))
    errors = solution.value(spots, t) - _exact(solution, reference, spots, t)
    ax = panel(path, ax)
    ax.plot(spots, errors, linewidth=1)
    rug(ax, nodes)
    spot_axis(ax, solution, spots[0], spots[-1])
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    label(ax, SPOT, "error $V_h - V$")
    return finish(ax.figure, path)


def exercise_boundary(solution: Solution, *, path: Target = None, ax: "Axes | None" = None) -> "Figure":
    """Plot the exercise region over time: shaded for American exercise, and as bars on Bermudan dates."""
    check_line(solution)
    boundary = solution.exercise_boundary()
    american = math.isfinite(solution.equation.problem.schedule.american_from)
    if american:
        _history(solution, boundary.times, "exercise_boundary")
    ends = np.array([boundary.lower, boundary.upper])
    problem = solution.equation.problem
    inner = np.where((ends > problem.bounds[0, 0]) & (ends < problem.bounds[0, 1]), ends, np.nan)
    strike = problem.landmark
    low, high = np.nanmin(inner, initial=strike), np.nanmax(inner, initial=strike)
    margin = 0.25 * (high - low) or 0.2 * problem.axis.spot_derivative(strike)
    view = max(low - margin, problem.bounds[0, 0]), high + margin

    ax = panel(path, ax)
    shown = np.clip(ends, *view)
    if american:
        ax.fill_between(boundary.times, *shown, color="C0", alpha=0.2, linewidth=0, label="exercise region")
        ax.plot(boundary.times, inner.T, "C0")
    # An isolated time, such as the moment before a dividend for a call, has no width to shade.
    present = np.isfinite(ends[0])
    first, after = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).T
    brief = boundary.times[after - 1] - boundary.times[first] < 0.005 * solution.option.maturity
    if len(dates := (after - 1)[brief] if american else np.flatnonzero(present)):
        times = boundary.times[dates]
        ax.vlines(times, *shown[:, dates], color="C0", alpha=0.4, linewidth=4, label="exercise on a date")
        ax.plot(times, inner.T[dates], "C0o")
    if not present.any():
        ax.text(0.5, 0.7, "early exercise is never optimal", ha="center", transform=ax.transAxes)
    ax.axhline(strike, color="k", linestyle=":", label="strike")
    ax.set(xlim=(0, solution.option.maturity), ylim=view)
    label(ax, TIME, SPOT)
    ax.legend()
    return finish(ax.figure, path)


def check_line(solution: object) -> None:
    """Refuse what is not a solution with one factor."""
    checks.instance("solution", solution, Solution, "solve(option, model) with one factor")


def rug(ax: "Axes", nodes: Array) -> None:
    """Mark the nodes along the foot of a panel."""
    ax.plot(nodes, np.full(len(nodes), 0.015), "k|", markersize=8, transform=ax.get_xaxis_transform())


def spot_axis(ax: "Axes", solution: Solution, low: float, high: float) -> None:
    """Set the range of the spot axis, and make it logarithmic if it is wide and the solve is in log S."""
    if solution.equation.coordinates.name != "spot" and high > 3 * low:
        log_axis(ax, "x", low, high)
    ax.set_xlim(low, high)


def _spots(solution: Solution, window: ArrayLike | None, count: int) -> Array:
    check_line(solution)
    if window is None:
        window = solution.problem.window(np.array(solution.domain))
    ends = checks.array("window", window, at_least=solution.equation.problem.bounds[0, 0])
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"window must be a pair (lowest spot, highest spot), not {window!r:.80}")
    # On a knock-out barrier itself the Greeks are those of the rebate.
    return np.linspace(ends[0] + 1e-12 * abs(ends[0]), ends[1] - 1e-12 * abs(ends[1]), count)


def _history(solution: Solution, times: Array, name: str) -> Array:
    """Return the times, or raise `InputError` if too few were stored for the plot of this name."""
    if (len(times) < 3 and len(solution.times) <= solution.stats.steps) or len(times) < 2:
        raise InputError(f"{name} needs the solution at many times; solve with store='all' and more steps")
    return times


def _exact(
    solution: Solution, reference: Callable[..., ArrayLike] | Solution | None, spots: Array, t: float
) -> Array:
    if isinstance(reference, Solution):
        return reference.value(spots, t)
    if reference is not None:
        checks.instance("reference", reference, Callable, "lambda spot, t: price, or a Solution")
        return sample("reference", reference, spots, t)
    if solution.equation.source is not None or not solution.equation.problem.has_formula:
        raise InputError("this contract has no closed form; give reference= a function or a finer Solution")
    return solution.equation.problem.formula(spots, t).value
