"""The orders of Bernstein elements beside finite differences. This draws docs/images/convergence.png."""

from pathlib import Path

import fembs


def main(folder: Path = Path(), levels: int = 5) -> dict[str, float]:
    """Write the plot and a LaTeX table in `folder`, and return each method's last L2 order."""
    option = fembs.Option(fembs.Put(strike=100), maturity=1.0)
    model = fembs.BlackScholes(rate=0.03, vol=0.15)
    methods = {
        "finite differences": fembs.FiniteDifferences(cells=24),
        **{f"Bernstein, degree {p}": fembs.FiniteElements(degree=p, cells=24 // p) for p in (2, 3, 4, 6)},
    }
    table = fembs.compare(option, model, methods, levels=levels)

    table.write(folder / "convergence.tex", columns=["method", "dofs", "l2"])
    fembs.plot.convergence(table, against="dofs", path=folder / "convergence.png")
    return {row["method"]: row["l2_order"] for row in table.levels if row["level"] == levels}


if __name__ == "__main__":
    print(main())
