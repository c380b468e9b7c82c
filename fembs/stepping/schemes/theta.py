"""The theta scheme, and its three named members."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...errors import InputError
from ...util import checks
from ...util.arrays import Array
from ..linear_terms import is_affine
from ..stability import explicit_step_limit, sample_times
from ..stepper import Stepper
from .base import Scheme, Step


def theta_step(stepper: Stepper, step: Step, theta: float, u: Array) -> Array:
    """Take one step of the theta scheme."""
    known = stepper.system.mass @ u
    if theta < 1:
        known += (1 - theta) * step.length * stepper.rate(step.start, u)
    return stepper.implicit(step.end, theta * step.length, known, u)


@dataclass(frozen=True)
class Theta(Scheme):
    """M (uⁿ⁺¹ − uⁿ)/Δτ = θ (f − A u)ⁿ⁺¹ + (1 − θ)(f − A u)ⁿ.

    It is of second order for θ = ½ and of first order otherwise. Below ½ it is stable only if
    (1 − 2θ) Δτ |λ|² ≤ 2 Re λ for the eigenvalues λ of M⁻¹A, and a longer step is refused.

    Parameters
    ----------
    theta : float
        The weight θ of the new time, from 0 to 1.
    """

    theta: float = 0.5

    def __post_init__(self) -> None:
        checks.store_number(self, "theta", at_least=0, at_most=1)

    @property
    def order(self) -> int:
        """The order of convergence."""
        return 2 if self.theta == 0.5 else 1

    def longest_step(self, stepper: Stepper, start: float, end: float) -> float:
        """Return the stability limit."""
        if self.theta >= 0.5:
            return math.inf
        limit = min(explicit_step_limit(stepper, tau) for tau in sample_times(stepper, start, end))
        return limit / (1 - 2 * self.theta)

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        """Return the default number of steps, which is empirical."""
        # Crank-Nicolson damps nothing, so the payoff's kink needs short steps to die away.
        return 2000 if self.order == 2 else 4000

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        system = stepper.system
        if self.theta < 0.5 and is_affine(system) and system.jacobian(steps[0].end, u) is not None:
            raise InputError("jumps of infinite activity are stiff, and need theta >= 0.5 or another scheme")
        limit = self.longest_step(stepper, steps[0].start, steps[-1].end)
        if limit < math.inf and (longest := max(step.length for step in steps)) > limit:
            raise InputError(
                f"steps of {longest:.3g} years are unstable for theta = {self.theta:g}: the limit on this "
                f"mesh is {limit:.3g}. Take {longest / limit:.3g} times as many steps, fewer cells, "
                "or theta >= 0.5"
            )
        for step in steps:
            u = theta_step(stepper, step, self.theta, u)
            yield u


@dataclass(frozen=True)
class ImplicitEuler(Theta):
    """The theta scheme with θ = 1: first order and L-stable."""

    theta: float = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class CrankNicolson(Theta):
    """The theta scheme with θ = ½: second order, but it oscillates at kinks. See `Rannacher`."""

    theta: float = field(default=0.5, init=False, repr=False)


@dataclass(frozen=True)
class ExplicitEuler(Theta):
    """The theta scheme with θ = 0: first order, and stable only for Δτ of the order of h²."""

    theta: float = field(default=0.0, init=False, repr=False)
