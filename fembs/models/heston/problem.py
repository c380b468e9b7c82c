"""An option under Heston's model: its domain, mesh, weak form and closed form."""

import math

import numpy as np

from ...contracts.option import Option
from ...contracts.payoffs import StrikePayoff
from ...fem import forms
from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...mesh.grading import Focus, graded_axis, graded_in_log
from ...pde.derivatives import Derivatives
from ...pde.posing import register
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..asset_problem import SpotAndVarianceProblem
from ..constant_carry import ConstantCarryProblem
from .formula import lewis_integral
from .model import Heston
from .scales import finest_detail, log_spot_margins, log_spot_range, variance_range

# All are empirical.
_LEAST_FELLER = 1e-3
"""A smaller Feller ratio is raised to this, which keeps the weight integrable."""
_VARIANCE_DEVIATIONS = 5.0
_TAIL_EXPONENT = 12.0
"""The spot leaves the default domain of `solve` with a probability of e to minus this power."""
_MIN_MARGIN = 0.7
"""In log S, so that a default domain holds half to twice the spots."""
_MAX_UPPER_MARGIN = 6.0
"""In log S, so that a call's values stay moderate on the domain."""


def weight_power(model: Heston) -> float:
    """Return the exponent of v in the weight, which is 0 unless Feller's condition fails."""
    return min(max(model.feller, _LEAST_FELLER), 1.0) - 1


class HestonProblem(SpotAndVarianceProblem, ConstantCarryProblem):
    """An option under `Heston`."""

    model: Heston
    lognormal = (True, False)
    formula_is_slow = True

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        self.variance = self.model.v0
        self.weight_power = weight_power(self.model)
        european = option.exercise is None and option.barrier is None
        self.has_formula = european and isinstance(option.payoff, StrikePayoff)

    def typical_variance(self) -> float:
        """Return the larger of today's variance and the long-run one."""
        return max(self.model.v0, self.model.theta)

    def default_box(self) -> Array:
        """Return the ends of the spot and of the variance, as rows."""
        model = self.model
        maturity = self.maturity
        starts = self.starts
        margins = log_spot_range(model, maturity, _TAIL_EXPONENT) + abs(model.carries[0]) * maturity
        down, up = np.maximum(margins, _MIN_MARGIN)
        levels = [*np.where(starts > 0, starts, self.scale)[:, 0], self.scale]
        top = max(variance_range(model, maturity, _VARIANCE_DEVIATIONS)[1], 2 * starts[:, 1].max())
        highest = max(levels) * math.exp(min(up, _MAX_UPPER_MARGIN))
        return np.array([[min(levels) * math.exp(-down), highest], [0.0, top]])

    def spot_and_variance_foci(self) -> tuple[list[Focus], list[Focus]]:
        """Return where a mesh has to be fine, in log S and in v."""
        model = self.model
        maturity = self.maturity
        width, low_variance = finest_detail(model, maturity)
        carry = model.carries[0] * maturity
        total = model.total_variance(maturity)
        kinks = [math.log(level) for _, _, level in self.lines] or [math.log(self.scale)]
        foci = [Focus(x - max(carry, 0), x + max(-carry, 0) + width**2 / 2, width) for x in kinks]
        if self.barrier:
            # At v = 0 nothing diffuses, so the corner with a barrier is singular.
            layer = min(width, total / max(abs(carry), 1e-300)) / 4
            foci += [Focus(math.log(level), math.log(level), layer) for level in self.barrier.levels]
            low_variance /= 8
        return foci, [Focus(0.0, 0.0, low_variance)]

    def graded_axes(self, box: Array, cells: int) -> list[Array]:
        """Return the spots and the variances of a tensor grid, with a quarter fewer cells in the variance."""
        spot_foci, variance_foci = self.spot_and_variance_foci()
        variances = graded_axis(variance_foci, box[1], cells=max(3 * cells // 4, 1))
        return [graded_in_log(box[0], spot_foci, self.kinks(0), cells), variances]

    def spot_ranges(self, states: Array, tail_exponent: float) -> Array:
        """Return, as rows, the range in which the spot stays, and the range of the states' variances."""
        down, up = log_spot_margins(self.model, self.maturity, tail_exponent)
        spots = np.where(states > 0, states, self.scale)
        return np.c_[spots.min(axis=0), spots.max(axis=0)] * np.exp([[-down, up], [0.0, 0.0]])

    def _exact_derivatives(self, states: Array, tau: float) -> Derivatives:
        return lewis_integral(self, self.model, states, tau)


def heston_form(model: Heston, equation: TwoFactorEquation, rate: float, carry: float) -> WeakForm:
    """Return the operator's form at the rates r and r − q."""
    numbers = {name: getattr(model, name) for name in ("kappa", "theta", "correlation")}
    numbers.update(rate=rate, carry=carry, xi=model.vol_of_vol, power=equation.power)
    return WeakForm(
        forms.heston_log_operator if equation.coordinates == "log" else forms.heston_spot_operator, numbers
    )


@cell_form.register
def _(problem: HestonProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    return heston_form(problem.model, equation, problem.model.rate, problem.model.carries[0])


register(Heston, HestonProblem)
