"""The choice of an engine for a one-factor problem."""

import dataclasses

import numpy as np

from ..arrays import Array
from ..problem.problem import Problem
from .forward import depends_on_forward, price_by_forward
from .quote import Estimate
from .riskless import price_riskless
from .spectral import price_spectral

_NO_DIFFUSION = 1e-14


def estimate_price(problem: Problem, spots: Array, tol: float) -> Estimate:
    """Price a flat array of spots with the fastest engine that applies."""
    if not len(spots):
        return Estimate(np.empty((4, 0)), spots, lambda shifted: spots)
    if problem.barrier and (hit := problem.barrier.hit(spots)).any():
        return _joined(hit, _after_hit(problem, spots[hit], tol), estimate_price(problem, spots[~hit], tol))
    vol = problem.model.vol
    if problem.maturity == 0 or (not callable(vol) and vol * problem.maturity**0.5 < _NO_DIFFUSION):
        rows = price_riskless(problem, spots)
        return Estimate(rows, 0 * spots, lambda shifted: estimate_price(shifted, spots, tol / 1e4).rows[0])
    if depends_on_forward(problem):
        return price_by_forward(problem, spots, tol)
    return price_spectral(problem, spots, tol)


def _after_hit(problem: Problem, spots: Array, tol: float) -> Estimate:
    assert problem.barrier is not None
    if problem.barrier.knock == "in":
        plain = dataclasses.replace(problem.option, barrier=None)
        inner = estimate_price(Problem(plain, problem.model, problem.scale), spots, tol)
        return Estimate(
            inner.rows,
            inner.error,
            lambda shifted: inner.reprice(Problem(plain, shifted.model, problem.scale)),
        )
    rows = np.outer([problem.barrier.rebate, 0, 0, 0], np.ones_like(spots))
    return Estimate(rows, np.zeros_like(spots), lambda shifted: rows[0])


def _joined(chosen: Array, first: Estimate, second: Estimate) -> Estimate:
    def merge(where: Array, elsewhere: Array) -> Array:
        merged = np.empty((*where.shape[:-1], len(chosen)))
        merged[..., chosen], merged[..., ~chosen] = where, elsewhere
        return merged

    return Estimate(
        merge(first.rows, second.rows),
        merge(first.error, second.error),
        lambda shifted: merge(first.reprice(shifted), second.reprice(shifted)),
    )
