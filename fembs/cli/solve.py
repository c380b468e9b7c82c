"""``fembs solve``."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option as Flag

from ..errors import InputError
from ..io.paraview import SERIES, suffix_of
from ..io.solution_file import SUFFIXES
from ..solver.export import ExportOptions
from ..solver.solve import solve
from ..solver.two_factor_solution import AnySolution
from ..util.atomic import writable
from .contract import ContractOptions
from .factors import FactorOptions
from .method import Method, MethodOptions
from .output import AsJson, flattened, formatted, print_columns, print_json
from .signals import interruptibly
from .values import two_ends


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What to write for ParaView, or to save, as typed."""

    out: Annotated[
        Path | None,
        Flag(
            metavar="FILE",
            help="Write a .vtu, .vtk or .xdmf snapshot or a .pvd series for ParaView, or save the solution "
            "as .h5.",
        ),
    ] = None
    surface: Annotated[bool, Flag("--surface", help="Write the whole (S, t) surface to --out.")] = False
    out_time: Annotated[
        list[float] | None,
        Flag(help="A time to write, in years; repeat for more. [default: today, or all the steps]"),
    ] = None
    samples: Annotated[int | None, Flag(help="The pieces into which --out cuts each side of a cell.")] = None
    high_order: Annotated[bool, Flag("--high-order", help="Write one VTK Lagrange cell for each cell.")] = (
        False
    )
    scale_axes: Annotated[
        bool, Flag("--scale-axes", help="Stretch the second axis of --out to the length of the first.")
    ] = False
    window: Annotated[
        list[str] | None,
        Flag(
            metavar="LOW:HIGH", help="Write only the cells within this range; give it once for each factor."
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.out is None and (self.out_time or self._has_paraview_flags):
            raise InputError(
                "--surface, --out-time and --samples need --out, as do --high-order, --scale-axes and "
                "--window"
            )
        if self._saves and self._has_paraview_flags:
            raise InputError(
                f"{self.out} saves the whole solution; leave out the flags for ParaView, or write a .vtu file"
            )
        if self.out is not None:
            # Both raise `InputError`, so that a bad name is refused before the solve.
            check = writable if self._saves else suffix_of
            check(self.out)

    @property
    def _has_paraview_flags(self) -> bool:
        return (
            self.surface
            or self.high_order
            or self.scale_axes
            or bool(self.window)
            or self.samples is not None
        )

    @property
    def _saves(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in SUFFIXES

    @property
    def store(self) -> list[float] | str | None:
        """The times that the solution has to keep."""
        many = self.out is not None and (self._saves or self.surface or suffix_of(self.out) == SERIES)
        return self.out_time or (None if many else "ends")

    def export_arguments(self, factors: int) -> dict[str, Any]:
        """Return the checked arguments of `write`."""
        if self.surface and factors == 2:
            raise InputError("--surface is over one spot and time; with two factors, write a .pvd series")
        ranges = [two_ends("--window", text, ":", "LOW:HIGH, such as 50:150") for text in self.window or ()]
        arguments: dict[str, Any] = {
            "t": self.out_time or None,
            "samples": self.samples,
            "high_order": self.high_order,
            "scale_axes": self.scale_axes,
            "window": ranges[0] if len(ranges) == 1 else ranges or None,
            **({"surface": True} if self.surface else {}),
        }
        if self.out is not None and not self._saves:
            ExportOptions(**arguments).check(self.out, factors)
        return arguments

    def write(self, solution: AnySolution, arguments: dict[str, Any]) -> None:
        """Write the file, if one was asked for."""
        if self.out is not None and self._saves:
            solution.save(self.out)
        elif self.out is not None:
            solution.write(self.out, **arguments)


def command(
    contract: ContractOptions,
    options: MethodOptions,
    factors: FactorOptions,
    file: FileOptions,
    method: Method = "bernstein",
    as_json: AsJson = False,
) -> None:
    """Solve with a method, mesh and time scheme of your choice. Nothing controls the error.

    \b
    Examples:
      fembs solve put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --method legendre --degree 6 --cells 12
      fembs solve put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --exercise american --out put.pvd
    """  # noqa: D301
    option, model, spots = contract.option(), contract.model(), contract.spots
    export_arguments = file.export_arguments(model.factors)
    settings = factors.arguments(options, method, model)
    solution = interruptibly(lambda: solve(option, model, spot=spots, store=file.store, **settings))
    names = ("value", "delta", "gamma", "theta") if solution.has_curvature else ("value", "delta")
    columns = {"spot": spots, **{name: getattr(solution, name)(spots) for name in names}}
    file.write(solution, export_arguments)
    stats = solution.stats
    if as_json:
        print_json({**columns, "stats": dataclasses.asdict(stats)})
        return
    print_columns({name: formatted(row, ".10g") for name, row in flattened(columns).items()})
    iterations = f", {sum(stats.iterations):,} iterations" if stats.iterations else ""
    print(f"\n{stats.unknowns:,} unknowns, {stats.steps:,} steps{iterations}, {stats.seconds:.3g} s")
