"""Which triangles and quadrilaterals the assembly can use, and why it cannot use the others."""

import copy
from collections.abc import Sequence

import numpy as np
import skfem
from numpy.polynomial.legendre import legvander2d
from skfem.refdom import RefQuad, RefTri

from ...errors import InputError
from ...util.arrays import Array
from ..quadrature import lobatto
from .quad_tensor import DIRECTED_SIDES
from .tri_bernstein import bernstein_table, multi_indices

# These have the Lagrange basis, but build it cell by cell and offer none on the reference triangle.
_SAME_BASIS = {skfem.ElementTriP1G: skfem.ElementTriP1, skfem.ElementTriP2G: skfem.ElementTriP2}
_ROUNDING = 1e-8


def usable_triangle(element: skfem.Element) -> skfem.Element:
    """Return the element, or its equal on the reference triangle, or raise `InputError` with the reason."""
    if type(element) in _SAME_BASIS:
        return _SAME_BASIS[type(element)]()
    if reason := _unusable_kind(element, RefTri) or _unusable_triangle(element):
        raise InputError(
            f"element {type(element).__name__} cannot be used, since {reason}; take a continuous triangle "
            "such as ElementTriBernstein(3) or skfem.ElementTriP2()"
        )
    return element


def usable_quadrilateral(element: skfem.Element) -> skfem.Element:
    """Return the element, or raise `InputError` with the reason why it cannot be used."""
    if reason := _unusable_kind(element, RefQuad) or _unusable_quadrilateral(element):
        raise InputError(
            f"element {type(element).__name__} cannot be used, since {reason}; take 'bernstein', 'legendre' "
            "or a continuous quadrilateral such as skfem.ElementQuad2()"
        )
    return element


def values_of(element: skfem.Element, points: Array) -> Array:
    """Return the element's functions at reference points, with shape (point, function)."""
    count = element.refdom.nnodes * (element.nodal_dofs + element.facet_dofs) + element.interior_dofs
    # Some of scikit-fem's elements remember the last points that they were given.
    element = copy.deepcopy(element)
    return np.transpose([element.lbasis(points.T, i)[0] + 0 * points[:, 0] for i in range(count)])


def _unusable_kind(element: skfem.Element, cell: type) -> str | None:
    if element.refdom is not cell:
        return "it is no triangle" if cell is RefTri else "it is no quadrilateral"
    if isinstance(
        element, skfem.ElementHdiv | skfem.ElementHcurl | skfem.ElementVector | skfem.ElementComposite
    ):
        return "it has several components, and a price has one"
    if element.nodal_dofs == 0:
        return "it is not continuous from cell to cell"
    if element.nodal_dofs > 1 or "u_n" in element.dofnames:
        return "it has derivatives among its unknowns, and boundary data and exercise are imposed on values"
    if not isinstance(element, skfem.ElementH1):
        return "it has no basis on the reference cell (an ElementH1 with lbasis)"
    return None


def _unusable_triangle(element: skfem.Element) -> str | None:
    degree = element.maxdeg
    if element.facet_dofs >= degree or element.interior_dofs != (degree - 1) * (degree - 2) // 2:
        return f"it does not have the unknowns of a Lagrange triangle with the bubbles of degree {degree}"
    # A lattice finer than the degree tells a polynomial from anything else.
    pieces = element.maxdeg + 2
    lattice = multi_indices(pieces)[:, 1:] / pieces
    values = values_of(element, lattice)
    noise = _ROUNDING * np.abs(values).max()
    if _misfit(bernstein_table(element.maxdeg, *lattice.T).T, values) > noise:
        return f"its functions are not polynomials of degree {element.maxdeg}, its maxdeg"
    if np.linalg.matrix_rank(values) < values.shape[1]:
        return "its functions are not independent"
    if _misfit(values, bernstein_table(element.facet_dofs + 1, *lattice.T).T) > _ROUNDING:
        return f"it does not hold the polynomials of degree {element.facet_dofs + 1}"
    return _mismatched_sides(element, RefTri.facets, pieces, noise)


def _unusable_quadrilateral(element: skfem.Element) -> str | None:
    degree = element.facet_dofs + 1
    if element.interior_dofs != (degree - 1) ** 2 and (degree, element.interior_dofs) != (2, 0):
        return "it has the unknowns neither of a tensor product nor of the eight-node quadrilateral"
    along = lobatto(degree + 3)[0]
    grid = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    values = values_of(element, grid)
    noise = _ROUNDING * np.abs(values).max()
    table = legvander2d(2 * grid[:, 0] - 1, 2 * grid[:, 1] - 1, [degree, degree])
    if _misfit(table, values) > noise:
        return f"its functions are not polynomials of degree {degree} in each variable"
    if np.linalg.matrix_rank(values) < values.shape[1]:
        return "its functions are not independent"
    total_degrees = np.add.outer(range(degree + 1), range(degree + 1)).ravel()
    if _misfit(values, table[:, total_degrees <= degree]) > _ROUNDING:
        return f"it does not hold the polynomials of degree {degree}"
    return _mismatched_sides(element, DIRECTED_SIDES.tolist(), degree + 2, noise)


def _mismatched_sides(
    element: skfem.Element, sides: Sequence[Sequence[int]], pieces: int, noise: float
) -> str | None:
    """Any side of a cell may meet any side of its neighbour, so all must carry the same functions."""
    fractions = np.linspace(0, 1, pieces + 1)[:, None]
    corners = element.refdom.p.T
    traces = []
    for side, (first, second) in enumerate(sides):
        on_side = values_of(element, (1 - fractions) * corners[first] + fractions * corners[second])
        own = [first, second, *(len(sides) + side * element.facet_dofs + np.arange(element.facet_dofs))]
        traces.append(on_side[:, own])
        if max(np.abs(np.delete(on_side, own, axis=1)).max(), np.abs(traces[-1] - traces[0]).max()) > noise:
            return "its functions do not match along the sides of neighbouring cells"
    return None


def _misfit(basis: Array, values: Array) -> float:
    """Return how far the columns of `values` are from the span of those of `basis`."""
    span = np.linalg.qr(basis)[0]
    return float(np.abs(values - span @ (span.T @ values)).max())
