"""A scheme of order seven that factors one real matrix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import poch

from ...errors import InputError
from ...util.arrays import Array
from ..linear_terms import is_affine
from ..stepper import Stepper
from .base import Scheme, Step

_STAGES = 8
POLE = 0.16
"""γ. The error grows with it, so it is near the smallest value for which the scheme is A-stable."""
_SAMPLES = (1 - np.cos(np.linspace(0, np.pi, _STAGES))) / 2


@cache
def single_pole_tableau() -> tuple[Array, Array]:
    """Return the weights cₖ of the stages, and the map from the load's samples to each stage's load."""
    taylor = Polynomial([1 / math.factorial(k) for k in range(_STAGES)])
    numerator = (taylor * Polynomial([1, -POLE]) ** _STAGES).truncate(_STAGES)
    weights = numerator(Polynomial([1 / POLE, -1 / POLE])).coef[::-1]
    # Stage k sees (1 − γ d/ds)⁻ᵏ f, which at s = 0 takes sʲ to γʲ k (k + 1) ⋯ (k + j − 1).
    powers = np.arange(_STAGES)
    moments = poch(powers[:, None] + 1, powers) * POLE**powers
    return weights, moments @ np.linalg.inv(_SAMPLES[:, None] ** powers)


@dataclass(frozen=True)
class SinglePole(Scheme):
    """The restricted Padé approximation eᶻ ≈ Σ cₖ (1 − γz)⁻ᵏ for k = 1, …, 8: L-stable, of order 7.

    A step is eight solves with the one real matrix M + γ Δτ A. That suits two factors, where a
    factorisation costs as much as dozens of solves. A must not change in time, and American exercise
    cannot be imposed.
    """

    order = _STAGES - 1

    def default_steps(self, stepper: Stepper, maturity: float) -> int:
        """Return 10, which leaves an error of about 1e-9 times the strike."""
        return 10

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        if stepper.exercising or not stepper.system.steady:
            raise InputError(
                "the single-pole scheme needs constant coefficients and no American exercise; use 'bdf2'"
            )
        if not is_affine(stepper.system):
            stepper.require_linear("single-pole")
        weights, to_stages = single_pole_tableau()
        for step in steps:
            samples = np.array([stepper.load(tau) for tau in step.start + step.length * _SAMPLES])
            loads = samples[0] + to_stages @ (samples - samples[0])
            start = stage = u
            for weight, load in zip(weights, loads, strict=True):
                stage = stepper.implicit(
                    step.end, POLE * step.length, stepper.system.mass @ stage, stage, load
                )
                u = u + weight * (stage - start)
            yield u
