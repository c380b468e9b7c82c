"""Linear problems to a tolerance: high-degree elements and Radau steps, refined until they agree."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....contracts.payoffs import Call, Put
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.quadrature import gauss
from ....pde.derivatives import Derivatives
from ....pde.one_factor import OneFactorProblem
from ....stepping import kernels
from ....stepping.profiles import Profile
from ....stepping.schemes.radau import radau_tableau
from ....util.arrays import Array
from ...convergence import slow_convergence_error
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from .cells import END_WEIGHT, CompiledLayer, barrier_sides, contract_on_nodes, end_nodes, unit_cell
from .domain import TruncatedDomain
from .steps import Quadrature, RadauSteps, equal_radau_steps, radau_quadrature, radau_steps

# All are empirical.
_MAX_OPERATIONS = 2e10
"""The work beyond which no finer level is tried: some ten seconds."""
_MAX_OPERATIONS_A_DATE = 2e7
"""With many dates, the limit is this much for each."""
_MAX_ENTRIES = 4_000_000
"""The entries of cell matrices that are held in memory at once."""
_ROUNDING = 1e-13
_FIRST_STEPS = 5
"""The steps between two dates on level 0."""
_FEW_STEPS = 32
"""An interval with more steps is not checked for constant coefficients."""
_SAME_STEP = 3e-11
"""Equal steps between 10,000 dates differ by up to this fraction, from the rounding of the dates."""
# With a user's functions, the error estimate falls by at most these factors from one level to the next.
_SMOOTH_REDUCTION = 100.0
_ROUGH_REDUCTION = 3.0
_MANY_DATES = 64
"""With more dates than this, each makes so small a kink or jump that fewer steps resolve it."""
# An interval then gets at least these fractions of the usual steps.
_LEAST_STEP_SHARE = 0.2
_LEAST_STEP_SHARE_OF_A_JUMP = 0.375
_DENSITY_LIMIT = 0.04
"""Many exercise dates raise the mesh's density by at most this number times the cube root of scale/tol."""


class _Level(NamedTuple):
    degree: int
    density: float
    stages: int
    steps: float

    @property
    def parts(self) -> int:
        """The steps in each interval of a grid that resolves a user's functions."""
        return math.ceil(self.steps / _FIRST_STEPS)


def _level(index: int) -> _Level:
    """Raise the degree first, which suits smooth problems; then shrink the cells, which suits the rest."""
    if index < 0:
        return _Level(4, 0.9, 2, _FIRST_STEPS / 2)
    return _Level(
        min(6 + 2 * index, 12),
        0.9 * 1.5 ** max(index - 2, 0),
        min(3 + index // 2, 5),
        (_FIRST_STEPS, 8, 8, 11, 13)[min(index, 4)] * 1.5 ** max(index - 4, 0),
    )


class _Marcher:
    """Radau steps for one layer, with the factors kept for as long as the step stays the same."""

    def __init__(self, layer: CompiledLayer, stages: int) -> None:
        self.layer = layer
        self._padding = tuple(map(int, layer.free_ends))
        self._collocated = layer.collocated if any(self._padding) else []
        masses = layer.space.masses()
        for end in self._collocated:
            masses[end, end] = END_WEIGHT * layer.space.widths[end] * np.eye(masses.shape[1])[end]
        self._mass = self._padded(masses, 2, identity=True)
        self._rates = radau_tableau(stages).inverse
        cells, local, _ = self._mass.shape
        self._cell_factors = np.empty((cells, local * stages, local * stages))
        self._factored_for = math.nan
        self._constant = self._operators(np.empty(0))[None] if layer.equation.steady else None
        self._frozen_terms: list[Array] = []
        self._changing = len(layer.equation.problem.schedule.event_dates) <= _MANY_DATES

    def _padded(self, by_cell: Array, axes: int, *, identity: bool = False) -> Array:
        """Add a cell beyond each end that needs no condition, which takes the kernel's Dirichlet row.

        Its entries of the shared vertex are 0, so it changes nothing. A cell has the last `axes`.
        """
        if not any(self._padding):
            return by_cell
        axis = by_cell.ndim - axes - 1
        count = by_cell.shape[-1]
        filling = np.eye(count) if identity else np.zeros((count,) * axes)
        left, right = (
            np.broadcast_to(filling, (*by_cell.shape[:axis], n, *filling.shape)).copy() for n in self._padding
        )
        left[..., -1] = 0
        right[..., 0] = 0
        return np.concatenate([left, by_cell, right], axis=axis)

    def _operators(self, times: Array) -> Array:
        operators = self.layer.operators(times)
        return self._padded(operators, 2)

    def _unpadded(self, u: Array, vertices: Array) -> tuple[Array, Array]:
        left, right = self._padding
        return u[left : len(u) - right].ravel(), vertices[..., left : len(u) + 1 - right]

    def _is_constant(self, steps: RadauSteps) -> bool:
        """Tell whether the steps are equal and the coefficients constant, and if so cache their matrix.

        A user's local volatility often does not depend on time, and with many dates the check saves work.
        """
        layer = self.layer
        lengths, times = steps
        if layer.equation.steady:
            return True
        if self._changing or len(times) > _FEW_STEPS or np.ptp(lengths) > _SAME_STEP * lengths[0]:
            return False
        terms = [np.asarray(each) for each in layer.terms(times, layer.space.cell.samples)]
        self._changing = any(each.ndim == 3 and (each != each[:1]).any() for each in terms)
        if self._changing:
            return False
        terms = [each[0] if each.ndim == 3 else each for each in terms]
        if not self._frozen_terms or not all(map(np.array_equal, terms, self._frozen_terms)):
            self._frozen_terms = terms
            self._factored_for = math.nan
            self._constant = self._operators(times[0, :1])[None]
        return True

    def march_back(
        self, profile: Profile, start: float, steps: RadauSteps, given: dict[int, Array]
    ) -> tuple[Array, Array]:
        """March back to the date `start`; return the coefficients, and the vertex values by step and stage.

        `given` holds boundary values, by end, that replace the layer's own.
        """
        layer = self.layer
        lengths, times = steps
        ends = layer.end_values(times.ravel(), start).reshape(len(times), -1, 2)
        for end, values in given.items():
            ends[:, :, end] = values
        moments = layer.moments(profile, gauss(layer.space.degree + 6))
        for end in self._collocated:
            value = profile.value(np.array([layer.equation.domain[end]]))[0]
            moments[end, end] = END_WEIGHT * layer.space.widths[end, 0] * value
        moments = self._padded(moments, 1)
        if self._is_constant(steps):
            factored = abs(lengths[0] - self._factored_for) < _SAME_STEP * lengths[0]
            self._factored_for = self._factored_for if factored else lengths[0]
            rates = self._rates / lengths[0]
            u, vertices = kernels.condensation.march_radau(
                self._mass, self._constant, rates, ends, moments, self._cell_factors, factored
            )
            return self._unpadded(u, vertices)
        self._factored_for = math.nan
        batch = 1 + _MAX_ENTRIES // (self._mass.size * times.shape[1])
        parts = []
        for first in range(0, len(times), batch):
            some = slice(first, first + batch)
            operators = self._operators(times[some]).reshape(*times[some].shape, *self._mass.shape)
            operators *= lengths[some, None, None, None, None]
            u, vertices = kernels.condensation.march_radau(
                self._mass, operators, self._rates, ends[some], moments, self._cell_factors, False
            )
            parts.append(vertices)
        return self._unpadded(u, np.concatenate(parts))


def _jumps_on_dates(problem: OneFactorProblem) -> bool:
    """Tell whether the dates may make the price jump, or bend it by more than their gaps suggest."""
    return problem.barrier is not None or not isinstance(problem.payoff, Call | Put)


class _Discretisations:
    """The discretisations of one problem, from coarse to fine."""

    def __init__(self, domain: TruncatedDomain, tol: float) -> None:
        self._domain = domain
        problem = domain.problem
        self._equations = domain.equations()
        self._intervals = list(itertools.pairwise(problem.schedule.event_dates))[::-1]
        # Each such date makes a kink, which is smoothed only until the next date and so needs finer cells.
        schedule = problem.schedule
        kink_dates = len(schedule.exercise_dates) or (len(schedule.dividends) if problem.barrier else 0)
        self._density_factor = max(1.0, math.sqrt(kink_dates) / 2.5)
        self.many_dates = len(self._intervals) > _MANY_DATES
        if self.many_dates and problem.schedule.exercise_dates:
            # Their effect falls like 1/n, so the mesh need not follow it below the tolerance.
            self._density_factor = min(
                self._density_factor, max(_DENSITY_LIMIT * (problem.scale / tol) ** (1 / 3), 2.0)
            )
        # A kink that drifts across many of its own widths needs steps in proportion.
        gaps = np.diff(problem.schedule.event_dates)[::-1] / problem.maturity
        least = np.ones(len(gaps))
        if self.many_dates:
            floor = _LEAST_STEP_SHARE_OF_A_JUMP if _jumps_on_dates(problem) else _LEAST_STEP_SHARE
            least[1:-1] = np.clip(np.sqrt(_MANY_DATES / 2 * gaps[1:-1]), floor, 1.0)
        self._step_factors = least * np.maximum(1.0, domain.drift_widths(gaps) / 2.5)
        self._meshes: dict[float, Array] = {}
        self._grid = np.empty(0)
        if domain.resolution is not None and not problem.steady:
            self._dates = dates = np.array(domain.resolution.dates)
            interval = np.searchsorted(problem.schedule.event_dates, dates[:-1], side="right") - 1
            shares = (
                np.diff(domain.scales.clock(dates))
                / np.diff(domain.scales.clock(problem.schedule.event_dates))[interval]
            )
            counts = _FIRST_STEPS * self._step_factors[::-1][interval] * np.sqrt(shares)
            self._grid = domain.resolution.time_grid(dates, np.ceil(counts).astype(int))

    def operations(self, level: _Level) -> float:
        """Return the floating-point operations of a level; infinitely many if it would not fit in memory."""
        cells = self._domain.cells(level.density * self._density_factor).sum()
        size = (level.degree + 1) * level.stages
        steps = level.steps * self._step_factors.sum()
        factorisations = len(self._intervals)
        if len(self._grid):
            steps = factorisations = level.parts * (len(self._grid) - 1)
        if cells * size**2 >= 10 * _MAX_ENTRIES:
            return math.inf
        return cells * size**2 * (4 * steps + factorisations * size / 3)

    def quadrature(self, level: _Level) -> Quadrature:
        """Return the stages of a level, if the coefficients change."""
        return radau_quadrature(self._grid, self._dates, level.parts, level.stages)

    def _steps(self, level: _Level) -> list[RadauSteps]:
        if len(self._grid):
            quadrature = self.quadrature(level)
            return [radau_steps(quadrature, *dates) for dates in self._intervals]
        return [
            equal_radau_steps(*dates, math.ceil(level.steps * factor), level.stages)
            for dates, factor in zip(self._intervals, self._step_factors.tolist(), strict=True)
        ]

    def solve(self, level: _Level, shifted: OneFactorProblem | None = None) -> Profile:
        """Return today's prices, under the problem's own model or a nearby one."""
        domain = self._domain
        if level.density not in self._meshes:
            self._meshes[level.density] = domain.nodes(domain.cells(level.density * self._density_factor))
        nodes = self._meshes[level.density]
        equations = self._equations if shifted is None else domain.equations(shifted.model)
        contract = contract_on_nodes(equations, unit_cell(ElementLineLegendre, level.degree), nodes)
        marchers = [_Marcher(layer, level.stages) for layer in contract.layers]
        parts = [np.zeros(layer.space.size) for layer in contract.layers]
        u = np.empty(0)
        for (start, end), steps in zip(self._intervals, self._steps(level), strict=True):
            profiles = contract.profiles(u, end, with_kinks=True)
            first, *waiting = contract.in_force(start)
            parts[first], vertices = marchers[first].march_back(profiles[0], start, steps, {})
            for second in waiting:
                at = end_nodes(equations[second], nodes)
                given = {side: vertices[:, :, at[side]] for side in barrier_sides(contract.layers[second])}
                parts[second] = marchers[second].march_back(profiles[1], start, steps, given)[0]
            u = np.concatenate(parts)
        return contract.profiles(u, 0.0)[-1]


def spectral_attempts(domain: TruncatedDomain, spots: Array, tol: float) -> Iterator[Attempt]:
    """Yield the levels of a problem without American exercise.

    Each level refines space and time together, and gains one or two digits. The error estimate is the change
    from the level before, near each spot. That measures the coarser level's error, so it is cautious for the
    finer. With a user's functions, the changes also have to fall from level to level.
    """
    levels = _Discretisations(domain, tol)
    resolution = domain.resolution
    scale = domain.problem.scale
    probes = domain.probes(spots)
    index = min(max(int((math.log10(scale / tol) - 5.5) / 1.5), 0), 3)
    most_operations = max(_MAX_OPERATIONS, _MAX_OPERATIONS_A_DATE * len(domain.problem.schedule.event_dates))
    while resolution and index > 0 and levels.operations(_level(index + 2)) > most_operations:
        index -= 1
    if resolution and levels.many_dates:
        # It takes three levels to see the changes fall, and a coarser third is cheaper than a finer one.
        index -= 1
    previous = levels.solve(_level(index)).value(probes.ravel()).reshape(probes.shape)
    differences: list[Array] = []
    least = math.inf
    levels_without_gain = 0

    def finish(level: _Level, derivatives: Derivatives, error: Array) -> Estimate:
        def reprice(shifted: OneFactorProblem) -> Array:
            return levels.solve(level, shifted).value(spots)

        changing = resolution is not None and not domain.problem.steady
        quadrature_error = (
            resolution.quadrature_error(*levels.quadrature(level)) if resolution and changing else 0.0
        )
        return Estimate(derivatives, error, by_differences(domain.problem, reprice, tol), quadrature_error)

    while True:
        index += 1
        derivatives = levels.solve(_level(index)).derivatives(probes.ravel())
        values = derivatives.value.reshape(probes.shape)
        error = np.maximum(np.abs(values - previous) - 10 * _ROUNDING * np.abs(values), 0).max(axis=0)
        differences = [*differences, error]
        cautious_error = partial(slow_convergence_error, differences, tol, scale)
        if resolution is not None:
            max_reduction = _ROUGH_REDUCTION if resolution.rough else _SMOOTH_REDUCTION
            error = np.maximum(np.maximum(error, differences[-2:][0] / max_reduction), cautious_error())
        error = error + domain.truncation + _ROUNDING * np.minimum(np.abs(values[0]), scale)
        at_spots = derivatives.take(slice(len(spots)))
        yield Attempt(values[0], error, partial(finish, _level(index), at_spots, error), cautious_error)
        no_gain = least != math.inf and error.max() >= least
        levels_without_gain = levels_without_gain + 1 if no_gain else 0
        least = min(least, error.max())
        if levels_without_gain >= 3 or levels.operations(_level(index + 1)) > most_operations:
            return
        previous = values
