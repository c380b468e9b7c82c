"""The escrowed dividend model, as a local volatility of the real spot.

The spot is S = X + D(t). The escrow D is the value of the cash dividends that are still to come before
maturity, and dX = (r − q) X dt + σ(X, t) X dW. The escrow grows at r − q too, so between dividends

    dS = (r − q) S dt + σ(S − D, t) (S − D) dW,

and S drops as it does in the spot model. Only the diffusion differs: exercise, barriers and the far field
stay as they are.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...pde.coordinates import Coordinates
from ...pde.derivatives import Derivatives
from ...pde.posing import register_variant
from ...util.arrays import Array
from .model import ESCROWED_DIVIDENDS, BlackScholes
from .problem import BlackScholesProblem

_LEAST_SHARE = 1e-8
"""A user's volatility is called at no less than this share of the spot, since it may be singular at 0."""


class EscrowedProblem(BlackScholesProblem):
    """An option under `BlackScholes` with cash dividends in escrow."""

    further_terms = frozenset([ESCROWED_DIVIDENDS])
    can_be_wiped_out = False

    @property
    def has_local_vol(self) -> bool:
        """True: the volatility of the real spot falls to 0 at the escrow."""
        return True

    @property
    def vol_breaks(self) -> Sequence[float]:
        """The times at which the escrow jumps or bends."""
        return (*self.schedule.dividends, *self.rate.breaks, *self.dividend_yield.breaks)

    @cached_property
    def _escrows(self) -> tuple[Array, Array]:
        """The dividend dates, and the escrow before each and after the last, discounted to today at r − q."""
        dates = sorted(self.schedule.dividends)
        escrows = [0.0]
        for date, growth in zip(
            dates[::-1], np.exp(self.log_growth(0.0, np.array(dates)))[::-1], strict=True
        ):
            escrow = escrows[-1] * growth
            for dividend in reversed(self.schedule.dividends[date]):
                escrow = dividend.before(escrow)
            escrows.append(escrow / growth)
        return np.array(dates), np.array(escrows[::-1])

    def escrow(self, t: float | Array, *, before: bool = False) -> Any:
        """Return D(t): after any dividends of that date, or `before` them."""
        dates, escrows = self._escrows
        return escrows[dates.searchsorted(t, "left" if before else "right")] * np.exp(self.log_growth(0.0, t))

    def escrow_rho(self, t: float) -> float:
        """Return ∂D/∂r before any dividends at t. It is minus the sum of present value × time to payment."""
        rho = 0.0
        growth = float(np.exp(self.log_growth(0.0, t)))
        for date in sorted((date for date in self.schedule.dividends if date >= t), reverse=True):
            per_cash = (t - date) * growth * float(np.exp(-self.log_growth(0.0, date)))
            for dividend in reversed(self.schedule.dividends[date]):
                rho = (rho + per_cash * dividend.cash) / (1 - dividend.fraction)
        return rho

    def vol(self, spot: Any, t: Any) -> Any:
        """Return the volatility of the real spot. No path gets below the escrow, and there it is 0."""
        risky = np.maximum(spot - self.escrow(t), 0.0)
        vol = super().vol(np.maximum(risky, _LEAST_SHARE * np.asarray(spot)), t)
        return vol * risky / np.maximum(spot, np.finfo(float).tiny)

    def without_cash(self) -> BlackScholesProblem:
        """Return the same option on X, which pays only the proportional dividends."""
        dividends = [dataclasses.replace(each, cash=0.0) for each in self.model.dividends if each.fraction]
        model = dataclasses.replace(self.model, dividends=dividends)
        return BlackScholesProblem(self.option, model, self.states[:0], np.array([self.scale]))

    def check_spots(self, spots: Array, t: float = 0.0) -> None:
        """Refuse spots that leave nothing beside the escrow."""
        escrow = float(self.escrow(t, before=True))
        if escrow and len(spots) and spots.min() <= escrow:
            raise InputError(
                f"spot {spots.min():g} is not above {escrow:g}, the present value of the cash dividends up "
                "to maturity, which the escrowed model sets aside; check the dividends, or use "
                "dividend_model 'spot'"
            )

    def check_range(self) -> None:
        """Refuse numbers that are out of range."""
        super().check_range()
        self.check_spots(self.states)

    def check_solvable(self) -> None:
        """Refuse a volatility of 0, and spots below the escrow."""
        super().check_solvable()
        self.check_spots(self.states)

    def coordinates(self, name: str) -> Coordinates:
        """Return the coordinates with this name."""
        if name == "heat":
            raise InputError(
                "with escrowed dividends the spot is not lognormal, so coordinates 'heat' do not give the "
                "heat equation; use 'log' or 'spot'"
            )
        return super().coordinates(name)

    @property
    def lognormal_at_maturity(self) -> bool:
        """Whether the volatility is constant and the rates are known exactly."""
        return not callable(self.model.vol) and self.exact_rates

    def lognormal_part(self, spots: Array, t: float) -> Array:
        """Return X before any dividends at t."""
        return np.maximum(spots - self.escrow(t, before=True), 0.0)

    def formula_sensitivities(self, exact: Derivatives, t: float) -> tuple[Array, ...]:
        """Return vega and rho. A higher rate shrinks the escrow, and so raises X."""
        t = self.schedule.date_at(self.maturity - t)
        self.check_spots(self.states, t)
        vega, rho = super().formula_sensitivities(exact, t)
        return vega, rho - exact.gradient[:, 0] * self.escrow_rho(t)


register_variant(BlackScholes, lambda model: ESCROWED_DIVIDENDS in model.further_terms, EscrowedProblem)
