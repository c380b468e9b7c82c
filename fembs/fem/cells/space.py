"""What the finite element spaces for two factors share: their meshes, their limits and their refinement."""

import dataclasses
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import skfem

from ...errors import InputError
from ...mesh.cell_mesh import CellMesh
from ...mesh.maps import CellMaps
from ...mesh.mesh import DrawnMesh, Mesh, cell_mesh
from ...mesh.refinement import refine
from ...mesh.shapes import Shape
from ...mesh.skfem_meshes import from_skfem
from ...pde.system import Space
from ...pde.two_factor_equation import TwoFactorEquation
from ...util import checks, limits
from ...util.arrays import Array
from ..own_forms import OwnForms
from .galerkin import CellGalerkin
from .reference import ReferenceElement

MAX_UNKNOWNS = 1_000_000
DEFAULT_UNKNOWNS_A_SIDE = 96
"""The default number of cells a side is about this, divided by the degree. Empirical."""
_DEFAULT_DEGREE = 4

SpaceT = TypeVar("SpaceT", bound="CellElements")


def drawn_mesh(positions: CellMesh, equation: TwoFactorEquation) -> DrawnMesh:
    """Turn a mesh of positions into one of states."""
    return DrawnMesh.of(positions, equation.coordinates, equation.logarithms)


@dataclass(frozen=True, repr=False)
class CellElements(Space, OwnForms):
    """Galerkin finite elements on cells of one shape.

    Attributes
    ----------
    stable_family, max_degree
        The family that is best conditioned at a high degree, and the highest degree that it takes.
    """

    element: str | skfem.Element = "bernstein"
    _: KW_ONLY
    degree: int | None = None
    cells: int | None = None
    mesh: Any = "graded"
    shape: ClassVar[Shape]
    stable_family: ClassVar[str]
    max_degree: ClassVar[int]

    def __post_init__(self) -> None:
        self.check_forms()
        self.reference()
        if self.cells is not None:
            checks.integer("cells", self.cells, at_least=1, at_most=limits.MAX_CELLS)
        if isinstance(self.mesh, str):
            checks.choice("mesh", self.mesh, {"graded": None, "uniform": None})
            self._check_size(2 * (self.cells or 1) ** 2 // len(self.shape.triangles))
            return
        if isinstance(self.mesh, skfem.Mesh):
            object.__setattr__(self, "mesh", from_skfem(self.mesh))
        checks.instance("mesh", self.mesh, Mesh, "'graded', 'uniform' or read_mesh('domain.msh')")
        if (corners := self.mesh.cells.shape[1]) != len(self.shape.corners):
            remedy = {
                2: "lines, but two factors need triangles or quadrilaterals",
                3: "triangles; use TriangleElements",
                4: "quadrilaterals; use QuadElements",
            }
            raise InputError(f"mesh is made of {remedy[corners]}")
        if self.cells is not None:
            raise InputError(f"cells is {self.cells}, but the mesh has its own; leave cells out")
        self._check_size(len(self.mesh.cells))

    @abstractmethod
    def _of_family(self, name: str, degree: int) -> ReferenceElement:
        """Tabulate an element of a named family."""

    @abstractmethod
    def _of_element(self, element: skfem.Element) -> ReferenceElement:
        """Check and tabulate a user's element."""

    @abstractmethod
    def _automatic_mesh(self, equation: TwoFactorEquation, degree: int) -> CellMesh:
        """Return the graded or the uniform mesh."""

    def reference(self) -> ReferenceElement:
        """Return the tabulated element."""
        if isinstance(self.element, str):
            return self._of_family(self.element, _DEFAULT_DEGREE if self.degree is None else self.degree)
        checks.instance("element", self.element, skfem.Element, "'bernstein' or a scikit-fem element")
        cell = self._of_element(self.element)
        if self.degree not in (None, cell.highest_degree):
            raise InputError(f"degree is {self.degree}, but the element has its own; leave degree out")
        return cell

    def _check_size(self, count: int) -> None:
        cell = self.reference()
        unknowns = count * len(self.shape.triangles) * cell.degree**2 / 2
        if unknowns > MAX_UNKNOWNS or count * cell.count**2 > limits.MAX_MATRIX_ENTRIES:
            raise InputError(
                f"{count:,} {self.shape.name}s of degree {cell.degree} need more than {MAX_UNKNOWNS:,} "
                f"unknowns or {limits.MAX_MATRIX_ENTRIES:,} matrix entries; use fewer cells or a lower degree"
            )

    def suited_to(self: SpaceT, equation: TwoFactorEquation) -> SpaceT:
        """Return the space with its default degree filled in: 4, or 3 under American exercise.

        A higher degree gains little where gamma jumps. On a triangle of even degree, moreover, a vertex's
        Lagrange function has no positive integral, so the vertices stay a little above the payoff.
        """
        american = equation.problem.schedule.american
        has_default_degree = isinstance(self.element, str) and self.degree is None
        return dataclasses.replace(self, degree=3) if american and has_default_degree else self

    def positions(self, equation: TwoFactorEquation) -> CellMesh:
        """Return the mesh in the coordinates of the equation."""
        if isinstance(self.mesh, str):
            return self._automatic_mesh(equation, self.suited_to(equation).reference().degree)
        states = cell_mesh(self.mesh)
        if (states.points[:, equation.logarithms] == 0).any():
            raise InputError("mesh reaches a spot of 0, which has no logarithm; use coordinates 'spot'")
        positions = states.mapped(equation.position)
        if not isinstance(self.mesh, DrawnMesh) or self.mesh.coordinates != equation.coordinates:
            folded = CellMaps(positions).orientations() * CellMaps(states).orientations() <= 0
            if folded.any():
                raise InputError(
                    f"cell {folded.argmax()} of the mesh is flat or folds over in coordinates "
                    f"{equation.coordinates!r}; use the coordinates that it was drawn in, or smaller cells"
                )
        return positions

    def discretise(self, equation: TwoFactorEquation) -> CellGalerkin:
        """Discretise an equation in this space."""
        mesh = self.positions(equation)
        self._check_size(len(mesh.cells))
        return CellGalerkin(equation, self.suited_to(equation).reference(), mesh, self)

    def refined(self: SpaceT, equation: TwoFactorEquation, marked: Array | None = None) -> SpaceT:
        """Return the space with the marked cells, or all, divided in four in the equation's coordinates.

        `marked` holds cell numbers or a mask. The spaces are nested, and named boundaries are kept.
        """
        mesh = refine(self.positions(equation), None if marked is None else np.asarray(marked))
        return dataclasses.replace(self, cells=None, mesh=drawn_mesh(mesh, equation))
