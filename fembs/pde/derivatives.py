"""A price with its derivatives: by name for the package, and as Greeks for its users."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..util.arrays import Array
from ..util.display import Column, brief_numbers, columns_html, pairs_html

_STYLES = {"value": ".10g", "error": ".1e"}


class Derivatives(NamedTuple):
    """A price and its derivatives at n states: in the d factors, and in calendar time.

    The shapes are (n,), (n, d), (n, d, d) and (n,).
    """

    value: Array
    gradient: Array
    hessian: Array
    theta: Array

    @classmethod
    def of_one_factor(cls, value: Array, delta: Array, gamma: Array, theta: Array) -> "Derivatives":
        """Gather four arrays of the shape (n,)."""
        return cls(value, delta[:, None], gamma[:, None, None], theta)

    @classmethod
    def of_two_factors(cls, partials: Array) -> "Derivatives":
        """Gather V, V₁, V₂, V₁₁, V₁₂ and V₂₂, given along the first axis. Theta is 0."""
        value, v1, v2, v11, v12, v22 = partials
        hessian = np.stack([v11, v12, v12, v22], axis=-1).reshape(-1, 2, 2)
        return cls(value, np.stack([v1, v2], axis=-1), hessian, np.zeros(len(value)))

    @classmethod
    def constant(cls, amount: float | Array, states: Array) -> "Derivatives":
        """Return the derivatives of a constant amount, at states of the shape (n,) or (n, 2)."""
        n = len(states)
        d = states.ndim
        return cls(np.full(n, amount, dtype=float), np.zeros((n, d)), np.zeros((n, d, d)), np.zeros(n))

    @classmethod
    def joined(cls, parts: Sequence["Derivatives"]) -> "Derivatives":
        """Concatenate the derivatives at several groups of states."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def combined(cls, terms: Sequence[tuple[float, "Derivatives"]]) -> "Derivatives":
        """Return a linear combination, given as pairs of a weight and a term."""
        weights, parts = zip(*terms, strict=True)
        return cls(*(np.tensordot(weights, each, axes=1) for each in zip(*parts, strict=True)))

    def take(self, chosen: Array | slice) -> "Derivatives":
        """Return the derivatives at some of the states."""
        return Derivatives(*(field[chosen] for field in self))

    def replaced(self, chosen: Array, others: "Derivatives") -> "Derivatives":
        """Return a copy in which `others` replace the derivatives at the chosen states."""
        result = Derivatives(*(field.copy() for field in self))
        for field, other in zip(result, others, strict=True):
            field[chosen] = other
        return result

    def composed(self, slopes: Array, bends: Array | None = None) -> "Derivatives":
        """Turn derivatives in x into ones in S, given each dxᵢ/dSᵢ and, unless they are 0, each d²xᵢ/dSᵢ²."""
        hessian = self.hessian * (slopes[..., :, None] * slopes[..., None, :])
        if bends is not None:
            hessian += (self.gradient * bends)[:, None] * np.eye(hessian.shape[1])
        return Derivatives(self.value, self.gradient * slopes, hessian, self.theta)

    def greeks(self, assets: int) -> tuple[Array, Array, Array, Array]:
        """Return value, delta, gamma and theta. With one asset, its delta and gamma are plain numbers."""
        if assets == 1:
            return self.value, self.gradient[:, 0], self.hessian[:, 0, 0], self.theta
        return self


@dataclass(frozen=True)
class Greeks:
    """A price and its derivatives, each shaped like the spot; floats for one spot.

    Attributes
    ----------
    value
        V, in money.
    delta, gamma
        ∂V/∂S and ∂²V/∂S².
    theta
        ∂V/∂t, per year of calendar time.
    vega, rho
        ∂V/∂σ and ∂V/∂r, per unit (not per 1%).
    """

    value: Any
    delta: Any
    gamma: Any
    theta: Any
    vega: Any = None
    rho: Any = None

    def __repr__(self) -> str:
        shown = (f"{name}={brief_numbers(values, style)}" for name, values, style in self._shown())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        shape = np.shape(self.value)
        title = type(self).__name__
        if not shape:
            return pairs_html(
                {name: brief_numbers(values, style) for name, values, style in self._shown()}, title
            )
        return columns_html(self._shown(), shape, title)

    def _shown(self) -> list[Column]:
        return [
            (field.name, np.asarray(values), _STYLES.get(field.name, ".6g"))
            for field in fields(self)
            if (values := getattr(self, field.name)) is not None
        ]


def shaped(values: Array, shape: tuple[int, ...]) -> Any:
    """Give results, one for each state, the shape of the user's spots: a float for a scalar."""
    return values.reshape(shape + values.shape[1:]) if shape or values.ndim > 1 else float(values[0])


def first_factor(states: Array) -> Array:
    """Return the first factor of states of the shape (n,) or (n, 2)."""
    return states if states.ndim == 1 else states[:, 0]
