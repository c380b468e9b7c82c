"""What our continuous line elements share."""

from typing import ClassVar

import numpy as np
from skfem import ElementH1
from skfem.refdom import RefLine

from ...errors import InputError
from ...util import checks, limits
from ...util.arrays import Array


def hat_function(x: Array, vertex: int) -> tuple[Array, Array]:
    """Return 1 − x for vertex 0, or x for vertex 1, with its derivative."""
    if vertex == 0:
        return 1.0 - x, -np.ones_like(x)
    return x + 0.0, np.ones_like(x)


class ElementLine(ElementH1):
    """A continuous element of any degree p on [0, 1]: left vertex, right vertex, then p − 1 bubbles."""

    refdom = RefLine
    nodal_dofs = 1
    max_degree: ClassVar[int] = limits.MAX_DEGREE

    def __init__(self, degree: int) -> None:
        self.degree = self.maxdeg = checks.integer("degree", degree, at_least=1, at_most=limits.MAX_DEGREE)
        if self.degree > self.max_degree:
            raise InputError(
                f"degree {degree} is too ill-conditioned for double precision in {type(self).__name__}, "
                f"whose limit is {self.max_degree}; the 'legendre' element spans the same space and is stable"
            )
        self.interior_dofs = self.degree - 1
        self.dofnames = ["u"] * self.degree
        self.doflocs = np.array([0, 1, *np.arange(1, self.degree) / self.degree])[:, None]

    def shape_function(self, x: Array, index: int) -> tuple[Array, Array]:
        """Return one local basis function and its derivative."""
        raise NotImplementedError

    def lbasis(self, points: Array, index: int) -> tuple[Array, Array]:
        """Return one local basis function and its gradient, as scikit-fem asks for them."""
        if not 0 <= index <= self.degree:
            self._index_error()
        value, slope = self.shape_function(points[0], index)
        return value, slope[None]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.degree})"
