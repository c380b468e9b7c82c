"""The modified Legendre element, in its stable hierarchical form."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from ...util.arrays import Array
from .line import ElementLine, hat_function


class ElementLineLegendre(ElementLine):
    """The functions 1 − x and x, and the bubbles (Pⱼ − Pⱼ₊₂)(2x − 1) / √(8j + 12) for j = 0, …, p − 2.

    The bubbles' derivatives are orthogonal with squared norm 2, so the matrices stay well conditioned at
    any degree, and raising the degree keeps every earlier function.

    Parameters
    ----------
    degree : int
        p, from 1 to 64.
    """

    def shape_function(self, x: Array, index: int) -> tuple[Array, Array]:
        """Return a vertex function or a bubble, with (Pⱼ₊₂ − Pⱼ)′ = (2j + 3) Pⱼ₊₁."""
        if index < 2:
            return hat_function(x, index)
        j, y = index - 2, 2.0 * x - 1
        norm = math.sqrt(8 * j + 12)
        low, middle, high = legvander(np.ravel(y), j + 2)[:, j:].T.reshape(3, *np.shape(y))
        return (low - high) / norm, -2 * (2 * j + 3) / norm * middle
