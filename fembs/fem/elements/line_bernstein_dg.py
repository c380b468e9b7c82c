"""The Bernstein multi-scaling functions in their discontinuous form."""

from .line_bernstein import ElementLineBernstein


class ElementLineBernsteinDG(ElementLineBernstein):
    """The p + 1 Bernstein polynomials of each cell, each zero outside it.

    On k equal cells of [0, 1] these are the multi-scaling functions ψᵢₙ(x) = Bᵢ(kx − n). Nothing in the
    basis joins the cells, so `FiniteElements` adds interior-penalty terms.

    Parameters
    ----------
    degree : int
        p, from 1 to 25.
    """

    nodal_dofs = 0

    def __init__(self, degree: int) -> None:
        super().__init__(degree)
        self.interior_dofs = self.degree + 1
        self.dofnames = ["u"] * self.interior_dofs
