"""The meshes on which `price` solves for one spot and its variance. The constants are empirical."""

import math

import numpy as np

from ....mesh.grading import Focus
from ....models.heston.extended import ExtendedHestonProblem
from ....models.stochastic_vol import StochasticVolProblem
from ....pde.two_factor import TwoFactorProblem
from ....pde.two_factor_equation import TwoFactorEquation
from ....util.arrays import Array
from ..triangles.domain import AROUND, Level, TwoFactorDomain
from .leverage import leverage_breaks

_DENSITY = 0.6
"""The `density` of `graded_axis` in log S."""
# Its `least_density`, if the elements are polynomials in log S and if they are polynomials in S.
_LEAST_DENSITY_IN_LOG = 0.3
_LEAST_DENSITY_IN_SPOT = 0.8
_SEARCHED_TAIL = 9.0
"""The tail exponent of the range in which the kinks and jumps of a leverage get lines of the mesh."""
_MOST_LINES = 40
_SLIVER = 1e-9
"""The least distance in log S between such a line and a kink of the payoff or a barrier."""


class StochasticVolDomain(TwoFactorDomain):
    """A grid that is graded towards the kinks, the barriers and today's state.

    The far field at the highest spot is that of a martingale. Where the spot is only a local martingale, this
    selects the solution that keeps put-call parity.
    """

    problem: StochasticVolProblem

    def __init__(self, problem: StochasticVolProblem, states: Array) -> None:
        super().__init__(problem, states)
        spots = states[:, 0]
        barrier = problem.barrier
        # A spot that is small beside its own standard deviation needs no finer cells than the strike.
        widths = [problem.widths_at(spots.min()), problem.widths_at(spots.max())]
        self._widths = np.minimum(widths, 1.0).min(axis=0)
        self._foci = problem.spot_foci()
        self.rising = problem.correlation >= 0
        self.singular = True
        drift = np.abs(np.diff(problem.log_growth(problem.sampled_times)[:, 0])).sum()
        self.peclet = float(drift / self._widths[1] + min(problem.deviation, 4.0) / 2)
        self._lines = np.empty(0)
        if isinstance(problem, ExtendedHestonProblem) and problem.model.leverage is not None:
            lines = leverage_breaks(problem, *np.log(problem.spot_ends(spots, _SEARCHED_TAIL)).tolist())
            # Beside a line that the mesh has anyway, another would only make a sliver.
            lines = lines[np.abs(lines[:, None] - np.log(problem.levels)).min(axis=1, initial=1.0) > _SLIVER]
            self.erratic = len(lines) > _MOST_LINES
            if not self.erratic:
                self._lines = lines
        self._shares = 0.0
        if problem.standard:
            cash, shares = problem.option.payoff.line
            self.size = max(problem.scale, abs(cash))
            unbounded = barrier is None or (barrier.knock == "out" and barrier.upper is None)
            self._shares = shares if unbounded and problem.option.payoff.side > 0 else 0.0

    def nearby(self) -> Array:
        """Return states about two standard deviations from the given ones."""
        return self.states * np.exp(min(self.problem.deviation, 1.0) * 2 * AROUND)[:, None]

    def equation(self, problem: TwoFactorProblem) -> TwoFactorEquation:
        """Return the equation for the price less a call's asymptote in shares, which is bounded."""
        return TwoFactorEquation(problem, shares=self._shares)

    def _spot_ends(self, tail_exponent: float) -> Array:
        problem = self.problem
        barrier = self.problem.barrier
        low, high = problem.spot_ends(self.states[:, 0], tail_exponent).tolist()
        for level in problem.inner_barriers:
            room = math.exp(min(problem.widths_at(level)[0], 1.0))
            low, high = min(low, level / room), max(high, level * room)
        if barrier and not problem.inner_barriers:
            return np.array([barrier.lower or low, barrier.upper or high])
        return np.array([low, high])

    def axes(self, level: Level) -> tuple[Array, Array]:
        """Return positions whose grading deepens with the degree, since a kink stays sharp where v is low."""
        problem = self.problem
        shrink = level.grading_factor
        low, high = np.log([self.states[:, 0].min(), self.states[:, 0].max()]).tolist()
        foci = [focus._replace(width=focus.width / shrink) for focus in self._foci]
        # It stays wider than a kink's focus, or the two would be merged at some levels and not at others.
        width = (
            max(self._widths[0] / (1 if self.early_exercise else 2), 1.5 * self._widths[1]) + (high - low) / 2
        )
        foci.append(Focus(low, high, width))
        least_density = _LEAST_DENSITY_IN_LOG if problem.lognormal[0] else _LEAST_DENSITY_IN_SPOT
        spots = problem.spot_nodes(
            self._spot_ends(level.tail_exponent),
            foci,
            _DENSITY * level.density,
            least_density,
            shrink=(shrink * level.density) ** 2,
            lines=self._lines.tolist(),
        )
        variances = problem.variance_nodes(problem.variance_ends(level.tail_exponent), level.density, shrink)
        first, second = (
            np.log(nodes) if in_log else nodes
            for nodes, in_log in zip((spots, variances), problem.lognormal, strict=True)
        )
        return first, second

    def around(self, distance: float) -> Array:
        """Return points up to `distance` widths of a kink away, and at most half way to a barrier."""
        problem = self.problem
        spots, variances = self.states.T
        room = np.full(len(spots), distance * self._widths[1])
        for level in problem.barrier.levels if problem.barrier and problem.schedule.watches(0.0) else ():
            room = np.minimum(room, np.abs(np.log(spots / level)) / 2)
        variances = variances + distance * problem.typical_variance() / 2 * np.abs(AROUND[:, 1:])
        return problem.position_of(np.stack([spots * np.exp(room * AROUND[:, :1]), variances], axis=-1))

    def position(self, y: Array) -> Array:
        """Return y, which holds the positions already."""
        return y

    def truncation(self, tail_exponent: float) -> float:
        """Return the `nonlinearity` of the payoff at the ends, times the probability of reaching them."""
        ends = self._spot_ends(tail_exponent)
        barriers = self.problem.barrier.levels if self.problem.barrier else ()
        return self.nonlinearity(ends[~np.isin(ends, barriers)]) * math.exp(-tail_exponent)
