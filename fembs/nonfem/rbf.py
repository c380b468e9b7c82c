"""Collocation with radial basis functions."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from .. import checks
from ..arrays import Array, Matrix
from ..errors import InputError
from ..problem.equation import Equation
from ..system import Discretisation
from .collocation import Collocation, CollocationSpace
from .kernels import KERNELS, Kernel

MAX_CELLS = 2000


@dataclass(frozen=True)
class RadialBasis(CollocationSpace):
    """Collocation with V = Σⱼ λⱼ φ(|x − xⱼ| / wⱼ), plus low polynomials and the asymptotes 1 and S."""

    kernel: Any = "mq"
    _: KW_ONLY
    shape: float | None = None

    def make_kernel(self) -> Kernel:
        """Return the kernel."""
        return (
            self.kernel
            if isinstance(self.kernel, Kernel)
            else checks.choice("kernel", self.kernel, KERNELS)()
        )

    @property
    def resolution(self) -> float:  # type: ignore[override]
        """The kernel's default resolution."""
        return self.make_kernel().resolution

    def discretise(self, equation: Equation) -> Discretisation:
        """Lay the space on an equation."""
        if (cells := self.cell_count(equation)) > MAX_CELLS:
            raise InputError(f"cells must be at most {MAX_CELLS:,} for dense radial bases, not {cells:,}")
        kernel = self.make_kernel()
        return _Radial(equation, self.nodes(equation), kernel, self.shape or kernel.shape, self.smoothing)


class _Radial(Collocation):
    def __init__(
        self, equation: Equation, nodes: Array, kernel: Kernel, shape: float | None, smoothing: bool
    ) -> None:
        self.equation, self.nodes, self._kernel = equation, nodes, kernel
        self._widths = np.ptp(nodes) if shape is None else shape * np.gradient(nodes)
        tail = self._tail(nodes, 0)
        sizes = np.abs(tail).max(axis=0)
        _, singular, directions = np.linalg.svd(tail / sizes, full_matrices=False)
        self._mix = (directions / singular[:, None] / sizes)[singular > 1e-8 * singular[0]].T
        rows = self._functions(nodes, 0)
        extra = self._mix.shape[1]
        self._factors = lu_factor(np.vstack([rows, np.pad(rows[:, -extra:].T, ((0, 0), (0, extra)))]).T)
        jets = [sparse.eye_array(len(nodes), format="csr"), self.evaluate(nodes, 1), self.evaluate(nodes, 2)]
        super().__init__(equation, nodes, jets, smoothing=smoothing)

    def _tail(self, x: Array, derivative: int) -> Array:
        low, high = self.equation.bounds
        degree = max(self._kernel.polynomial_degree, 1)
        columns = [
            np.polynomial.Legendre.basis(k, (low, high)).deriv(derivative)(x) for k in range(degree + 1)
        ]
        if self.equation.coordinates.name != "spot":
            tilt = self.equation.coordinates.tilt
            columns += [
                rate**derivative * np.exp(rate * (x - (low + high) / 2)) for rate in (-tilt, 1 - tilt)
            ]
        return np.column_stack(columns)

    def _functions(self, x: Array, derivative: int) -> Array:
        offsets = (x[:, None] - self.nodes) / self._widths
        values = self._kernel(np.abs(offsets))[derivative] / self._widths**derivative
        return np.hstack(
            [values * np.sign(offsets) if derivative == 1 else values, self._tail(x, derivative) @ self._mix]
        )

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        return sparse.csr_array(
            lu_solve(self._factors, self._functions(x, derivative).T)[: len(self.nodes)].T
        )
