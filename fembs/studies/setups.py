"""One call of `solve`, as a value that can be varied and sent to a worker."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from ..contracts.option import American, Option
from ..fem.own_forms import OwnForms
from ..pde.model import Model
from ..solver.solve import solve
from ..solver.two_factor_solution import AnySolution
from ..stepping.timeline import read_grid
from ..util import checks


@dataclass(frozen=True)
class Setup:
    """A contract, a model and the keyword arguments of `solve`. A setting of None takes the default.

    If `weighted`, errors count for less the further they are from the spots; see `Cells.probes`.
    """

    option: Option
    model: Model
    settings: Mapping[str, Any]
    weighted: bool = False

    def __post_init__(self) -> None:
        checks.instance("option", self.option, Option, "Option(Put(100), maturity=1)")
        checks.number("the maturity in a study", self.option.maturity, above=0)
        accepted = dict.fromkeys(list(inspect.signature(solve).parameters)[2:])
        for name in self.settings:
            checks.choice("setting", name, accepted)
        object.__setattr__(self, "settings", {k: v for k, v in self.settings.items() if v is not None})

    def __getitem__(self, name: str) -> Any:
        return self.settings.get(name)

    @property
    def american(self) -> bool:
        """Whether exercise is continuous for some time, which holds every scheme to second order."""
        exercise = self.option.exercise
        return isinstance(exercise, American) and exercise.start < self.option.maturity

    @property
    def forms(self) -> dict[str, Any]:
        """The user's own operator and mass, as arguments of another finite element space."""
        space = self["space"]
        return space.forms if isinstance(space, OwnForms) else {}

    @property
    def grid_steps(self) -> int | None:
        """The number of steps in a `time_grid` of the user's own times."""
        grid = self["time_grid"]
        return (
            None if grid is None or isinstance(grid, str) else len(read_grid(grid, self.option.maturity)) - 1
        )

    def steps_of(self, solution: AnySolution) -> int:
        """Return the setting `steps` that repeats this march. Events add to a grid of given times."""
        return self["steps"] or self.grid_steps or solution.stats.steps

    def changed(self, **settings: Any) -> "Setup":
        """Return the set-up with other settings."""
        return replace(self, settings={**self.settings, **settings})

    def with_default_march(self, **settings: Any) -> "Setup":
        """Return the set-up with the default scheme and solvers, whatever the user chose."""
        cleared = dict.fromkeys(["scheme", "steps", "time_grid", "linear_solver", "exercise_solver", "store"])
        return self.changed(**{**cleared, **settings})

    def solve(self, *, store: str | ArrayLike | None = "ends") -> Any:
        """Solve, keeping only the two ends of the march unless told otherwise."""
        return solve(self.option, self.model, **{"store": store, **self.settings})
