"""Tabulating what a solution still needs of a user's functions: the payoff and the far field."""

import dataclasses
import warnings
from functools import partial

import numpy as np

from ...contracts.payoffs import PAYOFFS, BasePayoff, Payoff
from ...contracts.two_asset_payoffs import PAIR_PAYOFFS, IndexPayoff, TwoAssetPayoff, TwoFactorPayoff
from ...errors import AccuracyWarning
from ...fem.cells.basis import CellBasis
from ...pde.coordinates import LOG, SpotCoordinates
from ...pde.derivatives import first_factor
from ...pde.far_field import FarField
from ...pde.sampling import resolve_payoff
from ...pde.two_factor import TwoFactorProblem
from ...stepping.layer import Layer
from ...util.arrays import Array
from ...util.functions import sample
from .stand_ins import TabulatedFarField
from .tables import LineTable, Table, TriangleTable

_FIRST_PIECES = 8
_NOTICEABLE = 1e-9
"""A table's misfit is worth a warning from this share of the contract's size."""


def _reached(layer: Layer) -> Array:
    """Return the vertices of a layer's mesh as states, and the lowest states to which dividends drop them."""
    space = layer.space
    # A curved side bulges beyond its vertices.
    x = space.maps.hulls().reshape(-1, 2) if isinstance(space, CellBasis) else space.nodes
    states = layer.equation.state(x)
    lowest = first_factor(states).min()
    for dividends in layer.equation.problem.schedule.dividends.values():
        dropped = states[[first_factor(states).argmin()]]
        first_factor(dropped)[:] = lowest
        for dividend in dividends:
            first_factor(dropped)[:] = dividend.after(first_factor(dropped))
        states = np.concatenate([states, dropped])
    return states


def _grid(values: Array) -> Array:
    return np.unique(np.quantile(np.unique(values), np.linspace(0, 1, _FIRST_PIECES + 1)))


def _on_line(payoff: BasePayoff, spots: Array) -> tuple[BasePayoff, Table | None]:
    if type(payoff) in PAYOFFS.values():
        return payoff, None
    if not isinstance(table := getattr(payoff, "function", None), LineTable):
        low, high = spots.min(), spots.max()
        axis = LOG if low > 0 else SpotCoordinates()
        # Narrow features are sought in the same way as for a price.
        start, end = axis.position(np.array([low, high])).tolist()
        found = resolve_payoff(Payoff(payoff, kinks=payoff.kinks), start, end, axis)
        inner = np.array(found.splits)
        margin = 1e-12 * (high - low)
        breaks = np.union1d([low, high], inner[(inner > low + margin) & (inner < high - margin)])
        table = LineTable.fit(lambda x: payoff(x)[:, None], breaks)
    return Payoff(table, kinks=payoff.kinks), table


def tabulated_payoff(layer: Layer) -> tuple[BasePayoff | TwoFactorPayoff, Table | None]:
    """Return the option's payoff with any function replaced by a table, and that table."""
    problem = layer.equation.problem
    states = _reached(layer)
    payoff = problem.option.payoff
    if isinstance(payoff, BasePayoff):
        payoff, table = _on_line(payoff, first_factor(states))
    elif isinstance(payoff, IndexPayoff) and type(payoff) in PAIR_PAYOFFS.values():
        a, b = payoff.shares(*states.T)
        # The best or the worst of two may pass its values at the vertices, but not those of the spots.
        index = states if np.ndim(a) else a * states[:, 0] + b * states[:, 1]
        inner, table = _on_line(payoff.payoff, index)
        payoff = dataclasses.replace(payoff, payoff=inner)
    else:
        assert isinstance(problem, TwoFactorProblem)
        if not isinstance(table := getattr(payoff, "function", None), TriangleTable):
            function = payoff.function if type(payoff) is TwoAssetPayoff else payoff
            # The table covers a rectangle, and the payoff need not be finite off the mesh.
            finite = partial(np.nan_to_num, posinf=0.0, neginf=0.0)
            table = TriangleTable.fit(
                lambda x: finite(sample("payoff", function, *x.T))[:, None],
                _grid(states[:, 0]),
                _grid(states[:, 1]),
                np.reshape(problem.lines, (-1, 3)),
            )
        payoff = TwoAssetPayoff(table, kinks=payoff.lines)
    if table and problem.option.exercise is not None and table.error > _NOTICEABLE * problem.scale:
        warnings.warn(
            f"the saved payoff is off by up to {table.error:.1e} near its kinks, and so are the prices where "
            "it is exercised there; declare straight kinks with kinks=",
            AccuracyWarning,
            stacklevel=5,
        )
    return payoff, table


def far_field_tables(layer: Layer) -> dict[float, Table]:
    """Return a layer's far field with its derivatives, on the dates when spots drop off its mesh."""
    far_field = layer.far_field
    problem = layer.equation.problem
    if isinstance(far_field, TabulatedFarField):
        return dict(far_field.tables)
    states = _reached(layer)
    inside = first_factor(layer.equation.state(layer.space.nodes)).min()
    low = first_factor(states).min()
    dates = [t for t in problem.schedule.dividends if t < problem.maturity]
    if problem.factors == 2:
        grids = _grid(states[:, 0]), _grid(states[:, 1])
        lines = np.empty((0, 3))
        return {t: TriangleTable.fit(partial(_columns, far_field, t), *grids, lines) for t in dates}
    breaks = np.linspace(low, inside, _FIRST_PIECES + 1)
    return {t: LineTable.fit(partial(_columns, far_field, t), breaks) for t in dates if low < inside}


def _columns(far_field: FarField, t: float, states: Array) -> Array:
    return np.column_stack([field.reshape(len(states), -1) for field in far_field.derivatives(states, t)])
