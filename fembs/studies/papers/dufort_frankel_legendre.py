"""Hossan, Hossain and Islam: Du Fort-Frankel differences, and Galerkin with modified Legendre polynomials."""

import math
from typing import Any

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import Call, Put
from ...fem.elements.line_legendre_literal import ElementLineLegendreLiteral
from ...fem.interval.space import FiniteElements
from ...models.black_scholes.model import BlackScholes
from ...nonfem.finite_difference import FiniteDifferences
from ...pricing.closed_form import closed_form
from ...solver.solve import solve
from ...util.arrays import Array
from .report import Check, Panel, Paper, Table, largest_gap, numbers

Case = tuple[Option, BlackScholes, Array]

CITATION = (
    "M. S. Hossan, A. B. M. S. Hossain and M. S. Islam (2020), "
    "Numerical Solutions of Black-Scholes Model by Du Fort-Frankel FDM and Galerkin WRM"
)
DATA_SETS: dict[int, Case] = {
    1: (Option(Call(50), 0.5), BlackScholes(rate=0.1, vol=0.4), np.linspace(25, 75, 101)),
    2: (Option(Put(10), 1 / 3), BlackScholes(rate=0.1, vol=0.45), np.linspace(5, 15, 101)),
}
# Table 1: months to expiry, Du Fort-Frankel, Galerkin.
PRINTED = numbers("""
    3 25.5009 25.4969
    2 25.3325 25.3319
    1 25.1663 25.1663
""")


def run() -> Paper:
    """Recompute Table 1 and the two data sets, and compare the printed basis with the stable one."""
    model = BlackScholes(rate=0.05, vol=0.324366)
    cases = [(Option(Call(40), months / 12), model, np.array([65.0])) for months in PRINTED[0]]
    differences, exact = (
        np.concatenate([method(case) for case in cases]) for method in (_differences, _exact)
    )
    columns = {
        "months": PRINTED[0],
        "printed Du Fort-Frankel": PRINTED[1],
        "Du Fort-Frankel": differences,
        "printed Galerkin": PRINTED[2],
        "Galerkin": np.concatenate([_galerkin(case, 4) for case in cases]),
        "exact": exact,
    }
    title = "Table 1: call, S = 65, K = 40, r = 0.05, vol 0.324366 (the printed Galerkin is a boundary value)"
    checks = [
        Check("Du Fort-Frankel, Table 1, largest relative error", largest_gap(differences / exact, 1), 1e-5)
    ]
    for (number, case), limit in zip(DATA_SETS.items(), (5e-3, 1e-3), strict=True):
        error = largest_gap(_differences(case), _exact(case))
        checks.append(Check(f"Du Fort-Frankel, data set {number}, largest error", error, limit))

    case = DATA_SETS[1]
    counts = 1, 2, 3, 4, 5, 6, 8, 16, 24, 32
    stable = {n: _galerkin(case, n, "legendre") for n in counts}
    literal = {n: _galerkin(case, n) for n in counts if n < ElementLineLegendreLiteral.max_degree}
    errors: dict[str, Any] = {"functions": counts}
    for name, prices in (("printed basis", literal), ("stable basis", stable)):
        errors[name] = [largest_gap(prices.get(n, np.nan), _exact(case)) for n in counts]
    apart = max(largest_gap(literal[n], stable[n]) for n in range(1, 7))
    checks.append(Check("the two Legendre bases up to 6 functions, largest difference", apart, 1e-6))
    checks.append(
        Check("the stable basis with 32 functions, largest error", errors["stable basis"][-1], 1e-5)
    )
    tables = [Table(title, columns, ".6f"), Table("Galerkin on data set 1: largest error", errors, ".2e")]
    return Paper(CITATION, tables, checks, _figures)


def _prices(case: Case, **settings: Any) -> Array:
    option, model, spots = case
    domain = option.payoff.strike * math.exp(-1.5), option.payoff.strike * math.exp(1.5)
    return solve(option, model, coordinates="heat", domain=domain, **settings).value(spots)


def _differences(case: Case) -> Array:
    space = FiniteDifferences(cells=250, mesh="uniform", smoothing=False)
    return _prices(case, space=space, scheme="dufort-frankel", steps=250)


def _galerkin(case: Case, functions: int, element: str = "legendre-literal") -> Array:
    return _prices(case, space=FiniteElements(element, degree=functions + 1, cells=1, mesh="uniform"))


def _exact(case: Case) -> Array:
    return np.asarray(closed_form(case[0], case[1], spot=case[2]).value)


def _figures() -> dict[str, list[Panel]]:
    x = np.linspace(0, 1, 201)
    element = ElementLineLegendreLiteral(6)
    basis = {f"n = {n}": element.shape_function(x, n + 1)[0] for n in range(1, 6)}
    figures = {
        "basis": [Panel("Figure 1: modified Legendre polynomials", x, basis, ("x", "value"))],
        "errors": [],
    }
    for number, case in DATA_SETS.items():
        spots, exact = case[2], _exact(case)
        prices = {"Du Fort-Frankel": _differences(case), "Galerkin, 4 functions": _galerkin(case, 4)}
        title = f"Figure {number + 1}: data set {number}"
        figures[f"data-set-{number}"] = [
            Panel(title, spots, {name: v, "exact": exact}) for name, v in prices.items()
        ]
        errors = {name: np.abs(values / exact - 1) for name, values in prices.items()}
        title = f"Figure 4: data set {number}"
        figures["errors"].append(Panel(title, spots, errors, ("spot", "relative error"), ("linear", "log")))
    return figures
