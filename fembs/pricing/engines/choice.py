"""The engines, from the most special to the most general, and the choice among them."""

import importlib
from collections.abc import Callable, Iterator
from functools import cache

from ...contracts.asian import Asian
from ...pde.derivatives import Derivatives
from ...pde.problem import Problem
from ...util.arrays import Array
from ..refinement import Attempt, Engine, Estimate, refine, without_sensitivity


def _any(problem: Problem) -> bool:
    return True


def _two_factors(problem: Problem) -> bool:
    return problem.factors == 2


def _one_factor(problem: Problem) -> bool:
    return problem.factors == 1


_ENGINES: tuple[tuple[Callable[[Problem], bool], str], ...] = (
    (lambda problem: isinstance(problem.option.payoff, Asian), "asian:ENGINES"),
    (lambda problem: "jumps" in problem.further_terms, "jumps:ENGINES"),
    (lambda problem: "a nonlinear vol" in problem.further_terms, "nonlinear:ENGINES"),
    (_two_factors, "stochastic_vol:ENGINES"),
    (_two_factors, "constant_carry:WithoutDiffusion"),
    (_two_factors, "reductions:KnockInByParity"),
    (_two_factors, "constant_carry:ConstantCarry"),
    (lambda problem: problem.barrier is not None, "reductions:BarrierAlreadyHit"),
    (lambda problem: callable(getattr(problem.model, "vol", None)), "local_vol.engine:SmoothLocalVol"),
    (_one_factor, "black_scholes.first_engines:ENGINES"),
    (lambda problem: "escrowed dividends" in problem.further_terms, "black_scholes.escrowed:ENGINES"),
    (_one_factor, "black_scholes.engines:ENGINES"),
    (_one_factor, "dates.engine:DatesEngine"),
    (_any, "reductions:Expired"),
    (_one_factor, "interval.engines:SpectralEngine"),
    (_one_factor, "interval.engines:ObstacleEngine"),
    (_two_factors, "triangles.engine:TriangleEngine"),
)
"""Each entry has a cheap test of the problem, and the "module:name" of an engine or of a tuple of engines.

The module is imported only if the test passes. The last three engines take any model, so that `price` works
with a new one at once.
"""


@cache
def _load(entry: str) -> tuple[Engine, ...]:
    module, _, name = entry.partition(":")
    found = getattr(importlib.import_module(f".{module}", __package__), name)
    return found if isinstance(found, tuple) else (found(),)


def engines_for(problem: Problem) -> Iterator[Engine]:
    """Yield the engines that support a problem. Each is imported when its turn comes."""
    for concerns, entry in _ENGINES:
        for engine in _load(entry) if concerns(problem) else ():
            if problem.further_terms <= engine.further_terms and engine.supports(problem):
                yield engine


def estimate(problem: Problem, states: Array, tol: float) -> Estimate:
    """Price some states with the first engine that can."""
    if not len(states):
        return without_sensitivity(Derivatives.constant(0.0, states))
    return refine(_attempts(problem, states, tol), tol)


def _attempts(problem: Problem, states: Array, tol: float) -> Iterator[Attempt]:
    for engine in engines_for(problem):
        attempt = None
        for attempt in engine.attempts(problem, states, tol, estimate):
            yield attempt
        if attempt is not None and attempt.conclusive:
            return
