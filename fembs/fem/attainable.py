"""The equation on a bound where Feller's condition fails.

The inner product becomes ∫ u v dx + w ∫ u v ds, where the second integral is over such a bound and w is
large. A corner where two such bounds meet gets a like term. Galerkin's method then also tests the equation on
the bound, where the diffusion across it has vanished. The mass matrix stays symmetric, and the method stays
consistent. `Problem.is_attainable` says why this is needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..pde.one_factor_equation import OneFactorEquation
from ..pde.system import CellDiscretisation, Discretisation
from ..pde.two_factor_equation import TwoFactorEquation
from ..util.arrays import Array, Matrix
from .quadrature import gauss

_WEIGHT = 10.0
"""The weight w, in standard deviations. Anything far above the width of a cell would serve."""
_STEP = 1e-4
"""The step for differentiating the diffusion along a facet, as a fraction of its length."""


class BoundTerms(NamedTuple):
    """What one quadrature rule on a bound adds to a system.

    Attributes
    ----------
    tests : sparse matrix
        The weighted values of the basis functions at the rule's `points`, by function and point.
    operator : callable
        Gives the addition to A at a calendar time.
    """

    points: Array
    tests: Matrix
    mass: Matrix
    operator: Callable[[float], Matrix]


def _scaled(factors: ArrayLike, rows: Matrix) -> Matrix:
    return sparse.diags_array(np.broadcast_to(factors, rows.shape[:1]).astype(float)) @ rows


def on_ends(space: Discretisation, equation: OneFactorEquation) -> list[BoundTerms]:
    """Return the terms of u_τ = b u_x − c u + f on the attainable ends of an interval."""
    if not equation.attainable_ends:
        return []
    x = np.array(equation.bounds)[equation.attainable_ends]
    problem = equation.problem
    values, slopes = space.evaluate(x), space.evaluate(x, 1)
    tests = sparse.csr_array(_WEIGHT * problem.paths.deviations[0] * values.T)

    def operator(t: float) -> Matrix:
        _, drift, discount = equation.coefficients(x, problem.maturity - t)
        return tests @ (_scaled(discount, values) - _scaled(drift, slopes))

    return [BoundTerms(x, tests, tests @ values, operator)]


def on_sides(space: CellDiscretisation, equation: TwoFactorEquation) -> list[BoundTerms]:
    """Return the terms on the attainable sides of a mesh of cells, and on the corners between them."""
    problem = equation.problem
    ends = space.nodes[space.outline]
    fractions, weights = gauss(space.degree + 2)
    terms = []
    vertices = []
    for across, along in ((0, 1), (1, 0)):
        chosen = ends[:, 0, across] == ends[:, 1, across]
        chosen[chosen] = problem.is_attainable(equation.state(ends[chosen].mean(axis=1)), across)
        vertices.append(space.outline[chosen])
        if across == 1 and equation.power:
            # The weight yᵖᵒʷᵉʳ already picks the right solution on this side.
            chosen &= ends[:, 0, 1] != 0
        if chosen.any():
            start = ends[chosen, :1]
            span = ends[chosen, 1:] - ends[chosen, :1]
            lengths = np.abs(span[..., along])
            x = (start + fractions[:, None] * span).reshape(-1, 2)
            measure = _WEIGHT * problem.paths.deviations[across] * (lengths * weights).ravel()
            steps = _STEP * lengths.repeat(len(fractions))
            terms.append(_at_points(space, equation, x, measure, (along, steps)))
    if len(corners := space.nodes[np.intersect1d(*vertices)]):
        measure = np.full(len(corners), _WEIGHT**2 * problem.paths.deviations.prod())
        terms.append(_at_points(space, equation, corners, measure, None))
    return terms


def _at_points(
    space: CellDiscretisation,
    equation: TwoFactorEquation,
    x: Array,
    measure: Array,
    tangent: tuple[int, Array] | None,
) -> BoundTerms:
    """Return the terms of one rule. `tangent` is the factor along the side, with a step for each point."""
    values, *slopes = (space.evaluate(x, derivative) for derivative in (0, (1, 0), (0, 1)))
    tests = sparse.csr_array(_scaled(measure, values).T)

    def operator(t: float) -> Matrix:
        drift, covariance, discount = equation.coefficients(x, t)
        matrix = tests @ (
            _scaled(discount, values) - _scaled(drift[:, 0], slopes[0]) - _scaled(drift[:, 1], slopes[1])
        )
        if tangent is None:
            return matrix
        # The diffusion along the side remains, and is integrated by parts.
        k, steps = tangent
        shift = steps[:, None] * np.eye(2)[k]
        ahead, behind = (equation.coefficients(x + sign * shift, t).covariance[:, k, k] for sign in (1, -1))
        matrix += tests @ _scaled((ahead - behind) / (4 * steps), slopes[k])
        return matrix + slopes[k].T @ _scaled(measure * covariance[:, k, k] / 2, slopes[k])

    return BoundTerms(x, tests, tests @ values, operator)
