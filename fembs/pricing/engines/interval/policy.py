"""The exercise decisions of one march, kept so that other marches can follow them.

The holder exercises optimally, so a small change of the decisions changes the price only to second order.
Vega and rho are therefore those of the contract with its decisions held fixed. That is a linear problem
whose price is smooth in σ and r, also next to the exercise boundary and as the rate passes zero. Its
derivative solves the sensitivity equation, which has the value 0 on the exercise region.
"""

import numpy as np

from ....stepping import kernels
from ....util.arrays import Array
from .lumped import LumpedLayer
from .steps import BDF2Steps


class Policy:
    """Where the holder exercises, by step and point. The first march records it, and later ones follow."""

    def __init__(self) -> None:
        self._decisions: list[Array] = []
        self._next: int | None = None
        self.boundaries = np.empty((0, 2))
        """The pairs of neighbouring points between which the decision changes today."""

    def rewind(self) -> "Policy":
        """Make the next march follow the record from its start."""
        self._next = 0
        return self

    def march(self, layer: LumpedLayer, steps: BDF2Steps, inputs: list[Array], watched: Array) -> Array:
        """Take a run of steps, given the arrays of `projected.march_one`; return the traces."""
        operators, table, obstacle, u, _ = inputs
        recording = self._next is None
        if self._next is None:
            self._decisions.append(np.zeros((len(table), len(obstacle)), dtype=bool))
            decisions = self._decisions[-1]
        else:
            decisions = self._decisions[self._next]
            self._next += 1
        traces = np.empty((len(table), len(watched)))
        kernels.projected.march_policy(
            operators, steps.blends, table, obstacle, u, watched, traces, decisions, recording
        )
        if recording:
            decisions &= _waiting_loses(layer, steps.times)[:, layer.direction]
            (changes,) = np.nonzero(np.diff(decisions[-1, layer.direction][1:-1]))
            self.boundaries = layer.points[np.column_stack([changes + 1, changes + 2])]
        return traces


def _waiting_loses(layer: LumpedLayer, times: Array) -> Array:
    """Tell, by time and point, where waiting an instant is worse than exercise.

    Elsewhere, as for a put at r = 0, the price touches the payoff only through the discretisation's error.
    """
    problem = layer.equation.problem
    spots = layer.equation.coordinates.spot(layer.points)
    payoff = problem.payoff
    t = times[:1, None] if layer.equation.steady else times[:, None]
    greeks = payoff(spots), payoff.slope(spots), payoff.curvature(spots)
    loses = problem.theta(spots, t, *greeks) > 1e-12 * np.abs(greeks[0])
    kinks = layer.equation.positions_inside(payoff.kinks)
    on_kink = np.zeros(len(spots), dtype=bool)
    on_kink[np.searchsorted(layer.points, kinks - 1e-12)] = True
    return np.atleast_2d(loses | on_kink)
