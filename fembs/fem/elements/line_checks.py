"""Which line elements the assembly can use, and why it cannot use the others."""

import copy

import numpy as np
import skfem
from skfem.refdom import RefLine

from ...errors import InputError
from ...util.arrays import Array
from ..quadrature import gauss, lobatto
from .line_bernstein_dg import ElementLineBernsteinDG
from .line_hermite import ElementLineHermite

_ROUNDING = 1e-8
_POINTS = 80
"""So many Gauss points integrate products of functions of the highest degree, and tell them apart."""


class ElementLinePp(skfem.ElementLinePp):
    """scikit-fem's element without its cache, which mistakes new points for old ones of the same count."""

    def lbasis(self, points: Array, index: int) -> tuple[Array, Array]:
        """Return one local basis function and its gradient."""
        values, slopes = self._reval_legendre(points[0], max(index, 1))
        return values[index], slopes[index]


def without_cache(element: skfem.Element) -> skfem.Element:
    """Return the element or, for those of scikit-fem's that remember their last use, an equal one."""
    if type(element) is skfem.ElementLineHermite:
        return ElementLineHermite()
    if type(element) is skfem.ElementLinePp:
        # Its constructor logs a warning at low degrees, which the user has had already.
        element = copy.copy(element)
        element.__class__ = ElementLinePp
    return element


def check_line_element(element: skfem.Element) -> None:
    """Raise `InputError` with the reason, if Galerkin's method would go wrong with an element."""
    if type(element).__module__.startswith("fembs.fem.elements.line"):
        return
    if reason := _unusable_kind(element) or _unusable_functions(copy.deepcopy(element)):
        raise InputError(
            f"element {type(element).__name__} cannot be used, since {reason}; take a continuous line "
            "element such as skfem.ElementLineP2(), or name a family such as 'legendre' or 'bernstein-dg'"
        )


def _unusable_kind(element: skfem.Element) -> str | None:
    if element.refdom is not RefLine:
        return "it is no line element"
    if isinstance(element, skfem.ElementVector | skfem.ElementComposite):
        return "it has several components, and a price has one"
    if element.nodal_dofs == 0 and not isinstance(element, ElementLineBernsteinDG):
        return "it is not continuous from cell to cell"
    if element.nodal_dofs > 1:
        return "it has several unknowns a vertex, and is not skfem.ElementLineHermite itself"
    return None


def _tabulate(element: skfem.Element, x: Array, derivative: int = 0) -> Array:
    count = 2 * element.nodal_dofs + element.interior_dofs
    return np.transpose([np.ravel(element.lbasis(x[None], i)[derivative] + 0 * x) for i in range(count)])


def _unusable_functions(element: skfem.Element) -> str | None:
    x, weights = gauss(_POINTS)
    try:
        values = _tabulate(element, x)
    except (AttributeError, NotImplementedError):
        return "it has no lbasis (subclass skfem.ElementH1, and define its functions on the reference cell)"
    sizes = np.abs(values).max(axis=0)
    noise = _ROUNDING * sizes
    if not np.isfinite(values).all():
        return "its functions are not finite"
    if (np.abs(_tabulate(element, x[::-1])[::-1] - values) > noise).any():
        return "its lbasis answers for the points of an earlier call"
    if not sizes.all() or np.linalg.matrix_rank(values / sizes) < len(sizes):
        return "its functions are not independent"

    ends = _tabulate(element, np.array([0.0, 1.0]))
    if ends.shape[1] < 2 or not np.array_equal(np.abs(ends) > noise, np.eye(*ends.shape)):
        return "it must have exactly one function that is not zero at each end of a cell, left then right"
    if abs(ends[0, 0] - ends[1, 1]) > noise[0]:
        return "its functions do not match at the vertex between two cells"
    span = np.linalg.qr(values)[0]
    lines = np.vander(x, 2)
    if np.abs(lines - span @ (span.T @ lines)).max() > _ROUNDING:
        return "it does not hold the linear functions"

    # By parts, ∫ φ′ q + φ q′ = [φ q] for each Legendre polynomial q.
    slopes = _tabulate(element, x, 1)
    for order in range(len(sizes)):
        q = np.polynomial.Legendre.basis(order, domain=(0, 1))
        misfit = (
            (weights * q(x)) @ slopes
            + (weights * q.deriv()(x)) @ values
            - q(np.array([0, 1])) * [-1, 1] @ ends
        )
        if (np.abs(misfit) > _ROUNDING * np.abs(slopes).max(axis=0) + noise).any():
            return "its functions are not smooth, or the gradients that it gives are not theirs"

    points = lobatto(5)[0]
    mapping = skfem.MeshLine(np.array([1.0, 1.5])).mapping()
    mapped = np.transpose([element.gbasis(mapping, points[None], i)[0][0] for i in range(len(sizes))])
    if (np.abs(mapped - _tabulate(element, points)) > noise).any():
        return "its gbasis is not its lbasis, moved to the cell"
    return None
