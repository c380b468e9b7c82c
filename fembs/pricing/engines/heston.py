"""The domain and the meshes on which `price` solves Heston's equation. The constants are empirical."""

import math

import numpy as np

from ...mesh.grading import Focus, anchors_within, graded_axis
from ...models.heston.problem import HestonProblem
from ...models.heston.scales import finest_detail, log_spot_margins, variance_deviation, variance_ends
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from .triangles.domain import AROUND, Level, TwoFactorDomain

_DENSITY = 0.85
"""The `density` of `graded_axis` in log S. It is lower where a focus on the spots adds cells of its own."""
_SPOT_WIDTH = 0.4
"""The width of the grading about the spots, in standard deviations."""
# The mesh is sheared if |ρ| is at least the first of these, and the Feller ratio is below the second.
_SHEAR_CORRELATION = 0.9
_SHEAR_FELLER = 2.0
_SHEAR_HEIGHT = 6.0
"""The variance above which the shear fades, in units of ξ²T. Few paths come down to 0 from there."""
_LEAST_VARIANCE_CELLS = 4
"""With fewer, the error does not fall steadily with the degree."""


def asymptotic_shares(problem: HestonProblem) -> float:
    """Return the number of shares that a built-in payoff is worth far above its strike.

    Their price is known, and the grid solves for the rest, which is bounded.
    """
    payoff = problem.option.payoff
    capped = problem.barrier is not None and problem.barrier.upper is not None
    return payoff.line[1] if problem.standard and payoff.side > 0 and not capped else 0.0


class HestonDomain(TwoFactorDomain):
    """A grid in log S and v, graded towards the kinks, the barriers, v = 0 and today's state.

    As |ρ| nears 1, hardly anything diffuses across the lines on which log S − ρv/ξ is constant, and the
    singularity at the strike and v = 0 spreads along one of them. The grid is then sheared to follow them.
    """

    problem: HestonProblem

    def __init__(self, problem: HestonProblem, states: Array, *, may_shear: bool = True) -> None:
        super().__init__(problem, states)
        model = problem.model
        barrier = problem.barrier
        self._model = model
        self._x = np.log(states[:, 0])
        self._width, self._low_variance = finest_detail(model, problem.maturity)
        self._barriers = np.log(
            [barrier.lower or np.nan, barrier.upper or np.nan] if barrier else [np.nan] * 2
        )
        self._european = not (self.early_exercise or barrier)
        self.singular |= model.feller < 1 or bool(barrier) or abs(model.correlation) >= _SHEAR_CORRELATION
        anisotropic = model.feller < _SHEAR_FELLER and abs(model.correlation) >= _SHEAR_CORRELATION
        self._sheared = may_shear and self._european and anisotropic
        # The cells' diagonals follow the diffusion or, if the grid already does, the kinks.
        self.rising = (model.correlation >= 0) != self._sheared
        # Where the variance is 0 its drift κθ carries a kink across the sheared lines.
        self._kink_drift = float(self._shear(model.kappa * model.theta * problem.maturity))
        drift = abs(model.carries[0]) * problem.maturity + abs(self._kink_drift)
        self.peclet = drift / self._width + problem.deviation / 2
        if problem.standard:
            self.size = max(problem.scale, abs(problem.option.payoff.line[0]))

    def equation(self, problem: TwoFactorProblem) -> TwoFactorEquation:
        """Return the equation for the price less a call's asymptote in shares, which is bounded."""
        return TwoFactorEquation(problem, shares=asymptotic_shares(self.problem))

    def _shear(self, variance: Array | float) -> Array:
        """Return log S less the grid's first variable: about ρv/ξ on a sheared grid, and otherwise 0."""
        if not self._sheared:
            return np.zeros_like(variance)
        model = self._model
        height = _SHEAR_HEIGHT * model.vol_of_vol**2 * model.memory(self.problem.maturity)
        return model.correlation / model.vol_of_vol * height * np.tanh(variance / height)

    def position(self, y: Array) -> Array:
        """Return log S and v."""
        return np.stack([y[..., 0] + self._shear(y[..., 1]), y[..., 1]], axis=-1)

    def axes(self, level: Level) -> tuple[Array, Array]:
        """Return nodes in log S, less any shear, and in v."""
        # A kink is singular at v = 0.
        shrink = level.grading_factor
        foci, (corner,) = self.problem.spot_and_variance_foci()
        foci = [focus._replace(width=focus.width / shrink) for focus in foci]
        variances = self._variance_axis(level, corner._replace(width=corner.width / shrink))
        return self._spot_axis(level, foci, float(self._shear(variances[-1]))), variances

    def _spot_axis(self, level: Level, foci: list[Focus], most_shear: float) -> Array:
        problem = self.problem
        down, up = log_spot_margins(self._model, problem.maturity, level.tail_exponent)
        ends = [self._x.min() - down - max(most_shear, 0), self._x.max() + up - min(most_shear, 0)]
        low, high = np.where(np.isnan(self._barriers), ends, self._barriers)
        foci = [
            Focus(focus.low + min(self._kink_drift, 0), focus.high + max(self._kink_drift, 0), focus.width)
            for focus in foci
        ]
        spot_foci, density = self._spot_grading()
        anchors = anchors_within(low, high, [math.log(c) for _, _, c in problem.lines])
        # Far from the foci, a cell must still be short enough for a polynomial to approximate S = eˣ.
        least_density = (0.25 if np.isnan(self._barriers[1]) else 1.0) * _DENSITY / density
        return graded_axis(
            foci + spot_foci, anchors, density=density * level.density, least_density=least_density
        )

    def _spot_grading(self) -> tuple[list[Focus], float]:
        """Return any focus on the spots, and the `density` of `graded_axis` that goes with it.

        The error at a spot is the residual weighted by the transition density, which starts as a point mass
        there. So the mesh has to resolve that density too.
        """
        problem = self.problem
        deviation = self.problem.deviation
        spots = self._x - self._shear(self._model.v0)
        low, high = spots.min(), spots.max()
        if not self._european:
            return [
                Focus(low, high, 1.5 * deviation)
            ] if self.early_exercise or not problem.standard else [], _DENSITY
        if not self.singular and np.abs(spots - math.log(problem.scale)).max() < deviation:
            # The grading towards the strike serves these spots too.
            return [], _DENSITY
        width = _SPOT_WIDTH * deviation + high - low if problem.standard else 2 * _SPOT_WIDTH * deviation
        return [Focus(low, high, width)], 0.7 if self._sheared else 0.56

    def _variance_axis(self, level: Level, corner: Focus) -> Array:
        problem = self.problem
        model = self._model
        bottom, top = variance_ends(model, problem.maturity, level.tail_exponent)
        foci = [corner if self.early_exercise else corner._replace(width=corner.width / 2)]
        mean = problem.deviation**2 / problem.maturity
        v_deviation = variance_deviation(model, problem.maturity, mean)
        if self._european:
            low, high = sorted([model.v0, mean])
            foci.append(Focus(low, high, max(v_deviation, low / 4, (high - low) / 4)))
        elif self.early_exercise and v_deviation < mean / 2:
            # A variance that hardly spreads leaves the exercise boundary sharp in v, all along its path.
            low, high = sorted([model.v0, max(2 * mean - model.v0, 0.0)])
            foci.append(Focus(low, high, max(2 * v_deviation, mean / 4)))
        ends = np.array([bottom, top])
        density = (0.4 if self._european else 0.7) * level.density
        nodes = graded_axis(foci, ends, density=density, least_density=1 / top)
        if len(nodes) <= _LEAST_VARIANCE_CELLS and self._european:
            return graded_axis(foci, ends, cells=_LEAST_VARIANCE_CELLS, least_density=1 / top)
        return nodes

    def truncation(self, tail_exponent: float) -> float:
        """Return the `nonlinearity` of the payoff at the ends, times the probability of reaching them."""
        down, up = log_spot_margins(self._model, self.problem.maturity, tail_exponent)
        ends = np.array([self._x.min() - down, self._x.max() + up])[np.isnan(self._barriers)]
        return self.nonlinearity(np.exp(ends)) * math.exp(-tail_exponent)

    def around(self, distance: float) -> Array:
        """Return points up to `distance` widths of the kink away, and at most half way to a barrier."""
        model = self._model
        room = np.fmin(distance * self._width, np.fmin(*np.abs(self._x - self._barriers[:, None])) / 2)
        rise = distance * (model.v0 + min(self._low_variance, model.theta)) / 4
        variances = model.v0 + rise * np.abs(AROUND[:, 1:])
        first = self._x - self._shear(model.v0) + room * AROUND[:, :1]
        return np.stack(np.broadcast_arrays(first, variances), axis=-1)
