"""The rate ∂u/∂τ of a solution, from which theta follows.

Theta could also be computed from gamma by the pricing equation. But u′ from the semi-discrete system is as
accurate as u, which gamma is not. It is also right for a user's own forms, and continuous at an exercise
boundary, where gamma jumps.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..pde.system import System
from ..util.arrays import Array, Function, Matrix
from ..util.linalg import factorise, factorise_scaled, replace_rows

_DIFFERENCE = 1e-6
"""The step with which data are differentiated in time, as a fraction of τ. It is empirical."""


class Rates:
    """Solves M u′ = f − A u for u′, with C u′ = g′ on the boundary. The last result is kept.

    Under American exercise, the residual is rough where nodes have just left the obstacle. So M is replaced
    by M + δA, where δ is `smoothing` times τ, and a second solve removes the bias of first order in δ.
    `solve_mass` is a solver for M, if the space already has one.
    """

    def __init__(self, system: System, smoothing: float, solve_mass: Function | None = None) -> None:
        self._system, self._smoothing, self._given_solve = system, smoothing, solve_mass
        self._last = math.nan, np.empty(0)

    def __call__(self, u: Array, tau: float, touching: Callable[[], Array] | None = None) -> Array:
        """Return u′. With American exercise, `touching` gives the nodes that move with the obstacle."""
        last_tau, rate = self._last
        if last_tau != tau:
            system = self._system
            step = _DIFFERENCE * tau
            # Data that jump at an event are taken from the side that the march came from.
            operator = system.operator(tau - _DIFFERENCE * step)
            load = system.load(tau - step)
            change = (load - system.load(tau - 2 * step)) / step
            right = load + step * change - operator @ u - system.further_terms(tau, u)
            right[system.constrained] = change[system.constrained]
            rate = (
                self._solve_mass(right)
                if touching is None
                else self._american(operator, right, tau, touching())
            )
            self._last = tau, rate
        return rate

    @cached_property
    def _solve_mass(self) -> Function:
        system, rows = self._system, self._system.constrained
        if self._given_solve is not None and not len(rows):
            return self._given_solve
        return factorise_scaled(replace_rows(system.mass, rows, system.operator(0.0)[rows]))

    def _american(self, operator: Matrix, right: Array, tau: float, touching: Array) -> Array:
        system, obstacle, rows = self._system, self._system.obstacle, self._system.constrained
        assert obstacle is not None
        nodal, lower_bound = obstacle.nodal, obstacle.lower_bound(tau)
        step = _DIFFERENCE * tau
        fixed = np.flatnonzero(touching & np.isfinite(lower_bound))
        bound_rate = (lower_bound[fixed] - obstacle.lower_bound(tau - step)[fixed]) / step
        # Where they can be, the unknowns are the nodal values, so that the pivots stay on the diagonal.
        identity = sparse.eye_array(len(right), format="csr")
        to_coefficients, to_values = (
            (identity, nodal.values) if nodal.coefficients is None else (nodal.coefficients, identity)
        )
        smoothed = replace_rows(system.mass + self._smoothing * tau * operator, rows, operator[rows])
        matrix = nodal.tests @ smoothed @ to_coefficients
        sizes = matrix.diagonal()
        solve = factorise(
            replace_rows(matrix, fixed, (sparse.diags_array(sizes, format="csr") @ to_values)[fixed])
        )

        def smooth(right: Array) -> Array:
            tested = nodal.tests @ right
            tested[fixed] = sizes[fixed] * bound_rate
            return to_coefficients @ solve(tested)

        once = smooth(right)
        again = system.mass @ once
        again[rows] = right[rows]
        return 2 * once - smooth(again)
