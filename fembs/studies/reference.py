"""What errors are measured against."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InputError
from ..solver.base_solution import BaseSolution
from ..solver.two_factor_solution import AnySolution
from ..util.arrays import Array
from ..util.parallel import ordered_map
from .dimensions import geometry_of
from .geometry import Field
from .norms import Probes
from .setups import Setup

GivenReference: TypeAlias = Callable[..., ArrayLike] | AnySolution | str | None
"""What a user may measure errors against."""


class Reference(ABC):
    """Today's prices, exact or accurate enough to measure errors against.

    Attributes
    ----------
    name : str
        What it is, for the caption of a table.
    errors : float or ndarray
        An estimate of its own error, in each measure.
    """

    name: str
    errors: Array | float

    @abstractmethod
    def sampled_for(self, setup: Setup, solution: AnySolution) -> tuple[Probes, Array]:
        """Return the points at which to compare a solution with it, and its field there."""

    def imposed(self, setup: Setup) -> Setup:
        """Return the set-up with boundary data that remove the error of truncating the domain."""
        return setup


@dataclass(frozen=True)
class Exact(Reference):
    """A formula. `far_field` says that it tends to the payoff's asymptote, as the default data do."""

    name: str
    field: Field
    far_field: bool
    errors = 0.0

    def sampled_for(self, setup: Setup, solution: AnySolution) -> tuple[Probes, Array]:
        """Return the solution's own quadrature points, and the formula there."""
        probes = geometry_of(setup.model).probes(setup, solution)
        return probes, self.field(probes.points, 0.0)

    def imposed(self, setup: Setup) -> Setup:
        """Return the set-up with the formula as boundary data, unless the user chose the condition."""
        geometry, barrier = geometry_of(setup.model), setup.option.barrier
        if setup["boundary"] is not None or (barrier and barrier.knock == "in"):
            return setup
        if self.far_field and not geometry.truncates(setup):
            return setup
        return geometry.with_exact_boundary(setup, self.field)


@dataclass(frozen=True)
class Tabulated(Reference):
    """A better solution at its own quadrature points. It holds only arrays, so it can be sent to workers."""

    name: str
    probes: Probes
    field: Array
    errors: Array | float

    def sampled_for(self, setup: Setup, solution: AnySolution) -> tuple[Probes, Array]:
        """Return those points that the solution covers."""
        covered = geometry_of(setup.model).covers(solution, self.probes.points)
        return self.probes.where(covered), self.field[:, covered]


def known_reference(given: object, setup: Setup) -> Reference | None:
    """Read the user's `reference`; None means that it has to be computed."""
    geometry = geometry_of(setup.model)
    if given is None:
        formula = geometry.closed_form(setup)
        return None if formula is None else Exact("the closed form", formula, far_field=True)
    if isinstance(given, BaseSolution):
        if given.model.factors != setup.model.factors:
            raise InputError(
                f"reference has {given.model.factors} factor(s), but the model has {setup.model.factors}; "
                "give a solution of the same problem"
            )
        probes = geometry.probes(setup, given)
        return Tabulated("the given solution", probes, geometry.field(given, probes.points), 0.0)
    if callable(given):
        return Exact("the given function", geometry.differentiated(setup, given), far_field=False)
    if isinstance(given, str) and given == "richardson":
        return None
    raise InputError(
        f"reference must be a function f(spot, t), a Solution or 'richardson', not {given!r:.80}"
    )


def computed_reference(
    setups: Sequence[Setup], *, same_space: bool, executor: Executor | None = None
) -> Tabulated:
    """Solve far more finely than any of the set-ups, and extrapolate in the time step.

    Richardson extrapolation needs an error that keeps its shape under refinement. That holds in time, but
    not between the nodes of a mesh. So in space the finest solve is used as it is, and a coarser one
    estimates its error. With `same_space` the space is the set-ups' own, so that its error cancels in a
    study in time.
    """
    first = setups[0]
    geometry = geometry_of(first.model)
    fine, half = (first, None) if same_space else geometry.reference_setups(setups)
    order, steps = geometry.reference_march(first)
    if same_space:
        longest = max(setup["steps"] for setup in setups)
        steps = max(steps, min(longest, geometry.max_steps // (1 if first.american else 8)))

    finest = fine.with_default_march(steps=4 * steps)
    solution = finest.solve()
    probes = geometry.probes(first, solution)
    others = [finest.changed(steps=2 * steps), finest.changed(steps=steps)]
    others += [] if half is None else [half.with_default_march(steps=steps)]
    fields = [
        geometry.field(solution, probes.points),
        *ordered_map(partial(_field, probes.points), others, executor),
    ]
    best, second = (fields[k] + (fields[k] - fields[k + 1]) / (2**order - 1) for k in (0, 1))
    # Each difference is about the coarser solve's error, which is at least three times the finer one's.
    errors = (probes.norms(best - second) + (0 if same_space else probes.norms(fields[2] - fields[3]))) / 3
    name = (
        f"a Richardson extrapolation from {solution.stats.unknowns:,} unknowns and {solution.stats.steps:,} "
        f"steps"
    )
    if same_space:
        in_space = _space_error(first.with_default_march(steps=steps), solution, probes, fields[2])
        name += f", whose L2 error is about {errors[0]:.0e} in time"
        name += f" (the table leaves out the error in space{in_space}, which it shares with the levels)"
    else:
        name += f", itself good to about {errors[0]:.0e} in L2 on the same domain"
    return Tabulated(name, probes, best, errors)


def _space_error(setup: Setup, solution: BaseSolution, probes: Probes, field: Array) -> str:
    """Return a phrase for the caption with a set-up's error in space, estimated from a higher degree."""
    try:
        better = _field(probes.points, geometry_of(setup.model).enriched(setup, solution))
    except (InputError, ConvergenceError):
        # The space is already as large, or of as high a degree, as can be solved.
        return ""
    return f" of about {probes.norms(better - field)[0]:.0e}"


def _field(points: Array, setup: Setup) -> Array:
    return geometry_of(setup.model).field(setup.solve(), points)
