"""Two bases of one space: the same spectrum, and very different condition numbers."""

import fembs


def main(degree: int = 12) -> dict[str, tuple[float, float]]:
    """Return, for each element, the condition of an implicit step and the slowest rate of decay."""
    option = fembs.Option(fembs.Put(strike=100), maturity=1.0)
    model = fembs.BlackScholes(rate=0.03, vol=0.15)
    results = {}
    for element in ("bernstein", "legendre"):
        space = fembs.FiniteElements(element, degree=degree, cells=4, mesh="uniform")
        found = fembs.diagnose(fembs.solve(option, model, space=space, domain=(50, 200), steps=10))
        results[element] = found.conditions["step"], float(found.spectrum()[0].real)
    return results


if __name__ == "__main__":
    print(main())
