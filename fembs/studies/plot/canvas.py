"""Making and saving figures. matplotlib loads here, on first use."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from ...util import checks
from ...util.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


Target: TypeAlias = str | os.PathLike[str] | None
SPOT = "spot $S$"
TIME = "time $t$ (years)"
_SUFFIXES = dict.fromkeys([".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"])


def check_path(path: Target) -> None:
    """Refuse a path whose suffix is not that of an image format."""
    if path is not None:
        checks.instance("path", path, (str, os.PathLike), "'plot.png'")
        checks.choice("suffix for a plot", Path(path).suffix.lower(), _SUFFIXES)


def new_figure(path: Target, size: tuple[float, float]) -> "Figure":
    """Return a figure of so many inches: pyplot's, unless it is only to be saved."""
    check_path(path)
    if path is not None:
        from matplotlib.figure import Figure

        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def panel(path: Target, ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4)) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        return new_figure(path, size).add_subplot()
    from matplotlib.axes import Axes

    check_path(path)
    checks.instance("ax", ax, Axes, "plt.subplots()[1]")
    return ax


def label(ax: "Axes", x: str, y: str) -> None:
    """Name the axes, and lay a faint grid."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)


def log_axis(ax: "Axes", name: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers at enough ticks for its range."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis, ratio = getattr(ax, f"{name}axis"), high / low
    multiples = (1,) if ratio > 1000 else (1, 2, 5) if ratio > 7 else (1, 1.5, 2, 3, 4, 6, 8)
    axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def literal(text: str) -> str:
    """Escape a user's label. matplotlib reads "$" as mathematics, and hides a label that starts with "_"."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def finish(figure: "Figure | SubFigure", path: Target) -> "Figure":
    """Save the figure if asked, and return it."""
    if path is not None:
        # matplotlib's PDF writer hides a full disk behind errors of its own, so it writes to memory.
        picture = io.BytesIO()
        with replacing(path) as scratch:
            figure.figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150)
            scratch.write_bytes(picture.getvalue())
    # A user's axes may lie in a subfigure, which stands in for the figure.
    return cast("Figure", figure)
