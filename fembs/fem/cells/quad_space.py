"""The finite element space on quadrilaterals that users choose."""

from dataclasses import dataclass

import skfem

from ...errors import InputError
from ...mesh.cell_mesh import CellMesh
from ...mesh.shapes import QUADRILATERAL
from ...pde.two_factor_equation import TwoFactorEquation
from ...util import checks
from ..elements.cell_checks import usable_quadrilateral
from ..elements.line import ElementLine
from ..elements.line_bernstein import ElementLineBernstein
from ..elements.line_lagrange import ElementLineLagrange
from ..elements.line_legendre import ElementLineLegendre
from ..elements.line_legendre_literal import ElementLineLegendreLiteral
from ..elements.quad_tensor import ElementQuadTensor
from .meshes import automatic_quadrilaterals
from .quadrilateral import ReferenceQuadrilateral, tensor_quadrilateral
from .space import DEFAULT_UNKNOWNS_A_SIDE, CellElements

_MAX_DEGREE = 32
# A tensor product squares the condition number, which halves the degrees that double precision allows.
_FAMILIES: dict[str, tuple[type[ElementLine], int]] = {
    "bernstein": (ElementLineBernstein, 12),
    "legendre": (ElementLineLegendre, _MAX_DEGREE),
    "legendre-literal": (ElementLineLegendreLiteral, 5),
    "lagrange": (ElementLineLagrange, _MAX_DEGREE),
}


@dataclass(frozen=True, repr=False)
class QuadElements(CellElements):
    """Galerkin finite elements on quadrilaterals, for two factors. Degree p converges like h^(p+1) in L2.

    The functions on a cell are the products φᵢ(ξ) φⱼ(η) of a line element's.

    Parameters
    ----------
    element : {"bernstein", "legendre", "legendre-literal", "lagrange"} or skfem.Element
        A family of `FiniteElements`; an `ElementLine` of your own, whose products are taken; or a continuous
        scikit-fem quadrilateral, such as ``ElementQuad2()``.
    degree : int, optional
        The degree p of a family in each variable; 4 by default, or 3 with American exercise. It goes to 32,
        but to 12 for "bernstein" and to 5 for "legendre-literal".
    cells : int, optional
        The number of intervals along each spot of an automatic mesh.
    mesh : {"graded", "uniform"}, Mesh or skfem.MeshQuad
        A tensor grid that is graded towards the kinks, equal cells, or your own quadrilaterals, whose points
        are states such as (S₁, S₂) or (S, v).
    operator, mass : skfem.BilinearForm or callable, optional
        Your own forms for A and M, as for `FiniteElements`.
    """

    shape = QUADRILATERAL
    stable_family = "legendre"
    max_degree = _MAX_DEGREE

    def _of_family(self, name: str, degree: int) -> ReferenceQuadrilateral:
        family, highest = checks.choice("element on quadrilaterals", name, _FAMILIES)
        if checks.integer("degree", degree, at_least=1, at_most=_MAX_DEGREE) > highest:
            raise InputError(
                f"degree {degree} is too ill-conditioned for double precision in {name!r} quadrilaterals, "
                f"whose limit is {highest}; 'legendre' spans the same space and is stable"
            )
        return tensor_quadrilateral(family, degree)  # type: ignore[arg-type]

    def _of_element(self, element: skfem.Element) -> ReferenceQuadrilateral:
        if isinstance(element, ElementLine) and element.nodal_dofs == 1:
            element = ElementQuadTensor(element)
        checks.integer("the element's degree", element.facet_dofs + 1, at_least=1, at_most=_MAX_DEGREE)
        return ReferenceQuadrilateral(usable_quadrilateral(element))

    def _automatic_mesh(self, equation: TwoFactorEquation, degree: int) -> CellMesh:
        cells = self.cells or max(DEFAULT_UNKNOWNS_A_SIDE // max(degree, 2), 4)
        return automatic_quadrilaterals(equation, cells, graded=self.mesh == "graded")
