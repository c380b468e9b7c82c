"""Fitting the expiries one after another, on a mesh that is checked by elements of a higher degree."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..util.arrays import Array
from . import black
from .expiry_fit import Expiry, ExpiryFit
from .smile import Smile, basis_functions
from .time_value import TimeValueEquation

# The constants are empirical.
_LEVELS = (4, 7), (6, 10), (9, 13), (13, 16)
"""The degree of the elements, and the number of points on the contour."""
_AGREEMENT = 2e-5
"""The difference in a vol, between two levels, at which the coarser one is good enough to fit on."""
_CELL_IN_DEVIATIONS, _CELL_IN_KNOTS, _CELL_GROWTH = 0.4, 1.0, 0.5
_MOST_CELLS = 300
_REACH_IN_DEVIATIONS, _LONGEST_REACH = 40.0, 18.0


def fit_expiries(expiries: Sequence[Expiry], smoothing: float) -> tuple[list[Smile], Array]:
    """Return each period's smile, and the implied vols that the smiles give at the quotes."""
    nodes = _mesh(expiries)
    equations = (TimeValueEquation(nodes, *level) for level in _LEVELS)
    unknowns: list[Array] = []
    for equation, finer in itertools.pairwise(equations):
        smiles, unknowns = _bootstrap(expiries, equation, smoothing, unknowns)
        vols, checked = (_implied_vols(expiries, smiles, each) for each in (equation, finer))
        difference = np.abs(vols - checked)
        errors = np.abs(checked - np.concatenate([expiry.vols for expiry in expiries]))
        if (difference <= _AGREEMENT + errors / 10).all():
            break
    return smiles, checked


def _bootstrap(
    expiries: Sequence[Expiry], equation: TimeValueEquation, smoothing: float, guesses: Sequence[Array]
) -> tuple[list[Smile], list[Array]]:
    smiles, solutions = [], []
    time_value = np.zeros(len(equation.points))
    for index, expiry in enumerate(expiries):
        fit = ExpiryFit(expiry, equation, time_value, smoothing)
        earlier = expiries[index - 1] if index else None
        unknowns = fit.solve(guesses[index] if guesses else fit.first_guess(earlier))
        time_value = fit.period(unknowns).time_value
        smiles.append(fit.smile(unknowns))
        solutions.append(unknowns)
    return smiles, solutions


def _implied_vols(expiries: Sequence[Expiry], smiles: Sequence[Smile], equation: TimeValueEquation) -> Array:
    time_value, prices = np.zeros(len(equation.points)), []
    for expiry, smile in zip(expiries, smiles, strict=True):
        vols = np.exp(basis_functions(smile.knots, equation.points) @ smile.coefficients)
        time_value = equation.advance(time_value, vols, expiry.maturity - expiry.start).time_value
        prices.append(equation.values_at(expiry.x) @ time_value)
    x = np.concatenate([expiry.x for expiry in expiries])
    maturities = np.concatenate([np.full(len(expiry.x), expiry.maturity) for expiry in expiries])
    return black.implied_deviation(x, np.concatenate(prices)) / np.sqrt(maturities)


def _mesh(expiries: Sequence[Expiry]) -> Array:
    """Return nodes that resolve each expiry's prices and knots, with cells that grow away from them."""
    places, widths = [], []
    for expiry in expiries:
        # A price depends on the whole way from the money to its strike.
        way = np.linspace(min(expiry.x[0], 0), max(expiry.x[-1], 0), 40)
        places += [way, (expiry.knots[1:] + expiry.knots[:-1]) / 2]
        deviations = expiry.quoted_vol(way) * math.sqrt(expiry.maturity)
        widths += [_CELL_IN_DEVIATIONS * np.minimum(deviations, 1), _CELL_IN_KNOTS * np.diff(expiry.knots)]
    place, width = np.concatenate(places), np.concatenate(widths)
    deviation = max(expiry.vols.max() * math.sqrt(expiry.maturity) for expiry in expiries)
    reach = min(_REACH_IN_DEVIATIONS * deviation, _LONGEST_REACH)

    def outwards(side: int, coarsening: float) -> list[float]:
        nodes, end = [0.0], (side * place).max() + reach
        while nodes[-1] < end:
            # The width that is asked for at the cell's own middle.
            middle = nodes[-1]
            for _ in range(2):
                step = (coarsening * width + _CELL_GROWTH * np.abs(middle - side * place)).min()
                middle = nodes[-1] + step / 2
            nodes.append(nodes[-1] + step)
        return nodes

    coarsening = 1.0
    while (
        len(nodes := np.union1d(-np.array(outwards(-1, coarsening)), outwards(1, coarsening))) > _MOST_CELLS
    ):
        coarsening *= 1.3
    return nodes
