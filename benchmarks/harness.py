"""What the benchmarks share. Import it first: it keeps BLAS to one thread."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))  # for the QuantLib wrappers in oracle.py


def seconds(call, budget=0.5):
    """The median wall time of warm calls: at least three, and as many as fit in the budget."""
    call()
    times, deadline = [], time.perf_counter() + budget
    while len(times) < 3 or time.perf_counter() < deadline:
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def timed(call):
    """The result and the wall time of one call."""
    started = time.perf_counter()
    result = call()
    return result, time.perf_counter() - started


def frontier(runs):
    """Of (seconds, error, ...) tuples, those that no faster run beats."""
    best = []
    for run in sorted(runs, key=lambda run: run[:2]):
        if not best or run[1] < best[-1][1]:
            best.append(run)
    return best


def fastest_within(runs, error):
    """The fastest of (seconds, error, ...) tuples that reaches the error, or None."""
    return min((run for run in runs if run[1] <= error), key=lambda run: run[0], default=None)


def draw(name, panels, ylabel="absolute error"):
    """Save docs/images/NAME.png, with {title: {label: runs}} as error against time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2 * len(panels), 3.9), layout="constrained")
    for axes, (title, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for label, runs in curves.items():
            best = frontier(runs)
            axes.loglog(
                [1e3 * run[0] for run in best], [max(run[1], 1e-15) for run in best], "o-", ms=3, label=label
            )
        axes.set(title=title, xlabel="time (ms)", ylabel=ylabel)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    figure.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=100)
