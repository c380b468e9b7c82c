"""The picture of a fitted surface."""

from typing import TYPE_CHECKING

import numpy as np

from ..studies.plot.canvas import SPOT, TIME, Target, finish, label, log_axis, new_figure
from ..util.arrays import Array
from .surface import LocalVolSurface

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STRIKE = "strike $K$"
_VOL_POINT = 0.01
_WIDE_RANGE = 4.0
"""Strikes that span more than this factor get a logarithmic axis."""


def plot_surface(surface: LocalVolSurface, path: Target) -> "Figure":
    """Draw the quotes with their fit, the errors, and the local volatility, side by side."""
    figure = new_figure(path, (13.0, 4.0))
    smiles, errors, local = figure.subplots(1, 3)
    strikes = surface.quotes["strike"][surface.quotes["status"] == "ok"]
    low, high = min(strikes.min(), 0.99 * surface.spot), max(strikes.max(), 1.01 * surface.spot)
    _draw_quotes(surface, smiles, errors)
    _draw_local_vol(surface, local, np.geomspace(low, high, 400))
    if high > _WIDE_RANGE * low:
        for ax in (smiles, errors, local):
            log_axis(ax, "x", low, high)
    return finish(figure, path)


def _draw_quotes(surface: LocalVolSurface, smiles: "Axes", errors: "Axes") -> None:
    from matplotlib import cm, colors

    fitted = surface.quotes["status"] == "ok"
    order = np.argsort(surface.quotes["strike"][fitted])
    quotes = {name: column[fitted][order] for name, column in surface.quotes.items()}
    # Expiries crowd near today.
    scale = cm.ScalarMappable(colors.PowerNorm(0.5, 0, surface.maturities[-1]), "viridis")
    for maturity in surface.maturities:
        rows, colour = quotes["maturity"] == maturity, scale.to_rgba(maturity)
        smiles.plot(quotes["strike"][rows], quotes["fitted_vol"][rows], color=colour, linewidth=1)
        smiles.plot(quotes["strike"][rows], quotes["vol"][rows], ".", color=colour, markersize=4)
        errors.plot(quotes["strike"][rows], quotes["error"][rows] / _VOL_POINT, ".", color=colour)
    if (named := quotes["arbitrage"] != "").any():
        strikes, heights = quotes["strike"][named], quotes["error"][named] / _VOL_POINT
        errors.plot(strikes, heights, "o", color="crimson", fillstyle="none", label="in an arbitrage")
        errors.legend()
    errors.figure.colorbar(scale, ax=errors, label="maturity $T$ (years)")
    label(smiles, _STRIKE, "implied volatility")
    label(errors, _STRIKE, "fitted less quoted (vol points)")
    smiles.set_title("Quotes (dots) and fit (lines)")
    errors.set_title("Errors")


def _draw_local_vol(surface: LocalVolSurface, ax: "Axes", spots: Array) -> None:
    times = np.union1d(np.linspace(0, surface.maturities[-1], 100), surface.maturities)
    vols = surface(np.sqrt(spots[1:] * spots[:-1]), (times[1:, None] + times[:-1, None]) / 2)
    # A few spikes would otherwise take up all the colours, and so would rounding on a flat surface.
    low, high = np.quantile(vols, [0.02, 0.98]) * [0.95, 1.05]
    picture = ax.pcolormesh(
        spots, times, vols, cmap="magma", norm="log", vmin=low, vmax=high, rasterized=True
    )
    bar = ax.figure.colorbar(picture, ax=ax, label=r"$\sigma(S, t)$", extend="both")
    bar.set_ticks(
        np.geomspace(low, high, 6).tolist(), labels=[f"{vol:.3g}" for vol in np.geomspace(low, high, 6)]
    )
    bar.minorticks_off()
    ax.set(xlabel=SPOT, ylabel=TIME, title="Local volatility")
