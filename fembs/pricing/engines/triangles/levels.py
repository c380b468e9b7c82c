"""Two-factor problems to a tolerance: finer and finer solves, until they agree."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ....errors import InputError
from ....fem.cells.galerkin import CellGalerkin
from ....fem.cells.triangle import bernstein_triangle
from ....pde.two_factor import TwoFactorProblem
from ....solver.marching import March, Stats
from ....solver.two_factor_solution import TwoFactorSolution
from ....stepping.cell_layer import cell_contract
from ....stepping.complementarity import PolicyIteration
from ....stepping.layer import roles_of
from ....stepping.linear import Direct
from ....stepping.march import march
from ....stepping.schemes.base import Scheme
from ....stepping.schemes.frozen_radau import FrozenRadau
from ....stepping.schemes.single_pole import SinglePole
from ....stepping.schemes.splitting import Splitting
from ....stepping.stepper import Stepper
from ....stepping.timeline import Steps
from ....util.arrays import Array
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from .domain import Level, TwoFactorDomain
from .errors import (
    AMERICAN,
    BERMUDAN,
    ERRATIC,
    SINGULAR,
    SMOOTH,
    discretisation_error,
    quadrature_error,
    unseen_exercise,
)

# All are empirical.
_MAX_UNKNOWNS = 120_000
_MAX_WORK = 8e7
"""Unknowns times solves, beyond which no finer level is tried: about half a minute."""
_SOLVES_IN_A_FACTORISATION = 30
_ROUNDING = 1e-12
_SHORT_INTERVAL = 0.01
"""The fraction of the maturity below which the error of one step is negligible."""
_LEAST_PROGRESS = 0.7
"""Refinement stops if `other_errors` exceed `tol`, and fall by less than this ratio from level to level."""


class _Levels:
    """Levels for problems whose solution is smooth today: each raises the degree, and gains about a digit."""

    scheme: Scheme = SinglePole()
    solves_per_step = 8
    probe_distance = 0.4

    def __init__(self, domain: TwoFactorDomain, tol: float) -> None:
        self.domain = domain
        self.problem = domain.problem
        self.tol = tol
        if not self.problem.steady:
            # Each step then costs a factorisation, and the single pole needs a constant operator.
            if self.problem.schedule.american:
                self.solves_per_step = _SOLVES_IN_A_FACTORISATION
            else:
                self.solves_per_step = 4 * _SOLVES_IN_A_FACTORISATION
                self.scheme = FrozenRadau(accuracy=tol / 100)
        self._digits = min(max(math.log10(domain.size / tol), 2.0), 12.0)
        self._stops = self.problem.maturity - np.array(self.problem.stops[::-1])
        self._probes = domain.probes(self.probe_distance)
        self._sharp = np.empty((0, 2))
        self._first = 0 if domain.early_exercise else int(min(max(self._digits - 4, 0), 5))
        self._first_exponent = math.log(10) * self._digits + 1
        extra = domain.extra_exponent(self._first_exponent)
        self._bounded = math.isfinite(extra)
        self._extra_exponent = extra if self._bounded else 0.0
        while not self.affordable(self.level(self._first + 1)):
            self._first -= 1
            if self._first < -1:
                raise InputError(
                    "this problem needs more cells and steps than price() affords: it has too many dates, or "
                    "too much drift beside its volatility; use solve() with a mesh of your own"
                )

    def _tail_exponent(self, index: int) -> float:
        # Each level halves the truncation error, so the differences between levels check it too.
        return self._first_exponent + self._extra_exponent + 0.7 * (index - self._first)

    def other_errors(self, level: Level, solution: TwoFactorSolution) -> Array | float:
        """Return the errors that levels may have in common: of truncation, rounding and a user's payoff."""
        if not self._bounded:
            return math.inf
        error = self.domain.size * (math.exp(self._extra_exponent - level.tail_exponent) / 4 + _ROUNDING)
        if self.problem.standard:
            return error
        space = solution.discretisation
        states = self.domain.states
        assert isinstance(space, CellGalerkin)
        unseen = unseen_exercise(space, states) if self.domain.early_exercise else 0.0
        return error + quadrature_error(space, states) + unseen

    def level(self, index: int) -> Level:
        fewest = 2.2 * max(1, self.domain.peclet / 2)
        # Levels with the same steps would share their error in time, and no difference would show it.
        steps = math.ceil(max(fewest * 1.3**index, fewest + index))
        tail_exponent = self._tail_exponent(index)
        rank = index - self._first
        if self.domain.early_exercise:
            return Level(min(4 + index, 6), 1.2 * 1.4**index, steps, tail_exponent, rank)
        return Level(min(4 + index, 10), 1.04**index * 1.2 ** max(index - 4, 0), steps, tail_exponent, rank)

    def _counts(self, steps: int) -> Array:
        """Divide a level's steps among the intervals between the dates."""
        counts = np.ceil(steps * np.sqrt(np.diff(self._stops) / self._stops[-1])).astype(int)
        if self.problem.schedule.barrier_dates:
            # Each date makes a jump, which needs steps however short its interval is.
            return np.maximum(counts, steps - 2 if self.scheme.order > 2 else steps // 12)
        # So does the end of a window.
        return np.full_like(counts, steps) if self.problem.schedule.partial_barrier else counts

    def _plan(self, level: Level) -> list[Steps]:
        counts = self._counts(level.steps)
        schedule = self.problem.schedule
        if level.rank and (schedule.barrier_dates or schedule.dividends or not self.problem.steady):
            # Rounding may give an interval the same steps at two levels, which would hide their error.
            grows = (np.diff(self._stops) > _SHORT_INTERVAL * self._stops[-1]) | bool(schedule.barrier_dates)
            counts = np.maximum(counts, self._counts(self.level(self._first).steps) + level.rank * grows)
        # Only the last interval smooths the kink of the earliest exercise date, so it gets all the steps.
        counts[-1] = level.steps
        return list(map(Steps, self._stops[:-1], self._stops[1:], counts.tolist()))

    def affordable(self, level: Level) -> bool:
        first, second = self.domain.axes(level)
        layers = len(roles_of(self.problem))
        unknowns = layers * len(first) * len(second) * level.degree**2
        solves = sum(map(len, self._plan(level))) * self.solves_per_step + 20 * len(self._stops)
        return unknowns <= _MAX_UNKNOWNS and unknowns * solves <= _MAX_WORK

    def solve(self, level: Level, shifted: TwoFactorProblem | None = None) -> TwoFactorSolution:
        equation = self.domain.equation(shifted or self.problem)
        plan = self._plan(level)
        space = CellGalerkin(equation, bernstein_triangle(level.degree), self.domain.mesh(level, self._sharp))
        contract = cell_contract(equation, space, self.domain.boundary)
        stepper = Stepper(contract.system(), Direct(), PolicyIteration())
        history = march(
            stepper,
            self.scheme,
            plan,
            contract.initial(),
            restart=contract.restart,
            exercise_until=self.problem.maturity - self.problem.schedule.american_from,
            stride=max(map(len, plan)),
        )
        stats = Stats(
            history.coefficients.shape[1], sum(map(len, plan)), stepper.factorisations, (), 0.0, 0.0
        )
        return TwoFactorSolution(contract, March(stepper.system, history, stats))

    def probe(self, solution: TwoFactorSolution) -> Array:
        """Return the values at and near each state, since an error may vanish at one point by chance."""
        return solution.profile(0.0).value(self._probes.reshape(-1, 2)).reshape(self._probes.shape[:2])

    def solutions(self) -> Iterator[tuple[Level, TwoFactorSolution, Array]]:
        """Yield finer and finer solutions, each with the error of its discretisation, while affordable."""
        if self.domain.erratic:
            kind = ERRATIC
        elif self.domain.early_exercise:
            kind = BERMUDAN
        else:
            kind = SINGULAR if self.domain.singular else SMOOTH
        index = self._first
        differences = []
        previous = self.probe(self.solve(self.level(index)))
        while self.affordable(level := self.level(index + 1)):
            index += 1
            solution = self.solve(level)
            values = self.probe(solution)
            differences.append(np.abs(values - previous).max(axis=0))
            yield level, solution, discretisation_error(differences, kind, self.domain.variation)
            previous = values


class _AmericanLevels(_Levels):
    """Levels with cubic elements, since gamma jumps at the exercise boundary.

    The errors of space and of time may have opposite signs, so they are measured and reduced apart.
    """

    scheme = Splitting()
    solves_per_step = 3
    probe_distance = 0.1

    def level(self, index: int) -> Level:
        return Level(
            3, 1.7 * 1.5**index, math.ceil(50 * max(1, self.domain.peclet / 3)), self._tail_exponent(index)
        )

    def _sharpen(self) -> None:
        """Find, by a rough solve, the states near today's exercise boundary, to give them smaller cells."""
        wide = np.concatenate([self.domain.probes(distance) for distance in (0.3, 0.6)])
        rough = self.solve(self.level(self._first))
        exercised = rough.in_exercise_region(wide.reshape(-1, 2), 0.0).reshape(wide.shape[:2])
        near = exercised.any(axis=0) & ~exercised.all(axis=0)
        self._sharp = self.domain.around(self.probe_distance)[:, near].reshape(-1, 2)

    def solutions(self) -> Iterator[tuple[Level, TwoFactorSolution, Array]]:
        self._sharpen()
        known: dict[Level, Array] = {}

        def values(index: int, steps: int) -> Array:
            if (level := self.level(index)._replace(steps=steps)) not in known:
                known[level] = self.probe(self.solve(level))
            return known[level]

        def in_time(index: int, steps: int) -> Array:
            # Halving the steps multiplies the error by 2.5 to 4, so it is at most 2/3 of this difference.
            return 0.75 * np.abs(values(index, steps) - values(index, steps // 2)).max(axis=0)

        index = self._first + 1
        differences = []
        steps = fewest = self.level(index).steps
        while self.affordable(level := self.level(index)._replace(steps=steps)):
            # The steps are chosen on the coarser mesh, where they are cheap, and then checked on the finer.
            more = (
                steps < fewest * 2 ** (index - self._first) and in_time(index - 1, steps).max() > self.tol / 3
            )
            if more and self.affordable(level._replace(steps=2 * steps)):
                steps *= 2
                continue
            solution = self.solve(level)
            known[level] = self.probe(solution)
            differences.append(np.abs(known[level] - values(index - 1, steps)).max(axis=0))
            in_space = discretisation_error(differences, AMERICAN, self.domain.variation)
            yield level, solution, in_time(index, steps) + in_space
            index += 1


def triangle_attempts(domain: TwoFactorDomain, tol: float) -> Iterator[Attempt]:
    """Refine the space, the steps and the domain, until the error stops falling.

    The error estimate is the change from the level before. That measures the coarser level's error, so it is
    cautious for the finer.
    """
    levels = (_AmericanLevels if domain.problem.schedule.american else _Levels)(domain, tol)
    least = math.inf
    levels_without_gain = 0
    last_shared = math.inf
    for level, solution, error in levels.solutions():
        shared = levels.other_errors(level, solution)
        error = error + shared
        value = solution.profile(0.0).value(domain.states)
        yield Attempt(value, error, partial(_finished, levels, level, solution, error))
        levels_without_gain = 0 if error.max() <= least else levels_without_gain + 1
        stalled = levels_without_gain >= 2 and solution.stats.unknowns > _MAX_UNKNOWNS / 10
        stuck = np.max(shared) > tol and np.max(shared) >= _LEAST_PROGRESS * last_shared
        if stalled or stuck:
            return
        least = min(least, error.max())
        last_shared = float(np.max(shared))


def _finished(levels: _Levels, level: Level, solution: TwoFactorSolution, error: Array) -> Estimate:
    domain = levels.domain
    derivatives = solution.profile(0.0).derivatives(domain.states)
    exercised = solution.in_exercise_region(domain.states, 0.0)
    if exercised.any():
        # Where waiting costs nothing, as with a put at r = 0, the value only seems to touch the payoff.
        cost_of_waiting = domain.problem.with_theta(domain.states, 0.0, derivatives).theta
        exercised &= cost_of_waiting > _ROUNDING * domain.size

    def reprice(shifted: TwoFactorProblem) -> Array:
        # Today's decision is kept: changing it would put the discretisation's error into a difference.
        held = levels.solve(level, shifted).held_value(shifted.starting_from(domain.states))
        return np.where(exercised, derivatives.value, held)

    return Estimate(derivatives, error, by_differences(domain.problem, reprice))
