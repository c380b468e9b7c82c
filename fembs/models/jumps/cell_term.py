"""The nonlocal part of the jumps with two factors, which acts along the lines of constant variance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...fem.convolution import gauss_points, interpolation
from ...pde.system import Term
from ...stepping.cell_layer import CellLayer
from ...stepping.contract import Contract, further_terms
from ...stepping.linear_terms import NonlocalTerm
from ...util.arrays import Array, Matrix
from ...util.linalg import rows_matrix
from .bates import WithJumps
from .form import JumpForm, log_mesh

# The most sample points in log S and in the variance. They bound the memory of the dense matrix.
_MAX_SPOT_POINTS = 1_200
_MAX_VARIANCE_POINTS = 400


def _axis(coordinates: Array, most_cells: int) -> Array:
    """Return the distinct coordinates of a mesh's vertices, thinned if there are too many."""
    nodes = np.unique(coordinates)
    nodes = nodes[np.append(True, np.diff(nodes) > 1e-9 * np.ptp(nodes))]
    return nodes[np.unique(np.linspace(0, len(nodes) - 1, most_cells + 1).round().astype(int))]


class CellJumpTerm(NonlocalTerm):
    """The jumps on all the layers of a contract.

    The solution is sampled on a tensor grid and convolved along its lines. The result, which is smooth in
    the spot, is interpolated in the space and multiplied by M.
    """

    def __init__(self, problem: WithJumps, layers: Sequence[CellLayer]) -> None:
        self._problem = problem
        self._layers = layers
        space = layers[0].space
        equation = layers[0].equation
        count = space.degree + 1
        vertices = equation.state(space.mesh.points)
        spots = _axis(vertices[:, 0], _MAX_SPOT_POINTS // count)
        nodes = np.log(spots) if equation.coordinates == "log" else log_mesh(spots)
        levels = _axis(vertices[:, 1], _MAX_VARIANCE_POINTS // count)
        variances = gauss_points(levels, count)[0]
        form = JumpForm(problem.law, nodes, count, np.log([k for k in problem.kinks(0) if k > 0]).tolist())

        def grid(x: Array) -> Array:
            return np.stack(np.meshgrid(np.exp(x), variances, indexing="ij"), axis=-1).reshape(-1, 2)

        inside = equation.position(grid(form.points[form.inside]))
        if (space.find(inside)[0] < 0).any():
            raise InputError("with jumps the mesh must fill a rectangle in spot and variance; leave mesh out")
        self._samples = space.evaluate(inside, (0, 0))
        masses = form.weights[form.inside, None]
        outside, beyond = form.beyond
        self._kernel = form.inner / masses
        self._lines = len(variances)

        nodal = space.nodal()
        if nodal.coefficients is None:
            raise InputError("jumps need an element whose unknowns are local to its nodes; use 'bernstein'")
        targets = equation.state(nodal.points)
        along = interpolation(nodes, count, np.log(np.maximum(targets[:, 0], np.exp(nodes[0]))))
        across = interpolation(levels, count, targets[:, 1])
        columns = along.indices.reshape(-1, count, 1) * self._lines + across.indices.reshape(-1, 1, count)
        weights = along.data.reshape(-1, count, 1) * across.data.reshape(-1, 1, count)
        self._to_nodes = rows_matrix(
            columns.reshape(-1, count**2), weights.reshape(-1, count**2), len(inside)
        )
        self._tests = space.mass @ nodal.coefficients
        # The far field does not depend on the variance.
        self._far_states = np.column_stack([np.exp(outside), np.zeros(len(outside))])
        self._far_kernel = beyond / masses
        self._along = along

    def _convolved(self, u: Array) -> Array:
        if np.iscomplexobj(u):
            return self._convolved(u.real.copy()) + 1j * self._convolved(u.imag.copy())
        lines = (self._samples @ u).reshape(len(self._kernel), -1)
        return -(self._tests @ (self._to_nodes @ (self._kernel @ lines).reshape(-1, *u.shape[1:])))

    def apply(self, tau: float, u: Array) -> Array:
        """Return the part that depends on u. Beyond a barrier, u itself holds the layer's value."""
        return np.concatenate([self._convolved(part) for part in np.split(u, len(self._layers))])

    def jacobian(self, tau: float, u: Array) -> None:
        """Return None, since jumps of finite activity are not stiff."""

    def load(self, tau: float) -> Array:
        """Return the load from the jumps that leave the domain."""
        problem = self._problem
        states = self._far_states
        loads = []
        t = max(problem.maturity - tau, 0.0)
        barrier = problem.barrier
        for layer in self._layers:
            values = layer.far_field.value(states, t)
            if barrier and layer.role.watching:
                after = problem.far_field.value(states, t) if layer.waiting else barrier.rebate
                values = np.where(barrier.hit(states[:, 0]), after, values)
            values = layer.equation.to_unknown(layer.equation.position(states), tau, values)
            loads.append(self._tests @ (self._along @ (self._far_kernel @ values)))
        return np.concatenate(loads)

    def matrix(self) -> Array:
        """Return the term as a dense matrix."""
        block: Matrix = self._convolved(np.eye(self._layers[0].space.size))
        return sparse.block_diag([block] * len(self._layers)).toarray()


@further_terms.register
def _(problem: WithJumps, contract: Contract) -> tuple[Term, ...]:  # type: ignore[type-arg]
    return (CellJumpTerm(problem, contract.layers),)
