"""What a study needs to know about the dimension that it works in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from ..solver.solution import Solution
from ..solver.two_factor_solution import TwoFactorSolution
from ..util.arrays import Array
from .norms import Probes, Split
from .setups import Setup

Field = Callable[[Array, float], Array]
"""Maps spots and a calendar time to a field, as `norms` defines it."""

SolutionT = TypeVar("SolutionT", Solution, TwoFactorSolution)


class Geometry(ABC, Generic[SolutionT]):
    """The operations on spaces and solutions that differ between one factor and two.

    Attributes
    ----------
    dimension : int
        The number of factors.
    levels : dict
        The default number of levels for each kind of refinement.
    max_unknowns, max_steps : int
        The sizes beyond which a study does not refine unless it is told to.
    """

    dimension: int
    levels: dict[str, int]
    max_unknowns: int
    max_steps: int

    @abstractmethod
    def completed(self, setup: Setup, purpose: str) -> Setup:
        """Check a set-up, and give it spots and a space of the size that suits a kind of study."""

    @abstractmethod
    def scale(self, setup: Setup) -> float:
        """Return the price scale of the problem, which is usually the strike."""

    @abstractmethod
    def intervals(self, setup: Setup) -> int:
        """Return the number of intervals between events."""

    @abstractmethod
    def reference_march(self, setup: Setup) -> tuple[int, int]:
        """Return the order of the default scheme, and the fewest steps that a reference should take."""

    @abstractmethod
    def cells(self, solution: SolutionT) -> int:
        """Return the number of cells."""

    @abstractmethod
    def degree(self, setup: Setup) -> int | None:
        """Return the polynomial degree of the space, if it has one."""

    @abstractmethod
    def bisected(self, setup: Setup) -> Setup:
        """Return the set-up with cells of half the width."""

    @abstractmethod
    def refined(self, setup: Setup, solution: SolutionT, marked: Array) -> Setup:
        """Return the set-up on the solution's mesh, with the marked cells split."""

    @abstractmethod
    def enriched(self, setup: Setup, solution: SolutionT) -> Setup:
        """Return finite elements of a higher degree on the solution's mesh."""

    @abstractmethod
    def reference_setups(self, setups: Sequence[Setup]) -> tuple[Setup, Setup]:
        """Return a set-up whose space is far better than all the given ones, and a somewhat coarser one."""

    @abstractmethod
    def probes(self, setup: Setup, solution: SolutionT) -> Probes:
        """Return the points at which to measure the errors of a solution."""

    @abstractmethod
    def split(self, solution: SolutionT, probes: Probes, values: Array) -> Split:
        """Split the squared L2 norm of some values by their distance from the strike and the spots."""

    @abstractmethod
    def exercises(self, solution: SolutionT) -> bool:
        """Tell whether an American option is exercised somewhere, at the first time that it may be."""

    @abstractmethod
    def covers(self, solution: SolutionT, points: Array) -> Array:
        """Tell which points are in the solution's domain."""

    @abstractmethod
    def field(self, solution: SolutionT, points: Array, t: float = 0.0) -> Array:
        """Return the solution and its derivatives at the points."""

    @abstractmethod
    def closed_form(self, setup: Setup) -> Field | None:
        """Return the exact solution, if there is a formula for it."""

    @abstractmethod
    def differentiated(self, setup: Setup, function: Callable[..., Any]) -> Field:
        """Return a user's exact solution, with its derivatives."""

    @abstractmethod
    def with_exact_boundary(self, setup: Setup, exact: Field) -> Setup:
        """Return the set-up with the exact solution as boundary data."""

    @abstractmethod
    def truncates(self, setup: Setup) -> bool:
        """Tell whether the domain may be so narrow that the far field is wrong on its boundary."""

    @abstractmethod
    def conforming(self, setup: Setup) -> bool:
        """Tell whether the method is Galerkin's, with continuous elements."""

    @abstractmethod
    def functional(self, solution: SolutionT, spot: Array) -> Array:
        """Return the vector that takes coefficients to the price today at a spot."""
