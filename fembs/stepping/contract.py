"""A contract on a discretised domain, with any number of factors: its system, events and price profiles."""

import dataclasses
from collections.abc import Sequence
from functools import singledispatch
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..pde.problem import Problem
from ..pde.system import Nodal, Obstacle, System, Term
from ..util.arrays import Array
from ..util.linalg import replace_rows
from . import events
from .layer import Layer
from .linear_terms import with_terms
from .profiles import Profile, exercised_before_hit

LayerT = TypeVar("LayerT", bound=Layer, covariant=True)


class Contract(Generic[LayerT]):
    """A contract's layers, with the events and constraints that act on them besides the pricing equation."""

    def __init__(self, layers: Sequence[LayerT]) -> None:
        self.layers = layers
        self.problem = layers[0].equation.problem

    def time_homogeneous(self, t: float) -> bool:
        """Tell whether, from t on, the problem depends on time only through the time left."""
        first = self.layers[0]
        unchanging = first.space.steady and not (
            first.equation.source or first.has_own_data or self.problem.inner_barriers
        )
        return unchanging and all(date < t for date in self.problem.schedule.dividends)

    def split(self, u: Array) -> list[Array]:
        """Return each layer's coefficients."""
        if len(self.layers) == 1:
            return [u]
        return np.split(u, np.cumsum([layer.space.size for layer in self.layers])[:-1])

    def in_force(self, t: float) -> list[int]:
        """Return the numbers of the layers that give the prices from t until the next event.

        A knock-in has two: the plain option's and its own. A barrier in a window has one layer for the time
        in the window and one for the rest; both are marched throughout, but only one is in force.
        """
        numbers, schedule = list(range(len(self.layers))), self.problem.schedule
        if schedule.partial_barrier and schedule.window is not None:
            del numbers[-2 if schedule.watches_after(t) else -1]
        return numbers

    def initial(self) -> Array:
        """Return the coefficients at expiry."""
        return self._project(np.empty(0), self.problem.maturity)

    def restart(self, tau: float, u: Array) -> Array:
        """Return the coefficients after the events at τ."""
        t = self.problem.schedule.date_at(tau)
        return self._project(u, t) if self.problem.schedule.restarts_at(t) else u

    def _project(self, u: Array, t: float) -> Array:
        profiles = self.profiles(u, t, with_kinks=True)
        return np.concatenate([layer.project(profiles[layer.waiting], t) for layer in self.layers])

    def profiles(
        self,
        u: Array,
        t: float,
        *,
        with_kinks: bool = False,
        last_exercise: bool = True,
        decided: bool = False,
        rate: Array | None = None,
    ) -> list[Profile]:
        """Return the prices just before the events of time t. A knock-in has the plain option's first.

        Parameters
        ----------
        u : ndarray
            The coefficients as the march arrived at t, which is just after those events in calendar time.
        with_kinks : bool
            Whether the profiles are to be projected, and so must list the kinks that exercise makes.
        last_exercise : bool
            If false, the earliest chance to exercise on this date is left out, which gives the value of
            holding on.
        decided : bool
            Whether u already includes American exercise at t, so that it need not be applied again.
        rate : ndarray, optional
            ∂u/∂τ, from which theta is then taken.
        """
        problem = self.problem
        if t == problem.maturity:
            profiles = events.at_maturity(problem)
        else:
            rates = [None] * len(self.layers) if rate is None else self.split(rate)
            parts = self.split(u)
            profiles = [self.layers[k].profile(parts[k], t, rates[k]) for k in self.in_force(t)]
        probes = self.layers[0].probes if with_kinks and problem.schedule.may_exercise(t) else None
        # A knock-out's only layer ends at the barriers, so its projection has no need of them.
        watched = not (with_kinks and self.layers[0].role.watching)
        for event in events.at_date(
            problem, t, probes, last_exercise=last_exercise, decided=decided, watched=watched
        ):
            profiles = event.before(profiles)
        if with_kinks and problem.schedule.partial_barrier and t > problem.schedule.american_from:
            profiles[0] = exercised_before_hit(problem, profiles[0])
        return profiles

    def held(self, u: Array, t: float) -> Profile:
        """Return the value of holding on, for an option that may be exercised now."""
        return self.profiles(u, t, last_exercise=False)[0]

    def touching(self, u: Array, tau: float) -> Array:
        """Tell for each unknown whether the price at its node equals the exercise value."""
        parts = zip(self.layers, self.split(u), strict=True)
        return np.concatenate([layer.touching(part, tau) & (not layer.waiting) for layer, part in parts])

    def exercising_layer(self, t: float) -> LayerT:
        """Return the layer on which exercise is decided from t until the next event."""
        return self.layers[self.in_force(t)[0]]

    def system(self) -> System:
        """Return the system, with the boundary conditions, any American constraint and any further terms."""
        systems = [self._layer_system(layer) for layer in self.layers]
        system = systems[0] if len(systems) == 1 else self._joined(systems)
        terms = further_terms(self.problem, self)
        return with_terms(system, terms) if terms else system

    def _layer_system(self, layer: Layer) -> System:
        system = layer.system()
        if layer.waiting or not self.problem.schedule.american:
            return system
        nodal = layer.space.nodal().keeping(system.constrained)
        lower_bound = layer.exercise_values.copy()
        lower_bound[system.constrained] = -np.inf
        obstacle = Obstacle(nodal, lambda tau: layer.equation.to_unknown(nodal.points, tau, lower_bound))
        return dataclasses.replace(system, obstacle=obstacle)

    def _joined(self, systems: Sequence[System]) -> System:
        """Join the layers in one system. On a monitored barrier, a knock-in equals the plain option."""
        first, last = self.layers[0], self.layers[-1]
        if last.waiting and first.equation.source is not None:
            raise InputError("a source term cannot be combined with a knock-in barrier")
        if last.waiting and first.has_own_data:
            raise InputError(
                "boundary data of your own are ambiguous for a knock-in, which solves two equations"
            )
        starts = np.cumsum([0, *(layer.space.size for layer in self.layers)])
        coupling = sparse.csr_array((starts[-1], first.space.size))
        if last.waiting and last.role.watching:
            rows, values = last.on_barriers(first.space)
            coupling = replace_rows(coupling, starts[-2] + rows, -values)
        coupling.resize(starts[-1], starts[-1])
        return System(
            sparse.block_diag([each.mass for each in systems], format="csr"),
            lambda tau: sparse.block_diag([each.operator(tau) for each in systems], format="csr") + coupling,
            lambda tau: np.concatenate([each.load(tau) for each in systems]),
            np.concatenate(
                [start + each.constrained for start, each in zip(starts[:-1], systems, strict=True)]
            ),
            systems[0].steady,
            _joined_obstacle(systems) if systems[0].obstacle else None,
        )


def _joined_obstacle(systems: Sequence[System]) -> Obstacle:
    obstacles = [each.obstacle or _no_obstacle(each.mass.shape[0]) for each in systems]
    nodals = [each.nodal for each in obstacles]
    values, tests, coefficients = (
        None if blocks[0] is None else sparse.block_diag(blocks, format="csr")
        for blocks in zip(*((each.values, each.tests, each.coefficients) for each in nodals), strict=True)
    )
    nodal = Nodal(nodals[0].points, values, tests, coefficients)
    return Obstacle(nodal, lambda tau: np.concatenate([each.lower_bound(tau) for each in obstacles]))


def _no_obstacle(size: int) -> Obstacle:
    identity = sparse.eye_array(size, format="csr")
    unbounded = np.full(size, -np.inf)
    return Obstacle(Nodal(np.empty(0), identity, identity, identity), lambda tau: unbounded)


@singledispatch
def further_terms(problem: Problem, contract: Contract[Layer]) -> tuple[Term, ...]:
    """Return the nonlocal and nonlinear terms, on all the layers' unknowns. A model registers its own."""
    return ()
