"""The part of `solve` that is the same in any dimension: the march, and what it costs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..pde.system import Space, System
from ..stepping.boundary import Boundary
from ..stepping.contract import Contract
from ..stepping.layer import Layer
from ..stepping.march import History
from ..stepping.settings import MarchSettings
from ..util.arrays import Array
from ..util.display import brief, pairs_html


class Choices(NamedTuple):
    """The arguments of `solve`, unchecked. `march` holds those of `MarchSettings.read`."""

    space: Space | str | None
    coordinates: str | None
    domain: Any
    spot: ArrayLike | None
    boundary: Boundary
    source: Callable[..., Any] | None
    march: dict[str, Any]


@dataclass(frozen=True)
class Stats:
    """The size and the cost of a solve.

    Attributes
    ----------
    unknowns, steps, factorisations : int
        Counts; a factorisation is any preparation of a new matrix.
    iterations : tuple of int
        The count of each iterative solve, in order. It is empty for the direct solver without exercise.
    assembly_seconds, stepping_seconds : float
        Wall time to set up the system, and to march it.
    """

    unknowns: int
    steps: int
    factorisations: int
    iterations: tuple[int, ...]
    assembly_seconds: float
    stepping_seconds: float

    @property
    def seconds(self) -> float:
        """The whole wall time."""
        return self.assembly_seconds + self.stepping_seconds

    def __repr__(self) -> str:
        return (
            f"Stats(unknowns={self.unknowns}, steps={self.steps}, factorisations={self.factorisations}, "
            f"iterations={brief(self.iterations)}, assembly_seconds={self.assembly_seconds:.3g}, "
            f"stepping_seconds={self.stepping_seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        pairs = {name: f"{getattr(self, name):,}" for name in ("unknowns", "steps", "factorisations")}
        if self.iterations:
            pairs["iterations"] = f"{sum(self.iterations):,} in {len(self.iterations):,} solves"
        pairs["assembly"] = f"{self.assembly_seconds:.3g} s"
        pairs["stepping"] = f"{self.stepping_seconds:.3g} s"
        return pairs_html(pairs, "Stats")


class March(NamedTuple):
    """A system, its coefficients at the stored times, and what they cost.

    A loaded solution has no system. It has the `rates` ∂u/∂τ instead, which theta needs.
    """

    system: System | None
    history: History
    stats: Stats
    rates: Array | None = None


def march_contract(contract: Contract[Layer], settings: MarchSettings, started: float) -> March:
    """March from expiry to today; `started` is the clock's reading when the set-up began."""
    system, initial = contract.system(), contract.initial()
    assembled = time.perf_counter()
    history, stepper, steps = settings.run(system, contract.problem.dates, initial, contract.restart)
    seconds = assembled - started, time.perf_counter() - assembled
    return March(
        system,
        history,
        Stats(len(initial), steps, stepper.factorisations, tuple(stepper.iterations), *seconds),
    )
