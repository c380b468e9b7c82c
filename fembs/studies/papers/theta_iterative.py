"""Uddin and others: the weighted average scheme with six iterative solvers."""

import math

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import Call, Put
from ...models.black_scholes.model import BlackScholes
from ...nonfem.finite_difference import FiniteDifferences
from ...pricing.closed_form import closed_form
from ...solver.marching import Stats
from ...solver.solution import Solution
from ...solver.solve import solve
from ...stepping.iterative import LINEAR_SOLVERS
from ...stepping.linear import LinearSolver
from ...stepping.schemes.theta import Theta
from .report import Check, Panel, Paper, Table, largest_gap, numbers

CITATION = "Uddin and others, on a weighted average scheme with iterative solvers for the Black-Scholes model"
MODEL = BlackScholes(rate=0.1, vol=0.2)
HEAT_STEP = 0.001
# The fraction by which each solver's count may differ from the printed one.
ALLOWED = {"jacobi": 0.25, "gauss-seidel": 0.15, "sor": 0.05, "cg": 0.05, "gmres": 0.10, "bicgstab": 0.10}
# Tables 1 and 2: 1/h, the weight, then the iterations or the seconds of each solver.
PRINTED_COUNTS = numbers("""
     128 0.25  105   61   28   29   24   22
     128 0.50  187  105   40   41   32   31
     512 0.25 1343  718  114  108   62   73
     512 0.50 2410 1290  161  149   75  102
     512 0.75 3381 1815  197  181   83  123
     512 1.00 4291 2309  228  206   88  135
""")
PRINTED_SECONDS = numbers("""
     128 0.25   0.1858   0.1359   0.3101   1.0084   0.4592   0.2198
     128 0.50   0.2001   0.1430   0.2723   0.1378   0.2082   0.2103
     128 0.75   0.2633   0.1781   0.2879   0.2319   0.2148   0.2514
     128 1.00   0.3163   0.2074   0.3051   0.1901   0.2259   0.2858
     256 0.25   1.1103   0.7979   1.5475   0.6975   0.4918   0.5853
     256 0.50   1.6953   1.0814   1.8525   0.5781   0.4859   0.7787
     256 0.75   2.0608   1.4022   1.6970   0.7646   0.6741   0.9492
     256 1.00   2.5304   1.5966   1.8407   0.7916   0.5164   1.0116
     512 0.25  12.4278   8.6257  10.5701   2.7356   1.5892   4.0263
     512 0.50  18.9933  13.0422  11.5689   3.6496   2.1284   5.0929
     512 0.75  25.4323  16.8498  12.4470   4.4150   2.3200   6.0725
     512 1.00  31.2429  20.0590  13.2400   5.0081   2.1938   6.5567
    1024 0.25 148.7260 134.6243  79.3490  19.1500   7.0460  22.0985
    1024 0.50 247.5813 212.7182  88.3009  26.3526   7.9299  33.2071
    1024 0.75 330.9538 281.5428  94.1031  31.2387   8.1273  39.2230
    1024 1.00 410.7900 347.2522 101.8654  36.0884   8.1368  46.5401
""")


class _OneStep(Theta):
    """The theta scheme without its stability limit, which the weight ¼ breaks. One step does no harm."""

    def longest_step(self, *_: object) -> float:  # type: ignore[override]
        return math.inf


def run() -> Paper:
    """Recompute the iteration counts of Table 1 and the times of Table 2."""
    _first_step(2, 1.0, "sor")  # Loading the compiled sweeps must not count as a solver's time.
    stats = {
        (density, weight, name): _first_step(density, weight, name)
        for density, weight in PRINTED_SECONDS[:2].T
        for name in LINEAR_SOLVERS
    }

    counts = dict(zip(("1/h", "weight"), PRINTED_COUNTS[:2], strict=True))
    checks = []
    for (name, allowed), printed in zip(ALLOWED.items(), PRINTED_COUNTS[2:], strict=True):
        counts[f"printed {name}"] = printed
        counts[name] = [
            stats[density, weight, name].iterations[0] for density, weight in PRINTED_COUNTS[:2].T
        ]
        claim = f"{name}, largest relative difference from the printed count"
        checks.append(Check(claim, largest_gap(counts[name] / printed, 1), allowed))

    seconds = dict(zip(("1/h", "weight"), PRINTED_SECONDS[:2], strict=True))
    for name, printed in zip([*ALLOWED, "direct"], [*PRINTED_SECONDS[2:], None], strict=True):
        if printed is not None:
            seconds[f"printed {name}"] = printed
        seconds[name] = [each.stepping_seconds for key, each in stats.items() if key[2] == name]

    spots = np.arange(60.0, 161.0, 20.0)
    call = Option(Call(100), 1)
    prices = {"spot": spots, "computed": _solve(call, 512, Theta(0.5), 1000).value(spots)}
    prices["exact"] = closed_form(call, MODEL, spot=spots).value
    tables = [
        Table(
            "Table 1: iterations in the first step of a call, K = 100, r = 0.1, vol 0.2", counts, "g", keys=2
        ),
        Table(
            "Table 2: seconds for that step, on the authors' 1.66 GHz Atom and here", seconds, ".4f", keys=2
        ),
        Table("The call with T = 1, 1/h = 512, weight 0.5 and 1,000 steps", prices, ".6f"),
    ]
    return Paper(CITATION, tables, checks, _figures)


def _solve(
    option: Option, density: float, scheme: Theta, steps: int, solver: LinearSolver | str = "direct"
) -> Solution:
    solution = solve(
        option,
        MODEL,
        space=FiniteDifferences(cells=round(2 * density), mesh="uniform", smoothing=False),
        coordinates="heat",
        domain=(100 / math.e, 100 * math.e),
        scheme=scheme,
        steps=steps,
        linear_solver=solver,
    )
    assert isinstance(solution, Solution)
    return solution


def _first_step(density: float, weight: float, name: str) -> Stats:
    # The printed GMRES counts fit a test on the residual divided by the matrix's diagonal.
    tol = 1e-6 * (1 + 2 * weight * HEAT_STEP * density**2 if name == "gmres" else 1)
    options = {} if name == "direct" else {"tol": tol, "warm_start": False}
    # The heat equation's time is ½σ²τ.
    call = Option(Call(100), 2 * HEAT_STEP / 0.2**2)
    return _solve(call, density, _OneStep(weight), 1, LINEAR_SOLVERS[name](**options)).stats


def _figures() -> dict[str, list[Panel]]:
    figures: dict[str, list[Panel]] = {"exact": [], "computed": []}
    spots = np.linspace(40, 200, 81)
    for payoff in (Call(100), Put(100)):
        option, name = Option(payoff, 1), type(payoff).__name__.lower()
        solution = _solve(option, 128, Theta(0.5), 20)
        exact = np.array([closed_form(option, MODEL, spot=spots, t=t).value for t in solution.times])
        computed = np.array([solution.value(spots, t) for t in solution.times])
        for number, (kind, surface) in enumerate({"exact": exact, "computed": computed}.items(), start=1):
            title = f"Figure {number}: the {kind} {name}"
            figures[kind].append(Panel(title, spots, {"": surface}, times=solution.times))
    return figures
