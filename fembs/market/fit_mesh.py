"""The mesh in the log moneyness on which all the expiries of a fit are priced."""

import math
from collections.abc import Sequence

import numpy as np

from ..util.arrays import Array
from .expiry import Expiry

# The constants are empirical.
_CELL_IN_DEVIATIONS, _CELL_IN_KNOTS = 0.6, 1.5
"""The widest cell among an expiry's quotes, in its σ√T and in the gaps between its knots."""
_CELL_GROWTH = 0.8
"""The share of its distance from those quotes by which a cell may be wider."""
_MOST_CELLS = 300
_REACH_IN_DEVIATIONS, _LONGEST_REACH = 40.0, 18.0
"""The mesh goes far beyond the quotes, since the local volatility there may be ten times theirs."""


def fit_mesh(expiries: Sequence[Expiry]) -> Array:
    """Return nodes that resolve each expiry's prices and knots, with cells that grow away from them."""
    places, widths = [], []
    for expiry in expiries:
        # A price depends on the whole way from the money to its strike.
        way = np.linspace(min(expiry.x[0], 0), max(expiry.x[-1], 0), 40)
        deviations = expiry.quoted_vol(way) * math.sqrt(expiry.maturity)
        places += [way, (expiry.knots[1:] + expiry.knots[:-1]) / 2]
        widths += [_CELL_IN_DEVIATIONS * np.minimum(deviations, 1), _CELL_IN_KNOTS * np.diff(expiry.knots)]
    place = np.concatenate(places)
    width = np.concatenate(widths)
    deviation = max(expiry.vols.max() * math.sqrt(expiry.maturity) for expiry in expiries)
    reach = min(_REACH_IN_DEVIATIONS * deviation, _LONGEST_REACH)
    while True:
        nodes = np.union1d(-_outwards(-place, width, reach), _outwards(place, width, reach))
        if len(nodes) <= _MOST_CELLS:
            return nodes
        width = 1.3 * width


def _outwards(places: Array, widths: Array, reach: float) -> Array:
    """Return nodes from 0 to beyond the places, with cells no wider than is asked for at each place."""

    def width_at(x: float) -> float:
        return float((widths + _CELL_GROWTH * np.abs(x - places)).min())

    nodes = [0.0]
    while nodes[-1] < places.max() + reach:
        middle = nodes[-1] + width_at(nodes[-1]) / 2
        nodes.append(nodes[-1] + width_at(middle))
    return np.array(nodes)
