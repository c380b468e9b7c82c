"""The time loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError, InputError
from ..util import limits
from ..util.arrays import Array
from .schemes.base import Scheme
from .stepper import Stepper
from .timeline import Steps

_STORED_BY_DEFAULT = 10_000_000
"""The number of values, times by unknowns, to which the history is thinned unless the user sets `store`."""


@dataclass(frozen=True)
class History:
    """Coefficients at increasing times to expiry, each stored before the march applies that date's events."""

    taus: Array
    coefficients: Array


def storage_stride(store: str | None, plan: Sequence[Steps], unknowns: int) -> int:
    """Return n such that every n-th step is stored, besides the stops; refuse what would not fit."""
    steps = sum(map(len, plan))
    stride = {"all": 1, "stops": steps + 1, None: 1 + steps * unknowns // _STORED_BY_DEFAULT}[store]
    times = 1 + len(plan) + steps // stride
    if times * unknowns > limits.MAX_STORED_VALUES:
        raise InputError(
            f"storing {times:,} times of {unknowns:,} unknowns passes the limit of "
            f"{limits.MAX_STORED_VALUES:,} values; list the times that you need in store="
        )
    return stride


def march(
    stepper: Stepper,
    scheme: Scheme,
    plan: Sequence[Steps],
    initial: Array,
    *,
    restart: Callable[[float, Array], Array],
    exercise_until: float = 0.0,
    stride: int = 1,
) -> History:
    """March from expiry to today.

    Parameters
    ----------
    plan : sequence of Steps
        The intervals between stops, which are the dates of events and stored times. The scheme restarts on
        each.
    restart : callable
        Maps the τ of a stop and the coefficients there to the coefficients with its events applied.
    exercise_until : float
        The τ up to which the system's obstacle holds.
    stride : int
        Every so many steps are stored, and every stop.
    """
    stored = 1 + sum(1 + (len(steps) - 1) // stride for steps in plan)
    history = History(np.zeros(stored), np.empty((stored, len(initial))))
    history.coefficients[0] = arrived = initial
    slot = 0
    for steps in plan:
        stepper.enter(steps.start, steps.end, exercising=(steps.start + steps.end) / 2 < exercise_until)
        u = restart(steps.start, arrived) if steps.start else arrived
        with np.errstate(over="ignore", invalid="ignore"):
            for taken, arrived in enumerate(scheme.advance(stepper, steps, u), start=1):
                if taken % stride and taken < len(steps):
                    continue
                if not np.isfinite(arrived).all():
                    raise ConvergenceError(
                        f"the solution is no longer finite {steps.time(taken):g} years before expiry; "
                        "take more steps or use an implicit scheme"
                    )
                slot += 1
                history.taus[slot] = steps.time(taken)
                history.coefficients[slot] = arrived
    return history
