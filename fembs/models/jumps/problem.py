"""An option under the Black-Scholes model with jumps."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...mesh.grading import Focus, merged
from ...pde.coordinates import Coordinates
from ...pde.derivatives import Derivatives
from ...pde.posing import register_variant
from ...pde.scales import NARROWEST
from ...util.arrays import Array
from ..black_scholes.model import BlackScholes
from ..black_scholes.problem import BlackScholesProblem
from ..black_scholes.scales import LognormalScales
from .base import JumpLaw
from .tails import Tails, smoothing_width

# Both are empirical.
_DOMAIN_EXPONENT = 25.0
"""The tail exponent of the default domain of `solve`."""
_LARGEST_DEVIATION = 15.0
"""The limit on the standard deviation that the jumps give to log S."""


def check_jump_variance(law: JumpLaw, maturity: float) -> None:
    """Refuse jumps that move log S too far for a mesh."""
    variance = max(law.variance, -2 * law.drift(math.inf)) * maturity
    if variance > _LARGEST_DEVIATION**2:
        raise InputError(
            f"the jumps spread log S by about {math.sqrt(variance):.3g} over the option's life, and the "
            f"limit is {_LARGEST_DEVIATION:g}; sizes are per unit, so a jump of 10% is 0.1"
        )


class JumpProblem(BlackScholesProblem):
    """An option under `BlackScholes` with jumps.

    Its coefficients hold the local part of the jumps, and `JumpTerm` holds the rest.
    """

    further_terms = frozenset(["jumps"])

    @property
    def law(self) -> JumpLaw:
        """The jumps."""
        assert self.model.jumps is not None
        return self.model.jumps

    @cached_property
    def scales(self) -> "JumpScales":
        """Where the solution has detail, and how far the spot can go."""
        return JumpScales(self)

    def coordinates(self, name: str) -> Coordinates:
        """Return the coordinates of that name. Heat coordinates are refused."""
        if name == "heat":
            raise InputError(
                "with jumps no change of variables gives the heat equation; use coordinates 'log'"
            )
        return super().coordinates(name)

    def relative_terms(self, coordinates: Coordinates, x: Array, t: ArrayLike) -> tuple[Any, Any, Any]:
        """Return ½σ², r − q and r, with the local part of the jumps."""
        diffusion, carry, rate = super().relative_terms(coordinates, x, t)
        local = self.law.local_part
        return diffusion + local.variance / 2, carry - local.drift, rate + local.intensity

    def terms(self, spots: Array, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Return ½σ²S², (r − q) S and r, without the jumps, which have no effect on a price linear in S."""
        diffusion, drift, rate = super().terms(spots, t)
        local = self.law.local_part
        return diffusion, drift + local.drift * spots, rate - local.intensity

    def check_range(self) -> None:
        """Refuse numbers that are out of range."""
        super().check_range()
        check_jump_variance(self.law, self.maturity)

    def check_solvable(self) -> None:
        """Refuse a model with neither diffusion nor jumps."""
        self.check_range()
        if not self.law.variance:
            super().check_solvable()

    @property
    def has_formula(self) -> bool:  # type: ignore[override]
        """False, since there is no closed form with jumps."""
        return False

    def formula(self, states: Array, t: float = 0.0) -> Derivatives:
        """Raise `InputError`, since there is no closed form."""
        raise InputError("there is no closed form here for a model with jumps; use price()")

    def sensitivity_units(self) -> dict[str, float]:
        """Return the changes in the volatility and in the rate that move the price appreciably."""
        maturity = self.maturity or 1.0
        deviation = min(self.scales.deviation, 1.0) if self.maturity else 1.0
        return {"vol": deviation / math.sqrt(maturity), "rate": deviation / max(maturity, deviation)}


class JumpScales(LognormalScales):
    """The length scales in log S. `deviation` is the width to which a kink spreads.

    Attributes
    ----------
    diffusive : float
        σ√T.
    jump_drift : float
        How far the compensator moves a kink over the option's life.
    """

    def __init__(self, problem: JumpProblem) -> None:
        super().__init__(problem)
        self._law = problem.law
        self.diffusive = self.deviation
        self.tails = Tails(problem.law, problem.maturity, self.diffusive)
        self.deviation = self.width_after(1.0)
        self.jump_drift = problem.maturity * problem.law.drift(self.deviation)
        self._rise += max(self.jump_drift, 0.0)
        self._fall += max(-self.jump_drift - self.deviation**2 / 2, 0.0)
        self.drift += abs(self.jump_drift)

    def width_after(self, share: float) -> float:
        """Return the width to which a kink spreads in a share of the option's life."""
        time = share * self._problem.maturity
        return max(smoothing_width(self._law, time, self.diffusive * math.sqrt(share)), NARROWEST)

    def _deviation_at(self, level: float) -> float:
        return max(super()._deviation_at(level), self.deviation if self.diffusive < self.deviation / 2 else 0)

    def travel(self, x: float, deviations: float) -> float:
        """Return the log spot that paths from x pass with the probability e^(−z²/2), for z = `deviations`.

        The sign of z gives the direction.
        """
        distance = self.tails.one_way(deviations**2 / 2, upward=deviations > 0) if deviations else 0.0
        return x + math.copysign(distance + self._local_excess(x, deviations), deviations)

    def _local_excess(self, x: float, deviations: float) -> float:
        """Return how much further a local volatility carries the spot than its value at the strike would."""
        if not self._local or self.diffusive <= NARROWEST:
            return 0.0
        return max(abs(super().travel(x, deviations) - x) - abs(deviations) * self.diffusive, 0.0)

    def domain(self, low: float, high: float, exponent: float) -> tuple[float, float]:
        """Return a domain in log S around [low, high] whose truncation error is e^(−exponent) of the scale.

        The far field is wrong only for paths that go out to an end and come back to a kink or a barrier.
        """
        deviations = math.sqrt(2 * exponent)
        lowest, highest = self.path_range(low, high, deviations)
        first, last = np.clip(np.log(self.outermost_levels), lowest, highest).tolist()
        first = min(first, low)
        last = max(last, high)
        round_trip = self.tails.round_trip(exponent) + self.drift
        if self._problem.payoff.scale is None or not hasattr(self._problem.payoff, "line"):
            # Nothing says that a user's payoff is straight beyond its kinks.
            return max(lowest, first - 3 * round_trip), highest + self.deviation**2
        first -= round_trip + self._local_excess(first, -deviations)
        last += round_trip + self._local_excess(last, deviations)
        return max(first, lowest), min(last, highest)

    def default_domain(self, spots: Array, coordinates: Coordinates) -> tuple[float, float]:
        """Choose a domain that holds the spots, the barriers, and half to twice the strike."""
        problem = self._problem
        levels = [*problem.payoff.kinks, *(problem.barrier.levels if problem.barrier else ()), problem.scale]
        wanted = np.log([level for level in (*levels, *spots) if level > 0])
        low, high = self.domain(wanted.min(), wanted.max(), _DOMAIN_EXPONENT)
        low, high = min(math.exp(low), problem.scale / 2), max(math.exp(high), 2 * problem.scale)
        return 0.0 if coordinates.name == "spot" and (spots == 0).any() else low, high

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        """The places that a mesh has to resolve.

        If jumps are rare, the paths without any leave a kink as narrow as the diffusion alone would.
        """
        foci = list(self._features[0])
        problem = self._problem
        if NARROWEST < self.diffusive < self.deviation / 2 and self._law.finite_activity:
            kinks = [kink for kink in problem.payoff.kinks if kink > 0]
            width = max(self.diffusive, self.deviation / 5)
            if self._law.local_part.intensity * problem.maturity < _DOMAIN_EXPONENT / 2:
                foci += [self._sources(kink, kink, width) for kink in kinks]
        return merged(foci)


register_variant(BlackScholes, lambda model: model.jumps is not None, JumpProblem)
