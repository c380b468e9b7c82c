"""Layers. A layer is one unknown function on a discretised domain, with any number of factors.

Most contracts have one. A knock-in couples two: the plain option, and its own value before the hit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..pde.derivatives import Derivatives
from ..pde.equation import Equation
from ..pde.far_field import BeforeWatch, FarField
from ..pde.problem import Problem
from ..pde.system import Discretisation, System
from ..util.arrays import Array, Matrix
from .boundary import Boundary, Rows, impose
from .profiles import Discrete, Profile, piecewise


class Role(NamedTuple):
    """What a layer stands for.

    Attributes
    ----------
    waiting : bool
        Whether it is a knock-in that has not been hit. The other layer of a knock-in is the plain option.
    watching : bool
        Whether the barrier is monitored continuously, and so is a boundary of the layer.
    """

    waiting: bool = False
    watching: bool = False


_PLAIN = Role()


def roles_of(problem: Problem) -> list[Role]:
    """Return the layers that a problem needs. The first has the widest domain.

    A barrier with a monitoring window needs one layer for the time in the window, and one for the rest.
    """
    barrier, schedule = problem.barrier, problem.schedule
    if barrier is None:
        return [Role()]
    waiting = barrier.knock == "in"
    unwatched = [Role(waiting)] if schedule.partial_barrier else []
    watched = [] if schedule.window is None else [Role(waiting, watching=True)]
    return [Role()] * waiting + unwatched + watched


@dataclass(frozen=True)
class Layer(ABC):
    """An equation, the space that is laid on it, and the user's boundary conditions."""

    equation: Equation
    space: Discretisation
    role: Role = _PLAIN
    boundary: Boundary = None

    @property
    def waiting(self) -> bool:
        """Whether this is a knock-in that has not been hit."""
        return self.role.waiting

    @cached_property
    def far_field(self) -> FarField:
        """What this layer tends to beyond its domain."""
        problem, barrier = self.equation.problem, self.equation.problem.barrier
        never_hit = problem.far_field.of_rebate if self.waiting else problem.far_field
        plain = barrier is None or (barrier.knock == "in" and not self.waiting)
        return never_hit if plain or self.role.watching else BeforeWatch(problem, never_hit)

    def interpolate(self, u: Array, x: Array) -> Array:
        """Return u at positions x."""
        return self.space.interpolate(u, x)

    def differentiate(self, u: Array, x: Array) -> Derivatives:
        """Return u and its derivatives at positions x."""
        return self.space.differentiate(u, x)

    def profile(self, u: Array, t: float, rate: Array | None = None) -> Profile:
        """Return the price that the coefficients represent, extended outside the domain by the far field.

        Theta comes from their `rate` in τ, if that is given, and otherwise from the pricing equation.
        """
        equation, tau = self.equation, self.equation.problem.maturity - t

        def value(states: Array) -> Array:
            x = equation.position(states)
            return equation.to_value(x, tau, self.interpolate(u, x))

        def derivatives(states: Array) -> Derivatives:
            x = equation.position(states)
            in_space = self.differentiate(u, x)
            if rate is not None:
                return equation.to_derivatives(x, tau, in_space._replace(theta=-self.interpolate(rate, x)))
            held = equation.problem.with_theta(states, t, equation.to_derivatives(x, tau, in_space))
            return held._replace(theta=held.theta - equation.source_at(states, t))

        beyond = Profile(partial(self.far_field.value, t=t), partial(self.far_field.derivatives, t=t))
        whole = piecewise(self.outside, beyond, Profile(value, derivatives))
        return Discrete(whole.value, whole.derivatives, coefficients=u)

    def system(self) -> System:
        """Return the system of this layer alone, with its boundary conditions."""

        def source(tau: float) -> Array:
            return self.space.source(lambda x: self.equation.forcing(x, tau))

        return impose(self.space, self.boundary_rows(), source=source if self.equation.source else None)

    def touching(self, u: Array, tau: float) -> Array:
        """Tell at which nodes the price equals the exercise value."""
        nodal, payoff = self.space.nodal(), self.exercise_values
        slack = self.touching_slack(np.where(np.isfinite(payoff), payoff, 0.0))
        return self.equation.to_value(nodal.points, tau, nodal.values @ u) <= payoff + slack

    @property
    def probes(self) -> Array | None:
        """The spots between which to look for the kinks that exercise makes, if `project` needs them."""
        return None

    @abstractmethod
    def outside(self, states: Array) -> Array:
        """Tell which states are outside the domain."""

    @abstractmethod
    def within(self, states: Array) -> Array:
        """Move a user's states into the domain, or raise `InputError` if one is outside beyond rounding."""

    @abstractmethod
    def project(self, profile: Profile, t: float) -> Array:
        """Return the coefficients that represent a profile."""

    @abstractmethod
    def boundary_rows(self) -> list[tuple[Array, Rows]]:
        """Return the boundary's equations, each with the numbers of the rows that it replaces.

        A `waiting` layer has the data 0 on a barrier. `Contract` couples those rows to the plain option.
        """

    @property
    @abstractmethod
    def has_own_data(self) -> bool:
        """Whether the user gave boundary data."""

    @abstractmethod
    def on_barriers(self, plain: Discretisation) -> tuple[Array, Matrix]:
        """Return a `waiting` layer's rows on the barriers, and the matrix that gives `plain` there."""

    @property
    @abstractmethod
    def exercise_values(self) -> Array:
        """What exercise pays at each node, with −∞ where it can never be better than holding."""

    @abstractmethod
    def touching_slack(self, payoff: Array) -> Array | float:
        """Return by how much a node's value may exceed its payoff, and still count as equal to it."""

    @abstractmethod
    def exercised(self, held: Profile, states: Array, t: float) -> Array:
        """Tell where exercise is optimal, given the value of holding on at a time when it is allowed."""
