"""An option under `BlackScholes` with a volatility that depends on gamma."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from ...contracts.option import Option
from ...errors import InputError
from ...pde.derivatives import Derivatives
from ...pde.posing import register_variant
from ...pde.system import Term
from ...stepping.contract import Contract, further_terms
from ...stepping.interval_layer import IntervalLayer
from ...util.arrays import Array
from ..black_scholes.market import held_theta
from ..black_scholes.model import BlackScholes
from ..black_scholes.problem import BlackScholesProblem
from .base import NONLINEAR_VOL, NonlinearVol
from .convexity import dividend_exceeds_spot, gamma_sign, true_kinks
from .diffusion_law import DiffusionLaw
from .term import GammaTerm

# All are empirical.
_NO_VOL = 1e-12
"""A user's volatility below this counts as 0."""
_ITERATIONS = 6
"""The fixed-point iterations that find `widening`."""
_MAX_WIDENING = 30.0


class NonlinearProblem(BlackScholesProblem):
    """V_t + ½σ²(S, t, V_SS) S² V_SS + (r − q) S V_S − r V = 0.

    The inherited coefficients are those of a linear problem of about the same width. The rest of the
    diffusion is a further term.
    """

    further_terms = frozenset([NONLINEAR_VOL])
    nonlinear = True

    def __init__(
        self, option: Option, model: BlackScholes, states: Array, typical: Array | None = None
    ) -> None:
        super().__init__(option, model, states, typical)
        assert isinstance(model.vol, NonlinearVol)
        self.nonlinear_vol = model.vol
        self.steady = model.vol.homogeneous and not self.curves
        self.sampled = not self.steady

    @cached_property
    def widening(self) -> float:
        """A rough factor by which the gamma of the payoff raises the volatility.

        Gamma is estimated by the payoff's second difference over one standard deviation. That deviation
        depends on the factor, which is therefore found by iteration.
        """
        vol = self.nonlinear_vol
        t = self.maturity / 2
        spots = np.array([kink for kink in self.payoff.kinks if kink > 0] or [self.scale])
        plain = float(np.max(vol(spots, t)))
        factor = 1.0
        if not plain * t or vol.linear_vol(1) is not None or vol.linear_vol(-1) is not None:
            return factor
        for _ in range(_ITERATIONS):
            step = min(factor * plain * math.sqrt(self.maturity), 0.5)
            below, at, above = self.payoff(spots * (1 + step * np.array([[-1], [0], [1]])))
            # Half the second difference is roughly a kink's mean gamma over the option's life.
            variance = DiffusionLaw(self, vol)(spots, t, (below - 2 * at + above) / (2 * step * step))
            factor = min(max(math.sqrt(factor * math.sqrt(variance.value.max()) / plain), 1.0), _MAX_WIDENING)
        return factor

    def vol(self, spot: Any, t: Any) -> Any:
        """Return the volatility of the linear part."""
        return self.widening * super().vol(spot, t)

    def linear(self, vol: Any) -> BlackScholesProblem:
        """Return the same contract under a volatility that does not depend on gamma."""
        model = dataclasses.replace(self.model, vol=vol)
        return BlackScholesProblem(self.option, model, self.states, np.array([self.scale]))

    def law_on(self, domain: tuple[float, float], own_data: bool = False) -> DiffusionLaw:
        """Return the diffusion on a domain.

        `own_data` says that the user has given a source or boundary data, so that the sign of gamma is
        unknown.
        """
        law = DiffusionLaw(self, self.nonlinear_vol, 0 if own_data else gamma_sign(self, domain))
        if self.nonlinear_vol.linear_vol(law.sign) is None:
            law.check_kinks(domain)
        return law

    def needs_monotone(self, domain: tuple[float, float], own_data: bool) -> bool:
        """Tell whether the scheme has to be monotone: the data are rough, and gamma may take both signs."""
        rough = self.barrier or self.option.exercise or dividend_exceeds_spot(self, domain)
        if self.nonlinear_vol.linear_vol(0) is not None or not (rough or true_kinks(self.payoff, domain)):
            return False
        return not self.law_on(domain, own_data).sign

    def theta(self, spots: Array, t: float | Array, value: Array, delta: Array, gamma: Array) -> Array:
        """Return dV/dt as the pricing equation gives it, where the option is held."""
        positive = np.maximum(spots, 1e-12 * self.scale)
        variance = DiffusionLaw(self, self.nonlinear_vol)(positive, float(t), spots * (spots * gamma)).value
        vol = np.sqrt(np.maximum(variance, 0.0))
        return held_theta(spots, (value, delta, gamma), self.rate(t), self.carry(t), vol)

    def check_range(self) -> None:
        """Refuse numbers whose exponentials leave double precision."""
        self.linear(float(np.max(self.nonlinear_vol(self.scale, self.maturity)))).check_range()

    def check_solvable(self) -> None:
        """Refuse a problem without diffusion."""
        times = np.linspace(0, self.maturity, 33)[1:]
        if np.max(self.nonlinear_vol(self.scale, times)) > (0 if self.nonlinear_vol.homogeneous else _NO_VOL):
            return
        if self.nonlinear_vol.homogeneous:
            self.linear(0.0).check_solvable()
        raise InputError(
            f"vol is 0 at spot {self.scale:g} where gamma is 0, which leaves no length from which to find "
            "a mesh; give it a small positive floor"
        )

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Raise `InputError`, since there is no closed form."""
        raise InputError(
            "there is no closed form here under a nonlinear vol; use price(), or give closed_form the one "
            "vol that holds while gamma keeps its sign"
        )

    def parameter_size(self, parameter: str) -> float:
        """Return how far the volatility is from 0, or the rate when it is furthest from 0."""
        return self.nonlinear_vol.room_below if parameter == "vol" else super().parameter_size(parameter)

    def shifted(self, parameter: str, shift: float) -> BlackScholesProblem:
        """Return the problem with its "rate" or its "vol" moved in parallel."""
        if parameter != "vol":
            return super().shifted(parameter, shift)
        return self.with_model(dataclasses.replace(self.model, vol=self.nonlinear_vol.shifted(shift)))


@further_terms.register(NonlinearProblem)
def _(problem: NonlinearProblem, contract: Contract[IntervalLayer]) -> tuple[Term, ...]:
    first = contract.layers[0]
    given = first.equation.domain, first.has_own_data or first.equation.source is not None
    return (GammaTerm(problem.law_on(*given), contract.layers, monotone=problem.needs_monotone(*given)),)


register_variant(BlackScholes, lambda model: model.further_terms == (NONLINEAR_VOL,), NonlinearProblem)
