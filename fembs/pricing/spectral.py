"""Linear problems to a tolerance: high-degree elements and Radau steps, refined until they agree."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.elements.line_legendre import ElementLineLegendre
from ..fem.galerkin import Galerkin
from ..fem.reference import own_reference_cell
from ..problem.models import BlackScholes
from ..problem.problem import Problem
from ..stepping.boundary import conditions_for
from ..stepping.complementarity import PolicyIteration
from ..stepping.contract import Contract, Layer
from ..stepping.events import Profile
from ..stepping.linear import Direct
from ..stepping.march import march
from ..stepping.schemes.radau import Radau
from ..stepping.stepper import Stepper
from ..stepping.timeline import Steps
from .layout import Layout
from .quote import Estimate

_MAX_WORK = 3e7
"""Unknowns times steps, beyond which no finer level is tried: a few seconds."""
_ROUNDING = 1e-13


class _Level(NamedTuple):
    degree: int
    density: float
    steps: float


def _level(index: int) -> _Level:
    """Raise the degree first, which suits smooth problems; then shrink the cells, which suits the rest."""
    return _Level(min(5 + 2 * index, 13), 0.6 * 1.15**index * 1.35 ** max(index - 3, 0), 3 * 1.45**index)


class _Ladder:
    def __init__(self, problem: Problem, spots: Array, tol: float) -> None:
        self.layout = Layout(problem, spots, tol)
        problem = self.layout.problem
        self._stops = problem.maturity - np.array(problem.dates[::-1])
        # Events keep making kinks, and each has only the time to the next in which to spread.
        kinked = len(problem.exercise_dates) or bool(problem.barrier) * len(problem.dividends)
        self._crowding = max(1.0, math.sqrt(kinked) / 1.5)

    def _step_counts(self, level: _Level) -> Array:
        # A front that drifts across many of its own widths needs steps in proportion.
        problem, lengths = self.layout.problem, np.diff(self._stops)
        drift = self.layout.reach.drift / self.layout.reach.deviation * np.sqrt(lengths / problem.maturity)
        return np.ceil(level.steps * np.maximum(1, drift / 3)).astype(int)

    def work(self, level: _Level) -> float:
        cells = sum(
            self.layout.cells(each, level.density * self._crowding).sum() for each in self.layout.equations()
        )
        effort = 1 if self.layout.problem.model.constant else 20
        return effort * (cells * level.degree + 300) * self._step_counts(level).sum()

    def solve(self, level: _Level, model: BlackScholes | None = None) -> Profile:
        cell = own_reference_cell(ElementLineLegendre, level.degree)
        layers: list[Layer] = []
        for equation in self.layout.equations(model):
            nodes = self.layout.nodes(equation, self.layout.cells(equation, level.density * self._crowding))
            layers.append(
                Layer(equation, Galerkin(equation, cell, nodes, tabulated=True), waiting=bool(layers))
            )
        contract = Contract(layers)
        system = contract.system(conditions_for(None))
        plan = list(map(Steps, self._stops[:-1], self._stops[1:], self._step_counts(level).tolist()))
        history = march(
            Stepper(system, Direct(), PolicyIteration()),
            Radau(5 if system.steady else 4),
            plan,
            contract.initial(),
            restart=contract.restart,
            stride=max(map(len, plan)),
        )
        return contract.profiles(history.coefficients[-1], 0.0)[-1]


def price_spectral(problem: Problem, spots: Array, tol: float) -> Estimate:
    """Price any problem without American exercise.

    Each level raises the degree, the cells and the steps together, which gains about two digits. The change
    from the level before, near each spot, is the error: a bound on the coarser level, given for the finer.
    """
    ladder = _Ladder(problem, spots, tol)
    probes = ladder.layout.probes(spots)
    index = min(max(int((math.log10(problem.scale / tol) - 4.5) / 2), 0), 3)
    previous = ladder.solve(_level(index)).value(probes.ravel()).reshape(probes.shape)
    best: tuple[float, int, Profile, Array] | None = None
    while True:
        index += 1
        profile = ladder.solve(_level(index))
        values = profile.value(probes.ravel()).reshape(probes.shape)
        rounding = _ROUNDING * np.abs(values).max(axis=0)
        change = np.maximum(np.abs(values - previous).max(axis=0) - 10 * rounding, 0)
        error = change + ladder.layout.truncation + _ROUNDING * np.minimum(np.abs(values[0]), problem.scale)
        if best is None or error.max() < best[0]:
            best = error.max(), index, profile, error
        stalled = index - best[1] >= 3
        if best[0] <= tol or stalled or ladder.work(_level(index + 1)) > _MAX_WORK:
            break
        previous = values
    _, index, profile, error = best
    return Estimate(
        profile.at(spots, True),
        error,
        lambda shifted: ladder.solve(_level(index), shifted.model).value(spots),
    )
