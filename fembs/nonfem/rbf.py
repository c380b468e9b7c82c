"""Collocation with radial basis functions."""

import math
import warnings
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from ..errors import AccuracyWarning, InputError
from ..mesh.grading import Focus, Grading
from ..pde.coordinates import LOG
from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import Discretisation
from ..util import checks
from ..util.arrays import Array, Matrix
from ..util.linalg import rows_matrix
from .collocation import Collocation, CollocationSpace
from .kernels import KERNELS, Kernel
from .radial_functions import RadialFunctions

MAX_CELLS = 2000
_MOST_BY_DEFAULT = 600
# The relative changes of the price, by rounding alone, that give a warning and an error. They are empirical.
_WARNING_CHANGE = 1e-5
_ERROR_CHANGE = 1e-2


@dataclass(frozen=True, repr=False)
class RadialBasis(CollocationSpace):
    """Collocation with V = Σⱼ λⱼ φ(rⱼ), plus low polynomials and the asymptotes 1 and S.

    The distance to node j is rⱼ = |ξ(x) − ξ(xⱼ)| / `shape`, for a smooth increasing map ξ that grows by about
    1 a cell. So one `shape` serves any domain, strike and grading. The matrices are dense.
    If rounding changes the price by 1e-5 of its size there is an `AccuracyWarning`; at 1e-2, or if the
    discrete operator is unstable, an `InputError`.

    Parameters
    ----------
    kernel : {"mq", "tps", "cubic", "gaussian"} or Kernel
        √(1 + r²), r⁴ log r, r³, exp(−r²), or your own.
    shape : float, optional
        The kernel's width in node spacings: by default 5 for "mq" and 3 for "gaussian", or less on a
        coarse mesh. Wider kernels approximate better and are worse conditioned. "tps" and "cubic" have none.
    cells : int, optional
        The number of intervals, from 4 to 2,000.
    mesh : {"graded", "uniform"} or array_like
        A grading towards the kinks, equal cells, or scattered nodes as increasing spots.
    smoothing : bool
        Whether to correct the payoff's values next to each kink. Without that the order is two at best.
    """

    kernel: str | Kernel = "mq"
    _: KW_ONLY
    shape: float | None = None
    fewest_cells = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        kernel = self.make_kernel()
        if self.shape is not None:
            checks.store_number(self, "shape", at_least=1, at_most=1000)
            if kernel.shape is None:
                raise InputError(
                    f"shape is {self.shape:g}, but kernel {self.kernel!r} has no width; leave it out"
                )

    def make_kernel(self) -> Kernel:
        """Return the kernel."""
        if isinstance(self.kernel, str):
            return checks.choice("kernel", self.kernel, KERNELS)()
        checks.instance("kernel", self.kernel, Kernel, "'mq' or an instance of a subclass of Kernel")
        return self.kernel

    @property
    def resolution(self) -> float:  # type: ignore[override]
        """Cells per unit of the grading's measure, by default."""
        return self.make_kernel().resolution

    def cell_count(self, equation: OneFactorEquation) -> int:
        """Return the number of cells, without making them."""
        cells = super().cell_count(equation)
        if self.cells is None and self.extent is None:
            return min(cells, _MOST_BY_DEFAULT)
        if cells > MAX_CELLS:
            raise InputError(
                f"cells must be at most {MAX_CELLS:,} for radial bases, whose matrices are dense, not "
                f"{cells:,}; use fewer, or a banded method such as 'bspline'"
            )
        return cells

    def graded_nodes(self, equation: OneFactorEquation, cells: int) -> Array:
        """Return nodes whose spacing changes smoothly, which matters more here than a node on each kink."""
        problem = equation.problem
        foci = equation.problem.scales.foci
        if problem.axis is not LOG:
            ends = problem.axis.position(np.array(equation.domain))
            spots = problem.axis.spot(Grading(foci).nodes(ends, np.array([cells])))
            return equation.coordinates.position(spots)
        # Grading in log(S + shift) reaches S = 0 without one long cell.
        shift = problem.landmark * min(problem.scales.deviation, 0.5) / 4 * (equation.domain[0] == 0)
        shifted = [Focus(math.log(math.exp(a) + shift), math.log(math.exp(b) + shift), w) for a, b, w in foci]
        logs = Grading(shifted).nodes(np.log(np.add(equation.domain, shift)), np.array([cells]))
        return equation.coordinates.position(np.exp(logs) - shift)

    def discretise(self, equation: OneFactorEquation) -> Discretisation:
        """Discretise an equation in this space."""
        kernel = self.make_kernel()
        nodes = self.nodes(equation)
        # A kernel as wide as the domain oscillates, as one polynomial through all the nodes does.
        shape = self.shape
        if shape is None and kernel.shape is not None:
            shape = min(kernel.shape, 1 + len(nodes) / 16)
        functions = RadialFunctions(equation, nodes, kernel, shape)
        space = RadialCollocation(equation, nodes, functions, smoothing=self.smoothing)
        _check_conditioning(
            space, RadialCollocation(equation, nodes, functions, smoothing=self.smoothing, noise=2e-16)
        )
        return space


class RadialCollocation(Collocation):
    """The unknowns are the values at the nodes, so the ill-conditioned λ never enter the march."""

    def __init__(
        self,
        equation: OneFactorEquation,
        nodes: Array,
        functions: RadialFunctions,
        *,
        smoothing: bool,
        noise: float = 0,
    ) -> None:
        self.nodes = nodes
        self.functions = functions
        matrix = functions.interpolation_matrix(nodes)
        matrix *= 1 + noise * np.random.default_rng(0).standard_normal(matrix.shape)
        *self._factors, singular = dgetrf(matrix.T)
        if singular:
            raise InputError(
                "the kernel's interpolation matrix is singular; lower shape, or change the kernel"
            )
        derivatives = [
            sparse.eye_array(len(nodes), format="csr"),
            self.evaluate(nodes, 1),
            self.evaluate(nodes, 2),
        ]
        super().__init__(equation, nodes, derivatives, smoothing=smoothing)

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes the values at the nodes to a derivative at x."""
        size = len(self.nodes)
        weights = np.empty((len(x), size))
        for start in range(0, len(x), 512):
            functions = self.functions(x[start : start + 512], derivative)
            weights[start : start + 512] = dgetrs(*self._factors, functions.T)[0][:size].T
        if derivative == 0:
            # At a node the value is an unknown itself, free of rounding.
            nearest = np.minimum(np.searchsorted(self.nodes, x), size - 1)
            on_node = self.nodes[nearest] == x
            weights[on_node] = nearest[on_node, None] == np.arange(size)
        return rows_matrix(np.broadcast_to(np.arange(size), weights.shape), weights, size)


def _check_conditioning(space: RadialCollocation, perturbed: RadialCollocation) -> None:
    """Measure what rounding does, by one long implicit step with and without noise in the last digit."""
    equation = space.equation
    problem = space.equation.problem
    spots = equation.coordinates.spot(space.nodes)
    weights = equation.coordinates.weight(space.nodes, 0.0)
    payoff = problem.payoff(spots)
    prices = []
    for each in (perturbed, space):
        scaled = problem.maturity * each.operator(problem.maturity / 2).toarray()
        scaled[[0, -1]] = 0
        prices.append(weights * np.linalg.solve(np.eye(len(spots)) + scaled, payoff / weights))
    near = np.argsort(np.abs(spots - problem.landmark))[: len(spots) // 2]
    change = np.abs(prices[0] - prices[1])[near].max() / (np.abs(payoff[near]).max() or problem.scale)
    remedy = "lower shape, use fewer or more even nodes or a narrower domain, or use a banded method"
    if equation.coordinates.name == "heat":
        remedy = f"use coordinates 'log', {remedy}"
    cause = (
        f"the radial basis is so ill-conditioned that rounding changes prices by {change:.1g} of their size"
    )
    if not change < _ERROR_CHANGE:
        raise InputError(f"{cause}; {remedy}")
    # A true mode grows no faster than a negative rate makes it.
    slowest = min(0.0, problem.maturity * equation.coefficients(space.nodes, problem.maturity / 2)[2].min())
    if (growth := slowest - np.linalg.eigvals(scaled[1:-1, 1:-1]).real.min()) > 2:
        raise InputError(
            f"collocation on these nodes is unstable: a spurious mode grows by exp({growth:.3g}); {remedy}"
        )
    if change > _WARNING_CHANGE:
        warnings.warn(f"{cause}; {remedy}", AccuracyWarning, stacklevel=2)
