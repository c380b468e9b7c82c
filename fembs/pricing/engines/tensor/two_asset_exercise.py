"""The grids for early exercise on two lognormal assets. The constants are empirical.

A *ridge* is a kink of the payoff that is straight in log S, so that a line of the grid can follow it.
"""

import math
from functools import cache

import numpy as np

from ....contracts.payoffs import Put
from ....contracts.two_asset_payoffs import BestOf, WorstOf
from ....fem import forms
from ....fem.quadrature import gauss
from ....mesh.grading import Focus, anchors_within, graded_axis
from ....models.constant_carry import ConstantCarryProblem
from ....models.two_assets.model import TwoAssets
from ....models.two_assets.problem import TwoAssetProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ..triangles.domain import AROUND
from ..two_assets import numeraire_drifts
from .exercise_grid import Axes, ExerciseGrid, SplitOperator
from .lumped_axis import LumpedAxis, simpson_cell

_DENSITIES = 2.0, 2.0
"""The `density` of `graded_axis` on the coarsest grid, across the kink and along it."""
_PROBE_DISTANCE = 0.1
# The widths of the grading in standard deviations: at the spots, at a ridge, and where its exercise ends.
_SPOT_WIDTH = 0.7
_RIDGE_WIDTH = 0.5
_TIP_WIDTH = 0.15
_SHARED_DENSITY = 0.7
"""The factor on the density if there is a second focus, which adds cells of its own."""
_RIDGE_DISTANCE = 7.0
"""The grid is aligned with S₁ = S₂ if that line is within this many standard deviations of the paths."""
_MAX_PECLET = 12.0
"""The limit on the drift over the option's life, in standard deviations."""
_LEAST_VARIANCE_RATIO = 1e-6
"""The limit on the ratio of the smaller eigenvalue of the covariance to the larger."""
_PANELS = 4
"""A cell that a kink crosses is integrated on this many panels a side."""


def diffuses_everywhere(problem: TwoAssetProblem) -> bool:
    """Tell whether there is diffusion in all directions, and the drift dominates in none."""
    variances, directions = np.linalg.eigh(problem.model.covariance * problem.maturity)
    if variances[0] <= _LEAST_VARIANCE_RATIO * variances[1]:
        return False
    return bool(np.abs((directions / np.sqrt(variances)).T @ numeraire_drifts(problem)).max() < _MAX_PECLET)


@cache
def _cut_cell_rule() -> tuple[Array, Array]:
    """Return points on the unit cell, and their weights in the integral against each local function."""
    points, weights = gauss(2)
    points = ((np.arange(_PANELS)[:, None] + points) / _PANELS).ravel()
    basis = simpson_cell().tabulate(points)[:, [0, 2, 1]]
    return points, basis * np.tile(weights, _PANELS)[:, None] / _PANELS


def _widened(chosen: Array, margin: int) -> Array:
    """Add the points within a margin of the chosen ones, in either direction."""
    chosen = chosen.copy()
    for lines in (chosen, chosen.T) * margin:
        lines[1:] |= lines[:-1].copy()
        lines[:-1] |= lines[1:].copy()
    return chosen


class TwoAssetGrid(ExerciseGrid):
    """A grid in standard deviations, in which the two variables are independent. Its sides are free.

    The first runs across the nearest kink or, for the best or the worst of two, across the line S₁ = S₂.
    A put on the best and a call on the worst are exercised on that line, and keep their kink there.
    """

    problem: TwoAssetProblem

    def __init__(self, problem: TwoAssetProblem, states: Array) -> None:
        self.problem = problem
        self.states = states
        self._origin = np.log(states).mean(axis=0)
        self._frame = np.linalg.cholesky(problem.model.covariance * problem.maturity)
        self._ridge, diagonal = self._align()
        self._inverse = np.linalg.inv(self._frame)
        payoff = problem.payoff
        concave = isinstance(payoff, BestOf | WorstOf) and payoff.best == isinstance(payoff.payoff, Put)
        self._exercised_ridge = concave and diagonal
        self._shifts = self._inverse @ numeraire_drifts(problem)
        self.size = max(problem.scale, float(states.max()))
        self.peclet = float(np.linalg.norm(self._shifts, axis=0).max())
        self.probes = self.position(states) + _PROBE_DISTANCE * AROUND[:, None]

    def _align(self) -> tuple[float | None, bool]:
        """Rotate the frame so that x runs across a kink.

        Return the kink's x if it is a ridge, and whether it is the line S₁ = S₂.
        """
        lines = np.reshape(self.problem.lines, (-1, 3))
        if not len(lines):
            return None, False
        normals = np.empty((len(lines), 2))
        gaps = np.empty(len(lines))
        for k, line in enumerate(lines):
            # As the logarithm of its positive terms over its negative ones, a line is nearly straight.
            terms = line * [*np.exp(self._origin), -1]
            gains, losses = terms.clip(min=0).sum(), -terms.clip(max=0).sum()
            normals[k] = (terms / np.where(terms > 0, gains, losses))[:2] @ self._frame
            gaps[k] = math.log(losses / gains) / math.hypot(*normals[k])
        best_or_worst = isinstance(self.problem.payoff, BestOf | WorstOf)
        margin = _RIDGE_DISTANCE + np.abs(np.linalg.solve(self._frame, numeraire_drifts(self.problem))).max()
        chosen = 0 if best_or_worst and abs(gaps[0]) < margin else int(np.abs(gaps).argmin())
        cos, sin = normals[chosen] / math.hypot(*normals[chosen])
        self._frame = self._frame @ [[cos, -sin], [sin, cos]]
        return None if lines[chosen].all() else float(gaps[chosen]), best_or_worst and chosen == 0

    def axis(self, factor: int, density: float, tail_exponent: float) -> LumpedAxis:
        """Return nodes that are graded away from the spots, the paths of their drift and any ridge."""
        spots = self.probes[0, :, factor]
        shifts = self._shifts[factor]
        margin = math.sqrt(2 * tail_exponent) - 0.5
        low, high = spots.min() + shifts.min() - margin, spots.max() + shifts.max() + margin
        foci = [Focus(spots.min() + shifts.min() / 2, spots.max() + shifts.max() / 2, _SPOT_WIDTH)]
        foci += self._sharp_foci(factor, _SPOT_WIDTH)
        ridge = None if factor else self._ridge
        if ridge is not None and low + 1 < ridge < high - 1:
            foci.append(Focus(ridge, ridge, _RIDGE_WIDTH))
            density *= _SHARED_DENSITY
        else:
            ridge = None
        if factor and self._exercised_ridge:
            # The exercised part of the ridge ends at a singular point, which starts from the strike.
            tip = float(self.position(np.full(2, self.problem.scale))[1])
            if low < tip < high:
                foci.append(Focus(tip, tip, _TIP_WIDTH))
                density *= _SHARED_DENSITY
        anchors = anchors_within(low, high, [] if ridge is None else [ridge])
        # A cell must also be short enough for a quadratic to approximate S = eˣ.
        least_density = np.abs(self._frame[:, factor]).max() / 2
        nodes = graded_axis(foci, anchors, density=_DENSITIES[factor] * density, least_density=least_density)
        return LumpedAxis(nodes, ridge)

    def operator(self, problem: ConstantCarryProblem, axes: Axes) -> SplitOperator:
        """Return the operator, which has a mixed term only if a volatility has been shifted."""
        model = problem.model
        assert isinstance(model, TwoAssets)
        covariance = self._inverse @ model.covariance @ self._inverse.T
        drifts = self._inverse @ (model.carries - model.covariance.diagonal() / 2)
        # Each column is one factor's diffusion, drift and discount rate.
        in_x = [[covariance[0, 0] / 2, 0.0, 0.0], [0.0, drifts[0], 1.0], [0.0, model.rate, 0.0]]
        in_y = [[covariance[1, 1] / 2, 0.0], [drifts[1], covariance[0, 1]], [0.0, 0.0]]
        bands = []
        for axis, numbers in zip(axes, (in_x, in_y), strict=True):
            diffusion, drift, rate = np.array(numbers)[..., None, None]
            bands.append(axis.bands(forms.log_operator, diffusion=diffusion, drift=drift, rate=rate))
        return SplitOperator(bands[0], bands[1], np.ones(len(axes[1].points)))

    def _spots(self, x: Array, y: Array) -> list[Array]:
        """Return S₁ and S₂ on the products of x and y, along their last axes."""
        return [
            np.exp(origin + row[0] * x)[..., None] * np.exp(row[1] * y)[..., None, :]
            for origin, row in zip(self._origin, self._frame, strict=True)
        ]

    def payoff(self, axes: Axes) -> tuple[Array, Array]:
        """Return the payoff's lumped projection, and its values. They differ where a kink crosses a cell."""
        x, y = axes
        first, second = self._spots(x.points, y.points)
        payoff = self.problem.payoff(first, second)
        cut = np.zeros((len(x.widths), len(y.widths)), dtype=bool)
        for a, b, c in self.problem.lines:
            gaps = (a * first + b * second - c)[::2, ::2]
            corners = np.array([gaps[:-1, :-1], gaps[1:, :-1], gaps[:-1, 1:], gaps[1:, 1:]])
            # A kink along a line of the grid cuts nothing, whatever the rounding.
            lowest, highest = corners.min(axis=0), corners.max(axis=0)
            cut |= np.minimum(-lowest, highest) > 1e-6 * (highest - lowest)
        i, j = np.nonzero(cut)
        points, weights = _cut_cell_rule()
        simpson = simpson_cell().weights
        samples = self._spots(
            x.nodes[i, None] + x.widths[i] * points, y.nodes[j, None] + y.widths[j] * points
        )
        rows, columns = 2 * i[:, None, None] + np.arange(3)[:, None], 2 * j[:, None, None] + np.arange(3)
        correction = weights.T @ self.problem.payoff(*samples) @ weights
        correction -= payoff[rows, columns] * np.outer(simpson, simpson)
        start = payoff.copy()
        areas = (x.widths[i] * y.widths[j])[..., None]
        np.add.at(start, (rows, columns), correction * areas / (x.masses[rows] * y.masses[columns]))
        return start, np.where(self._without_obstacle(payoff, x), -np.inf, payoff)

    def _without_obstacle(self, payoff: Array, x: LumpedAxis) -> Array:
        """Tell at which points the obstacle is left out.

        Beside the strike it would clip the oscillations of the first steps, and so bias the price upwards.
        The exercise boundary soon leaves that margin, except along a ridge that is exercised.
        """
        worthless = payoff <= 0
        if not self._exercised_ridge:
            return _widened(worthless, 2)
        return np.where((x.points == self._ridge)[:, None], worthless, _widened(worthless, 1))

    def position(self, states: Array) -> Array:
        """Return (x, y)."""
        return (np.log(states) - self._origin) @ self._inverse.T

    def in_states(self, derivatives: Derivatives) -> Derivatives:
        """Apply the chain rule, to log S and then to S."""
        value, gradient, hessian, theta = derivatives
        in_logs = Derivatives(
            value, gradient @ self._inverse, self._inverse.T @ hessian @ self._inverse, theta
        )
        return in_logs.composed(1 / self.states, -1 / self.states**2)
