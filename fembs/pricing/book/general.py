"""The rows of a book that no tuned path takes, such as Bermudans, Asians and American barrier options."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np

from ...contracts.dividend import parse_dividend
from ...contracts.option import American, Bermudan, Option
from ...contracts.terms import AverageNames, Names, read_barrier, read_exercise, read_payoff
from ...errors import ConvergenceError, InputError
from ...models.asian.problem import AsianProblem
from ...models.black_scholes.escrow import EscrowedProblem
from ...models.black_scholes.model import BlackScholes
from ...models.black_scholes.problem import BlackScholesProblem
from ...pde.one_factor import OneFactorProblem
from ...pde.posing import pose
from ...util import checks
from ...util.arrays import Array
from ..engines.choice import engines_for, estimate
from ..engines.interval.engines import ObstacleEngine
from ..engines.interval.extrapolation import Request, price_obstacles
from ..engines.reductions import BarrierAlreadyHit
from ..refinement import Estimate, rounding_error
from .columns import CHOICES, CURVES, Rows, curve_key

_SEPARATORS = str.maketrans(";|", "  ")

_NAMES = Names(
    "exercise",
    "exercise_start",
    "exercise_dates",
    "knock in",
    "rebate",
    "a lower_barrier",
    "an upper_barrier",
    "barrier_dates",
    "barrier_window",
)


def _entries(text: str) -> list[str]:
    return re.sub(r" ?: ?", ":", " ".join(text.split())).replace(" %", "%").translate(_SEPARATORS).split()


def _times(row: dict[str, Any], name: str, example: str = "times such as 0.25 0.5") -> list[float]:
    try:
        return [float(entry) for entry in _entries(row[name])]
    except ValueError:
        raise InputError(f"{name} must be {example}, not {row[name][:40]!r}") from None


def _given(row: dict[str, Any], name: str) -> float | None:
    return None if math.isnan(row[name]) else row[name]


def _exercise(row: dict[str, Any]) -> American | Bermudan | None:
    dates = _times(row, "exercise_dates")
    return read_exercise(_NAMES, CHOICES["exercise"][row["exercise"]], row["exercise_start"] or None, dates)


def _problem(row: dict[str, Any]) -> BlackScholesProblem:
    """Return the problem of a row, or raise `InputError` with its status."""
    if row["fault"]:
        raise InputError(row["fault"])
    checks.number("spot", row["spot"], at_least=0)
    checks.number("strike", row["strike"], at_least=0)
    payoff = read_payoff(
        AverageNames(),
        CHOICES["payoff"][row["payoff"]],
        row["strike"],
        row["maturity"],
        cash=row["cash"],
        dates=_times(row, "fixing_dates"),
        count=_given(row, "fixing_count"),
        fixings=_times(row, "past_fixings", "prices such as 98.5 101"),
        average=_given(row, "past_average"),
        elapsed=_given(row, "past_period"),
    )
    lower, upper = _given(row, "lower_barrier"), _given(row, "upper_barrier")
    knock = "in" if CHOICES["knock"][row["knock"]] == "in" else None
    barrier = read_barrier(
        _NAMES,
        lower,
        upper,
        knock,
        row["rebate"] or None,
        _times(row, "barrier_dates"),
        _times(row, "barrier_window"),
    )
    dividends = [parse_dividend("dividends", entry) for entry in _entries(row["dividends"]) if entry != "0"]
    rates = {name: row[name] if row.get(f"{name}_curve") is None else row[f"{name}_curve"] for name in CURVES}
    dividend_model = CHOICES["dividend_model"][row["dividend_model"]] or "spot"
    model = BlackScholes(vol=row["vol"], dividends=dividends, dividend_model=dividend_model, **rates)
    option = Option(payoff, row["maturity"], exercise=_exercise(row), barrier=barrier)
    problem = cast(BlackScholesProblem, pose(option, model, np.empty(0), np.array([row["spot"]])))
    problem.check_range()
    if isinstance(problem, EscrowedProblem):
        problem.check_spots(np.array([row["spot"]]))
    return problem


def _shape(problem: BlackScholesProblem) -> tuple[Hashable, ...]:
    """Return what problems have in common if they differ only by the unit of money."""
    option = problem.option
    model = problem.model
    barrier = problem.barrier
    terms: Hashable
    if isinstance(problem, AsianProblem):
        terms = option.payoff.times, problem.payoff.side, problem.payoff.share
        amounts = [problem.payoff.shortfall]
    else:
        terms = type(option.payoff).__name__
        amounts = [option.payoff.strike, option.payoff.line[0]]
    amounts += [dividend.cash for dividend in model.dividends]
    if barrier:
        amounts += [barrier.lower or 0.0, barrier.upper or 0.0, barrier.rebate]
    return (
        terms,
        option.maturity,
        option.exercise,
        barrier and (barrier.knock, barrier.times, barrier.window),
        tuple(map(curve_key, (model.rate, model.vol, model.dividend_yield))),
        model.further_terms,
        tuple((dividend.time, dividend.fraction) for dividend in model.dividends),
        tuple(f"{amount / problem.scale:.13e}" for amount in amounts),
    )


def group_rows(rows: Rows, places: Array, status: Array) -> list[tuple[Request, Array, Array]]:
    """Gather the rows that share a solve, and set the status of those that are invalid.

    Each group is a request, its rows' places in the book, and their units of money in the request's.
    """
    groups: dict[Hashable, tuple[BlackScholesProblem, list[tuple[int, float]]]] = {}
    for place in places.tolist():
        try:
            problem = _problem({name: column.item(place) for name, column in rows.columns.items()})
        except InputError as error:
            status[place] = str(error)
            continue
        # A spot on a barrier must stay on it, which rounding by a change of scale would not ensure.
        on_barrier = problem.barrier and any(
            abs(rows.spot[place] / b - 1) < 1e-12 for b in problem.barrier.levels
        )
        first, members = groups.setdefault((_shape(problem), on_barrier and problem.scale), (problem, []))
        members.append((place, problem.scale / first.scale))
    requests = []
    for problem, members in groups.values():
        at, units = map(np.array, zip(*members, strict=True))
        requests.append(
            (Request(problem, rows.spot[at] / units, float((rows.tol[at] / units).min())), at, units)
        )
    return sorted(
        requests,
        key=lambda group: (
            group[0].problem.schedule.american_from,
            len(group[0].problem.schedule.event_dates),
        ),
    )


def estimate_several(requests: Sequence[Request]) -> list[Estimate]:
    """Price several problems, in shared vector lanes where they need the general American march."""

    def needs_march(problem: OneFactorProblem, spots: Array) -> bool:
        if not problem.schedule.american or problem.sampled or problem.is_hit(spots, 0.0).any():
            return False
        engines = (each for each in engines_for(problem) if not isinstance(each, BarrierAlreadyHit))
        return isinstance(next(engines), ObstacleEngine)

    together = [index for index, (problem, spots, _) in enumerate(requests) if needs_march(problem, spots)]
    done = dict(zip(together, price_obstacles([requests[index] for index in together]), strict=True))
    return [done.get(index) or estimate(*request) for index, request in enumerate(requests)]


def price_requests(requests: list[Request]) -> list[Array | str]:
    """Return each request's value, delta, gamma, theta and error, stacked, or the reason why it failed."""
    try:
        estimates = estimate_several(requests)
    except (InputError, ConvergenceError) as error:
        return [str(error)] if len(requests) == 1 else [price_requests([request])[0] for request in requests]
    results: list[Array | str] = []
    for (problem, spots, _), found in zip(requests, estimates, strict=True):
        value, delta, gamma, theta = problem.within_bounds(found.derivatives, spots).greeks(1)
        error_bound = found.error + rounding_error(spots, value, delta)
        results.append(np.array([value, delta, gamma, theta, error_bound]))
    return results
