"""An option under Bates's model, which is Heston's model with jumps."""

import math
from functools import cached_property

from ...contracts.option import Option
from ...errors import InputError
from ...fem.cells.weak_form import CellFit, cell_form
from ...fem.forms import WeakForm
from ...mesh.grading import Focus
from ...pde.derivatives import Derivatives
from ...pde.posing import register_variant
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array
from ..heston.model import Heston
from ..heston.problem import HestonProblem, heston_form
from .base import JumpLaw
from .problem import check_jump_variance
from .tails import Tails

# Both are empirical.
_DOMAIN_EXPONENT = 14.0
"""The tail exponent of the default domain of `solve`."""
_MAX_UPPER_MARGIN = 6.0
"""In log S, so that a call's values stay moderate on the domain."""


class WithJumps(TwoFactorProblem):
    """What jumps add to a problem under `Heston`."""

    model: Heston
    deviation: float
    further_terms = frozenset(["jumps"])

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        if not self.law.finite_activity:
            raise InputError(
                "jumps under Heston must have finite activity, which CGMY with Y >= 0 has not; use "
                "MertonJumps, KouJumps or an integrable density"
            )
        check_jump_variance(self.law, self.maturity)

    @property
    def law(self) -> JumpLaw:
        """The jumps."""
        assert self.model.jumps is not None
        return self.model.jumps

    @cached_property
    def tails(self) -> Tails:
        """Bounds on the move of log S, as if the variance kept to its mean."""
        return Tails(self.law, self.maturity, self.deviation)

    @property
    def jump_drift(self) -> float:
        """How far the compensator moves a kink over the option's life."""
        return self.maturity * self.law.drift(self.deviation)

    def drifted(self, foci: list[Focus]) -> list[Focus]:
        """Stretch the foci of the kinks, which come first in the list, along the compensator's drift."""
        kinks = len(self.lines) or 1
        drift = self.jump_drift
        moved = [Focus(low - max(drift, 0), high - min(drift, 0), width) for low, high, width in foci[:kinks]]
        return moved + foci[kinks:]

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Raise `InputError`, since there is no closed form."""
        raise InputError("there is no closed form here for a model with jumps; use price()")


class BatesProblem(WithJumps, HestonProblem):
    """An option under plain `Heston` with jumps.

    Its weak form holds the local part of the jumps, and `CellJumpTerm` holds the rest.
    """

    model: Heston

    def _read_terms(self, option: Option) -> None:
        super()._read_terms(option)
        self.has_formula = False

    def default_box(self) -> Array:
        """Return the ends of the spot and of the variance, as rows."""
        box = super().default_box()
        margin = self.tails.round_trip(_DOMAIN_EXPONENT)
        levels = [*self.starts[self.starts[:, 0] > 0, 0], self.scale]
        box[0, 0] = min(box[0, 0], min(levels) * math.exp(-margin))
        box[0, 1] = max(box[0, 1], max(levels) * math.exp(min(margin, _MAX_UPPER_MARGIN)))
        return box

    def spot_and_variance_foci(self) -> tuple[list[Focus], list[Focus]]:
        """Return where a mesh has to be fine, in log S and in v."""
        foci, corner = super().spot_and_variance_foci()
        return self.drifted(foci), corner


@cell_form.register
def _(problem: BatesProblem, equation: TwoFactorEquation, fit: CellFit, t: float) -> WeakForm:
    model = problem.model
    local = problem.law.local_part
    return heston_form(model, equation, model.rate + local.intensity, model.carries[0] - local.drift)


register_variant(Heston, lambda model: model.jumps is not None and model.plain, BatesProblem)
