"""The domain and the graded meshes of a problem with jumps."""

import math

import numpy as np

from ....contracts.payoffs import Payoff
from ....mesh.grading import Focus, Grading, anchors_within, merged
from ....models.jumps.problem import JumpProblem
from ....pde.coordinates import LOG
from ....pde.sampling import resolve_payoff
from ....stepping.interval_layer import value_at_barrier
from ....util.arrays import Array

# All are empirical.
WIDEST_GROUP = 8.0
"""In log S. Spots that are further apart get meshes of their own."""
_SPARE_EXPONENT = 4.0
"""The bound on the truncation error is e to minus this power of the tolerance."""
_LEAST_DENSITY = 0.4
"""The `least_density` of the `Grading`."""
_SPOT_WIDTH = 0.12
"""With American exercise, the width of the grading at the spots, as a fraction of a kink's width."""
_PROBES = np.array([0.0, -0.07, 0.07, -0.2, 0.2])
"""Offsets, in widths of a kink, at which levels are compared. At one point they may agree by chance."""
_AMERICAN_PROBES = 0.3
"""The factor on those offsets with American exercise."""
# A kink gets no node if another is closer than this, in its widths.
_SLIVER = 1e-3
_AMERICAN_SLIVER = 1e-7
_RAMP = 1e-7
"""In log S: the width over which an American price falls from its payoff on a barrier to the rebate."""


def exponent_for(problem: JumpProblem, tol: float) -> float:
    """Return λ such that events with the probability e^(−λ) do not matter at this tolerance."""
    payoff = np.abs(problem.payoff(problem.about_landmark())).max()
    size = max(problem.scale, payoff, abs(problem.barrier.rebate) if problem.barrier else 0.0)
    return max(math.log(size * problem.compounding / tol), 6.0) + _SPARE_EXPONENT


class JumpDomain:
    """The truncated domain and the grading of its meshes, for prices at some spots.

    Attributes
    ----------
    width : float
        The width in log S to which a kink is smoothed over the option's life.
    probes : ndarray
        The spots and their neighbours, as (neighbour, spot).
    truncation : float
        A bound on the error from the ends of the domain.
    transport : float
        The speed in log S at which kinks drift if nothing diffuses, and otherwise 0.
    rough : bool
        Whether the solution may be singular inside a cell, so that convergence is irregular.
    singular : bool
        Whether the solution may be singular at a barrier.
    """

    def __init__(self, problem: JumpProblem, spots: Array, tol: float) -> None:
        self.problem = problem
        scales = problem.scales
        barrier = problem.barrier
        self.width = scales.deviation
        distance = min(self.width, 1.0) * (_AMERICAN_PROBES if problem.schedule.american else 1.0)
        self.probes = spots * np.exp(distance * _PROBES)[:, None]
        self._wanted = math.log(self.probes.min()), math.log(self.probes.max())
        self._exponent = exponent_for(problem, tol)
        self.truncation = tol / 50
        self._barriers = [math.log(level) for level in barrier.levels] if barrier else []
        self._kinks = [math.log(kink) for kink in problem.payoff.kinks if kink > 0]
        self._own_payoff = isinstance(problem.payoff, Payoff)
        if isinstance(problem.payoff, Payoff):
            found = resolve_payoff(problem.payoff, *scales.domain(*self._wanted, self._exponent), LOG)
            self._kinks += [math.log(kink) for kink in found.kinks if kink > 0]
        pure_jump = scales.diffusive < self.width / 10
        carry = problem.carry(np.linspace(0, problem.maturity, 5))
        speed = float(np.abs(carry + problem.law.drift(0.0)).max())
        # Very many short jumps act like a diffusion, which dominates any drift.
        diffuses = scales.width_after(1 / 64) > self.width / 40 and not problem.law.finite_activity
        self.transport = speed if pure_jump and not diffuses else 0.0
        self.rough = pure_jump or problem.sampled or self._own_payoff
        self.singular = pure_jump or not problem.law.finite_activity

    def _ends(self, level: int) -> tuple[float, float]:
        """Return the domain, which grows with the level where no bound on its error is known."""
        unbounded = self._own_payoff or callable(self.problem.model.vol)
        low, high = self.problem.scales.domain(*self._wanted, self._exponent + 2 * level * unbounded)
        low, high = min(low, self._wanted[0] - self.width), max(high, self._wanted[1] + self.width)
        barrier = self.problem.barrier
        if barrier and not self.problem.inner_barriers:
            # One cell beyond a knock-out is enough to hold the rebate.
            lower, upper = barrier.cut(1e-300, 1e300)
            low, high = max(low, math.log(lower) - self.width), min(high, math.log(upper) + self.width)
        return low, high

    def foci(self, depth: float) -> list[Focus]:
        """Return the foci. Where a barrier makes the price singular, cells shrink by the factor `depth`."""
        problem = self.problem
        scales = self.problem.scales
        schedule = self.problem.schedule
        foci = [*scales.foci, *(Focus(x, x, self.width) for x in self._kinks if self._own_payoff)]
        if schedule.barrier_dates:
            width = scales.width_after(schedule.watch_gap)
            if not self.singular:
                width = min(width, 2 * scales.diffusive * math.sqrt(schedule.watch_gap))
            drift = self.transport * schedule.watch_gap * problem.maturity
            foci += [Focus(x - drift, x + drift, width) for x in self._barriers]
        elif self.singular:
            foci += [Focus(x, x, self.width * depth) for x in self._barriers]
        if self.rough or min(max(low - self._wanted[1], self._wanted[0] - high) for low, high, _ in foci) > 0:
            foci.append(Focus(*self._wanted, max(2 * self.width, (self._wanted[1] - self._wanted[0]) / 3)))
        if schedule.american:
            # The error is largest where the exercise boundary passes, and counts most if that is near a spot.
            low, high = self._wanted
            foci.append(Focus(low, high, max(_SPOT_WIDTH * self.width, (high - low) / 3)))
        return list(merged(foci))

    def plan(self, level: int, density: float, depth: float) -> tuple[Grading, Array, Array]:
        """Return a grading, the log spots that have to be nodes, and the cells between those."""
        problem = self.problem
        barrier = self.problem.barrier
        inner = list(self._barriers)
        for kink in self._kinks:
            # A sliver would ruin the conditioning. Integrals are split at a kink without a node too.
            gap = self.width * (_AMERICAN_SLIVER if problem.schedule.american else _SLIVER)
            if all(abs(kink - other) > gap for other in inner):
                inner.append(kink)
        if barrier and barrier.knock == "out" and problem.schedule.window and problem.schedule.american:
            for spot in barrier.levels:
                if value_at_barrier(problem, spot, problem.maturity) > barrier.rebate:
                    inner.append(math.log(spot) + (-_RAMP if spot == barrier.lower else _RAMP))
        anchors = anchors_within(*self._ends(level), inner)
        grading = Grading(self.foci(depth), _LEAST_DENSITY)
        cells = np.maximum(np.ceil(density * np.diff(grading.measure(anchors)) - 0.2), 1).astype(int)
        if barrier and not problem.inner_barriers:
            cells[barrier.hit(np.exp((anchors[1:] + anchors[:-1]) / 2))] = 1
        return grading, anchors, cells
