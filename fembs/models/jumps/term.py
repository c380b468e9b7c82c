"""The nonlocal part of the jumps, as a term of the system on an interval."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...fem.convolution import interpolation
from ...fem.interval.galerkin import Galerkin
from ...pde.system import Term
from ...stepping.boundary import Dirichlet, ZeroGamma, conditions_for
from ...stepping.contract import Contract, further_terms
from ...stepping.interval_layer import IntervalLayer
from ...stepping.linear_terms import NonlocalTerm
from ...util.arrays import Array, Matrix
from ...util.linalg import replace_rows
from .form import JumpForm, log_mesh
from .problem import JumpProblem

MAX_CELLS = 20_000
# The others are empirical.
_DENSE_POINTS = 1_500
"""Up to this many quadrature points the kernel's matrix is dense, and beyond that hierarchical."""
_LEAST_POINTS = 7
"""The fewest Gauss points in a cell."""
_RAMP = 1e-7
"""With infinite activity u has to be continuous, so it passes to the far field over this width in log S."""
_NEAR_CELLS = 4
"""The half-width, in cells, of the band that serves as the Jacobian with infinite activity."""


class _LayerJumps:
    """The rows of the term that belong to one layer.

    A jump lands in the layer's own domain, in that of the plain option if it triggers a knock-in, or in the
    far field.
    """

    def __init__(self, problem: JumpProblem, layers: Sequence[IntervalLayer], number: int) -> None:
        self._problem = problem
        self._layer = layers[number]
        layer = self._layer
        law = problem.law
        _check(layer, law.finite_activity)
        self._widest = layers[0] if layer.waiting and layer.role.watching else layer
        nodes = _log_nodes(layer)
        outer = _log_nodes(self._widest)
        nodes = np.concatenate([outer[outer < nodes[0] - _RAMP], nodes, outer[outer > nodes[-1] + _RAMP]])
        exact = isinstance(layer.space, Galerkin) and layer.equation.coordinates.name == "log"
        count = max(layer.space.degree + (1 if exact else 4), _LEAST_POINTS)
        kinks = [math.log(kink) for kink in problem.mesh_kinks if kink > 0]
        ramps = [] if law.finite_activity else [nodes[0] - _RAMP, nodes[-1] + _RAMP]
        self._form = form = JumpForm(law, nodes, count, kinks + ramps)
        distances = np.maximum(nodes[0] - form.points, form.points - nodes[-1])
        shares = np.clip(1 - distances / _RAMP, 0, 1) if ramps else 1.0 * (distances < 0)
        spots = np.exp(form.points)
        if layer.equation.domain[0] == 0:
            shares[form.points < nodes[0]] = 1.0
        own = ~layer.outside(spots) | (self._widest is layer)
        blocks = [sparse.csr_array((len(spots), each.space.size)) for each in layers]
        blocks[0] = _samples(layers[0], spots, shares * ~own)
        blocks[number] = _samples(layer, spots, shares * own)
        self._trial = form.trial(sparse.hstack(blocks, format="csr"))
        far = np.flatnonzero(shares < 1)
        self._far_spots = spots[far]
        self._far_trial = form.trial(sparse.diags_array(1 - shares, format="csc")[:, far].tocsr())
        self._test = self._tests(spots[form.inside])
        self._is_dense = len(spots) <= _DENSE_POINTS

    def _tests(self, spots: Array) -> Matrix:
        layer = self._layer
        form = self._form
        if isinstance(layer.space, Galerkin):
            jacobian = spots * layer.equation.coordinates.position_derivatives(spots)[0]
            tests = form.test(_samples(layer, spots, ~layer.outside(spots) * jacobian)).T
        else:
            # Collocation takes the value at each node of the convolution's projection on the cells.
            nodes = form.inner_nodes
            x = np.log(np.maximum(layer.equation.state(layer.space.nodes), math.exp(nodes[0])))
            tests = interpolation(nodes, form.count, x).multiply(1 / form.weights[form.inside])
        tests = sparse.csr_array(tests)
        conditions = conditions_for(layer.boundary)
        for end, edge in layer.space.edges.items():
            # Jumps do nothing to a price that is linear in S.
            if isinstance(conditions[end], ZeroGamma):
                tests = replace_rows(tests, edge.rows)
        return tests

    @cached_property
    def _tested(self) -> Array:
        return self._test @ self._form.dense

    @cached_property
    def matrix(self) -> Array:
        """The rows as a dense matrix."""
        return self._tested @ self._trial

    @cached_property
    def _far_matrix(self) -> Array:
        return self._tested @ self._far_trial

    def apply(self, u: Array) -> Array:
        """Return the part of the term that depends on u."""
        if np.iscomplexobj(u):
            return self.apply(u.real.copy()) + 1j * self.apply(u.imag.copy())
        return self.matrix @ u if self._is_dense else self._test @ self._form.convolve(self._trial @ u)

    def load(self, tau: float) -> Array:
        """Return the load from the jumps that leave the domain."""
        problem = self._problem
        spots = self._far_spots
        t = max(self._problem.maturity - tau, 0.0)
        values = self._layer.far_field.value(spots, t)
        barrier = problem.barrier
        if barrier and self._layer.role.watching:
            after = problem.far_field.value(spots, t) if self._layer.waiting else barrier.rebate
            values = np.where(barrier.hit(spots), after, values)
        if self._is_dense:
            return -(self._far_matrix @ values)
        return -(self._test @ self._form.convolve(self._far_trial @ values))

    def band(self, start: int) -> Matrix:
        """Return the entries near the diagonal, for a layer whose unknowns begin at `start`."""
        near = (self._test @ self._form.near(_NEAR_CELLS + 2) @ self._trial).tocoo()
        space = self._layer.space
        columns = near.col - start
        kept = (np.abs(columns - near.row) <= _NEAR_CELLS * space.degrees.min()) & (columns >= 0)
        kept &= columns < space.size
        return sparse.csr_array((near.data[kept], (near.row[kept], near.col[kept])), shape=near.shape)


def _check(layer: IntervalLayer, finite_activity: bool) -> None:
    space = layer.space
    if (cells := len(space.nodes) - 1) > MAX_CELLS:
        raise InputError(f"cells is {cells:,}, but with jumps the limit is {MAX_CELLS:,}; raise the degree")
    if finite_activity:
        return
    if not (isinstance(space, Galerkin) and space.functions.per_vertex):
        raise InputError(
            "jumps of infinite activity, such as CGMY with Y >= 0, need continuous finite elements; use "
            "FiniteElements with a continuous element"
        )
    if not all(isinstance(each, Dirichlet | None) for each in conditions_for(layer.boundary).values()):
        raise InputError("jumps of infinite activity need the value at both ends; leave boundary out")


def _log_nodes(layer: IntervalLayer) -> Array:
    """Return nodes in log S that are close enough for polynomials to approximate the layer's basis."""
    if layer.equation.coordinates.name == "log":
        return layer.space.nodes
    return log_mesh(layer.equation.state(layer.space.nodes))


def _samples(layer: IntervalLayer, spots: Array, factors: Array) -> Matrix:
    """Return the layer's basis at the nearest spots of its domain, with each row times a factor."""
    x = layer.equation.position(np.clip(spots, *layer.equation.domain))
    samples = sparse.csr_array(layer.space.evaluate(x).multiply(factors[:, None]))
    samples.eliminate_zeros()
    return samples


class JumpTerm(NonlocalTerm):
    """The nonlocal part of the jumps on all the layers of a contract."""

    def __init__(self, problem: JumpProblem, layers: Sequence[IntervalLayer]) -> None:
        self._parts = [_LayerJumps(problem, layers, number) for number in range(len(layers))]
        self._band = None
        if not problem.law.finite_activity:
            starts = np.cumsum([0, *(layer.space.size for layer in layers[:-1])]).tolist()
            bands = [part.band(start) for part, start in zip(self._parts, starts, strict=True)]
            self._band = sparse.vstack(bands, format="csr")

    def apply(self, tau: float, u: Array) -> Array:
        """Return the part of the term that depends on u."""
        return np.concatenate([part.apply(u) for part in self._parts])

    def jacobian(self, tau: float, u: Array) -> Matrix | None:
        """Return the band of the matrix if the activity is infinite, since the short jumps are stiff."""
        return self._band

    def load(self, tau: float) -> Array:
        """Return the load from the jumps that leave the domain."""
        return np.concatenate([part.load(tau) for part in self._parts])

    def matrix(self) -> Array:
        """Return the term as a dense matrix."""
        return np.vstack([part.matrix for part in self._parts])


@further_terms.register
def _(problem: JumpProblem, contract: Contract) -> tuple[Term, ...]:  # type: ignore[type-arg]
    return (JumpTerm(problem, contract.layers),)
