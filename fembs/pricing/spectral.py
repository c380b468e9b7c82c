"""Linear problems to a tolerance: high-degree elements and Radau steps, refined until they agree."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.elements.line_legendre import ElementLineLegendre
from ..fem.quadrature import gauss
from ..problem.models import BlackScholes
from ..problem.problem import Problem
from ..stepping.events import Profile
from ..stepping.schemes.radau import radau_tableau
from .cells import CellLayer, barrier_sides, lay, live_range, unit_cell
from .layout import Layout
from .quote import Estimate

_MAX_OPERATIONS = 2e10
"""The work beyond which no finer level is tried: some ten seconds."""
_MAX_ENTRIES = 4_000_000
_ROUNDING = 1e-13


class _Level(NamedTuple):
    degree: int
    density: float
    stages: int
    steps: float


def _level(index: int) -> _Level:
    """Raise the degree first, which suits smooth problems; then shrink the cells, which suits the rest."""
    return _Level(
        min(6 + 2 * index, 12),
        0.9 * 1.5 ** max(index - 2, 0),
        min(3 + index // 2, 5),
        (5, 8, 8, 11, 13)[min(index, 4)] * 1.5 ** max(index - 4, 0),
    )


class _Marcher:
    """Radau steps for one layer, with the factors kept for as long as the step stays the same."""

    def __init__(self, layer: Any, stages: int) -> None:
        self.layer: CellLayer = layer
        self._mass = layer.space.masses()
        self._stage_times, self._rates = radau_tableau(stages)[:2]
        cells, local, _ = self._mass.shape
        self._fronts = np.empty((cells, local * stages, local * stages))
        self._factored_for = math.nan
        self._constant = layer.operators(np.empty(0))[None] if layer.equation.steady else None

    def cross(
        self, profile: Profile, dates: tuple[float, float], steps: int, given: dict[int, Array]
    ) -> tuple[Array, Array]:
        """March back between two dates; return the coefficients, and the vertex values by step and stage.

        `given` holds boundary values, by end, that replace the layer's own.
        """
        from ..stepping.kernels.frontal import march_radau

        layer, length = self.layer, (dates[1] - dates[0]) / steps
        shares = np.minimum(np.arange(steps)[:, None] + self._stage_times, steps * (1 - 1e-9))
        taus = layer.equation.problem.maturity - dates[1] + length * shares
        ends = layer.end_values(taus.ravel(), dates[0]).reshape(steps, -1, 2)
        for end, values in given.items():
            ends[:, :, end] = values
        moments = layer.moments(profile, gauss(layer.space.degree + 6))
        factored = self._constant is not None and abs(length - self._factored_for) < 1e-13 * length
        self._factored_for = self._factored_for if factored else length
        batch = steps if self._constant is not None else 1 + _MAX_ENTRIES // (self._mass.size * taus.shape[1])
        vertices = []
        for first in range(0, steps, batch):
            some, operators = slice(first, first + batch), self._constant
            if operators is None:
                operators = layer.operators(taus[some]).reshape(*taus[some].shape, *self._mass.shape)
            u, values = march_radau(
                self._mass, operators, self._rates / length, ends[some], moments, self._fronts, factored
            )
            vertices.append(values)
        return u.ravel(), np.concatenate(vertices)


class _Ladder:
    """The discretisations of one problem, from coarse to fine."""

    def __init__(self, problem: Problem, spots: Array, tol: float) -> None:
        self.layout = layout = Layout(problem, spots, tol)
        problem = layout.problem
        self._equations = layout.equations()
        self._intervals = list(itertools.pairwise(problem.dates))[::-1]
        # Events keep making kinks, and each has only the time to the next in which to spread.
        kinked = len(problem.exercise_dates) or bool(problem.barrier) * len(problem.dividends)
        self._crowding = max(1.0, math.sqrt(kinked) / 2.5)
        # A front that drifts across many of its own widths needs steps in proportion.
        self._haste = [
            max(1.0, layout.haste((end - start) / problem.maturity) / 2.5) for start, end in self._intervals
        ]
        self._meshes: dict[float, Array] = {}

    def affordable(self, level: _Level) -> bool:
        cells = self.layout.cells(level.density * self._crowding).sum()
        size, steps = (level.degree + 1) * level.stages, level.steps * sum(self._haste)
        factorisations = len(self._haste) if self._equations[0].steady else steps
        operations = cells * size**2 * (4 * steps + factorisations * size / 3)
        return operations < _MAX_OPERATIONS and cells * size**2 < 10 * _MAX_ENTRIES

    def solve(self, level: _Level, model: BlackScholes | None = None) -> Profile:
        """Return today's prices, under the problem's own model or a nearby one."""
        if level.density not in self._meshes:
            self._meshes[level.density] = self.layout.nodes(self.layout.cells(level.density * self._crowding))
        nodes = self._meshes[level.density]
        equations = self._equations if model is None else self.layout.equations(model)
        contract = lay(equations, unit_cell(ElementLineLegendre, level.degree), nodes)
        plain, *waiting = (_Marcher(layer, level.stages) for layer in contract.layers)
        u = np.empty(0)
        for dates, haste in zip(self._intervals, self._haste, strict=True):
            profiles, steps = contract.profiles(u, dates[1], with_kinks=True), math.ceil(level.steps * haste)
            u, vertices = plain.cross(profiles[0], dates, steps, {})
            if waiting:
                at = live_range(equations[1], nodes)
                given = {end: vertices[:, :, at[end]] for end in barrier_sides(equations[1])}
                u = np.append(u, waiting[0].cross(profiles[1], dates, steps, given)[0])
        return contract.profiles(u, 0.0)[-1]


def price_spectral(problem: Problem, spots: Array, tol: float) -> Estimate:
    """Price any problem without American exercise.

    Each level refines space and time together, and gains one or two digits. The change from the level
    before, near each spot, is the error: a bound on the coarser level, given for the finer.
    """
    ladder = _Ladder(problem, spots, tol)
    probes, truncation = ladder.layout.probes(spots), ladder.layout.truncation
    index = min(max(int((math.log10(problem.scale / tol) - 5.5) / 1.5), 0), 3)
    previous = ladder.solve(_level(index)).value(probes.ravel()).reshape(probes.shape)
    best: tuple[float, int, Array, Array] | None = None
    while True:
        index += 1
        rows = ladder.solve(_level(index)).at(probes.ravel(), True).reshape(4, *probes.shape)
        values = rows[0]
        change = np.maximum(np.abs(values - previous) - 10 * _ROUNDING * np.abs(values), 0).max(axis=0)
        error = change + truncation + _ROUNDING * np.minimum(np.abs(values[0]), problem.scale)
        if best is None or error.max() < best[0]:
            best = error.max(), index, rows[:, 0], error
        if best[0] <= tol or index - best[1] >= 3 or not ladder.affordable(_level(index + 1)):
            break
        previous = values
    _, index, rows, error = best
    return Estimate(rows, error, lambda shifted: ladder.solve(_level(index), shifted.model).value(spots))
