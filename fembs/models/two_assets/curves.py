"""Two assets whose rate or yields are functions of time."""

import dataclasses
from functools import cached_property

import numpy as np

from ...contracts.option import Option
from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...pde.posing import register_variant
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..carry import CarryProblem, Rate
from .model import TwoAssets
from .problem import TwoAssetProblem, check_terms, two_asset_form


class TwoAssetCurveProblem(CarryProblem):
    """An option under `TwoAssets` with curves, on the domain of the mean rates with a further margin."""

    model: TwoAssets
    lognormal = TwoAssetProblem.lognormal
    side_names = TwoAssetProblem.side_names
    axis_names = TwoAssetProblem.axis_names
    cell_divisor = 2

    def _read_terms(self, option: Option) -> None:
        check_terms(option)
        super()._read_terms(option)
        self.deviation = self.model.deviation(self.maturity)

    def given_yields(self) -> list[Rate]:
        """Return the two yields."""
        return list(self.model.dividend_yields)

    def _with_rates(self, rate: float, yields: list[float]) -> TwoAssets:
        return dataclasses.replace(self.model, rate=rate, dividend_yields=yields)

    @property
    def flat(self) -> TwoAssetProblem:
        """The problem at the mean rates."""
        flat = self.with_mean_rates()
        assert isinstance(flat, TwoAssetProblem)
        return flat.with_payoff(self.payoff)

    @cached_property
    def forward_gaps(self) -> Array:
        """For each asset, the least and the greatest excess of its log forward over that at mean rates."""
        times = self.sampled_times
        gaps = self.log_growth(times) - np.outer(times / self.maturity, self.log_growth(self.maturity))
        return np.c_[gaps.min(axis=0), gaps.max(axis=0)]

    @cached_property
    def starts(self) -> Array:
        """The user's spots, or else a point on each kink."""
        return self.flat.starts

    @cached_property
    def centre(self) -> Array:
        """A pair of positive spots."""
        return np.full(2, self.scale)

    @property
    def deviations(self) -> Array:
        """The larger standard deviation of a log spot, for each asset."""
        return np.full(2, self.deviation)

    @property
    def drifts(self) -> Array:
        """How far each log forward moves."""
        return np.abs(self.growth_range).max(axis=1)

    def needs_data(self, ends: Array) -> Array:
        """Tell which facets need a condition: all but those on which a spot is 0."""
        return self.flat.needs_data(ends)

    def takes_far_field(self, ends: Array) -> Array:
        """Return that all facets take the far field by default."""
        return self.flat.takes_far_field(ends)

    def default_box(self) -> Array:
        """Return the ends of both spots, as rows."""
        return self.flat.default_box() * np.exp(self.forward_gaps)

    def graded_axes(self, box: Array, cells: int) -> list[Array]:
        """Return the spots of a tensor grid that is graded towards the starts."""
        return self.flat.graded_axes(box, cells)

    def spot_ranges(self, states: Array, tail_exponent: float) -> Array:
        """Return, as rows, the ranges that the spots leave with a probability of e^(−`tail_exponent`)."""
        return self.flat.spot_ranges(states, tail_exponent) * np.exp(self.forward_gaps)

    def window(self, extent: Array) -> Array:
        """Return the middle of the mesh."""
        return self.flat.window(extent)


@cell_form.register
def _(problem: TwoAssetCurveProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    rate = float(problem.rate(t))
    return two_asset_form(problem.model, equation, rate, rate - np.array([q(t) for q in problem.yields]))


register_variant(TwoAssets, lambda model: not model.plain, TwoAssetCurveProblem)
