"""The tuned path for European calls, puts and digitals.

Moving with the forward F and measuring log S in units of ν = σ√T turns every such problem into
u_τ = ½ u_yy for 0 < τ < 1. Taking away the payoff's asymptote on the forward's side of the strike leaves
initial data that are bounded and live on y < 0:

    u(y, 0) = (jump + bend·(e^(νy) − 1)) 1{y < 0}.

Below the strike, the share is the unit of account and y is mirrored, which gives the same form. So one
mesh and one pair of matrices serve all contracts. They are assembled once for each degree and integrated
exactly in time. A price is then the projection of its own initial data, and one matrix product.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from skfem import Basis, MeshLine

from ....fem import forms
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.interval.reference import own_reference_cell
from ....fem.quadrature import gauss
from ....stepping.propagator import propagator
from ....util.arrays import Array
from .sharing import equal_runs

# Results are read within ±8 deviations, and the mesh goes 8 further: a tail of 6e-16 each time.
_READ_RANGE, _CELL_WIDTH = 8.0, 2.0
_NODES = np.arange(-2 * _READ_RANGE, 2 * _READ_RANGE + 1, _CELL_WIDTH)
_READ_CELLS = np.flatnonzero((_NODES >= -_READ_RANGE) & (_NODES < _READ_RANGE))
_DEGREES = (8, 10, 12, 14, 16, 18)
_TAIL, _ROUNDING = 7e-16, 2e-14
_CHUNK = 4096

# The initial data are integrated on pieces that shrink towards the kink, to follow e^(νy) for any ν.
_PIECES = np.concatenate([_NODES[_NODES < 0], -_CELL_WIDTH / 4.0 ** np.arange(1, 5), [0]])
_POINTS = (_PIECES[:-1, None] + np.diff(_PIECES)[:, None] * gauss(20)[0]).ravel()
_WEIGHTS = (np.diff(_PIECES)[:, None] * gauss(20)[1]).ravel()


class Europeans(NamedTuple):
    """Payoffs ``cash + shares·S`` on the `side` ±1 of the strike. Fields are numbers or arrays over rows."""

    side: Any
    cash: Any
    shares: Any
    strike: Any
    growth: Any
    discount: Any
    deviation: Any


@cache
def _evolution(degree: int) -> Array:
    """Return the map from initial data at the quadrature points to each read cell's Legendre series."""
    element = ElementLineLegendre(degree)
    basis = Basis(MeshLine(_NODES), element)
    cell = own_reference_cell(ElementLineLegendre, degree)
    mass = forms.mass.assemble(basis)
    operator = forms.heat_operator.assemble(basis, diffusion=0.5)
    dofs = basis.element_dofs.T

    cells, local = np.divmod((_POINTS - _NODES[0]) / _CELL_WIDTH, 1)
    load = np.zeros((len(_POINTS), basis.N))
    np.put_along_axis(load, dofs[cells.astype(int)], cell.tabulate(local) * _WEIGHTS[:, None], axis=1)
    evolved = load @ propagator(mass.toarray(), operator.toarray())
    return (evolved[:, dofs[_READ_CELLS]] @ cell.series.T).reshape(len(_POINTS), -1)


@cache
def _legendre_derivatives(degree: int) -> Array:
    """Return the map from a point's powers to each Legendre polynomial's value, slope and curvature in y."""
    derivatives = np.zeros((degree + 1, 3, degree + 1))
    for k, series in enumerate(np.eye(degree + 1)):
        for order in range(3):
            terms = legendre.leg2poly(legendre.legder(series, order, scl=2 / _CELL_WIDTH))
            derivatives[: len(terms), order, k] = terms
    return derivatives.reshape(degree + 1, -1)


def _solve(data: Array, degree: int) -> Array:
    """Return the solution's series for each row of initial data."""
    return (data @ _evolution(degree)).reshape(len(data), len(_READ_CELLS), -1)


def _solve_to(
    deviations: Array, which: Array | int, jump: Array, bend: Array, tol: float | Array
) -> tuple[Array, Array]:
    """Raise the degree until it changes the solution by less than `tol`; return the series and that bound."""
    # The unit step comes first, and then e^(νy) − 1 for each ν.
    data = np.multiply.outer(np.concatenate(((0.0,), deviations)), _POINTS)
    np.expm1(data, out=data)
    data[0] = 1
    size = np.abs(jump) + np.abs(bend) * np.minimum(deviations, 1)[which]
    # Two degrees buy about two digits, so the first pair nearly always does.
    digits = math.log10((size / tol).max(initial=1.0))
    first = int(min(max((digits - 4.4) / 1.9, 0), len(_DEGREES) - 2))
    fine = _solve(data, _DEGREES[first])
    for degree in _DEGREES[first + 1 :]:
        coarse, fine = fine, _solve(data, degree)
        shared = coarse.shape[2]
        change = np.abs(np.subtract(coarse, fine[:, :, :shared], out=coarse), out=coarse)
        bounds = (np.einsum("nck->cn", change) + np.einsum("nck->cn", np.abs(fine[:, :, shared:]))).max(
            axis=0
        )
        error = np.abs(jump) * bounds[0] + np.abs(bend) * bounds[1:][which] + _ROUNDING * size
        if (error <= tol).all():
            break
    return fine, error


def price_europeans(contracts: Europeans, spots: Array, tol: Any) -> tuple[Array, Array]:
    """Return value, delta and gamma, stacked, and the error. Neighbours with equal σ√T share a solve."""
    if len(spots) > _CHUNK:
        parts = []
        for start in range(0, len(spots), _CHUNK):
            *fields, some, within = (
                each[start : start + _CHUNK] if np.ndim(each) else each for each in (*contracts, spots, tol)
            )
            parts.append(price_europeans(Europeans(*fields), some, within))
        return np.hstack([rows for rows, _ in parts]), np.concatenate([error for _, error in parts])

    side, cash, shares, strike, growth, discount, deviation = contracts
    forwards = spots * growth
    moneyness = np.log(np.maximum(forwards / strike, 1e-300))
    above = moneyness >= 0
    direction = np.where(above, 1.0, -1.0)
    in_the_money = direction == side
    y = np.abs(moneyness) / deviation - deviation / 2
    # The unit of account, and the sign with which the far side of the strike enters the price.
    unit = (
        np.where(in_the_money, -discount, discount)
        * np.where(above, 1.0, forwards / strike)
        * (y < _READ_RANGE)
    )
    jump = unit * (cash + shares * strike)
    bend = unit * np.where(above, shares * strike, cash)

    firsts, which = equal_runs(len(spots), deviation)
    series, error = _solve_to(np.atleast_1d(deviation)[firsts], which, jump, bend, tol)
    step, bent = _read(series, which, y)
    u, u_y, u_yy = jump * step + bend * bent

    # Derivatives in log S; below the strike the unit of account adds its own.
    u_x = direction * u_y / deviation
    u_xx = u_yy / deviation**2
    spot = np.where(unit == 0, 1.0, spots)
    value = u + in_the_money * discount * (cash + shares * forwards)
    delta = (u_x + ~above * u) / spot + in_the_money * (discount * shares * growth)
    gamma = (u_xx - direction * u_x) / spot / spot
    return np.array([value, delta, gamma]), error + _TAIL * discount * (abs(cash) + abs(shares * strike))


def _read(series: Array, which: Array | int, y: Array) -> tuple[Array, Array]:
    """Evaluate the step's solution and each row's own, with two derivatives, at y."""
    place = (np.minimum(np.maximum(y, -_READ_RANGE), _READ_RANGE * (1 - 1e-15)) + _READ_RANGE) / _CELL_WIDTH
    cells = place.astype(int)
    count = series.shape[2]
    powers = np.vander(2 * (place - cells) - 1, count, increasing=True)
    derivatives = (powers @ _legendre_derivatives(count - 1)).reshape(-1, 3, count)
    by_cell = series.reshape(-1, count)
    step, bent = (
        np.einsum("ndk,nk->dn", derivatives, by_cell.take(k * len(_READ_CELLS) + cells, 0))
        for k in (0, which + 1)
    )
    return step, bent
