"""The Du Fort-Frankel scheme."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import AccuracyWarning, InputError
from ...util.arrays import Array, Function, Matrix
from ...util.linalg import factorise, replace_rows
from ..stability import sample_times
from ..stepper import Stepper
from .base import Scheme, Step
from .theta import theta_step

# ρ = Δτ² max D / (2T) is about four times the relative error that the extra term causes. The bounds on it
# are empirical.
_DEFAULT_RHO = 2e-4
"""Default steps keep ρ below this."""
_MAX_RHO, _MAX_RHO_WHEN_STIFF = 1e-2, 1e-3
"""A larger ρ gives a warning. The second bound holds where Δτ max D exceeds `_STIFF`."""
_STIFF = 8
"""Beyond this Δτ max D, the extra term is hundreds of times the error in space."""


@dataclass(frozen=True)
class DuFortFrankel(Scheme):
    """(uⁿ⁺¹ − uⁿ⁻¹)/(2Δτ) = fⁿ − (A − D) uⁿ − D (uⁿ⁺¹ + uⁿ⁻¹)/2, with D the diagonal of A.

    The scheme is explicit, for finite differences with equal steps, and starts with one Crank-Nicolson step.
    Diffusion never makes it unstable, but it solves the equation with an extra term a (Δτ/h)² u_ττ. So it
    converges only if Δτ/h tends to 0, and warns where that term matters. Steps in which the drift crosses
    more than a cell are unstable, and are refused.
    """

    order = 2

    def longest_step(self, stepper: Stepper, start: float, end: float) -> float:
        """Return a step that is stable and keeps the extra term small."""
        stiffness, speed = _rates(stepper, start, end)
        return min(1 / speed, math.sqrt(2 * _DEFAULT_RHO * (end - start) / stiffness))

    def advance(self, stepper: Stepper, steps: Sequence[Step], u: Array) -> Iterator[Array]:
        """Yield the solution after each step."""
        _check(stepper, steps)
        system, length = stepper.system, steps[0].length
        older, u = u, theta_step(stepper, steps[0], 0.5, u)
        yield u
        for index in range(1, len(steps)):
            step = steps[index]
            if index == 1 or not system.steady:
                averaged, solve = _split(stepper, step)
            right = 2 * length * (stepper.rate(step.start, u) + averaged @ (u - older / 2)) + older
            right[system.constrained] = stepper.load(step.end)[system.constrained]
            older, u = u, solve(right)
            if stepper.exercising and system.obstacle:
                # With a diagonal matrix, the complementarity problem is solved by taking the larger value.
                u = np.maximum(u, system.obstacle.lower_bound(step.end))
            yield u


def _split(stepper: Stepper, step: Step) -> tuple[Matrix, Function]:
    """Return D, and the solver for M + Δτ D. For stability, D keeps the whole of each boundary row."""
    operator = stepper.operator(step.start)
    entries = operator.tocoo()
    kept = (entries.row == entries.col) | _edges(stepper, entries)[entries.row]
    rows, columns, values = entries.row[kept], entries.col[kept], entries.data[kept]
    averaged, scaled = (
        sparse.csr_array((each, (rows, columns)), operator.shape)
        for each in (values, values * stepper.row_weights(step.length)[rows])
    )
    return averaged, factorise(stepper.system.mass + scaled)


def _edges(stepper: Stepper, entries: sparse.coo_array) -> Array:
    """Tell which rows are boundary rows: constraints, or stencils wider than three points."""
    edges = np.zeros(entries.shape[0], dtype=bool)
    edges[entries.row[np.abs(entries.row - entries.col) > 1]] = True
    edges[stepper.system.constrained] = True
    return edges


def _rates(stepper: Stepper, start: float, end: float) -> tuple[float, float]:
    """Return the largest 2a/h² and the largest |b|/h over an interval."""
    system = stepper.system
    stiffness = speed = 1e-300
    for tau in sample_times(stepper, start, end):
        operator = stepper.operator(tau)
        edges = np.flatnonzero(_edges(stepper, operator.tocoo()))
        identity = replace_rows(sparse.eye_array(operator.shape[0]), system.constrained)
        # A knock-in's two layers have four ends, so more such rows than that mean a wider stencil.
        if len(edges) > 4 or (system.mass != identity).nnz:
            raise InputError(
                "scheme 'dufort-frankel' averages the middle value of a three-point difference, which this "
                "space does not have; use method 'fd', or another scheme"
            )
        inner = replace_rows(operator, edges)
        stiffness = max(stiffness, inner.diagonal().max())
        speed = max(speed, np.abs(inner.diagonal(1)[1:] - inner.diagonal(-1)[:-1]).max())
    return stiffness, speed


def _check(stepper: Stepper, steps: Sequence[Step]) -> None:
    stepper.require_linear("dufort-frankel")
    start, end, length = steps[0].start, steps[-1].end, steps[0].length
    stiffness, speed = _rates(stepper, start, end)
    if any(step.length != length for step in steps):
        raise InputError(
            "scheme 'dufort-frankel' is centred in time, so time_grid must be 'uniform', or have equal "
            "steps between the events"
        )
    if len(steps) == 1:
        return
    if length * speed > 1:
        raise InputError(
            f"steps of {length:.3g} years are unstable for scheme 'dufort-frankel', because the drift "
            f"crosses a cell in {1 / speed:.3g}; take {length * speed:.3g} times as many steps"
        )
    extra = length**2 * stiffness / (2 * (end - start))
    if extra > (_MAX_RHO_WHEN_STIFF if length * stiffness > _STIFF else _MAX_RHO):
        warnings.warn(
            f"Du Fort-Frankel is inconsistent with steps of {length:.3g} years on this mesh: its extra term "
            f"changes the time value by about {extra / 4:.2%}; take {math.sqrt(extra / _DEFAULT_RHO):.0f} "
            "times as many steps, and keep them in proportion to the square of the cells",
            AccuracyWarning,
            stacklevel=2,
        )
