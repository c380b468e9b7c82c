"""Values and derivatives of fields on a tensor grid."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ....pde.derivatives import Derivatives
from ....util.arrays import Array

_BATCH = 4096
"""Positions are taken this many at a time, to bound the memory."""


class Axis(Protocol):
    """An axis that interpolates between its unknowns."""

    def stencils(self, x: Array, orders: int) -> tuple[Array, Array]:
        """Return the unknowns about each position, and their weights in the derivatives below `orders`."""


def _partials(axes: Sequence[Axis], fields: Array, positions: Array, orders: int) -> Array:
    """Return derivatives as (field, position, order in x, order in y)."""
    parts = []
    for first in range(0, len(positions), _BATCH):
        x, y = positions[first : first + _BATCH].T
        rows, in_x = axes[0].stencils(x, orders)
        columns, in_y = axes[1].stencils(y, orders)
        parts.append(in_x @ fields[:, rows[:, :, None], columns[:, None]] @ in_y.swapaxes(1, 2))
    return np.concatenate(parts, axis=1)


def values_at(axes: Sequence[Axis], fields: Array, positions: Array) -> Array:
    """Return each field's values at positions of the shape (..., 2)."""
    return _partials(axes, fields, positions.reshape(-1, 2), 1).reshape(len(fields), *positions.shape[:-1])


def derivatives_at(axes: Sequence[Axis], fields: Array, positions: Array) -> Derivatives:
    """Return the derivatives in x, y and calendar time, from the fields u and ∂u/∂τ."""
    values, rates = _partials(axes, fields, positions, 3)
    in_space = Derivatives.of_two_factors(values[:, [0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]].T)
    return in_space._replace(theta=-rates[:, 0, 0])
