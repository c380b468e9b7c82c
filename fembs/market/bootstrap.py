"""Fitting the expiries one after another, on a mesh that is checked by elements of a higher degree."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..util.arrays import Array
from . import black
from .expiry import Expiry
from .fit_mesh import fit_mesh
from .gauss_newton import minimise
from .objective import ExpiryTerm, Objective
from .smile import Smile
from .time_value import TimeValueEquation

# The constants are empirical.
_DEGREES = 4, 6, 9, 13
_LEAST_POINTS, _POINTS_PER_DEVIATION, _FEWER_POINTS = 7, 3.0, 5.0
"""The contour needs more points for a quote far from the money, whose price is a small difference."""
_MOST_SOLVES, _MOST_JOINT_SOLVES, _MOST_JOINT_UNKNOWNS = 60, 20, 250
_CLOSE = 1e-4
"""The mean vol error below which expiries are not fitted together. Vols are usually quoted to this unit."""
_AGREEMENT = 4e-5
"""The difference in a vol, between two levels, at which the coarser one is good enough to fit on."""


def fit_expiries(expiries: Sequence[Expiry], smoothing: float) -> tuple[list[Smile], Array]:
    """Return each period's smile, and the implied vols that the smiles give at the quotes.

    A vol is NaN if the two finest levels do not agree on it.
    """
    nodes = fit_mesh(expiries)
    quoted = np.concatenate([expiry.vols[expiry.quoted] for expiry in expiries])
    farthest = max(np.abs(expiry.x / expiry.vols).max() / math.sqrt(expiry.maturity) for expiry in expiries)
    points = max(_LEAST_POINTS, math.ceil(_POINTS_PER_DEVIATION * farthest - _FEWER_POINTS))
    equations = (
        TimeValueEquation(nodes, degree, points + 2 * level) for level, degree in enumerate(_DEGREES)
    )
    unknowns: dict[Expiry, Array] = {}
    for equation, finer in itertools.pairwise(equations):
        smiles, prices = _fit_on(equation, expiries, smoothing, unknowns)
        vols = _implied_vols(expiries, prices)
        checked = _implied_vols(expiries, _prices(expiries, smiles, finer))
        agree = np.abs(vols - checked) <= _AGREEMENT + np.abs(checked - quoted) / 10
        if agree.all():
            break
    return smiles, np.where(agree, checked, np.nan)


def _fit_on(
    equation: TimeValueEquation, expiries: Sequence[Expiry], smoothing: float, unknowns: dict[Expiry, Array]
) -> tuple[list[Smile], list[Array]]:
    """Fit each expiry in turn, and then each group together if that has left large errors.

    Return the smiles and their prices at the quotes. `unknowns` has those of a coarser level, if there was
    one, and is updated.
    """
    smiles, prices, earlier = [], [], None
    time_value = np.zeros(len(equation.points))
    for group in _groups(expiries):
        terms = [ExpiryTerm(expiry, equation, smoothing) for expiry in group]
        together = Objective(terms, time_value)
        # What a coarser level had to fit together is not taken apart again.
        if group[0] not in unknowns or together.mean_error(_joined(unknowns, group)) <= _CLOSE:
            for term in terms:
                alone = Objective([term], time_value)
                guess = unknowns[term.expiry] if term.expiry in unknowns else term.first_guess(earlier)
                unknowns[term.expiry] = minimise(alone, guess, _MOST_SOLVES)
                time_value = alone.periods(unknowns[term.expiry])[0].time_value
                earlier = term.expiry
        joined = _joined(unknowns, group)
        if together.mean_error(joined) > _CLOSE:
            joined = minimise(together, joined, _MOST_JOINT_SOLVES)
            unknowns.update(zip(group, together.split(joined), strict=True))
        for term, period in zip(terms, together.periods(joined), strict=True):
            time_value = period.time_value
            smiles.append(term.smile(unknowns[term.expiry]))
            prices.append(term.prices(time_value))
    return smiles, prices


def _joined(unknowns: dict[Expiry, Array], group: Sequence[Expiry]) -> Array:
    return np.concatenate([unknowns[expiry] for expiry in group])


def _groups(expiries: Sequence[Expiry]) -> list[list[Expiry]]:
    """Split the expiries into runs that have few enough unknowns to be fitted together."""
    groups: list[list[Expiry]] = [[]]
    for expiry in expiries:
        if sum(len(each.knots) - 2 for each in [*groups[-1], expiry]) > _MOST_JOINT_UNKNOWNS:
            groups.append([])
        groups[-1].append(expiry)
    return groups


def _prices(expiries: Sequence[Expiry], smiles: Sequence[Smile], equation: TimeValueEquation) -> list[Array]:
    time_value, prices = np.zeros(len(equation.points)), []
    for expiry, smile in zip(expiries, smiles, strict=True):
        vols = smile.vols(equation.points)
        time_value = equation.advance(time_value, vols, expiry.maturity - expiry.start).time_value
        prices.append(equation.values_at(expiry.x) @ time_value)
    return prices


def _implied_vols(expiries: Sequence[Expiry], prices: Sequence[Array]) -> Array:
    """Return the vols of the real quotes, given each expiry's time values."""
    x = np.concatenate([expiry.x for expiry in expiries])
    maturities = np.concatenate([np.full(len(expiry.x), expiry.maturity) for expiry in expiries])
    quoted = np.concatenate([expiry.quoted for expiry in expiries])
    return (black.implied_deviation(x, np.concatenate(prices)) / np.sqrt(maturities))[quoted]
