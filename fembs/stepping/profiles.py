"""Profiles: the price as a function of the state at one time, with any number of factors.

Events compose profiles exactly. The result is projected on the space once, with the integrals split at the
kinks that the events made.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..contracts.dividend import Dividend
from ..contracts.option import Barrier
from ..pde.derivatives import Derivatives, first_factor
from ..pde.problem import Problem
from ..util.arrays import Array, Function

_TIE = 1e-12
"""Exercise and holding on count as equal within this relative difference. It is empirical."""
_SECTIONS = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Profile:
    """A function of states of the shape (n,) or (n, 2). `kinks` are levels of the first factor."""

    value: Function
    derivatives: Callable[[Array], Derivatives]
    kinks: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Discrete(Profile):
    """A profile that lies in a space, and has these coefficients there."""

    coefficients: Array


@dataclass(frozen=True, kw_only=True)
class Maximum(Profile):
    """The larger of two profiles."""

    held: Profile
    exercised: Profile


@dataclass(frozen=True, kw_only=True)
class Knocked(Profile):
    """A profile that is `live` between two barriers, and another `beyond` them."""

    live: Profile
    beyond: Profile


def exercise_profile(problem: Problem) -> Profile:
    """Return the profile of immediate exercise."""
    return Profile(problem.intrinsic, problem.payoff_derivatives, tuple(problem.payoff_splits))


def constant(amount: float) -> Profile:
    """Return the profile of a fixed payment."""
    return Profile(
        lambda states: np.full(len(states), amount), lambda states: Derivatives.constant(amount, states)
    )


def piecewise(chosen: Function, where: Profile, elsewhere: Profile) -> Profile:
    """Join two profiles, evaluating each only at its own states."""

    def value(states: Array) -> Array:
        if not (mask := chosen(states)).any():
            return elsewhere.value(states)
        values = np.empty(len(states))
        values[mask] = where.value(states[mask])
        values[~mask] = elsewhere.value(states[~mask])
        return values

    def derivatives(states: Array) -> Derivatives:
        if not (mask := chosen(states)).any():
            return elsewhere.derivatives(states)
        joined = Derivatives.joined([elsewhere.derivatives(states[~mask]), where.derivatives(states[mask])])
        return joined.take(np.argsort(np.argsort(mask, kind="stable")))

    return Profile(value, derivatives, (*elsewhere.kinks, *where.kinks))


def knocked(live: Profile, barrier: Barrier, beyond: Profile) -> Profile:
    """Return `live` strictly between the barriers, and `beyond` on or past them."""
    joined = piecewise(lambda states: barrier.hit(first_factor(states)), beyond, live)
    return Knocked(
        joined.value, joined.derivatives, (*joined.kinks, *barrier.levels), live=live, beyond=beyond
    )


def before_dividend(after: Profile, dividend: Dividend) -> Profile:
    """Return V(S) = V⁺(max(S (1 − fraction) − cash, 0)), where S is the first factor."""

    def dropped(states: Array) -> Array:
        later = states.astype(float)
        first_factor(later)[:] = dividend.after(first_factor(states))
        return later

    def derivatives(states: Array) -> Derivatives:
        later = dropped(states)
        slopes = np.ones((len(states), states.ndim))
        slopes[:, 0] = np.where(first_factor(later) > 0, 1 - dividend.fraction, 0.0)
        return after.derivatives(later).composed(slopes)

    kinks = tuple(dividend.before(kink) for kink in (0.0, *after.kinks))
    return Profile(lambda states: after.value(dropped(states)), derivatives, kinks)


def best_of(held: Profile, exercised: Profile, probes: Array | None) -> Profile:
    """Return max(held, exercised). Its new kinks are sought between the increasing `probes`, if given."""

    def value(states: Array) -> Array:
        return np.maximum(held.value(states), exercised.value(states))

    def derivatives(states: Array) -> Derivatives:
        keep = held.derivatives(states)
        # On the obstacle the two values are equal. A tie goes to exercise, so that rounding cannot decide.
        better = exercised.value(states) > keep.value - _TIE * np.abs(keep.value)
        return keep.replaced(better, exercised.derivatives(states[better])) if better.any() else keep

    kinks = (*held.kinks, *exercised.kinks)
    if probes is not None:
        kinks += tuple(crossings(lambda spots: exercised.value(spots) - held.value(spots), probes).tolist())
    return Maximum(value, derivatives, kinks, held=held, exercised=exercised)


def exercised_before_hit(problem: Problem, profile: Profile) -> Profile:
    """Return an American price just before a knock-out is monitored, when the holder can still exercise.

    The march must restart from this, since a multistep scheme that starts below the obstacle overshoots it.
    """
    if not isinstance(profile, Knocked) or problem.barrier is None:
        return profile
    return knocked(profile.live, problem.barrier, best_of(profile.beyond, exercise_profile(problem), None))


def crossings(function: Callable[[Array], Array], probes: Array) -> Array:
    """Return the points at which a function changes sign, one between each such pair of probes."""
    positive = function(probes) > 0
    (changes,) = np.nonzero(positive[1:] != positive[:-1])
    left, right = probes[changes], probes[changes + 1]
    # Three rounds shrink each bracket by 32³. The error of a kink's place enters the integrals only squared.
    for _ in range(3 if len(changes) else 0):
        points = left[:, None] + (right - left)[:, None] * _SECTIONS
        values = function(points.ravel()).reshape(points.shape)
        first = np.maximum(np.argmax((values > 0) != (values[:, :1] > 0), axis=1), 1)
        rows = np.arange(len(points))
        left, right = points[rows, first - 1], points[rows, first]
    return (left + right) / 2
