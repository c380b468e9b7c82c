"""The functions that a radial basis spans, with their derivatives."""

import math

import numpy as np
from numpy.polynomial import Legendre
from scipy.special import ndtr

from ..errors import InputError
from ..pde.one_factor_equation import OneFactorEquation
from ..util.arrays import Array
from .kernels import Kernel

# These constants are empirical.
_END_NODES = 4
"""The nodes at each end to which the tail is fitted."""
_FITTED_DEGREE = 5
"""The degree of the polynomials in a fitted tail."""
_NEIGHBOURS = 3
"""The width wⱼ in `NodeCount` spans so many cells on each side of node j."""
_MIRRORED = 9 * 2 * _NEIGHBOURS
"""The nodes are mirrored for nine such widths beyond each end, so that ξ is regular up to the ends."""


class NodeCount:
    """A smooth increasing map ξ(x) = Σⱼ Φ((x − xⱼ)/wⱼ), which grows by about 1 from each node to the next.

    Φ is the normal distribution function, and wⱼ is a few spacings. Equal cells make ξ linear in x. Graded
    cells are nearly equal in ξ, so that kernels of one width suit them all.
    """

    def __init__(self, nodes: Array) -> None:
        mirrored = np.pad(nodes, _MIRRORED + _NEIGHBOURS, mode="reflect", reflect_type="odd")
        self._centres = mirrored[_NEIGHBOURS:-_NEIGHBOURS]
        self._widths = mirrored[2 * _NEIGHBOURS :] - mirrored[: -2 * _NEIGHBOURS]

    def __call__(self, x: Array) -> tuple[Array, Array, Array]:
        """Return ξ, ξ′ and ξ″."""
        z = np.clip((x[:, None] - self._centres) / self._widths, -30, 30)
        density = np.exp(-(z**2) / 2) / (math.sqrt(2 * math.pi) * self._widths)
        return ndtr(z).sum(axis=1), density.sum(axis=1), -(z * density) @ (1 / self._widths)


class RadialFunctions:
    """A kernel φ(|ξ − ξⱼ| / width) for each node, then the tail: polynomials in ξ, and the prices 1 and S.

    With 1 and S in the span, put-call parity holds and the far field is exact.
    """

    def __init__(
        self, equation: OneFactorEquation, nodes: Array, kernel: Kernel, shape: float | None
    ) -> None:
        self._equation = equation
        self.kernel = kernel
        self._count = NodeCount(nodes)
        self.shape = shape
        self._centres = self._count(nodes)[0]
        self._width = np.ptp(self._centres) * (1 if shape is None else shape / (len(nodes) - 1))
        self._fitted = shape is not None and kernel.polynomial_degree == 0 and len(nodes) > 6 * _END_NODES
        self._degree = _FITTED_DEGREE if self._fitted else kernel.polynomial_degree
        # Keep an orthonormal part of the tail, since its functions can coincide.
        tail = self._tail(nodes, self._centres)[0]
        sizes = np.abs(tail).max(axis=0)
        _, singular, directions = np.linalg.svd(tail / sizes, full_matrices=False)
        kept = singular > 1e-8 * singular[0]
        self._mix = (directions[kept] / singular[kept, None] / sizes).T

    @property
    def longest_distance(self) -> float:
        """The largest r at which the kernel is evaluated within the domain."""
        return float(np.ptp(self._centres) / self._width)

    def interpolation_matrix(self, nodes: Array) -> Array:
        """Return the values at the nodes, above one side condition for each function of the tail.

        The usual conditions make the kernels' coefficients orthogonal to the tail. But kernels whose width
        shrinks with the spacing then leave an error at the ends that no refinement removes. So if the kernel
        needs no polynomials, the conditions make the tail a least-squares fit to the values near the ends.
        """
        values = self(nodes, 0)
        kernels, tail = np.hsplit(values, [len(nodes)])
        ends = np.r_[:_END_NODES, -_END_NODES:0]
        conditions = np.linalg.qr(tail[ends]).Q.T @ kernels[ends] if self._fitted else tail.T
        return np.vstack([values, np.pad(conditions, ((0, 0), (0, len(conditions))))])

    def _tail(self, x: Array, xi: Array, xi_x: Array | float = 0.0, xi_xx: Array | float = 0.0) -> Array:
        """Return the tail as (derivative, point, function)."""
        derivatives = []
        for degree in range(self._degree + 1):
            p = Legendre.basis(degree, self._centres[[0, -1]])
            derivatives.append(
                [p(xi), p.deriv()(xi) * xi_x, p.deriv(2)(xi) * xi_x**2 + p.deriv()(xi) * xi_xx]
            )
        coordinates = self._equation.coordinates
        middle = np.mean(self._equation.bounds)
        if coordinates.name == "spot":
            derivatives.append([x - middle, np.ones_like(x), np.zeros_like(x)])
        else:
            for rate in {-coordinates.alpha, 1 - coordinates.alpha} - {0.0}:
                derivatives.append([rate**order * np.exp(rate * (x - middle)) for order in range(3)])
        return np.transpose(derivatives, (1, 2, 0))

    def __call__(self, x: Array, derivative: int) -> Array:
        """Return a derivative in x of every function, with a row for each point."""
        xi, xi_x, xi_xx = self._count(x)
        offsets = (xi[:, None] - self._centres) / self._width
        value, slope, curvature = self._kernel_at(np.abs(offsets))
        r_x, r_xx = xi_x[:, None] / self._width, xi_xx[:, None] / self._width
        if derivative == 1:
            value = np.sign(offsets) * slope * r_x
        elif derivative == 2:
            value = curvature * r_x**2 + np.sign(offsets) * slope * r_xx
        return np.hstack([value, self._tail(x, xi, xi_x, xi_xx)[derivative] @ self._mix])

    def _kernel_at(self, r: Array) -> tuple[Array, Array, Array]:
        derivatives = self.kernel(r)
        if len(derivatives) != 3 or not all(
            np.shape(each) == r.shape and np.isfinite(each).all() for each in derivatives
        ):
            raise InputError(
                f"kernel {type(self.kernel).__name__} must return three finite arrays shaped like r, also "
                "at r = 0: the function and its first two derivatives"
            )
        return derivatives
