"""Bates's model with a leverage function, curves or discrete dividends."""

import math

from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...mesh.grading import Focus
from ...pde.posing import register_variant
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..heston.extended import ExtendedHestonProblem
from ..heston.model import Heston
from ..stochastic_vol import stochastic_vol_form
from .bates import WithJumps


class ExtendedBatesProblem(WithJumps, ExtendedHestonProblem):
    """An option under that model.

    Its weak form holds the local part of the jumps, and `CellJumpTerm` holds the rest.
    """

    @property
    def has_formula(self) -> bool:  # type: ignore[override]
        """False, since there is no closed form with jumps."""
        return False

    def diffusion_range(self, spots: Array, tail_exponent: float) -> tuple[Array, Array]:
        """Return the range of the diffusion or that of the jumps, whichever is the wider."""
        low, high = super().diffusion_range(spots, tail_exponent)
        down, up = (self.tails.one_way(tail_exponent, upward=upward) for upward in (False, True))
        return low.clip(max=spots * math.exp(-down)), high.clip(min=spots * math.exp(up))

    def spot_foci(self) -> list[Focus]:
        """Return where a mesh has to be fine in log S."""
        return self.drifted(super().spot_foci())


@cell_form.register
def _(problem: ExtendedBatesProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    form, terms = stochastic_vol_form(problem, equation, fit, t)
    local = problem.law.local_part
    stretch = 1.0 if 0 in equation.logarithms else equation.state(fit.points)[..., 0]
    return WeakForm(
        form, {**terms, "b1": terms["b1"] - local.drift * stretch, "rate": terms["rate"] + local.intensity}
    )


register_variant(Heston, lambda model: model.jumps is not None and not model.plain, ExtendedBatesProblem)
