"""A posteriori estimates of the error in space, cell by cell."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..fem.interval.galerkin import Galerkin
from ..pde.system import Discretisation, System
from ..solver.two_factor_solution import AnySolution
from ..stepping.linear_terms import nonlocal_matrix
from ..util.arrays import Array, Matrix
from ..util.linalg import factorise, replace_rows
from .dimensions import geometry_of
from .norms import Probes
from .setups import Setup

_EXTRAPOLATION = np.array([-1 / 6, 4, -27 / 2, 32 / 3])
"""Richardson's weights for n, 2n, 3n and 4n steps, derived to cancel the first three powers of the step."""


class Estimate(NamedTuple):
    """An estimate of the error in space.

    Attributes
    ----------
    total : float
        The estimate itself, which has a sign if it is for a goal.
    indicators : ndarray
        Each cell's contribution to it.
    bound : float
        The size of the estimate if contributions of opposite signs did not cancel.
    marking_weights : ndarray
        The non-negative weights by which cells are marked for refinement.
    better : Solution or None
        The solution of higher degree, if the estimate made one.
    """

    total: float
    indicators: Array
    bound: float
    marking_weights: Array
    better: AnySolution | None = None


def hierarchical(setup: Setup, solution: AnySolution, probes: Probes) -> Estimate:
    """Estimate the L2 error by η_K = ‖V⁺ − V_h‖ on each cell K, where V⁺ has a higher degree.

    Both take the same steps, so the time error cancels. Nothing is assumed about the method or the contract.
    """
    geometry = geometry_of(setup.model)
    if setup["scheme"] is not None or setup["linear_solver"] not in (None, "direct"):
        # A scheme that suits V_h may oscillate or be unstable for V⁺, so the default one marches both.
        setup = setup.with_default_march()
        solution = setup.solve()
    better = geometry.enriched(setup, solution).changed(steps=setup.steps_of(solution)).solve()
    enriched_values, own = (geometry.field(each, probes.points)[0] for each in (better, solution))
    indicators = probes.by_cell(enriched_values - own)
    total = float(np.linalg.norm(indicators))
    # Errors diffuse inwards, so far cells are marked with the square root of their weight in the norm.
    marking_weights = probes.by_cell((enriched_values - own) / np.sqrt(probes.importance)) ** 2
    return Estimate(total, indicators, total, marking_weights, better)


def check_goal(setup: Setup) -> None:
    """Refuse the problems that have no linear adjoint."""
    option, barrier = setup.option, setup.option.barrier
    dividends = getattr(setup.model, "dividends", ())
    if "a nonlinear vol" in setup.model.further_terms:
        raise InputError("goal needs a linear equation; leave goal out to adapt to the L2 error")
    if (
        option.exercise
        or dividends
        or (barrier and (barrier.knock == "in" or barrier.times or barrier.window))
    ):
        raise InputError(
            "goal needs a European or knock-out contract without discrete dividends or barrier dates; leave "
            "goal out to adapt to the L2 error, which works for any contract"
        )


def dual_weighted(setup: Setup, solution: AnySolution, spot: Array) -> Estimate:
    """Estimate the error V_h − V in today's price at a spot, as residuals weighted by the adjoint solution.

    The adjoint z starts today as a unit mass at the spot and spreads towards expiry, in a space of higher
    degree. By Galerkin orthogonality the error is the residual of V_h tested with z − Πz, where Π
    interpolates in the space of V_h, and that weight is local to each cell.

    The payoff's kink and the unit mass make the integrand singular at both ends in time, which quadrature
    would miss. So both problems take implicit Euler steps, for which the identity is exact, and four step
    sizes are extrapolated.
    """
    geometry = geometry_of(setup.model)
    intervals = geometry.intervals(setup)
    euler = setup.with_default_march(scheme="implicit-euler", steps=intervals, store="all")
    enriched = geometry.enriched(euler, solution).solve()
    prolongation = _interpolation(solution.discretisation, enriched.discretisation)
    restriction = _interpolation(enriched.discretisation, solution.discretisation)
    # Orthogonality fails in the rows that boundary conditions replace, so those keep the whole of z.
    taken = [solution.system.constrained, *(edge.rows for edge in solution.discretisation.edges.values())]
    restriction = replace_rows(restriction, np.concatenate(taken))
    goal = geometry.functional(enriched, spot)
    coarsen = prolongation @ restriction
    steps = max(16 // geometry.dimension, 4 * intervals)
    marches = (euler.changed(steps=steps * multiple).solve() for multiple in (1, 2, 3, 4))
    sums = [_weighted_residuals(march, enriched, goal, prolongation, coarsen) for march in marches]
    whole, local = -np.tensordot(_EXTRAPOLATION, sums, axes=1)
    dofs = enriched.discretisation.dofs
    indicators = (local / np.bincount(dofs.ravel()))[dofs].sum(axis=1)
    total = float(whole.sum())
    marking_weights = np.abs(indicators)
    return Estimate(total, indicators, max(float(marking_weights.sum()), abs(total)), marking_weights)


def _interpolation(source: Discretisation, target: Discretisation) -> Matrix:
    """Return the matrix that takes coefficients in one space to those of their interpolant in another."""
    if isinstance(target, Galerkin) and target.functions.per_vertex == 2:
        # Hermite's unknowns are the value and the slope at each vertex in turn.
        both = sparse.vstack([source.evaluate(target.nodes, order) for order in (0, 1)], format="csr")
        return both[np.arange(target.size).reshape(2, -1).T.ravel()]
    nodal = target.nodal()
    assert nodal.coefficients is not None
    return nodal.coefficients @ source.evaluate(nodal.points)


def _weighted_residuals(
    primal: AnySolution, enriched: AnySolution, goal: Array, prolongation: Matrix, coarsen: Matrix
) -> Array:
    """Return the residual times z, and times z − Πz, by unknown of the enriched space, summed over time."""
    system: System = enriched.system
    maturity = primal.option.maturity
    free = np.ones(len(goal), dtype=bool)
    free[system.constrained] = False
    sums = np.zeros((2, len(goal)))
    right = goal
    factored_length = 0.0
    jumps = nonlocal_matrix(system, "goal")
    for now, later in itertools.pairwise(primal.times):
        length = later - now
        tau = maturity - now - 1e-9 * length
        weights = np.where(free, length, 1.0)
        if not system.steady or abs(length - factored_length) > 1e-9 * length:
            matrix = system.mass + (system.operator(tau) + jumps).multiply(weights[:, None]).tocsr()
            solve_adjoint = factorise(matrix.T.tocsr())
            factored_length = length
        adjoint = solve_adjoint(right)
        # At expiry, start from the enriched payoff, so that the error of the projection is counted.
        start = (
            enriched.coefficients(later)
            if later == primal.times[-1]
            else prolongation @ primal.coefficients(later)
        )
        residual = (
            system.mass @ start
            + weights * system.load(tau)
            - matrix @ (prolongation @ primal.coefficients(now))
        )
        sums += residual * [adjoint, adjoint - coarsen @ adjoint]
        right = system.mass.T @ adjoint
    return sums
