"""The finite element space that users choose."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from skfem import Element, ElementLineP1, ElementLineP2

from ...errors import InputError
from ...mesh.stencils import locate
from ...pde.line_space import LineSpace
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.system import Discretisation
from ...util import checks, limits
from ...util.arrays import Array
from ..elements.family import of_degree
from ..elements.line_bernstein import ElementLineBernstein
from ..elements.line_bernstein_dg import ElementLineBernsteinDG
from ..elements.line_checks import check_line_element, without_cache
from ..elements.line_hermite import ElementLineHermite
from ..elements.line_lagrange import ElementLineLagrange
from ..elements.line_legendre import ElementLineLegendre
from ..elements.line_legendre_literal import ElementLineLegendreLiteral
from ..own_forms import OwnForms
from .discontinuous import MOST_PENALTY, InteriorPenalty
from .galerkin import Galerkin, interval_basis
from .reference import reference_cell

DEFAULT_DEGREE = 4


def _lagrange(degree: int) -> Element:
    # Our own element is made first because it checks the degree.
    own = ElementLineLagrange(degree)
    return {1: ElementLineP1(), 2: ElementLineP2()}.get(degree, own)


def _hermite(degree: int) -> Element:
    if degree != 3:
        raise InputError(
            f"degree is {degree!r}, but element 'hermite' is cubic; leave degree out, or name a family of "
            "any degree, such as 'legendre'"
        )
    return ElementLineHermite()


ELEMENTS: dict[str, Callable[[int], Element]] = {
    "bernstein": ElementLineBernstein,
    "bernstein-dg": ElementLineBernsteinDG,
    "legendre": ElementLineLegendre,
    "legendre-literal": ElementLineLegendreLiteral,
    "lagrange": _lagrange,
    "hermite": _hermite,
}


@dataclass(frozen=True, repr=False)
class FiniteElements(LineSpace, OwnForms):
    """Galerkin finite elements on an interval. Degree p converges like h^(p+1) in L2.

    Parameters
    ----------
    element : str or skfem.Element
        A family: "bernstein", "legendre", "lagrange", "legendre-literal" for x (Pₙ(x) − 1), or
        "bernstein-dg", which is discontinuous, with interior penalties. "hermite" is cubic with a continuous
        slope. A continuous scalar scikit-fem line element serves too.
    degree : int or sequence of int, optional
        The degree p of a family; 4 by default. A sequence has one for each cell, from left to right.
    cells : int, optional
        The number of cells.
    mesh : {"graded", "uniform"}, array_like, Mesh or skfem.MeshLine
        A grading towards the kinks, equal cells, or the nodes as increasing spots.
    penalty : float, optional
        C in the penalty C a p²/h on the jumps of a discontinuous element; 4 by default.
    operator, mass : skfem.BilinearForm or callable, optional
        Your own forms for A and M in M u′ + A u = 0. Each gets the keywords of the built-in operator, and
        ``w.t``. A function ``f(basis, **keywords)`` that returns a matrix serves for facet or nonlocal terms.
    """

    element: str | Element = "bernstein"
    _: KW_ONLY
    degree: int | Sequence[int] | Array | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_forms()
        if not isinstance(self.element, str):
            checks.instance("element", self.element, Element, "'bernstein' or skfem.ElementLineP2()")
            check_line_element(without_cache(self.element))
        if isinstance(self.degree, list | tuple | range) or getattr(self.degree, "shape", None):
            self._store_degrees()
        elif not isinstance(self.element, str) and self.degree not in (None, self.element.maxdeg):
            raise InputError(f"degree is {self.degree}, but the element has its own; leave degree out")
        element = self.make_element()
        if self.penalty is not None:
            checks.store_number(self, "penalty", above=0, at_most=MOST_PENALTY)
            if element.nodal_dofs:
                raise InputError(
                    f"penalty is {self.penalty:g}, but a continuous element has no jumps; leave it out, or "
                    "use 'bernstein-dg'"
                )

    def _store_degrees(self) -> None:
        """Check a degree for each cell, and let their number set that of the cells."""
        given = checks.array("degree", self.degree)
        if given.ndim != 1 or not 1 <= len(given) <= limits.MAX_CELLS:
            raise InputError(
                f"degree must be one number, or a flat list for 1 to {limits.MAX_CELLS:,} cells, but has "
                f"shape {given.shape}"
            )
        if (wrong := np.flatnonzero((given % 1 != 0) | (given < 1) | (given > limits.MAX_DEGREE))).size:
            raise InputError(
                f"degree must hold whole numbers from 1 to {limits.MAX_DEGREE}, but that of cell {wrong[0]} "
                f"is {given[wrong[0]]:g}"
            )
        cells = (self.cells or len(given)) if self.extent is None else len(self.mesh) - 1
        if cells != len(given):
            raise InputError(f"degree lists {len(given):,} cells, but there are {cells:,}; give one for each")
        degrees = tuple(given.astype(int).tolist())
        object.__setattr__(self, "degree", degrees)
        if self.extent is None:
            object.__setattr__(self, "cells", cells)
        for degree in sorted(set(degrees)):
            check_line_element(self.make_element(degree))

    @property
    def cell_degrees(self) -> Array | None:
        """The degree of each cell, if they were given one by one."""
        return np.array(self.degree) if isinstance(self.degree, tuple) else None

    @property
    def resolution(self) -> float:  # type: ignore[override]
        """Cells per unit of the grading's measure, by default. The numbers are empirical."""
        element = self.make_element()
        if element.nodal_dofs == 2:
            # A cell has only two unknowns, and cannot follow a jump in gamma.
            return 12.0
        return {1: 48.0, 2: 16.0}.get(2 * element.nodal_dofs + element.interior_dofs - 1, 6.0)

    @property
    def unknowns_per_cell(self) -> int:
        """The mean degree; one more for a discontinuous element, and one fewer for Hermite's."""
        element = self.make_element()
        degrees = self.cell_degrees
        below_highest = 0 if degrees is None else math.floor(degrees.max() - degrees.mean())
        return int(element.nodal_dofs + element.interior_dofs) - below_highest

    def make_element(self, degree: int | None = None) -> Element:
        """Return the scikit-fem element of a degree, by default the highest."""
        if degree is None and isinstance(self.degree, tuple):
            degree = max(self.degree)
        if not isinstance(self.element, str):
            return without_cache(self.element if degree is None else of_degree(self.element, degree))
        family = checks.choice("element", self.element, ELEMENTS)
        given = self.degree if degree is None else degree
        if given is None:
            return family(3 if family is _hermite else DEFAULT_DEGREE)
        return family(given)  # type: ignore[arg-type]

    def _degrees_between(self, spots: Array) -> Array | None:
        """Return the listed degrees for cells that cut or divide those of a given mesh."""
        if (degrees := self.cell_degrees) is None or self.extent is None:
            return degrees
        return degrees[locate(np.array(self.mesh), (spots[:-1] + spots[1:]) / 2)]

    def with_nodes(self, spots: Array) -> "FiniteElements":
        """Return the same method on a mesh of the given spots. A part of a cell keeps its degree."""
        degrees = self._degrees_between(spots)
        degree = self.degree if degrees is None else degrees
        return dataclasses.replace(self, cells=None, mesh=spots, degree=degree)

    def discretise(self, equation: OneFactorEquation) -> Discretisation:
        """Discretise an equation in this space."""
        cell = reference_cell(self.make_element())
        cells = self.cell_count(equation)
        continuous = bool(cell.element.nodal_dofs)
        if cells * cell.count**2 * (1 if continuous else 5) > limits.MAX_MATRIX_ENTRIES:
            up_to = "up to " if isinstance(self.degree, tuple) else ""
            raise InputError(
                f"{cells:,} cells of degree {up_to}{cell.count - 1} need "
                f"more than {limits.MAX_MATRIX_ENTRIES:,} matrix entries; use fewer cells or a lower degree"
            )
        nodes = self.nodes(equation)
        functions = None
        if (degrees := self._degrees_between(equation.state(nodes))) is not None:
            by_degree = {p: reference_cell(self.make_element(p)) for p in np.unique(degrees).tolist()}
            cell = by_degree[max(by_degree)]
            functions = interval_basis(by_degree, nodes, degrees) if len(by_degree) > 1 else None
        if continuous:
            return Galerkin(equation, cell, nodes, self, functions)
        space = InteriorPenalty(equation, cell, nodes, self, functions)
        if self.penalty is not None:
            space.set_penalty(self.penalty)
        return space
