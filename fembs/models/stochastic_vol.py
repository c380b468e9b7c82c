"""What SABR and Heston's model with leverage share: dS = (r − q) S dt + √v ℓ(S, t) dW, with a random v."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..fem import forms
from ..fem.cells.weak_form import CellFit, cell_form
from ..fem.forms import WeakForm
from ..mesh.grading import Focus, anchors_within, graded_axis
from ..pde.two_factor_equation import TwoFactorEquation
from ..util.arrays import Array
from .asset_problem import SpotAndVarianceProblem
from .carry import CarryProblem

# All are empirical.
_TAIL_EXPONENT = 12.0
"""Paths leave the default domain of `solve` with a probability of e to minus this power."""
_MIN_MARGIN = 0.7
"""In log S, so that a default domain holds half to twice the spots."""
_MAX_UPPER_MARGIN = 8.0
"""In log S, so that a call's values stay moderate on the domain."""
_ROOM_BELOW = 3.0
"""In log S: the least distance from the lowest spot to a lower end that has been raised."""
_FIRST_CELL = 0.05
"""The cell at S = 0 ends at this fraction of the lowest kink, or sooner if many paths get to 0."""
_WIDTH_AT_A_BARRIER = 0.25
"""The width of the grading at a barrier, as a fraction of that at a kink."""


class StochasticVolProblem(SpotAndVarianceProblem, CarryProblem):
    """The domain and the mesh of such a model. A subclass gives ℓ, the variance's terms and their scales."""

    cell_divisor = 1

    def local_vol(self, spots: Array, t: float) -> Array:
        """Return ℓ(S, t), the spot's absolute volatility at the variance 1."""
        raise NotImplementedError

    def variance_terms(self, v: Array, *, in_log: bool) -> tuple[Array | float, Array | float, Array]:
        """Return ``a22`` and ``b2`` of `forms.stochastic_vol_operator`, and ``cross``, all for ℓ = 1."""
        raise NotImplementedError

    def widths_at(self, spot: float) -> tuple[float, float]:
        """Return the standard deviation of log S from a spot, and the width to which a kink there spreads."""
        raise NotImplementedError

    def diffusion_range(self, spots: Array, tail_exponent: float) -> tuple[Array, Array]:
        """Return the `path_range` that the spots would have without drift and dividends."""
        raise NotImplementedError

    def variance_ends(self, tail_exponent: float) -> Array:
        """Return the range that v leaves with a probability of about e^(−`tail_exponent`)."""
        raise NotImplementedError

    def variance_nodes(self, ends: Array, density: float, shrink: float, cells: int | None = None) -> Array:
        """Return the nodes in v between two ends.

        `shrink` divides the width of the grading. There are `cells` cells if that is given, and otherwise
        `density` scales their number.
        """
        raise NotImplementedError

    @cached_property
    def deviation(self) -> float:  # type: ignore[override]
        """The standard deviation of log S: the smaller of those from the strike and from the highest spot."""
        levels = self.scale, float(self.starts[:, 0].max()) or self.scale
        return min(self.widths_at(level)[0] for level in levels) if self.maturity else 0.0

    @cached_property
    def centre(self) -> Array:
        """The strike, at a typical variance."""
        return np.array([self.scale, self.typical_variance()])

    @property
    def deviations(self) -> Array:
        """The spot's standard deviation, in its logarithm if that is the coordinate."""
        return np.array([self.deviation * (1.0 if self.lognormal[0] else self.scale)])

    @property
    def drifts(self) -> Array:
        """How far the logarithm of the forward moves."""
        return np.array(
            [np.ptp(self.growth_range[0]) + math.log(self._before_dividends(self.scale) / self.scale)]
        )

    @cached_property
    def levels(self) -> list[float]:
        """The kinks of the payoff and the barriers, in order."""
        kinks = [level for _, _, level in self.lines]
        return sorted(
            level for level in (*kinks, *(self.barrier.levels if self.barrier else ())) if level > 0
        )

    def _before_dividends(self, spot: float) -> float:
        for _, paid in sorted(self.schedule.dividends.items(), reverse=True):
            for dividend in reversed(paid):
                spot = dividend.before(spot)
        return spot

    def path_range(self, spots: Array, tail_exponent: float) -> tuple[Array, Array]:
        """Return for each spot the lowest and the highest level that its paths get to.

        They go further with a probability of about e^(−`tail_exponent`). The lowest may be 0.
        """
        least, most = np.exp(self.growth_range[0])
        low = self.diffusion_range(spots * least, tail_exponent)[0]
        for _, paid in sorted(self.schedule.dividends.items()):
            for dividend in paid:
                low = dividend.after(low)
        # A martingale passes e^λ times its start with a probability of at most e^(−λ).
        high = np.minimum(
            self.diffusion_range(spots * most, tail_exponent)[1], spots * most * math.exp(tail_exponent)
        )
        return low, high

    def spot_ends(self, spots: Array, tail_exponent: float) -> Array:
        """Return the ends of a domain about some spots, before any barrier."""
        spots = np.where(spots > 0, spots, self.scale)
        low, high = self.path_range(np.array([spots.min(), spots.max()]), tail_exponent)
        # A martingale at e^(−λ) times the lowest kink gets back to it with a probability below e^(−λ).
        lowest = min(self.levels, default=self.scale) * math.exp(
            -tail_exponent - np.ptp(self.growth_range[0])
        )
        lowest = min(lowest, spots.min() * math.exp(-_ROOM_BELOW))
        return np.array([low[0] if low[0] > lowest else lowest * self.lognormal[0], high[1]])

    def spot_ranges(self, states: Array, tail_exponent: float) -> Array:
        """Return, as rows, the range in which the spot stays, and the range of the states' variances."""
        return np.array(
            [self.spot_ends(states[:, 0], tail_exponent), [states[:, 1].min(), states[:, 1].max()]]
        )

    def default_box(self) -> Array:
        """Return the ends of the spot and of the variance, as rows."""
        spots = np.append(self.starts[self.starts[:, 0] > 0, 0], self.scale)
        low, high = self.spot_ends(spots, _TAIL_EXPONENT)
        high = np.clip(high, *spots.max() * np.exp([_MIN_MARGIN, _MAX_UPPER_MARGIN]))
        bottom, top = self.variance_ends(_TAIL_EXPONENT)
        variances = [bottom * self.lognormal[1], max(top, 2 * self.starts[:, 1].max())]
        return np.array([[min(low, spots.min() * math.exp(-_MIN_MARGIN)), high], variances])

    def needs_data(self, ends: Array) -> Array:
        """Tell which facets need a condition: all but those on which the variance is 0."""
        return ~(ends[..., 1] == 0).all(axis=1)

    def spot_foci(self) -> list[Focus]:
        """Return where a mesh has to be fine in log S: on the paths of the kinks, and at the barriers."""
        least, most = self.growth_range[0] - self.log_growth(self.maturity)[0]
        foci = [
            Focus(
                math.log(kink) + least, math.log(self._before_dividends(kink)) + most, self.widths_at(kink)[1]
            )
            for kink in [level for _, _, level in self.lines if level > 0] or [self.scale]
        ]
        # A kink that a dividend or the drift has moved has spread too, so it needs no fine cells all the way.
        foci = [focus._replace(width=max(focus.width, (focus.high - focus.low) / 8)) for focus in foci]
        for level in self.barrier.levels if self.barrier else ():
            share = min(_WIDTH_AT_A_BARRIER, math.sqrt(self.schedule.watch_gap) / 2)
            foci.append(Focus(math.log(level), math.log(level), share * self.widths_at(level)[1]))
        return foci

    def spot_nodes(
        self,
        ends: Array,
        foci: list[Focus],
        density: float,
        least_density: float,
        *,
        shrink: float = 1.0,
        lines: Sequence[float] = (),
        cells: int | None = None,
    ) -> Array:
        """Return spots graded in log S, with nodes on the kinks and on the log spots `lines`.

        A domain that starts at 0 gets one more cell there, which `shrink` shortens. The price has fractional
        powers of S near 0, and they matter more when more paths are absorbed.
        """
        lowest = min([ends[1], self.scale, *self.levels])
        low = ends[0] or _FIRST_CELL * lowest / shrink / np.clip(self.widths_at(lowest)[0], 1.0, 10.0) ** 2
        anchors = anchors_within(
            math.log(low), math.log(ends[1]), [*lines, *(math.log(k) for k in self.kinks(0) if k > 0)]
        )
        spots = np.exp(graded_axis(foci, anchors, cells=cells, density=density, least_density=least_density))
        spots[[0, -1]] = low, ends[1]
        return spots if ends[0] else np.append(0.0, spots)

    def graded_axes(self, box: Array, cells: int) -> list[Array]:
        """Return the spots and the variances of a tensor grid, with a quarter fewer cells in the variance."""
        spots = self.spot_nodes(box[0], self.spot_foci(), 1.0, 0.5, cells=max(cells - (not box[0, 0]), 1))
        return [spots, self.variance_nodes(box[1], 1.0, 1.0, max(3 * cells // 4, 1))]


@cell_form.register
def stochastic_vol_form(
    problem: StochasticVolProblem, equation: TwoFactorEquation, fit: CellFit, t: float
) -> WeakForm:
    """Return the weak form. ℓ and ℓ² are interpolated apart, so a price linear in S stays exact at S = 0."""
    in_log = 0 in equation.logarithms
    sampled_spots = equation.state(fit.samples)[..., 0]
    spots, v = np.moveaxis(equation.state(fit.points), -1, 0)
    vol = problem.local_vol(sampled_spots, t) / (sampled_spots if in_log else 1.0)
    a22, b2, cross = problem.variance_terms(v, in_log=1 in equation.logarithms)
    a11 = v / 2 * fit.values(vol**2)
    rate = float(problem.rate(t))
    carry = rate - float(problem.yields[0](t))
    keywords = {
        "a11": a11,
        "cross": cross * fit.values(vol),
        "a22": a22,
        "b1": (carry - a11 if in_log else carry * spots) - v / 2 * fit.slopes(vol**2, 0),
        "b2": b2 - cross * fit.slopes(vol, 0),
    }
    return WeakForm(forms.stochastic_vol_operator, {**keywords, "rate": rate, "power": equation.power})
