"""Saving and loading discretisations. A loaded one evaluates its functions, but has no matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import skfem
from numpy.polynomial.legendre import legval
from skfem.refdom import RefQuad, RefTri

from ...fem.cells.basis import CellBasis
from ...fem.cells.quadrilateral import ReferenceQuadrilateral
from ...fem.cells.reference import ReferenceElement
from ...fem.cells.triangle import ReferenceTriangle
from ...fem.elements.line_lagrange import ElementLineLagrange
from ...fem.interval.basis import IntervalBasis
from ...fem.interval.galerkin import Galerkin
from ...fem.quadrature import gauss
from ...io.solution_file import Record
from ...mesh.cell_mesh import CellMesh, Curves
from ...nonfem.bspline import SplineCollocation
from ...nonfem.finite_difference import DifferenceCollocation
from ...nonfem.kernels import KERNELS, Kernel
from ...nonfem.radial_functions import RadialFunctions
from ...nonfem.rbf import RadialCollocation
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.system import Discretisation
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array, Matrix
from .stand_ins import not_saved
from .tables import LineTable, read_table, table_arrays

_BASIS_ARRAYS = "nodes", "degrees", "series", "per_vertex"


class SavedInterval(Discretisation):
    """Finite elements on an interval."""

    operator = load = project = nodal = not_saved

    def __init__(self, functions: IntervalBasis) -> None:
        self.functions = functions
        self.nodes = functions.nodes
        self.degrees = functions.degrees
        self.degree = int(self.degrees.max())

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.functions.size

    def evaluate(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the matrix that takes coefficients to a derivative at x."""
        return self.functions.evaluate(x, derivative)

    def recover(self, x: Array, derivative: int = 0) -> Matrix:
        """Return the best estimate of a derivative."""
        return self.functions.recover(x, derivative)

    def to_skfem(self, u: Array) -> tuple[skfem.Basis, Array]:
        """Return the function in Lagrange elements of the highest degree, since its own is not saved."""
        lagrange = ElementLineLagrange(self.degree)
        element = lagrange if self.functions.per_vertex else skfem.ElementDG(lagrange)
        points, weights = gauss(self.degree + 2)
        basis = skfem.Basis(skfem.MeshLine(self.nodes.copy()), element, quadrature=(points[None], weights))
        values = np.empty(basis.N)
        values[basis.element_dofs.T] = legval(
            2 * lagrange.doflocs[:, 0] - 1, self.functions.legendre_coefficients(u).T
        )
        return basis, values


class SavedCells(CellBasis):
    """Finite elements on triangles or quadrilaterals."""

    operator = load = project = project_joined = project_maximum = not_saved


class _SeriesElement(skfem.ElementH1):
    """The scikit-fem element whose functions are those of a tabulated one."""

    nodal_dofs = 1
    tabulated: ReferenceElement

    def __init__(self, corners: int, facet_dofs: int, interior_dofs: int, maxdeg: int) -> None:
        self.refdom = RefTri if corners == 3 else RefQuad
        self.facet_dofs = facet_dofs
        self.interior_dofs = interior_dofs
        self.maxdeg = maxdeg
        self.dofnames = ["u"] * (1 + facet_dofs + interior_dofs)

    @property
    def doflocs(self) -> Array:
        return self.tabulated.nodes

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        value, *slopes = self.tabulated.first_derivatives(X.reshape(2, -1).T)[..., i].reshape(3, *X.shape[1:])
        return value, np.array(slopes)


class _TabulatedKernel(Kernel):
    """A user's kernel, from a table of it and its two derivatives."""

    def __init__(self, table: LineTable, polynomial_degree: int) -> None:
        self.table, self.polynomial_degree = table, polynomial_degree  # type: ignore[misc]

    def __call__(self, r: Array) -> tuple[Array, Array, Array]:
        value, slope, curvature = self.table.columns(r.ravel()).T.reshape(3, *r.shape)
        return value, slope, curvature


def space_record(space: Discretisation) -> Record:
    """Return what evaluates a discretisation's functions."""
    if isinstance(space, CellBasis):
        return _cells_record(space)
    if isinstance(space, Galerkin | SavedInterval):
        return Record({"method": "elements"}, space.functions.arrays())
    if not isinstance(space, RadialCollocation):
        assert isinstance(space, SplineCollocation | DifferenceCollocation)
        method = "bspline" if isinstance(space, SplineCollocation) else "fd"
        return Record({"method": method}, {"nodes": space.nodes})
    functions = space.functions
    arrays = {"nodes": space.nodes}
    kernel = functions.kernel
    name = next((name for name, kind in KERNELS.items() if type(kernel) is kind), None)
    if name is None:
        breaks = np.append(0, np.geomspace(1e-9, 1, 60) * functions.longest_distance)
        known = kernel.table if isinstance(kernel, _TabulatedKernel) else None
        arrays |= table_arrays(known or LineTable.fit(lambda r: np.column_stack(kernel(r)), breaks), "kernel")
    about = {"kernel": name, "shape": functions.shape, "polynomial_degree": int(kernel.polynomial_degree)}
    return Record({"method": "rbf", **about}, arrays)


def _cells_record(space: CellBasis) -> Record:
    mesh = space.mesh
    cell = space.cell
    arrays = {
        "points": mesh.points,
        "cells": mesh.cells,
        "vertices": space.vertices,
        "curved_sides": mesh.curves.sides,
        "midpoints": mesh.curves.midpoints,
        "dofs": space.dofs,
        "series": cell.series,
        **{f"boundaries/{number}": facets for number, facets in enumerate(mesh.boundaries.values())},
    }
    about = {"degree": cell.degree, "total_degree": cell.total_degree, "boundaries": list(mesh.boundaries)}
    return Record({"method": "cells", **about}, arrays)


def interval_space(record: Record, equation: OneFactorEquation) -> Discretisation:
    """Invert `space_record`, for one factor."""
    about, arrays = record
    if about["method"] == "elements":
        return SavedInterval(IntervalBasis(*(arrays[name] for name in _BASIS_ARRAYS)))
    nodes = arrays["nodes"]
    if about["method"] != "rbf":
        kind = {"bspline": SplineCollocation, "fd": DifferenceCollocation}[about["method"]]
        return kind(equation, nodes, smoothing=False)
    functions = RadialFunctions(equation, nodes, _kernel(about, arrays), about["shape"])
    return RadialCollocation(equation, nodes, functions, smoothing=False)


def _kernel(about: Mapping[str, Any], arrays: Mapping[str, Array]) -> Kernel:
    if about["kernel"] is not None:
        return KERNELS[about["kernel"]]()
    table = read_table(arrays, "kernel")
    assert isinstance(table, LineTable)
    return _TabulatedKernel(table, about["polynomial_degree"])


def cell_space(record: Record, equation: TwoFactorEquation) -> SavedCells:
    """Invert `space_record`, for two factors."""
    about, arrays = record
    boundaries = {name: arrays[f"boundaries/{number}"] for number, name in enumerate(about["boundaries"])}
    curves = Curves(arrays["curved_sides"], arrays["midpoints"])
    mesh = CellMesh(arrays["points"], arrays["cells"], boundaries, curves)
    series = arrays["series"]
    corners = mesh.cells.shape[1]
    degree = about["degree"]
    element = _SeriesElement(corners, degree - 1, series.shape[1] - corners * degree, about["total_degree"])
    element.tabulated = (ReferenceTriangle if corners == 3 else ReferenceQuadrilateral)(element, series)
    space = SavedCells(equation, element.tabulated, mesh, arrays["vertices"])
    if not np.array_equal(space.dofs, arrays["dofs"]):
        raise ValueError("its unknowns are not numbered as its mesh implies")
    return space
