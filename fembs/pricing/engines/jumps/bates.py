"""The engine for Heston's model with jumps: Heston's meshes, on a domain that allows for the jumps."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ....errors import InputError
from ....mesh.grading import Focus, anchors_within, graded_axis
from ....models.heston.scales import log_spot_margins
from ....models.jumps.bates import BatesProblem, WithJumps
from ....models.jumps.extended_bates import ExtendedBatesProblem
from ....pde.index_kinks import with_found_kinks
from ....pde.posing import pose
from ....pde.problem import Problem
from ....pde.two_factor import NO_DIFFUSION, TwoFactorProblem
from ....pde.two_factor_equation import TwoFactorEquation
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, either
from ..heston import HestonDomain
from ..stochastic_vol.domain import StochasticVolDomain
from ..triangles.domain import NEGLIGIBLE_TAIL, Level
from ..triangles.levels import triangle_attempts
from .domain import WIDEST_GROUP

_LEAST_DENSITY = 0.6
"""Cells to a unit of log S far from the foci, where jumps find a price that grows like S. It is empirical."""


class BatesDomain(HestonDomain):
    """A tensor grid, since jumps act along lines of constant variance."""

    problem: BatesProblem

    def __init__(self, problem: BatesProblem, states: Array) -> None:
        super().__init__(problem, states)
        self._sheared = False
        self._kink_drift = 0.0
        self.rising = problem.model.correlation >= 0
        self.peclet += abs(problem.jump_drift) / self._width

    def equation(self, problem: TwoFactorProblem) -> TwoFactorEquation:
        """Return the equation, for the price itself if the mesh goes on beyond a barrier."""
        return TwoFactorEquation(problem) if problem.barrier_lines else super().equation(problem)

    def _ends(self, tail_exponent: float) -> tuple[float, float]:
        """Return the ends in log S. The far field errs only on paths that leave and come back to a kink."""
        problem = self.problem
        tails = self.problem.tails
        down, up = np.add(
            log_spot_margins(problem.model, problem.maturity, tail_exponent), abs(problem.jump_drift)
        )
        lowest = self._x.min() - down - tails.one_way(tail_exponent, upward=False)
        highest = self._x.max() + up + tails.one_way(tail_exponent, upward=True)
        if not problem.standard:
            return lowest, highest
        levels = np.append(self._x, np.clip(math.log(problem.scale), lowest, highest))
        levels = np.append(levels, self._barriers[np.isfinite(self._barriers)])
        round_trip = tails.round_trip(tail_exponent)
        return levels.min() - max(down, round_trip), levels.max() + max(up, round_trip)

    def _spot_axis(self, level: Level, foci: list[Focus], most_shear: float) -> Array:
        problem = self.problem
        low, high = self._ends(level.tail_exponent)
        inner = [math.log(c) for _, _, c in problem.lines if c > 0]
        if problem.barrier_lines:
            barriers = self._barriers[np.isfinite(self._barriers)]
            low, high = min(low, barriers.min() - self._width), max(high, barriers.max() + self._width)
            inner += barriers.tolist()
            foci += [Focus(x, x, self._width * math.sqrt(problem.schedule.watch_gap)) for x in barriers]
        else:
            low, high = np.where(np.isnan(self._barriers), [low, high], self._barriers)
        spot_foci, density = self._spot_grading()
        return graded_axis(
            foci + spot_foci,
            anchors_within(low, high, inner),
            density=density * level.density,
            least_density=_LEAST_DENSITY / density,
        )

    def truncation(self, tail_exponent: float) -> float:
        """Return the `nonlinearity` of the payoff at the ends, times the probability of reaching them."""
        return self.nonlinearity(np.exp(self._ends(tail_exponent))) * math.exp(-tail_exponent)


class _ExtendedDomain(StochasticVolDomain):
    """The domain for a leverage, curves or dividends. The problem's own ranges allow for the jumps."""

    def __init__(self, problem: ExtendedBatesProblem, states: Array) -> None:
        super().__init__(problem, states)
        self.peclet += abs(problem.jump_drift) / self._widths[1]


class BatesEngine(Engine):
    """Triangles of rising degree, with the jumps iterated on in each step."""

    further_terms = frozenset(["jumps"])

    def supports(self, problem: Problem) -> bool:
        """Tell whether there are jumps and a random variance. A European knock-in goes by parity."""
        barrier = problem.barrier
        by_parity = barrier is not None and barrier.knock == "in" and problem.option.exercise is None
        return isinstance(problem, WithJumps) and problem.maturity > 0 and not by_parity

    def attempts(
        self, problem: BatesProblem | ExtendedBatesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the levels, unless a barrier is hit already."""
        if problem.is_hit(states, 0.0).any():
            return
        if (unaffected := _unaffected(problem, states)).any():
            plain = pose(problem.option, dataclasses.replace(problem.model, jumps=None), states[unaffected])
            yield Attempt.of(
                either(
                    unaffected,
                    delegate(plain, states[unaffected], tol),
                    delegate(problem, states[~unaffected], tol),
                )
            )
            return
        if problem.deviation < NO_DIFFUSION:
            raise InputError(
                "the variance stays 0, which leaves only jumps; use BlackScholes(vol=0, jumps=...)"
            )
        if np.ptp(x := np.log(states[:, 0])) > WIDEST_GROUP:
            low = x < (x.min() + x.max()) / 2
            groups = (pose(problem.option, problem.model, states[some]) for some in (low, ~low))
            yield Attempt.of(either(low, *(delegate(each, each.states, tol) for each in groups)))
            return
        problem = with_found_kinks(problem, states)
        if isinstance(problem, BatesProblem):
            yield from triangle_attempts(BatesDomain(problem, states), tol)
        else:
            yield from triangle_attempts(_ExtendedDomain(problem, states), tol)


def _unaffected(problem: BatesProblem | ExtendedBatesProblem, states: Array) -> Array:
    """Tell at which states the jumps do not matter, because paths do not get to a kink or a barrier."""
    unaffected = (states[:, 0] == 0) | (problem.law.variance == 0)
    if isinstance(problem, BatesProblem) and problem.standard and problem.option.exercise is None:
        levels = np.log([problem.scale, *(problem.barrier.levels if problem.barrier else ())])
        x = np.log(np.maximum(states[:, 0], 1e-300))
        down, up = log_spot_margins(problem.model, problem.maturity, NEGLIGIBLE_TAIL)
        unaffected |= x + up + problem.tails.one_way(NEGLIGIBLE_TAIL, upward=True) < levels.min()
        unaffected |= x - down - problem.tails.one_way(NEGLIGIBLE_TAIL, upward=False) > levels.max()
    return unaffected
