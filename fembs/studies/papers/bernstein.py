"""Moradipour and Yousefi: Bernstein multi-scaling functions in a Ritz-Galerkin method."""

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import Put
from ...fem.interval.space import FiniteElements
from ...fem.multiscaling import MultiScaling
from ...fem.quadrature import gauss
from ...models.black_scholes.model import BlackScholes
from ...pricing.closed_form import closed_form
from ...solver.solution import Solution
from ...solver.solve import solve
from .report import Check, Panel, Paper, Table, largest_gap, numbers

CITATION = (
    "M. Moradipour and S. A. Yousefi (2015), "
    "Numerical Solution of Black-Scholes Equation Using Bernstein Multi-Scaling Functions"
)
OPTION, MODEL = Option(Put(10), 0.5), BlackScholes(rate=0.05, vol=0.25)
SPOTS = np.arange(1.0, 21.0)
# Table 1, column BRG.
PRINTED = numbers("""
    8.7531 7.7531 6.7531 5.7531 4.7531 3.7544 2.7706 1.8560 1.1034 0.5782
    0.2690 0.1130 0.0436 0.0157 0.0054 0.0017 0.0005 0.0001 0.0000 0.0000
""").T.ravel()


def run() -> Paper:
    """Recompute Table 1 with both forms of the basis, and test Lemma 1."""
    solutions = {"continuous": _solve("bernstein"), "discontinuous": _solve("bernstein-dg")}
    computed = {name: solution.value(SPOTS) for name, solution in solutions.items()}
    exact = closed_form(OPTION, MODEL, spot=SPOTS).value
    title = "Table 1: put, K = 10, T = 0.5, r = 0.05, vol 0.25; 3 cells of degree 9, 100 implicit Euler steps"
    table = Table(title, {"spot": SPOTS, "printed": PRINTED, **computed, "exact": exact}, ".6f")
    checks = [
        Check(f"{name} basis, largest difference from the {source} values", largest_gap(values, right), limit)
        for name, values in computed.items()
        for source, right, limit in (("exact", exact, 1e-3), ("printed", PRINTED, 1.5e-4))
    ]
    lemma = _lemma()
    ratio = np.divide(lemma.columns["L2 error"], lemma.columns["bound"]).max()
    checks.append(Check("Lemma 1, largest projection error over its bound", ratio, 1))
    return Paper(CITATION, [table, lemma], checks, lambda: _figures(solutions["continuous"]))


def _solve(element: str) -> Solution:
    space = FiniteElements(element, degree=9, cells=3, mesh="uniform")
    solution = solve(OPTION, MODEL, space=space, scheme="implicit-euler", steps=100, domain=(0, 21))
    assert isinstance(solution, Solution)
    return solution


def _lemma() -> Table:
    rows = []
    points, weights = gauss(16)
    for degree, cells in ((1, 2), (1, 8), (3, 2), (3, 8), (6, 3), (9, 3)):
        basis = MultiScaling(degree=degree, cells=cells)
        t = np.add.outer(np.arange(cells), points).ravel() / cells
        errors = basis(t) @ basis.project(lambda t: np.sin(6 * t)) - np.sin(6 * t)
        norm = np.sqrt(errors**2 @ np.tile(weights, cells) / cells)
        rows.append((degree, cells, norm, basis.error_bound(6.0 ** (degree + 1))))
    columns = dict(zip(("degree", "cells", "L2 error", "bound"), np.transpose(rows), strict=True))
    return Table("Lemma 1: the projection of sin 6t on [0, 1]", columns, ".2e", keys=2)


def _figures(solution: Solution) -> dict[str, list[Panel]]:
    spots = np.linspace(0, 21, 211)
    times = solution.times[::4]
    surface = np.array([solution.value(spots, t) for t in times])
    curves = {"computed": surface[0], "exact": closed_form(OPTION, MODEL, spot=spots).value}
    error = {"computed": np.abs(curves["computed"] - curves["exact"])}
    return {
        "surface": [Panel("Figure 1: the put over spot and time", spots, {"": surface}, times=times)],
        "price": [Panel("Figure 2: the put today", spots, curves)],
        "error": [Panel("Figure 3: the error today", spots, error, ("spot", "absolute error"))],
    }
