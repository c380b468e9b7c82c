"""The engine that checks that a local volatility is smooth, and then solves on a few cells."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ....contracts.payoffs import PAYOFFS
from ....errors import InputError
from ....models.black_scholes.problem import BlackScholesProblem
from ....pde.derivatives import Derivatives
from ....pde.problem import Problem
from ....stepping import kernels
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, Estimate
from ...sensitivities import by_differences
from .curves import curve_dates, growth_misfit
from .frame import Frame
from .levels import solve_level
from .smoothness import Smoothness, Survey
from .steps import LONG, NOISE_GAIN, SHORT, Steps

# All are empirical.
_TRUNCATION, _MISFIT, _WHOLE = 0.1, 0.1, 0.9
"""The shares of the tolerance for each end of the domain, for each polynomial's misfit, and for the sum."""
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-4, 2.5
"""The range of σ√T that this engine takes."""
_FIRST_DIGITS, _DIGITS_PER_LEVEL = 5.2, 1.7
"""The digits that the first level is expected to give, and those that each further level adds."""
_DOMAIN_DEVIATIONS = 12.0
"""The usual width of the domain, in standard deviations."""
_LOOSEST = 1e-4
"""The loosest tolerance, as a share of the time value. A looser one would let rough surfaces pass."""
_MOST_BREAKS = 40
"""The most breaks of the curves. Each one repeats the steps."""
_STEEPEST = 3.0
"""The most that log σ² of a smooth surface changes over a standard deviation of log S."""
_ROUNDING = 2e-12
_PER_VARIANCE = 0.5
"""A bound on the change of the price with log σ², as a share of the time value."""


class SmoothLocalVol(Engine):
    """A European call, put or digital whose volatility is a smooth function."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether the contract is that plain, and any curves have few breaks."""
        if type(problem) is not BlackScholesProblem or not callable(problem.model.vol):
            return False
        payoff = problem.payoff
        option = problem.option
        return (
            not (option.exercise or problem.barrier or problem.schedule.dividends)
            and type(payoff) in PAYOFFS.values()
            and payoff.scale is not None
            and problem.maturity > 0
            and sum(len(curve.breaks) for curve in problem.curves) <= _MOST_BREAKS
        )

    def attempts(
        self, problem: BlackScholesProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield a price that meets the tolerance, or none."""
        frame = Frame(problem)
        spots = np.ascontiguousarray(states)
        try:
            # Samples may be anything; those that are not positive and finite fail the checks.
            with np.errstate(all="ignore"):
                plan = _plan(frame, spots, tol)
                estimate = plan and _refine(frame, spots, plan)
        except InputError:
            # The function may fail only where the spot cannot go. The general engine will tell.
            return
        if estimate is not None:
            yield Attempt.of(estimate)


@cache
def _levels() -> list[tuple[int, Steps]]:
    """Return the degrees and the steps. Each level gains one or two digits."""
    steps = [Steps(1, SHORT), Steps(1, LONG), *map(Steps, (3, 5, 8, 12, 18))]
    return [(7 + 2 * index, each) for index, each in enumerate(steps)]


class _Plan(NamedTuple):
    """What the levels need to know of a smooth problem. Amounts of money are undiscounted.

    Attributes
    ----------
    size, per_variance : float
        Bounds on the far field's error, and on the price's derivative in log σ².
    starts : pair of float
        The y of the lowest and of the highest spot.
    exponent : float
        A path may go to an end of the domain, and from there to the strike, with a chance of e^−exponent.
    misfit : float
        A bound on the relative error in σ² from detail that the levels do not resolve.
    dates : ndarray or None
        The shares of the maturity between which the curves are smooth, if they have breaks.
    """

    tol: float
    size: float
    per_variance: float
    starts: tuple[float, float]
    exponent: float
    smoothness: Smoothness
    misfit: float
    edges: Array
    dates: Array | None


def _plan(frame: Frame, spots: Array, tol: float) -> _Plan | None:
    """Survey the volatility and the curves, cheapest test first; return nothing unless they are smooth."""
    survey = Survey(frame)
    if not _LEAST_DEVIATION < survey.deviation < _MOST_DEVIATION:
        return None
    jump, slope = abs(sum(frame.line)), abs(frame.line[1])
    size = jump + slope
    time_value = jump + slope * min(survey.deviation, 1.0)
    tol = _WHOLE * min(tol / frame.discount, _LOOSEST * time_value)
    if not tol > 2 * _ROUNDING * size:
        return None
    allowed = _MISFIT * tol / (_PER_VARIANCE * time_value)
    if not (misfit := survey.misfit_at_strike(allowed)) <= allowed:
        return None

    dates = None
    if frame.problem.curves:
        times = curve_dates(frame.problem)
        of_curves = NOISE_GAIN * _STEEPEST * growth_misfit(frame.problem, times) / survey.deviation
        if not of_curves <= allowed:
            return None
        misfit += of_curves
        dates = times / frame.maturity if len(times) > 2 else None

    lowest, highest = (spots[0], spots[0]) if len(spots) == 1 else (spots.min(), spots.max())
    starts = (frame.position(lowest), frame.position(highest))
    exponent = math.log(size / (_TRUNCATION * tol))
    domain = frame.domain(starts, survey.deviation, exponent)
    if domain is None or (smoothness := survey.across(domain, allowed)) is None:
        return None
    # A volatility that is higher away from the strike shows in the width of the domain.
    deviation = max(survey.deviation, (domain.high - domain.low) / _DOMAIN_DEVIATIONS)
    per_variance = _PER_VARIANCE * (jump + slope * min(deviation, 1.0))
    edges = domain.edges(smoothness.cell)
    return _Plan(
        tol, size, per_variance, starts, exponent, smoothness, misfit + smoothness.misfit, edges, dates
    )


def _refine(frame: Frame, spots: Array, plan: _Plan) -> Estimate | None:
    """Raise the degree and the steps until the errors together meet the tolerance, or stop falling."""
    first = math.ceil((math.log10(plan.per_variance / plan.tol) - _FIRST_DIGITS) / _DIGITS_PER_LEVEL)
    coarse = None
    before = math.inf
    for degree, even in _levels()[max(first, 0) :]:
        steps = even if plan.dates is None else even.between(plan.dates)
        y, vols, series = solve_level(frame, plan.edges, degree, steps)
        if coarse is not None:
            # Check the domain with this level's samples of σ, which played no part in choosing it.
            chance = kernels.round_trip.round_trip_chance(y, vols, plan.starts, frame.maturity, plan.exponent)
            missed = plan.misfit + plan.smoothness.missed_by(steps)
            change = kernels.extrapolated_euler.series_distance(series[0], coarse)
            error = change + plan.size * (chance + _ROUNDING) + plan.per_variance * missed
            if error <= plan.tol:
                return Estimate(
                    Derivatives.of_one_factor(*frame.greeks(plan.edges, series, spots)),
                    np.full(len(spots), frame.discount * error),
                    by_differences(frame.problem, partial(_reprice, plan.edges, degree, steps, spots)),
                )
            if not (change <= before and plan.size * chance < plan.tol):
                break
            before = change
        coarse = series[0]
    return None


def _reprice(edges: Array, degree: int, steps: Steps, spots: Array, shifted: BlackScholesProblem) -> Array:
    frame = Frame(shifted)
    with np.errstate(all="ignore"):
        return frame.greeks(edges, solve_level(frame, edges, degree, steps).series, spots)[0]
