"""Vega and rho, as differences of the solver's prices under shifted models."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.problem import Problem
from ..problem.reach import Reach

Reprice = Callable[[Problem], Array]


def _shifted(problem: Problem, name: str, shift: float) -> Problem:
    given: Any = getattr(problem.model, name)
    moved: Any = (lambda *where: np.add(given(*where), shift)) if callable(given) else given + shift
    return Problem(problem.option, dataclasses.replace(problem.model, **{name: moved}), problem.scale)


def _derivative(problem: Problem, reprice: Reprice, name: str, unit: float, tol: float) -> Array:
    """Differentiate in a parameter that changes the price over distances of `unit`."""

    def central(step: float) -> Array:
        return (reprice(_shifted(problem, name, step)) - reprice(_shifted(problem, name, -step))) / (2 * step)

    if tol >= 1e-7 * problem.scale:
        # With American exercise, a short step would see the nodes that enter and leave the region.
        return central((3e-3 if problem.american_from < problem.maturity else 2e-4) * unit)
    return (4 * central(1e-3 * unit) - central(2e-3 * unit)) / 3


def vega(problem: Problem, reprice: Reprice, tol: float) -> Array:
    """Return ∂V/∂σ, for a parallel shift of a local volatility."""
    if problem.model.vol == 0 or problem.maturity == 0:
        step = 1e-7
        return (reprice(_shifted(problem, "vol", step)) - reprice(problem)) / step
    deviation = Reach(problem).deviation
    return _derivative(problem, reprice, "vol", min(deviation, 1.0) / math.sqrt(problem.maturity), tol)


def rho(problem: Problem, reprice: Reprice, tol: float) -> Array:
    """Return ∂V/∂r, for a parallel shift of a term structure."""
    if problem.maturity == 0:
        return np.zeros_like(reprice(problem))
    deviation = Reach(problem).deviation if problem.model.vol != 0 else 1e-2
    return _derivative(problem, reprice, "rate", min(deviation, 1.0) / max(problem.maturity, deviation), tol)


SENSITIVITIES = {"vega": vega, "rho": rho}
