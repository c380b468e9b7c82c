"""Plots of a discretisation: its basis, its mesh and its spectrum."""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...solver.solution import Solution
from ...solver.two_factor_solution import AnySolution, TwoFactorSolution
from ...util import checks
from ..adapt import Adaptation
from ..diagnose import Diagnostics
from .canvas import SPOT, Target, finish, label, panel
from .cells import draw_cells
from .solutions import check_line, rug, spot_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_FUNCTIONS = 300
_MAX_LABELLED_CELLS = 40


def basis(solution: Solution, *, path: Target = None, ax: "Axes | None" = None) -> "Figure":
    """Plot the basis functions of any one-factor method. Solve on a few cells, so that they can be seen."""
    check_line(solution)
    space = solution.discretisation
    if space.size > _MAX_FUNCTIONS:
        raise InputError(f"the solution has {space.size:,} basis functions, too many to see; use a few cells")
    # Each cell is drawn separately, ending in NaN, so that no line joins the two sides of a jump.
    shares = np.linspace(1e-9, 1 - 1e-9, max(41, 8 * space.degree))
    x = space.nodes[:-1, None] + np.diff(space.nodes)[:, None] * shares
    values = space.evaluate(x.ravel()).toarray().reshape(*x.shape, space.size)
    values = np.where(np.abs(values).max(axis=1, keepdims=True) > 0, values, np.nan)
    values = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, space.size)
    ax = panel(path, ax, (8, 3.8))
    ax.plot(solution.equation.coordinates.spot(np.pad(x, [(0, 0), (0, 1)], "edge")).ravel(), values)
    rug(ax, solution.nodes)
    spot_axis(ax, solution, *solution.domain)
    label(ax, SPOT, "basis function")
    return finish(ax.figure, path)


def mesh(solution: AnySolution | Adaptation, *, path: Target = None, ax: "Axes | None" = None) -> "Figure":
    """Plot the mesh: the width of each cell on a line, or the cells of two factors.

    Where the degree varies over a few cells, each is labelled with its own.

    Parameters
    ----------
    solution : Solution or Adaptation
        The result of `solve`, or that of `adapt`, whose indicators are shown too.
    """
    indicators = None
    if isinstance(solution, Adaptation):
        solution, indicators = solution.solution, np.abs(solution.indicators)
    if isinstance(solution, TwoFactorSolution):
        ax = panel(path, ax, (6.4, 5.4))
        draw_cells(ax, solution, indicators)
        return finish(ax.figure, path)
    check_line(solution)
    ax = panel(path, ax)
    nodes = solution.nodes
    ax.stairs(np.diff(nodes), nodes, baseline=None, linewidth=1.5)
    ax.set_yscale("log")
    ax.margins(y=0.1)
    if np.ptp(degrees := solution.discretisation.degrees) and len(degrees) <= _MAX_LABELLED_CELLS:
        for middle, width, degree in zip((nodes[:-1] + nodes[1:]) / 2, np.diff(nodes), degrees, strict=True):
            ax.annotate(str(degree), (middle, width), xytext=(0, 3), textcoords="offset points", ha="center")
    rug(ax, nodes)
    spot_axis(ax, solution, *solution.domain)
    label(ax, SPOT, "width of the cell")
    if indicators is not None and indicators.any():
        beside = ax.twinx()
        # Cells far from the detail have negligible errors, which would stretch the scale.
        seen = indicators > 1e-6 * indicators.max()
        beside.semilogy(((nodes[:-1] + nodes[1:]) / 2)[seen], indicators[seen], "C1.")
        beside.set_ylabel("indicator", color="C1")
        ax.yaxis.label.set_color("C0")
    return finish(ax.figure, path)


def spectrum(
    diagnostics: Diagnostics, *, count: int | None = None, path: Target = None, ax: "Axes | None" = None
) -> "Figure":
    """Plot the eigenvalues of `Diagnostics.spectrum` in the complex plane, with growing modes in red."""
    checks.instance("diagnostics", diagnostics, Diagnostics, "diagnose(solution)")
    values = diagnostics.spectrum(count)
    growing = values.real < -1e-9 * np.abs(values).max()
    ax = panel(path, ax)
    ax.plot(values.real[~growing], values.imag[~growing], "C0.")
    ax.plot(values.real[growing], values.imag[growing], "C3x")
    if values.real.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=1.0)
    if np.abs(values.imag).max() < 1:
        ax.set_ylim(-1, 1)
    label(ax, r"Re $\lambda$ (per year)", r"Im $\lambda$")
    return finish(ax.figure, path)
