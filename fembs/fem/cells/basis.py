"""An element on a mesh in two dimensions: its unknowns, and the functions that they stand for."""

import copy
import dataclasses
from functools import cached_property

import numpy as np
import skfem
from skfem.assembly import Dofs

from ...errors import InputError
from ...mesh.cell_mesh import CellMesh, find_edges
from ...mesh.maps import CellMaps
from ...mesh.point_location import CellFinder
from ...mesh.skfem_meshes import to_skfem, with_boundaries
from ...pde.derivatives import Derivatives
from ...pde.system import CellDiscretisation, Nodal
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array, Matrix
from ...util.linalg import rows_matrix
from .reference import ReferenceElement

VALUES_AT_ONCE = 2_000_000
_NEAREST_NODES = 6
"""So many nodes never all lie on one edge. That matters since exercise may be optimal on a kink alone."""
_DERIVATIVES = {0: 0, (0, 0): 0, (1, 0): 1, (0, 1): 2, (2, 0): 3, (1, 1): 4, (0, 2): 5}


class CellBasis(CellDiscretisation):
    """A continuous element on a mesh whose points are positions x. It knows nothing of the matrices.

    Attributes
    ----------
    vertices : ndarray
        The mesh's cells, with their corners in the order of the reference cell's.
    maps : CellMaps
        The maps onto those cells.
    skfem_mesh : skfem.Mesh
        The same cells. ``skfem.Basis(skfem_mesh, cell.element)`` has our unknowns.
    """

    def __init__(
        self,
        equation: TwoFactorEquation,
        cell: ReferenceElement,
        mesh: CellMesh,
        vertices: Array | None = None,
    ) -> None:
        self.equation = equation
        self.cell = cell
        self.mesh = mesh
        self.nodes = mesh.points
        self.degree = cell.degree
        self.edges = {}
        self.vertices = cell.ordered(mesh.cells) if vertices is None else vertices
        ordered = dataclasses.replace(mesh, cells=self.vertices)
        self.maps = CellMaps(ordered)
        self.skfem_mesh = to_skfem(ordered)
        self._numbering = Dofs(self.skfem_mesh, cell.element)
        self.dofs = self._numbering.element_dofs.T

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self._numbering.N)

    def to_skfem(self, u: Array) -> tuple[skfem.Basis, Array]:
        """Return the scikit-fem basis, and the coefficients in its numbering, which is ours."""
        points, weights = self.cell.rule(self.cell.highest_degree + 3)
        mesh = with_boundaries(self.skfem_mesh, self.mesh)
        element = copy.deepcopy(self.cell.element)
        return skfem.Basis(mesh, element, quadrature=(points.T, weights)), u.copy()

    @property
    def gauss_count(self) -> int:
        """The Gauss points each way for a product of two functions. A singular weight needs more."""
        return self.cell.highest_degree + (6 if self.equation.power else 3)

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self.maps)

    def find(self, x: Array) -> tuple[Array, Array]:
        """Return the cells of positions, or −1 off the mesh, and their reference coordinates."""
        return self._finder(x)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Return the cells and the reference coordinates of positions, which must be on the mesh."""
        cells, local = self.find(x)
        if (cells < 0).any():
            first, second = self.equation.state(x[cells < 0][0])
            (a, b), (c, d) = self.equation.state(np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)]))
            raise InputError(
                f"spot ({first:g}, {second:g}) is off the mesh, which lies within [{a:g}, {c:g}] x "
                f"[{b:g}, {d:g}]; solve on a mesh that holds it, or pass it to solve as spot="
            )
        return cells, local

    def shapes(self, cells: Array, local: Array, with_derivatives: bool = True) -> Array:
        """Return the cells' functions and their five derivatives in x, as (derivative, point, function)."""
        values = self.cell.tabulate(local)
        if not with_derivatives:
            return values
        inverses = self.maps.metric(local[:, None], cells)[0][:, 0]
        slopes = np.einsum("pai,apn->ipn", inverses, self.cell.tabulate(local, 1))
        curvatures = self.cell.tabulate(local, 2)
        if not self.maps.affine:
            # By the chain rule, a second derivative in ξ includes ∇u · ∂²x/∂ξ², which is taken out.
            of_map = self.maps.second_derivatives(local[:, None], cells)[:, 0]
            curvatures -= np.einsum("pia,ipn->apn", of_map, slopes)
        pairs = (inverses[:, :, None, [0, 0, 1]] * inverses[:, None, :, [0, 1, 1]]).reshape(-1, 4, 3)
        return np.concatenate([values, slopes, np.einsum("pai,apn->ipn", pairs, curvatures)])

    def _apply_in_cells(self, u: Array, x: Array, with_derivatives: bool) -> Array:
        cells, local = self.locate(x)
        partials = np.empty((6 if with_derivatives else 1, len(cells)))
        at_once = VALUES_AT_ONCE // (8 * self.cell.count)
        for some in (slice(start, start + at_once) for start in range(0, len(cells), at_once)):
            shapes = self.shapes(cells[some], local[some], with_derivatives)
            partials[:, some] = np.einsum("dpn,pn->dp", shapes, u[self.dofs[cells[some]]])
        return partials

    def interpolate(self, u: Array, x: Array) -> Array:
        """Return the function with the coefficients u at positions x."""
        return self._apply_in_cells(u, x, False)[0]

    def differentiate(self, u: Array, x: Array) -> Derivatives:
        """Return the same function with its derivatives in x."""
        return Derivatives.of_two_factors(self._apply_in_cells(u, x, True))

    def nearest_nodes_marked(self, marked: Array, x: Array) -> Array:
        """Tell at which positions all the nearest nodes are marked."""
        cells, local = self.find(x)
        marked = marked.copy()
        marked[self.dofs[:, self.cell.floating_nodes]] = True
        result = cells >= 0
        at_once = VALUES_AT_ONCE // (8 * self.cell.count)
        for some in (slice(start, start + at_once) for start in range(0, len(cells), at_once)):
            nearest = self.cell.distances(local[some, None] - self.cell.nodes).argsort()[:, :_NEAREST_NODES]
            result[some] &= marked[self.dofs[cells[some, None], nearest]].all(axis=1)
        return result

    def evaluate(self, x: Array, derivative: int | tuple[int, int] = 0) -> Matrix:
        """Return the matrix that takes coefficients to a derivative, such as (1, 0) or (1, 1), at x."""
        cells, local = self.locate(x)
        row = _DERIVATIVES[derivative]
        return rows_matrix(self.dofs[cells], self.shapes(cells, local, row > 0)[row], self.size)

    @cached_property
    def points(self) -> Array:
        """The position of each unknown's node."""
        points = np.empty((self.size, 2))
        points[self.dofs] = self.maps.positions(self.cell.nodes)
        return points

    def _by_rows(self, block: Array, rows: Array) -> Matrix:
        """Return some rows of the matrix that acts as `block` on each cell. A shared row counts once."""
        places = np.empty(self.size, dtype=int)
        places[self.dofs.ravel()] = np.arange(self.dofs.size)
        cells, local = np.divmod(places[rows], self.cell.count)
        block = np.where(np.abs(block) > 1e-11 * np.abs(block).max(axis=1, keepdims=True), block, 0.0)
        matrix = rows_matrix(self.dofs[cells], block[local], self.size)
        matrix.eliminate_zeros()
        return matrix

    def interpolation(self, rows: Array) -> Matrix:
        """Return the map from values at the nodes of whole facets to the coefficients of the same rows."""
        return self._by_rows(np.linalg.inv(self.cell.at_nodes), rows)[:, rows]

    @cached_property
    def _nodal(self) -> Nodal:
        blocks = self.cell.at_nodes, np.linalg.inv(self.cell.at_nodes)
        values, coefficients = (self._by_rows(block, np.arange(self.size)) for block in blocks)
        return Nodal(self.points, values, coefficients.T.tocsr(), coefficients)

    def nodal(self) -> Nodal:
        """Return the change to the Lagrange basis on the nodes."""
        return self._nodal

    @cached_property
    def outline(self) -> Array:
        """The two vertices of every facet of the boundary."""
        return self.skfem_mesh.facets.T[self.skfem_mesh.boundary_facets()]

    def facet_rows(self, facets: Array) -> Array:
        """Return the unknowns that live on facets, given by their vertices."""
        found = find_edges(self.skfem_mesh.facets.T, facets)
        along = self._numbering.facet_dofs[:, found] if self.degree > 1 else facets[:0]
        return np.union1d(self._numbering.nodal_dofs[0, facets], along)
