"""The five papers that fembs follows, recomputed: one module a paper."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...util import checks
from ...util.atomic import replacing
from . import bernstein, bspline, dufort_frankel_legendre, rbf, theta_iterative
from .report import Panel, Paper

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPERS: dict[str, Callable[[], Paper]] = {
    "bernstein": bernstein.run,
    "rbf": rbf.run,
    "bspline": bspline.run,
    "dufort-frankel-legendre": dufort_frankel_legendre.run,
    "theta-iterative": theta_iterative.run,
}


@dataclass(frozen=True)
class Reproduction:
    """The result of `reproduce`. Print it to see the tables.

    Attributes
    ----------
    papers : mapping
        For each paper's name, its ``citation``, its ``tables`` (each with a ``title`` and named ``columns``)
        and its ``checks`` (each with a ``claim``, a ``value``, a ``limit`` and whether it ``passed``).
    """

    papers: Mapping[str, Paper]

    @property
    def passed(self) -> bool:
        """Whether every acceptance figure is met."""
        return all(check.passed for paper in self.papers.values() for check in paper.checks)

    def __repr__(self) -> str:
        return "\n\n".join(f"== {name} ==\n{paper}" for name, paper in self.papers.items())

    def _repr_html_(self) -> str:
        return "".join(
            f"<h3>{html.escape(name)}</h3>{paper._repr_html_()}" for name, paper in self.papers.items()
        )

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Save the papers' figures as PNG files in a folder, which is made if need be; return their paths."""
        folder = make_folder(folder)
        paths = []
        for name, paper in self.papers.items():
            for subject, panels in paper.figures().items():
                paths.append(folder / f"{name}-{subject}.png")
                with replacing(paths[-1]) as scratch:
                    _draw(panels).savefig(scratch, dpi=130)
        return paths


def reproduce(paper: str | None = None) -> Reproduction:
    """Recompute a paper's tables with `solve`, beside the printed and the exact values.

    Parameters
    ----------
    paper : str, optional
        "bernstein", "rbf", "bspline", "dufort-frankel-legendre" or "theta-iterative". By default, all five.
    """
    names = list(PAPERS) if paper is None else [paper]
    return Reproduction({name: checks.choice("paper", name, PAPERS)() for name in names})


def make_folder(folder: str | os.PathLike[str]) -> Path:
    """Return the folder for the figures, which then exists."""
    checks.instance("folder", folder, (str, os.PathLike), "'figures'")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; name another") from error
    return Path(folder)


def _draw(panels: Sequence[Panel]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure((5.6 * len(panels), 4.4), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        ax: Any = figure.add_subplot(1, len(panels), place, projection=None if panel.times is None else "3d")
        ax.set(title=panel.title, xlabel=panel.labels[0])
        if panel.times is not None:
            ax.plot_surface(*np.meshgrid(panel.x, panel.times), *panel.curves.values(), cmap="viridis")
            ax.set(ylabel="time (years)", zlabel=panel.labels[1])
            ax.locator_params(nbins=5)
            ax.set_box_aspect(None, zoom=0.9)
            continue
        for label, values in panel.curves.items():
            ax.plot(panel.x, values, "k:" if label == "exact" else "-", label=label)
        ax.set(ylabel=panel.labels[1], xscale=panel.scales[0], yscale=panel.scales[1])
        ax.grid(alpha=0.25)
        ax.legend()
    return figure
