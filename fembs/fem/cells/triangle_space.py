"""The finite element space on triangles that users choose."""

from dataclasses import dataclass

import skfem

from ...mesh.cell_mesh import CellMesh
from ...mesh.shapes import TRIANGLE
from ...pde.two_factor_equation import TwoFactorEquation
from ...util import checks
from ..elements.cell_checks import usable_triangle
from ..elements.tri_bernstein import ElementTriBernstein
from .meshes import automatic_triangles
from .space import DEFAULT_UNKNOWNS_A_SIDE, CellElements
from .triangle import ReferenceTriangle, bernstein_triangle

_LAGRANGE = skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4


def _lagrange(degree: int) -> ReferenceTriangle:
    checks.integer("the degree of a Lagrange triangle", degree, at_least=1, at_most=len(_LAGRANGE))
    return ReferenceTriangle(_LAGRANGE[degree - 1]())


def _bernstein(degree: int) -> ReferenceTriangle:
    return bernstein_triangle(ElementTriBernstein(degree).degree)


@dataclass(frozen=True, repr=False)
class TriangleElements(CellElements):
    """Galerkin finite elements on triangles, for two factors. Degree p converges like h^(p+1) in L2.

    Parameters
    ----------
    element : {"bernstein", "lagrange"} or skfem.Element
        A family, or a continuous scikit-fem triangle whose unknowns are no derivatives: ``ElementTriP1()`` to
        ``ElementTriP4()``, or one with a bubble, such as ``ElementTriMini()``.
    degree : int, optional
        The degree p of a family; 4 by default, or 3 with American exercise, which odd degrees suit.
        Bernstein goes to 14, and Lagrange to 4.
    cells : int, optional
        The number of intervals along each spot of an automatic mesh, before it is cut along the kinks.
    mesh : {"graded", "uniform"}, Mesh or skfem.MeshTri
        A mesh that is graded towards the kinks and follows them, equal cells, or your own triangles, whose
        points are states such as (S₁, S₂) or (S, v).
    operator, mass : skfem.BilinearForm or callable, optional
        Your own forms for A and M, as for `FiniteElements`.
    """

    shape = TRIANGLE
    stable_family = "bernstein"
    max_degree = ElementTriBernstein.max_degree

    def _of_family(self, name: str, degree: int) -> ReferenceTriangle:
        families = {"bernstein": _bernstein, "lagrange": _lagrange}
        return checks.choice("element on triangles", name, families)(degree)

    def _of_element(self, element: skfem.Element) -> ReferenceTriangle:
        if type(element) is ElementTriBernstein:
            return _bernstein(element.degree)
        return ReferenceTriangle(usable_triangle(element))

    def _automatic_mesh(self, equation: TwoFactorEquation, degree: int) -> CellMesh:
        unknowns = DEFAULT_UNKNOWNS_A_SIDE // equation.problem.cell_divisor
        cells = self.cells or max(unknowns // max(degree, 2), 8)
        return automatic_triangles(equation, cells, graded=self.mesh == "graded")
