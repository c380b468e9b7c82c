"""A layer on a mesh of cells in two dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..mesh.validation import facets_of
from ..pde.system import CellDiscretisation, Discretisation
from ..pde.two_factor_equation import TwoFactorEquation
from ..util.arrays import Array, Function, Matrix
from .boundary import Boundary, Dirichlet, KnockOut, Rows
from .cell_boundary import Condition, boundary_parts, boundary_rows, constraints, interpolated_rows
from .contract import Contract
from .layer import Layer, roles_of
from .profiles import Discrete, Knocked, Maximum, Profile, exercise_profile, piecewise

_TOUCHING = 1e-7
"""A value within this fraction of the strike from the obstacle counts as on it. It is empirical."""


@dataclass(frozen=True)
class CellLayer(Layer):
    """One unknown function of two factors.

    The mesh of a knock-out that is monitored for its whole life ends at the barriers. Otherwise all the
    layers share the whole mesh, and a `watching` layer is constrained on the cells beyond the barriers.
    """

    equation: TwoFactorEquation
    space: CellDiscretisation

    @cached_property
    def _parts(self) -> list[tuple[Array, Condition]]:
        return boundary_parts(self.space, self.equation, self.boundary)

    @cached_property
    def _hit_cells(self) -> Array:
        """Which cells are beyond the barriers that run through the mesh."""
        barrier, mesh = self.equation.problem.barrier, self.space.mesh
        assert barrier is not None
        corners = self.equation.state(mesh.points)[mesh.cells, 0]
        for level in barrier.levels:
            margin = 1e-9 * (abs(level) or np.ptp(corners))
            below, above = corners.min(axis=1) < level - margin, corners.max(axis=1) > level + margin
            if (below & above).any() or not (below.any() and above.any()):
                raise InputError(
                    f"this contract needs cells on both sides of its barrier {level:g}, with sides along it; "
                    "widen the domain, or draw that line in the mesh"
                )
        return barrier.hit(corners.mean(axis=1))

    @cached_property
    def _hit_rows(self) -> Array:
        """The unknowns on the cells beyond the barriers, or none unless the layer is `watching`."""
        if not self.equation.problem.inner_barriers:
            return np.empty(0, dtype=int)
        return np.unique(self.space.dofs[self._hit_cells & self.role.watching])

    def boundary_rows(self) -> list[tuple[Array, Rows]]:
        """Return the constraints of the boundary and of the cells beyond the barriers."""
        hit = self._hit_rows
        exercising = not self.waiting
        edges = boundary_rows(self.space, self.equation, self._parts, self.far_field, hit, exercising)
        if len(hit) and not self.waiting:
            assert self.equation.problem.barrier is not None
            knock_out = KnockOut(self.equation.problem.barrier.rebate)
            edges += interpolated_rows(
                self.space, self.equation, [(hit, knock_out)], self.far_field, hit[:0], True
            )
        elif len(hit):
            matrix = constraints(self.space, self.equation, hit)
            edges.append((hit, Rows(lambda tau: matrix, lambda tau: 0.0)))
        return edges

    @property
    def has_own_data(self) -> bool:
        """Whether the user gave boundary data."""
        return any(isinstance(part, Dirichlet) and part.data is not None for _, part in self._parts)

    def on_barriers(self, plain: Discretisation) -> tuple[Array, Matrix]:
        """Return the rows beyond the barriers. The layers share a space, so equal coefficients suffice."""
        return self._hit_rows, constraints(self.space, self.equation, self._hit_rows)

    def outside(self, states: Array) -> Array:
        """Tell which states are off the mesh."""
        return self.space.find(self.equation.position(states))[0] < 0

    def within(self, states: Array) -> Array:
        """Return a user's states, or raise `InputError` if one is off the mesh."""
        self.space.locate(self.equation.position(states))
        return states

    def _unknown(self, profile: Profile, t: float) -> Function:
        equation = self.equation

        def unknown(x: Array) -> Array:
            values = profile.value(equation.state(x).reshape(-1, 2)).reshape(x.shape[:-1])
            return equation.to_unknown(x, equation.problem.maturity - t, values)

        return unknown

    def project(self, profile: Profile, t: float) -> Array:
        """Return the coefficients that represent a profile.

        Parts that are in the space already keep their coefficients, which avoids locating points in the mesh.
        """
        problem = self.equation.problem
        if isinstance(profile, Knocked) and self.role.watching:
            # What lies beyond the barriers is overwritten by the constraints.
            return self.project(profile.live, t)
        if isinstance(profile, Knocked) and t < problem.maturity:
            live, beyond = self.project(profile.live, t), self.project(profile.beyond, t)
            return self.space.project_joined(live, beyond, self._hit_cells)
        if isinstance(profile, Discrete):
            return profile.coefficients
        if isinstance(profile, Maximum):
            return self.space.project_maximum(
                self.project(profile.held, t), self._unknown(profile.exercised, t)
            )
        pays = t == problem.maturity and (not self.waiting or isinstance(profile, Knocked))
        lines = [*(problem.lines if pays else ()), *((1.0, 0.0, level) for level in profile.kinks)]
        return self.space.project(self._unknown(profile, t), lines, rough=pays and not problem.standard)

    def profile(self, u: Array, t: float, rate: Array | None = None) -> Profile:
        """Return the price. Between nodes that are all on the American obstacle, it is the payoff itself.

        The finite element function oscillates about the payoff there.
        """
        problem, plain = self.equation.problem, super().profile(u, t, rate)
        if self.waiting or t < problem.schedule.american_from:
            return plain
        touching = self.touching(u, problem.maturity - t)

        def among_touching(states: Array) -> Array:
            return self.space.nearest_nodes_marked(touching, self.equation.position(states)) & (
                problem.pays(states) > 0
            )

        joined = piecewise(among_touching, exercise_profile(problem), plain)
        return Discrete(joined.value, joined.derivatives, coefficients=u)

    def _nodes_on_kinks(self) -> Array:
        """Return the nodes' states, with those on a chord of a curved kink moved onto the kink.

        The payoff may jump there, so a node that is just to one side would get the wrong exercise value.
        """
        mesh, states = self.space.mesh, self.equation.state(self.space.points)
        vertices, facets = self.equation.state(mesh.points), facets_of(mesh.cells)
        for a, b, c in (line for line in self.equation.problem.lines if all(line)):
            on_kink = np.abs(vertices @ [a, b] - c) < 1e-11 * (abs(vertices) @ [abs(a), abs(b)])
            rows = self.space.facet_rows(facets[on_kink[facets].all(axis=1)])
            terms = states[rows] * [a, b]
            states[rows] *= 1 + terms * ((c - terms.sum(axis=1)) / (terms**2).sum(axis=1))[:, None]
        return states

    @cached_property
    def exercise_values(self) -> Array:
        """What exercise pays at each node, with −∞ where it can never be better than holding."""
        payoff = self.equation.problem.exercise_value(self._nodes_on_kinks())
        rebates = [condition.rebate for _, condition in self._parts if isinstance(condition, KnockOut)]
        can_be_negative = min([payoff.min(), *rebates]) < 0
        return (
            payoff
            if can_be_negative
            else np.where(payoff > 1e-8 * self.equation.problem.scale, payoff, -np.inf)
        )

    def touching_slack(self, payoff: Array) -> float:
        """Return a tolerance well above rounding, since splitting meets the constraint only approximately."""
        return _TOUCHING * self.equation.problem.scale

    def exercised(self, held: Profile, states: Array, t: float) -> Array:
        """Tell where the payoff is at least the value of holding on."""
        payoff = self.equation.problem.pays(states)
        return (payoff >= held.value(states)) & ((payoff > 0) | np.isfinite(self.exercise_values).all())


def cell_contract(
    equation: TwoFactorEquation, space: CellDiscretisation, boundary: Boundary = None
) -> Contract[CellLayer]:
    """Put a contract on a space, which all its layers share."""
    return Contract([CellLayer(equation, space, role, boundary) for role in roles_of(equation.problem)])
