"""`load`: from the plain data of a file to a solution."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...contracts.asian import Asian
from ...contracts.option import Option
from ...errors import InputError
from ...io.solution_file import Record, damaged, read_record
from ...pde.averaging import AveragingProblem, Market
from ...pde.coordinates import LOG, Coordinates, HeatCoordinates, LogCoordinates, SpotCoordinates
from ...pde.one_factor import OneFactorProblem
from ...pde.one_factor_equation import OneFactorEquation
from ...pde.posing import pose
from ...pde.problem import Problem
from ...pde.two_factor import TwoFactorProblem
from ...pde.two_factor_equation import TwoFactorEquation
from ...stepping.averaging import AveragingContract
from ...stepping.contract import Contract
from ...stepping.layer import roles_of
from ...stepping.march import History
from ...util.arrays import Array
from ..marching import March, Stats
from ..solution import Solution
from ..two_factor_solution import AnySolution, TwoFactorSolution
from .averaging import SavedAveragingProblem
from .descriptions import rebuild
from .spaces import cell_space, interval_space
from .stand_ins import (
    SavedCellLayer,
    SavedIntervalLayer,
    SavedModel,
    SavedOneFactorProblem,
    SavedTwoFactorProblem,
    not_saved,
)
from .tables import Table, read_table


def load(path: str | os.PathLike[str]) -> AnySolution:
    """Read a solution that `Solution.save` wrote. The public `load` also reads surfaces."""
    try:
        record = read_record(path)
        try:
            return restored(record)
        except (InputError, LookupError, TypeError, ValueError, AttributeError, AssertionError) as error:
            raise damaged(f"{error!r:.100}") from error
    except InputError as error:
        raise InputError(f"cannot load {os.fspath(path)}: {error}") from error.__cause__


def restored(record: Record) -> AnySolution:
    """Invert `solution_record`."""
    about, arrays = record
    table = read_table(arrays, "payoff") if "payoff/series" in arrays else None
    problem = _problem(rebuild(about["option"], table), about["model"], arrays["states"])
    problem.scale = about["scale"]
    if isinstance(problem, SavedAveragingProblem):
        problem.markets = arrays["markets"].reshape(len(arrays["times_to_expiry"]), 1 + len(Market._fields))
    layers = [Record(own, _within(arrays, f"layers/{k}/")) for k, own in enumerate(about["layers"])]
    stats = Stats(**about["stats"], iterations=tuple(arrays["iterations"].tolist()))
    march = March(
        None, History(arrays["times_to_expiry"], arrays["coefficients"]), stats, arrays.get("rates")
    )
    solution: AnySolution
    if isinstance(problem, OneFactorProblem):
        lines = [_interval_layer(problem, record, k, own) for k, own in enumerate(layers)]
        contract = AveragingContract(lines) if isinstance(problem, AveragingProblem) else Contract(lines)
        solution = Solution(contract, march)
    else:
        assert isinstance(problem, TwoFactorProblem)
        cell_layers = [_cell_layer(problem, record, k, own) for k, own in enumerate(layers)]
        solution = TwoFactorSolution(Contract(cell_layers), march)
    for layer in solution.contract.layers:
        layer.space.steady = about["steady"]
        layer.space.has_own_forms = about["has_own_forms"]
    unknowns = sum(layer.space.size for layer in solution.contract.layers)
    if march.history.coefficients.shape != (len(march.history.taus), unknowns):
        raise ValueError("its coefficients do not fit its mesh and its times")
    solution.indicators = arrays.get("indicators")
    return solution


def _within(arrays: Mapping[str, Array], group: str) -> dict[str, Array]:
    return {name.removeprefix(group): array for name, array in arrays.items() if name.startswith(group)}


def _coordinates(about: Mapping[str, Any]) -> Coordinates:
    kind = {"spot": SpotCoordinates, "log": LogCoordinates, "heat": HeatCoordinates}[about["name"]]
    coordinates = kind(**{name: value for name, value in about.items() if name != "name"})
    return LOG if coordinates == LOG else coordinates


def _problem(option: Option, about: Mapping[str, Any], states: Array) -> Problem:
    if about["type"] is not None:
        return pose(option, rebuild(about), states)
    model = SavedModel(
        name=about["name"],
        bounds=about["bounds"],
        dividends=rebuild(about["dividends"]),
        variance=about["variance"],
    )
    on_line = SavedAveragingProblem if isinstance(option.payoff, Asian) else SavedOneFactorProblem
    problem = (on_line if model.factors == 1 else SavedTwoFactorProblem)(option, model, states)
    problem.known_landmark = about["landmark"]
    problem.known_window = np.array(about["window"])
    problem.lognormal = tuple(about["lognormal"])
    problem.steady = False
    if isinstance(problem, SavedOneFactorProblem):
        problem.axis = _coordinates(about["axis"])
    return problem


def _far_field_tables(layer: Record) -> dict[float, Table]:
    dates = layer.description["far_field_dates"]
    return {t: read_table(layer.arrays, f"far_field/{k}") for k, t in enumerate(dates)}


def _interval_layer(problem: OneFactorProblem, whole: Record, number: int, own: Record) -> SavedIntervalLayer:
    about = own.description
    exercise = _within(whole.arrays, "exercise/")
    source = not_saved if whole.description["has_source"] else None
    equation = OneFactorEquation(problem, _coordinates(about["coordinates"]), tuple(about["domain"]), source)
    return SavedIntervalLayer(
        equation=equation,
        space=interval_space(Record(about["space"], own.arrays), equation),
        role=roles_of(problem)[number],
        tables=_far_field_tables(own),
        has_own_data=whole.description["has_own_data"],
        region_times=exercise.get("times", np.empty(0)),
        regions=np.split(exercise["intervals"], np.cumsum(exercise["counts"])) if exercise else [],
    )


def _cell_layer(problem: TwoFactorProblem, whole: Record, number: int, own: Record) -> SavedCellLayer:
    about = own.description
    source = not_saved if whole.description["has_source"] else None
    equation = TwoFactorEquation(problem, about["coordinates"]["name"], source=source)
    return SavedCellLayer(
        equation=equation,
        space=cell_space(Record(about["space"], own.arrays), equation),
        role=roles_of(problem)[number],
        tables=_far_field_tables(own),
        has_own_data=whole.description["has_own_data"],
        obstacle=whole.arrays.get("exercise/obstacle", np.empty(0)),
    )
