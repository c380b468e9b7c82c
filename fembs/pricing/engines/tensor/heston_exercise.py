"""The grids for early exercise under Heston's model. The constants are empirical."""

import math

import numpy as np

from ....fem import forms
from ....mesh.grading import Focus, anchors_within, graded_axis
from ....models.constant_carry import ConstantCarryProblem
from ....models.heston.model import Heston
from ....models.heston.problem import HestonProblem
from ....models.heston.scales import finest_detail, log_spot_margins, variance_deviation, variance_ends
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ..heston import HestonDomain
from .exercise_grid import Axes, ExerciseGrid, SplitOperator
from .lumped_axis import LumpedAxis

_DENSITIES = 1.6, 1.2
"""The `density` of `graded_axis` on the coarsest grid, in log S and in v."""
_PROBE_DISTANCE = 0.15
"""In widths of a kink."""
_SPOT_WIDTH = 0.5
"""The width of the grading at the spots, in the geometric mean of a kink's width and a standard deviation."""
_FEWEST_CELLS = 4


class HestonGrid(ExerciseGrid):
    """A grid in S and v, graded in log S and v. Its elements are quadratic in S, so the payoff is exact."""

    problem: HestonProblem

    def __init__(self, problem: HestonProblem, states: Array) -> None:
        domain = HestonDomain(problem, states)
        self.problem = problem
        self.states = states
        self.size = domain.size
        self.peclet = domain.peclet
        self.probes = domain.probes(_PROBE_DISTANCE)
        barrier = problem.barrier
        self._barriers = (barrier.lower, barrier.upper) if barrier else (None, None)

    def axis(self, factor: int, density: float, tail_exponent: float) -> LumpedAxis:
        """Return the spots or the variances."""
        nodes = self._variances if factor else self._spots
        return LumpedAxis(nodes(_DENSITIES[factor] * density, tail_exponent))

    def _spots(self, density: float, tail_exponent: float) -> Array:
        problem = self.problem
        x = np.log(self.states[:, 0])
        down, up = log_spot_margins(problem.model, problem.maturity, tail_exponent)
        lower, upper = self._barriers
        low, high = math.log(lower) if lower else x.min() - down, math.log(upper) if upper else x.max() + up
        width = math.sqrt(finest_detail(problem.model, problem.maturity)[0] * problem.deviation)
        foci = [*problem.spot_and_variance_foci()[0], Focus(x.min(), x.max(), _SPOT_WIDTH * width)]
        foci += self._sharp_foci(0, _SPOT_WIDTH * width, np.log)
        anchors = anchors_within(low, high, [math.log(level) for _, _, level in problem.lines])
        return np.exp(
            graded_axis(foci, anchors, density=density, least_density=_FEWEST_CELLS / (high - low) / 2)
        )

    def _variances(self, density: float, tail_exponent: float) -> Array:
        problem = self.problem
        model = self.problem.model
        bottom, top = variance_ends(model, problem.maturity, tail_exponent)
        mean = problem.deviation**2 / problem.maturity
        v_deviation = variance_deviation(model, problem.maturity, mean)
        (corner,) = problem.spot_and_variance_foci()[1]
        # A variance that hardly spreads leaves the exercise boundary sharp in v, all along its path.
        low, high = sorted([model.v0, max(2 * mean - model.v0, 0.0) if v_deviation < mean / 2 else model.v0])
        foci = [corner._replace(width=corner.width / 2), Focus(low, high, max(v_deviation / 2, mean / 4))]
        foci += self._sharp_foci(1, foci[-1].width)
        return graded_axis(foci, np.array([bottom, top]), density=density, least_density=2 / (top - bottom))

    def operator(self, problem: ConstantCarryProblem, axes: Axes) -> SplitOperator:
        """Return ½S²∂² ⊗ v, (r − q) S∂ − r, the variance's generator, and S∂ ⊗ ρξv∂."""
        model = problem.model
        spots, variances = axes
        assert isinstance(model, Heston)
        # Each column holds the coefficients of one of the three operators in S.
        diffusion, drift, rate = np.array(
            [[0.5, 0.0, 0.0], [-1.0, model.carries[0], 1.0], [0.0, model.rate, 0.0]]
        )[..., None, None]
        along_x = spots.bands(forms.spot_operator, diffusion=diffusion, drift=drift, rate=rate)
        # Far from the strike, the price is mostly cash below it and mostly shares above it.
        along_x[:, [0, -1]] = 0
        along_x[1, [0, -1], 2] = [
            0.0 if level else -decay
            for level, decay in zip(self._barriers, (model.rate, model.dividend_yield), strict=True)
        ]
        v = variances.by_cell
        xi = model.vol_of_vol
        along_y = variances.bands(
            forms.log_operator,
            diffusion=np.array([xi**2 / 2 * v, 0 * v]),
            drift=np.array([model.kappa * (model.theta - v) - xi**2 / 2, model.correlation * xi * v]),
            rate=0.0,
        )
        return SplitOperator(along_x, along_y, variances.points)

    def payoff(self, axes: Axes) -> tuple[Array, Array]:
        """Return the payoff at the points, since the strike is a node. A barrier pays at least its rebate."""
        payoff = self.problem.option.payoff(axes[0].points)
        start = payoff.copy()
        for end, level in zip((0, -1), self._barriers, strict=True):
            if level and self.problem.barrier:
                start[end] = max(start[end], self.problem.barrier.rebate)
        columns = np.ones(len(axes[1].points))
        # An obstacle of 0 would only clip the oscillations beside the kink, and so bias the price upwards.
        return np.outer(start, columns), np.outer(np.where(payoff > 0, payoff, -np.inf), columns)

    def position(self, states: Array) -> Array:
        """Return the states themselves."""
        return states

    def in_states(self, derivatives: Derivatives) -> Derivatives:
        """Return them as they are."""
        return derivatives
