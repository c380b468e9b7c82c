"""The user's choices for the march, checked and completed with defaults."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.schedule import SAME_DATE
from ..errors import InputError
from ..pde.system import System
from ..util import checks, limits
from ..util.arrays import Array
from .complementarity import EXERCISE_SOLVERS, ExerciseSolver
from .iterative import LINEAR_SOLVERS
from .linear import Direct, LinearSolver
from .march import History, march, storage_stride
from .radau_newton import NewtonRadau
from .schemes import SCHEMES, Radau, Scheme, Theta
from .stepper import Stepper
from .timeline import TIME_GRIDS, Steps, plan_given_steps, plan_steps, read_grid

_STABILITY_MARGIN = 1.1
"""Default steps are shorter than a scheme's longest step by this factor. It is empirical."""


def _resolve(name: str, given: object, kind: type, options: Mapping[str, Callable[..., Any]]) -> Any:
    """Return an instance of `kind` as it is, or the default instance of the option that a name chooses."""
    return given if isinstance(given, kind) else checks.choice(name, given, options)()


@dataclass(frozen=True)
class MarchSettings:
    """The arguments of `solve` that concern time.

    American exercise holds up to τ = `exercise_until`, and `effort` multiplies the default number of steps.
    Default steps also stop at the calendar times `further_stops`, which resolve a user's functions.
    `time_grid` is a name, or the user's calendar times from today to maturity.
    """

    maturity: float
    exercise_until: float
    scheme: Scheme
    steps: int | None
    time_grid: str | Array
    linear_solver: LinearSolver
    exercise_solver: ExerciseSolver
    store: str | None
    stored_times: Array
    effort: float = 1.0
    further_stops: tuple[float, ...] = ()

    @classmethod
    def read(
        cls,
        maturity: float,
        american_from: float,
        *,
        scheme: Scheme | str | None = None,
        steps: int | None = None,
        time_grid: str | ArrayLike | None = None,
        linear_solver: LinearSolver | str = "direct",
        exercise_solver: ExerciseSolver | str = "policy",
        store: str | ArrayLike | None = None,
        nonlinear: bool = False,
    ) -> "MarchSettings":
        """Check the user's choices, before any work is done. A `nonlinear` system has graded steps."""
        american = american_from < maturity
        solver = _resolve("linear_solver", linear_solver, LinearSolver, LINEAR_SOLVERS)
        direct = isinstance(solver, Direct)
        if american and not direct:
            raise InputError(
                "American exercise is not a linear problem; set exercise_solver, not linear_solver"
            )
        if time_grid is None and nonlinear:
            time_grid = "graded"
        elif time_grid is None:
            time_grid = "graded" if american and scheme in (None, "bdf2", SCHEMES["bdf2"]()) else "uniform"
        if scheme is None:
            scheme = "bdf2" if american else "radau" if direct else "rannacher"
        scheme = _resolve("scheme", scheme, Scheme, SCHEMES)
        if nonlinear and type(scheme) is Radau:
            scheme = NewtonRadau(scheme.stages)
        if nonlinear and isinstance(scheme, Theta) and scheme.theta < 0.5:
            raise InputError(
                f"theta is {scheme.theta:g}, but the stable step of a nonlinear equation is not known in "
                "advance; use theta >= 0.5, such as 'implicit-euler'"
            )
        if steps is not None:
            checks.integer("steps", steps, at_least=1, at_most=limits.MAX_STEPS)
        grid = time_grid if isinstance(time_grid, str) else read_grid(time_grid, maturity)
        if isinstance(grid, str):
            checks.choice("time_grid", grid, TIME_GRIDS)
        elif steps is None:
            steps = len(grid) - 1
        elif steps % (len(grid) - 1):
            raise InputError(
                f"steps is {steps}, but time_grid has {len(grid) - 1}; leave steps out, or give a multiple "
                "to divide each step equally"
            )
        times = np.empty(0)
        if isinstance(store, str):
            store = checks.choice("store", store, {"all": "all", "ends": "stops"})
        elif store is not None:
            times = checks.array("store", store, at_least=0).ravel()
            store = "stops"
            if times.max(initial=0) > maturity:
                raise InputError(
                    f"store holds the time {times.max():g}, which is after the maturity {maturity:g}"
                )
        return cls(
            maturity,
            maturity - american_from,
            scheme,
            steps,
            grid,
            solver,
            _resolve("exercise_solver", exercise_solver, ExerciseSolver, EXERCISE_SOLVERS),
            store,
            times,
        )

    def check_storage(self, unknowns: int) -> None:
        """Refuse a history that will not fit, before the space is assembled."""
        steps = (self.steps or 1) if self.store == "all" else len(self.stored_times)
        storage_stride("all", [Steps(0.0, self.maturity, max(steps, 1))], unknowns)

    def _stops(self, dates: Sequence[float]) -> Array:
        """Return the increasing τ of the dates, and of those stored times that are not among them."""
        known = np.array(dates)
        index = np.searchsorted(known, self.stored_times)
        gaps = np.abs(
            known[[np.maximum(index - 1, 0), np.minimum(index, len(known) - 1)]] - self.stored_times
        )
        return np.unique(
            self.maturity - np.append(known, self.stored_times[gaps.min(axis=0) > SAME_DATE * self.maturity])
        )

    def step_times(self, dates: Sequence[float], steps: int) -> Array:
        """Return the calendar times of a march with so many steps. Default steps may differ slightly."""
        plan = self._plan(self._stops(self.further_stops or dates), steps)
        taus = np.concatenate([each.time(np.arange(len(each) + 1)) for each in plan])
        return np.unique(np.maximum(self.maturity - taus, 0.0))

    def _plan(self, stops: Array, steps: int) -> list[Steps]:
        if isinstance(self.time_grid, str):
            return plan_steps(stops, steps, self.time_grid)
        parts = (self.steps or 0) // (len(self.time_grid) - 1)
        return plan_given_steps(stops, self.maturity - self.time_grid[::-1], parts)

    def _default_plan(self, stepper: Stepper, stops: Array) -> list[Steps]:
        assert isinstance(self.time_grid, str)
        power = TIME_GRIDS[self.time_grid]
        steps = math.ceil(self.effort * power * self.scheme.default_steps(stepper, self.maturity))
        plan = []
        # Each event makes a new kink, so each interval gets a minimum of steps, which is empirical.
        for each in plan_steps(stops, steps, self.time_grid, at_least=max(4, min(steps, 400) // 16)):
            longest = self.scheme.longest_step(stepper, each.start, each.end)
            needed = math.ceil(_STABILITY_MARGIN * power * (each.end - each.start) / longest)
            plan.append(replace(each, number=max(each.number, needed)))
        if (total := sum(each.number for each in plan)) > limits.MAX_STEPS:
            raise InputError(
                f"scheme {self.scheme} needs {total:,} steps on this mesh, and the limit is "
                f"{limits.MAX_STEPS:,}; use fewer cells or an implicit scheme"
            )
        return plan

    def run(
        self, system: System, dates: Sequence[float], initial: Array, restart: Callable[[float, Array], Array]
    ) -> tuple[History, Stepper, int]:
        """March a system, stopping at the calendar `dates`; return its history, stepper and step count."""
        stepper = Stepper(system, self.linear_solver, self.exercise_solver)
        stops = self._stops(self.further_stops or dates)
        if self.steps is None:
            plan = self._default_plan(stepper, stops)
        elif self.steps < len(stops) - 1 and isinstance(self.time_grid, str):
            raise InputError(
                f"steps is {self.steps}, but dividends, exercise dates, pillars and stored times make "
                f"{len(stops) - 1} intervals; take at least that many"
            )
        else:
            plan = self._plan(stops, self.steps)
        stride = storage_stride(self.store, plan, len(initial))
        history = march(
            stepper,
            self.scheme,
            plan,
            initial,
            restart=restart,
            exercise_until=self.exercise_until,
            stride=stride,
        )
        return history, stepper, sum(map(len, plan))
