"""Solve with a finite element and a radial kernel that fembs does not have."""

import numpy as np
from numpy.polynomial import Chebyshev
from skfem import ElementH1
from skfem.refdom import RefLine

import fembs


class ElementLineChebyshev(ElementH1):
    """The hat functions, and the bubbles Tₖ − Tₖ₋₂ of 2x − 1 for k = 2, …, degree."""

    refdom = RefLine
    nodal_dofs = 1

    def __init__(self, degree: int) -> None:
        self.maxdeg, self.interior_dofs = degree, degree - 1
        self.dofnames = ["u"] * degree
        self.doflocs = np.array([0, 1, *[0.5] * (degree - 1)])[:, None]

    def lbasis(self, points: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one function on [0, 1] and its gradient: left vertex, right vertex, then the bubbles."""
        series = [0.5, index - 0.5] if index < 2 else [*[0] * (index - 2), -1, 0, 1]
        function = Chebyshev(series, domain=(0, 1))
        return function(points[0]), function.deriv()(points)


class InverseQuadratic(fembs.Kernel):
    """φ = 1/(1 + r²), six node spacings wide."""

    shape = 6.0

    def __call__(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return φ, φ′ and φ″."""
        value = 1 / (1 + r**2)
        return value, -2 * r * value**2, (6 * r**2 - 2) * value**3


def main(degree: int = 6) -> dict[str, float]:
    """Return the price of a put at the strike by each new space, and by the formula."""
    option = fembs.Option(fembs.Put(100), maturity=1.0)
    model = fembs.BlackScholes(rate=0.03, vol=0.15)
    spaces = {
        "element": fembs.FiniteElements(ElementLineChebyshev(degree)),
        "kernel": fembs.RadialBasis(InverseQuadratic()),
    }
    prices = {name: fembs.solve(option, model, space=space).value(100) for name, space in spaces.items()}
    return {**prices, "formula": fembs.closed_form(option, model, spot=100).value}


if __name__ == "__main__":
    for name, price in main().items():
        print(f"{name:8} {price:.9f}")
