"""An option on two lognormal assets: its domain, mesh, weak form and closed forms."""

import math
from functools import cached_property

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import Call, Put
from ...contracts.two_asset_payoffs import BestOf, Spread, TwoFactorPayoff, WorstOf
from ...errors import InputError
from ...fem import forms
from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...mesh.grading import Focus, graded_in_log
from ...pde.derivatives import Derivatives
from ...pde.posing import register
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..constant_carry import ConstantCarryProblem
from .formula import margrabe_or_stulz
from .model import TwoAssets

# All are empirical.
_DEVIATIONS = 5.0
"""The margin of the default domain of `solve`, in standard deviations."""
_MIN_MARGIN = 0.7
"""In log S, so that a default domain holds half to twice the spots."""
_MAX_MARGIN = 100.0
"""In log S. A problem that needs more is refused."""


def check_terms(option: Option) -> None:
    """Refuse a payoff of one spot, and a barrier."""
    payoff = option.payoff
    if not isinstance(payoff, TwoFactorPayoff):
        raise InputError(
            f"the payoff {payoff!r:.80} is of one spot, but the model has two; wrap it in Spread, "
            "Basket, BestOf or WorstOf, or use TwoAssetPayoff(function)"
        )
    if option.barrier:
        raise InputError(
            "a Barrier watches one spot, so it does not apply to two assets; solve on a mesh that ends "
            "at the barrier, with boundary={name: KnockOut()}"
        )


class TwoAssetProblem(ConstantCarryProblem):
    """An option under `TwoAssets`."""

    model: TwoAssets
    lognormal = (True, True)
    side_names = ("s1-min", "s1-max", "s2-min", "s2-max")
    axis_names = ("spot $S_1$", "spot $S_2$")

    def _read_terms(self, option: Option) -> None:
        check_terms(option)
        payoff = option.payoff
        super()._read_terms(option)
        self.has_formula = (
            option.exercise is None
            and isinstance(payoff, Spread | BestOf | WorstOf)
            and isinstance(payoff.payoff, Call | Put)
            and not (isinstance(payoff, Spread) and payoff.payoff.strike)
        )

    @cached_property
    def starts(self) -> Array:
        """The user's spots, or else a point on each kink."""
        if len(self.states):
            return self.states
        levels = [abs(c) / (abs(a + b) or abs(a) / 10) for a, b, c in self.lines if c]
        return np.outer(levels or [self.scale], [1.0, 1.0])

    def takes_far_field(self, ends: Array) -> Array:
        """Return that all facets take the far field by default."""
        return np.ones(len(ends), dtype=bool)

    def _extent(self, states: Array) -> Array:
        spots = np.where(states > 0, states, self.scale)
        return np.c_[spots.min(axis=0), spots.max(axis=0)]

    def default_box(self) -> Array:
        """Return the ends of both spots, as rows."""
        deviations = np.array(self.model.vols) * math.sqrt(self.maturity)
        margins = deviations * (_DEVIATIONS + deviations / 2) + abs(self.model.carries) * self.maturity
        if margins.max() > _MAX_MARGIN:
            raise InputError(f"vol * sqrt(maturity) = {deviations.max():g} needs too wide a domain")
        return self._extent(self.starts) * np.exp(np.outer(np.maximum(margins, _MIN_MARGIN), [-1, 1]))

    def graded_axes(self, box: Array, cells: int) -> list[Array]:
        """Return the spots of a tensor grid that is graded towards the starts."""
        vols = self.model.vols
        logs = np.log(self._extent(self.starts))
        widths = 2 * np.maximum(vols, 0.2 * max(vols)) * math.sqrt(self.maturity)
        return [
            graded_in_log(box[k], [Focus(logs[k, 0], logs[k, 1], widths[k])], self.kinks(k), cells)
            for k in (0, 1)
        ]

    def spot_ranges(self, states: Array, tail_exponent: float) -> Array:
        """Return, as rows, the ranges that the spots leave with a probability of e^(−`tail_exponent`)."""
        deviations = np.array(self.model.vols) * math.sqrt(self.maturity)
        margins = (
            deviations * (math.sqrt(2 * tail_exponent) + deviations) + abs(self.model.carries) * self.maturity
        )
        return self._extent(states) * np.exp(np.outer(margins, [-1, 1]))

    def window(self, extent: Array) -> Array:
        """Return the middle three fifths of the mesh, in log S."""
        return np.exp(np.log(extent) @ [[0.8, 0.2], [0.2, 0.8]])

    def _exact_derivatives(self, states: Array, tau: float) -> Derivatives:
        return Derivatives.of_two_factors(margrabe_or_stulz(self.option.payoff, self.model, states, tau))


def two_asset_form(model: TwoAssets, equation: TwoFactorEquation, rate: float, carries: Array) -> WeakForm:
    """Return the operator's form at the rates r and r − qᵢ."""
    (c11, c12), (_, c22) = model.covariance
    numbers = {"c11": c11, "c12": c12, "c22": c22, "rate": rate, "carry1": carries[0], "carry2": carries[1]}
    in_log = equation.coordinates == "log"
    return WeakForm(forms.two_asset_log_operator if in_log else forms.two_asset_spot_operator, numbers)


@cell_form.register
def _(problem: TwoAssetProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    return two_asset_form(problem.model, equation, problem.model.rate, problem.model.carries)


register(TwoAssets, TwoAssetProblem)
