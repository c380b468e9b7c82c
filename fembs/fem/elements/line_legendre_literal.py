"""The modified Legendre basis, as Hossan, Hossain and Islam print it."""

from numpy.polynomial import Legendre

from ...util.arrays import Array
from .line import ElementLine, hat_function


class ElementLineLegendreLiteral(ElementLine):
    """The functions 1 − x and x, and the bubbles x (Pₙ(x) − 1) on [0, 1] for n = 1, …, p − 1.

    Legendre polynomials are orthogonal on [−1, 1], not on half of it, so these bubbles are nearly dependent:
    the condition of their mass matrix is 1e13 at n = 8. `ElementLineLegendre` spans the same space.

    Parameters
    ----------
    degree : int
        p, from 1 to 9.
    """

    max_degree = 9

    def shape_function(self, x: Array, index: int) -> tuple[Array, Array]:
        """Return a vertex function or a bubble."""
        if index < 2:
            return hat_function(x, index)
        bubble = Legendre.basis(1) * (Legendre.basis(index - 1) - 1)
        return bubble(x), bubble.deriv()(x)
