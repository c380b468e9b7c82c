"""The nonlinear diffusion ½σ²(x) x of one problem, in the cash gamma x = S²Γ, and its well-posedness."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...pde.sampling import after_today
from ...util.arrays import Array
from ..black_scholes.market import LognormalProblem
from .base import NonlinearVol, Variance
from .convexity import true_kinks

# All are empirical.
_NEGLIGIBLE = 1e-6
"""Below this fraction of the contract's size, a cash gamma's sign may be an error of the discretisation."""
_SLOPE_ROUNDING = 1e-6
"""A slope counts as negative only if it is below minus this fraction of the variance."""
_AT_A_KINK = np.geomspace(1e-5, 1e7, 481)
"""The cash gammas at which well-posedness is checked for a kink, as multiples of its spot."""
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class DiffusionLaw:
    """A nonlinear volatility, applied to one problem.

    `sign` is 1 or −1 if gamma is known to have that sign, and otherwise 0. A gamma of the opposite sign is
    then an error of the discretisation, and gets the variance of a gamma of 0.
    """

    problem: LognormalProblem
    vol: NonlinearVol
    sign: int = 0

    def __call__(
        self, spots: Array, t: float, cash_gamma: Array, compounding: float | None = None
    ) -> Variance:
        """Return σ² and its slope. `compounding`, from t to maturity, is found if it is not given."""
        maturity = self.problem.maturity
        if compounding is None:
            compounding = 1 / self.problem.discount(t, maturity)
        if self.sign:
            cash_gamma = (np.maximum if self.sign > 0 else np.minimum)(cash_gamma, self.sign * _NEARLY_ZERO)
        return self.vol.variance(spots, t or float(after_today(t, maturity)), cash_gamma, compounding)

    @property
    def least_slope(self) -> float:
        """A lower bound on the slope."""
        return self.vol.least_slope(self.sign)

    def is_curved(self, cash_gamma: Array, noise: Array | float = 0.0) -> Array:
        """Tell which cash gammas are clearly not 0."""
        return np.abs(cash_gamma) > _NEGLIGIBLE * self.problem.scale + noise

    def check(
        self, spots: Array, t: float, cash_gamma: Array, variance: Variance, noise: Array | float = 0.0
    ) -> None:
        """Refuse a solution at whose gamma σ²Γ does not increase. Cash gammas below `noise` are ignored."""
        falls = variance.slope < -_SLOPE_ROUNDING * np.abs(variance.value)
        if not self.vol.may_degenerate:
            falls = variance.slope <= 0
        falls &= self.is_curved(cash_gamma, noise)
        if falls.any():
            first = falls.argmax()
            spot = spots[first]
            raise self._ill_posed(
                f"at spot {spot:g} and time {t:g} the solution", cash_gamma[first] / spot**2
            )

    def check_kinks(self, domain: tuple[float, float]) -> None:
        """Refuse a payoff with a kink or a jump, if σ²Γ does not increase all the way to its gamma."""
        for kink, signs in true_kinks(self.problem.payoff, domain).items():
            for sign in sorted(signs):
                cash_gamma = sign * kink * _AT_A_KINK
                variance = self(np.full(len(cash_gamma), kink), self.problem.maturity, cash_gamma)
                product = variance.value * np.abs(cash_gamma)
                falls = np.diff(product) < -_SLOPE_ROUNDING * np.abs(product[1:])
                if not self.vol.may_degenerate:
                    falls |= variance.slope[1:] <= 0
                if falls.any():
                    gamma = cash_gamma[falls.argmax() + 1] / kink**2
                    raise self._ill_posed(f"at its kink at {kink:g} the payoff", gamma)

    def _ill_posed(self, subject: str, gamma: float) -> InputError:
        remedy = (
            "cap the vol so that it does, or smooth the payoff"
            if self.vol.may_degenerate
            else "take a number below 1, or a contract whose gamma has the other sign"
        )
        return InputError(
            f"the equation is ill-posed under vol = {self.vol!r}: {subject} reaches a gamma of {gamma:.3g}, "
            f"where the variance times gamma does not increase with gamma; {remedy}"
        )
