"""What an engine is, and the one loop that refines its estimates to a tolerance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..pde.derivatives import Derivatives
from ..pde.problem import Problem
from ..util.arrays import Array

UNREACHED_SAFETY = 3.0
"""An empirical safety factor on the error of a price that missed its tolerance."""

Sensitivity = Callable[[str], Array]
"""Computes the derivative of the values in a parameter of the model, such as "vol" or "rate"."""


class Estimate(NamedTuple):
    """A result at some states, whether or not it meets the tolerance.

    Attributes
    ----------
    quadrature_error : float
        A further error, from the time steps' quadrature of the model's functions.
    """

    derivatives: Derivatives
    error: Array
    sensitivity: Sensitivity
    quadrature_error: float = 0.0


class Attempt(NamedTuple):
    """The price on one level of refinement.

    Attributes
    ----------
    finish : callable
        Gives the full `Estimate`. It is called only for the level that is chosen, since Greeks have a cost.
    cautious_error : callable, optional
        Gives a larger error, for use if the tolerance is missed.
    conclusive : bool
        False if the next engine should be tried when this one misses the tolerance.
    """

    value: Array
    error: Array
    finish: Callable[[], Estimate]
    cautious_error: Callable[[], Array] | None = None
    conclusive: bool = True

    @classmethod
    def of(cls, estimate: Estimate) -> "Attempt":
        """Wrap a finished estimate."""
        return cls(estimate.derivatives.value, estimate.error, lambda: estimate)


Delegate = Callable[[Problem, Array, float], Estimate]
"""Prices a problem at some states, to a tolerance, with whichever engine suits it."""


class Engine(ABC):
    """A way to price some kind of problem."""

    further_terms: ClassVar[frozenset[str]] = frozenset()
    """Those of `Model.further_terms` that it takes into account. It is never asked about any other."""

    @abstractmethod
    def supports(self, problem: Problem) -> bool:
        """Tell whether the problem is of that kind."""

    @abstractmethod
    def attempts(self, problem: Any, states: Array, tol: float, delegate: Delegate) -> Iterator[Attempt]:
        """Yield prices on finer and finer levels, up to a limit of work.

        An engine that yields nothing passes the problem on to the next engine. One that reduces the problem
        to simpler ones prices those with `delegate`.
        """


def refine(attempts: Iterable[Attempt], tol: float) -> Estimate:
    """Return the first attempt that meets the tolerance, or else the best one with a cautious error."""
    best: Attempt | None = None
    for attempt in attempts:
        if attempt.error.max() <= tol:
            return attempt.finish()
        if best is not None and best.conclusive:
            # The best level's error may be small by chance, so check it against the finer level.
            best = best._replace(error=np.maximum(best.error, 2 * np.abs(attempt.value - best.value)))
        if best is None or not attempt.error.max() > best.error.max():
            best = attempt
    assert best is not None
    error = best.error
    if best.cautious_error is not None:
        error = np.where(error <= tol, error, UNREACHED_SAFETY * np.maximum(error, best.cautious_error()))
    return best.finish()._replace(error=error)


def joined_estimates(places: Sequence[Array], parts: Sequence[Estimate]) -> Estimate:
    """Join the estimates of groups of states, given the numbers of each group's states."""
    order = np.argsort(np.concatenate(places))
    return Estimate(
        Derivatives.joined([part.derivatives for part in parts]).take(order),
        np.concatenate([part.error for part in parts])[order],
        lambda parameter: np.concatenate([part.sensitivity(parameter) for part in parts])[order],
    )


def either(chosen: Array, first: Estimate, second: Estimate) -> Estimate:
    """Join `first`, at the states where `chosen` is true, and `second`, at the other states."""
    return joined_estimates([np.flatnonzero(chosen), np.flatnonzero(~chosen)], [first, second])


def without_sensitivity(exact: Derivatives) -> Estimate:
    """Return an exact price that no parameter of the model changes."""
    return Estimate(exact, np.zeros_like(exact.value), lambda parameter: np.zeros_like(exact.value))


def with_idle_factor(derivatives: Derivatives) -> Derivatives:
    """Extend the derivatives in one factor by a second factor on which the price does not depend."""
    gradient = np.pad(derivatives.gradient, ((0, 0), (0, 1)))
    hessian = np.pad(derivatives.hessian, ((0, 0), (0, 1), (0, 1)))
    return derivatives._replace(gradient=gradient, hessian=hessian)


def rounding_error(spots: Array, value: Array, delta: Array) -> Array:
    """Return the error that the last digits of the spot and of the value carry."""
    return 4e-16 * (np.abs(value) + np.abs(spots * delta))


def meets_tolerance(
    error: Array, spots: Array, value: Array, delta: Array, scale: ArrayLike, tol: ArrayLike
) -> Array:
    """Compare an error with `tol`. Very far above the strike, the value's rounding error is allowed too."""
    return error <= tol + np.where(
        spots > np.multiply(1e6, scale), 2 * rounding_error(spots, value, delta), 0.0
    )
