"""From a solution to the plain data of its file."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...io.solution_file import Record
from ...pde.averaging import AveragingProblem
from ...pde.coordinates import Coordinates
from ...pde.model import read_bounds
from ...pde.one_factor import OneFactorProblem
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.posing import has_only_numbers
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...stepping.contract import Contract
from ...stepping.interval_layer import IntervalLayer
from ...stepping.layer import Layer
from ...util.arrays import Array
from ...util.display import brief
from .averaging import market_table
from .descriptions import describe
from .functions import far_field_tables, tabulated_payoff
from .spaces import space_record
from .stand_ins import SavedModel
from .tables import table_arrays

if TYPE_CHECKING:
    from ..base_solution import BaseSolution


def solution_record(solution: "BaseSolution") -> Record:
    """Return all that a solution's values, Greeks, plots and exports need."""
    problem = solution.problem
    first = solution.contract.layers[0]
    averaging = isinstance(problem, AveragingProblem)
    payoff, table = (solution.option.payoff, None) if averaging else tabulated_payoff(first)
    has_functions = table is not None or not has_only_numbers(problem.model)
    stats = dataclasses.asdict(solution.stats)
    arrays = {
        "times_to_expiry": solution.history.taus,
        "coefficients": solution.history.coefficients,
        "iterations": np.array(stats.pop("iterations"), dtype=int),
        "states": problem.states,
        **_rates(solution),
        **_exercise(solution),
        **({} if table is None else table_arrays(table, "payoff")),
        **({} if solution.indicators is None else {"indicators": solution.indicators}),
    }
    if isinstance(problem, AveragingProblem) and has_functions:
        arrays["markets"] = market_table(problem, solution.history.taus)
    layers = []
    for number, layer in enumerate(solution.contract.layers):
        about, own = _layer_record(layer, with_far_field=has_functions and not averaging)
        layers.append(about)
        arrays |= {f"layers/{number}/{name}": array for name, array in own.items()}
    description = {
        "option": describe(dataclasses.replace(solution.option, payoff=payoff)),
        "model": describe(problem.model) if has_only_numbers(problem.model) else _own_model(solution),
        "scale": float(problem.scale),
        "layers": layers,
        "stats": stats,
        "steady": bool(first.space.steady),
        "has_source": first.equation.source is not None,
        "has_own_forms": bool(first.space.has_own_forms),
        "has_own_data": first.has_own_data,
    }
    return Record(description, arrays)


def _rates(solution: "BaseSolution") -> dict[str, Array]:
    """Return ∂u/∂τ at each stored time, or 0 where theta does not come from it."""
    rates = [solution.rate(t) for t in solution.times[::-1].tolist()]
    if all(rate is None for rate in rates):
        return {}
    zeros = np.zeros(solution.history.coefficients.shape[1])
    return {"rates": np.array([zeros if rate is None else rate for rate in rates])}


def _exercise(solution: "BaseSolution") -> dict[str, Array]:
    contract = solution.contract
    schedule = solution.problem.schedule
    layer = contract.layers[0]
    if solution.option.exercise is None:
        return {}
    if not isinstance(layer, IntervalLayer):
        return {"exercise/obstacle": layer.exercise_values}
    arrivals = [solution.arrival(t) for t in solution.times[:-1].tolist()]
    arrivals += [solution.arrival(t, after=True) for t in schedule.event_dates[:-1]]
    allowed = [(u, t) for u, t in arrivals if schedule.may_exercise(t)]
    lines = cast("Contract[IntervalLayer]", contract)
    regions = [lines.exercising_layer(t).exercise_intervals(contract.held(u, t), t) for u, t in allowed]
    return {
        "exercise/times": np.array([t for _, t in allowed]),
        "exercise/counts": np.array([len(region) for region in regions], dtype=int),
        "exercise/intervals": np.vstack([np.empty((0, 2)), *regions]),
    }


def _layer_record(layer: Layer, *, with_far_field: bool) -> Record:
    space, arrays = space_record(layer.space)
    equation = layer.equation
    tables = far_field_tables(layer) if with_far_field else {}
    for number, table in enumerate(tables.values()):
        arrays |= table_arrays(table, f"far_field/{number}")
    about: dict[str, Any] = {"space": space, "far_field_dates": list(tables)}
    if isinstance(equation, OneFactorEquation):
        about |= {
            "coordinates": _coordinates(equation.coordinates),
            "domain": list(map(float, equation.domain)),
        }
    else:
        assert isinstance(equation, TwoFactorEquation)
        about["coordinates"] = {"name": equation.coordinates}
    return Record(about, arrays)


def _coordinates(coordinates: Coordinates) -> dict[str, Any]:
    return {"name": coordinates.name, **{name: float(value) for name, value in vars(coordinates).items()}}


def _own_model(solution: "BaseSolution") -> dict[str, Any]:
    """Describe a model that has functions. Only what is needed to read spots and to plot is kept."""
    problem = solution.problem
    model = solution.model
    assert isinstance(problem, OneFactorProblem | TwoFactorProblem)
    states = solution.equation.state(solution.discretisation.nodes)
    about = {
        "type": None,
        "name": model.name if isinstance(model, SavedModel) else brief(model),
        "bounds": [
            [end if math.isfinite(end) else None for end in ends] for ends in read_bounds(model.bounds)
        ],
        "dividends": describe([each for paid in problem.schedule.dividends.values() for each in paid]),
        "variance": float(model.read_states(1.0)[0][0, 1]) if model.assets < model.factors else None,
        "lognormal": list(map(bool, problem.lognormal)),
        "landmark": float(problem.landmark),
        "window": problem.window(np.array([states.min(axis=0), states.max(axis=0)]).T).tolist(),
    }
    return about | ({"axis": _coordinates(problem.axis)} if isinstance(problem, OneFactorProblem) else {})
