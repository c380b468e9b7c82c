"""Rashidinia, Jamalzadeh and Mohebianfar: cubic B-spline collocation."""

import math
from typing import NamedTuple

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import Put
from ...models.black_scholes.model import BlackScholes
from ...nonfem.bspline import BSplines
from ...pricing.closed_form import closed_form
from ...solver.solve import solve
from ...util.arrays import Array
from .report import Check, Panel, Paper, Table, largest_gap, numbers

CITATION = (
    "J. Rashidinia, S. Jamalzadeh and E. Mohebianfar, "
    "B-spline Collocation Approach to the Solution of Options Pricing Model"
)
PRINTED_ORDER = 0.9634


class _Example(NamedTuple):
    title: str
    option: Option
    model: BlackScholes
    domain: tuple[float, float]
    scheme: str
    sizes: tuple[tuple[float, float], ...]
    limit: float
    printed: Array
    """The spots, then the prices for each (h, k) of `sizes`."""

    def prices(self, spots: Array, cells: int, steps: int) -> Array:
        space = BSplines(cells=cells, mesh="uniform")
        solution = solve(
            self.option,
            self.model,
            space=space,
            scheme=self.scheme,
            steps=steps,
            domain=self.domain,
            store="ends",
        )
        return solution.value(spots)


EXAMPLES = (
    _Example(
        "Table 1: put, K = 10, T = 0.5, r = 0.05, vol 0.2 (the printed 5.5731 is a slip for 5.7531)",
        Option(Put(10), 0.5),
        BlackScholes(rate=0.05, vol=0.2),
        (1, 30),
        "crank-nicolson",
        ((0.006, 0.0004), (0.003, 0.0002)),
        1e-4,
        numbers("""
             2 7.7531 7.7531
             4 5.5731 5.5731
             6 3.7532 3.7532
             8 1.7988 1.7987
            10 0.4420 0.4420
            12 0.0484 0.0483
        """),
    ),
    _Example(
        "Table 2: put, K = 15, T = 1, r = 0.05, vol 0.3",
        Option(Put(15), 1),
        BlackScholes(rate=0.05, vol=0.3),
        (1, 60),
        "rannacher",
        ((0.001, 0.005), (0.0005, 0.0025)),
        1e-5,
        numbers("""
             5 9.26859 9.26859
            10 4.47421 4.47423
            15 1.40310 1.40312
            20 0.32806 0.32806
            25 0.06720 0.06720
        """),
    ),
)


def run() -> Paper:
    """Recompute Tables 1 and 2, and the order of convergence."""
    tables, checks = [], []
    for number, example in enumerate(EXAMPLES, start=1):
        spots = example.printed[0]
        low, high = example.domain
        exact = closed_form(example.option, example.model, spot=spots).value
        columns = {"spot": spots}
        for (h, k), printed in zip(example.sizes, example.printed[1:], strict=True):
            computed = example.prices(
                spots, round(math.log(high / low) / h), round(example.option.maturity / k)
            )
            columns |= {f"printed h={h}": printed, f"computed h={h}": computed}
            checks.append(
                Check(f"Table {number}, h = {h}, largest error", largest_gap(computed, exact), example.limit)
            )
        tables.append(Table(example.title, {**columns, "exact": exact}, ".6f"))

    example = EXAMPLES[0]._replace(scheme="rannacher")
    cells = 100 * 2 ** np.arange(4)
    spots = np.linspace(2, 20, 181)
    exact = closed_form(example.option, example.model, spot=spots).value
    errors = [largest_gap(example.prices(spots, count, count // 2), exact) for count in cells.tolist()]
    orders = np.append(np.nan, -np.diff(np.log2(errors)))
    columns = {"cells": cells, "largest error": errors, "order": orders}
    tables.append(Table(f"The order for Table 1's put, printed as {PRINTED_ORDER}", columns, ".3g"))
    checks.append(Check("largest distance of the order from 2", largest_gap(orders[1:], 2), 0.05))
    panel = Panel("Convergence", cells, {"computed": errors}, ("cells", "largest error"), ("log", "log"))
    return Paper(CITATION, tables, checks, lambda: {"convergence": [panel]})
