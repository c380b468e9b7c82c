"""`LocalVolSurface`: what a fit returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..util.arrays import Array
from ..util.display import pairs_html, pairs_text
from .smile import DEGREE, Smile

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ForwardCurve:
    """log F(t), which is linear between its times and goes on so after the last."""

    times: Array
    log_forwards: Array

    def __call__(self, t: Array) -> Array:
        """Return log F(t)."""
        slope = np.diff(self.log_forwards[-2:])[0] / np.diff(self.times[-2:])[0]
        return np.interp(t, self.times, self.log_forwards) + slope * np.maximum(t - self.times[-1], 0)


class LocalVolSurface:
    """A local volatility σ(S, t) that `fit_local_vol` has fitted. Give it to `BlackScholes` as ``vol=``.

    Between two quoted maturities it is a positive and smooth function of the log moneyness log(S/F(t)) alone.
    It is flat far from the quotes, and the last of these functions also holds after the last maturity.

    Attributes
    ----------
    spot : float
        Today's spot, with which the forward F(t) starts.
    maturities : ndarray
        The distinct maturities of the fitted quotes, in years.
    quotes : dict of ndarray
        ``strike``, ``maturity`` and ``vol`` in the order of the given rows, and for each row: ``fitted_vol``,
        the implied vol of the surface's price; ``error``, which is that less ``vol``; ``arbitrage``, which
        describes any that the quote has a part in; and ``status``, which is "ok" or why it was left out.
    """

    def __init__(
        self,
        spot: float,
        forward: ForwardCurve,
        maturities: Array,
        smiles: Sequence[Smile],
        quotes: dict[str, Array],
    ) -> None:
        self.spot, self.maturities, self.quotes = spot, maturities, quotes
        self._forward, self._smiles = forward, tuple(smiles)

    @cached_property
    def _joined(self) -> tuple["scipy.interpolate.PPoly", Array, Array]:
        """The smiles side by side as one piecewise polynomial, their end knots, and the shift of each."""
        ends = np.array([smile.knots[[0, -1]] for smile in self._smiles])
        shifts = np.cumsum(np.append(0, ends[:-1, 1] - ends[1:, 0] + 1))
        # Each smile's last knot starts a piece that is constant, and reaches to the next smile.
        pieces = []
        for smile in self._smiles:
            pieces.append(scipy.interpolate.PPoly.from_spline(smile.spline()).c[:, DEGREE:-DEGREE])
            pieces.append(np.append(np.zeros(DEGREE), smile.coefficients[-1])[:, None])
        edges = np.concatenate(
            [smile.knots + shift for smile, shift in zip(self._smiles, shifts, strict=True)]
        )
        return scipy.interpolate.PPoly(np.hstack(pieces), np.append(edges, edges[-1] + 1)), ends, shifts

    def __call__(self, spot: ArrayLike, t: ArrayLike) -> Any:
        """Return σ per root year, at spots in money and times in years that broadcast together."""
        log_vol, ends, shifts = self._joined
        period = np.searchsorted(self.maturities[:-1], t)
        x = np.log(np.maximum(spot, np.finfo(float).tiny)) - self._forward(np.asarray(t))
        return np.exp(log_vol(np.clip(x, ends[period, 0], ends[period, 1]) + shifts[period]))[()]

    @property
    def mean_error(self) -> float:
        """The mean of the absolute vol errors of the fitted quotes."""
        return float(np.abs(self._errors()).mean())

    @property
    def max_error(self) -> float:
        """The largest of them."""
        return float(np.abs(self._errors()).max())

    def _errors(self) -> Array:
        return self.quotes["error"][self.quotes["status"] == "ok"]

    def _summary(self) -> dict[str, str]:
        fitted = len(self._errors())
        return {
            "quotes": f"{fitted:,} fitted, {len(self.quotes['status']) - fitted:,} left out",
            "maturities": f"{len(self.maturities)}, up to {self.maturities[-1]:.4g}",
            "vol error": f"mean {self.mean_error:.2g}, largest {self.max_error:.2g}",
            "arbitrage": f"{np.count_nonzero(self.quotes['arbitrage'] != ''):,} quotes",
        }

    def __repr__(self) -> str:
        counts = f"quotes={len(self._errors())}, maturities={len(self.maturities)}"
        return f"LocalVolSurface({counts}, mean_error={self.mean_error:.2g}, max_error={self.max_error:.2g})"

    def __str__(self) -> str:
        return pairs_text(self._summary(), "LocalVolSurface")

    def _repr_html_(self) -> str:
        return pairs_html(self._summary(), "LocalVolSurface")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the quotes with their fit, the errors and the local volatility, and save it to any path."""
        from .surface_plot import plot_surface

        return plot_surface(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the surface and its quotes to a JSON file, which `load` and ``--vol`` read."""
        from .surface_file import write_surface

        write_surface(path, self)
