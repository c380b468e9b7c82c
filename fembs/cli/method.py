"""The options that describe a discretisation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option as Flag

from ..errors import InputError
from ..io.meshes import read_mesh
from ..mesh.mesh import Mesh
from ..pde.system import Space
from ..solver.cell_setup import TWO_FACTOR_SCHEMES
from ..solver.methods import METHODS, make_space, takes
from ..stepping.boundary import CONDITIONS
from ..stepping.iterative import LINEAR_SOLVERS
from ..stepping.schemes import SCHEMES
from ..stepping.schemes.theta import Theta

_BOUNDARY_HELP = f"One of {', '.join(CONDITIONS)}; with two factors, dirichlet or free. [default: dirichlet]"
_SCHEME_HELP = (
    f"One of {', '.join(SCHEMES)}; with two factors also {' or '.join(TWO_FACTOR_SCHEMES)}. "
    "[default: radau, or bdf2 if American; with two factors, single-pole or splitting]"
)
Method = Annotated[str, Flag(help=f"One of {', '.join(METHODS)}.")]


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The arguments of `solve` as they were typed, except the method's name."""

    degree: Annotated[int | None, Flag(help="The degree of a finite element. [default: 4]")] = None
    cells: Annotated[int | None, Flag(help="The number of intervals.")] = None
    mesh: Annotated[str | None, Flag(metavar="graded|uniform|FILE", help="The mesh. [default: graded]")] = (
        None
    )
    shape: Annotated[
        float | None, Flag(help="The width of an rbf-mq or rbf-gaussian kernel, in node spacings.")
    ] = None
    smoothing: Annotated[
        bool | None,
        Flag(
            "--smoothing/--no-smoothing",
            help="Correct the payoff at its kinks, for fd, bspline and rbf. [default: smoothing]",
            show_default=False,
        ),
    ] = None
    penalty: Annotated[
        float | None, Flag(help="C in the penalty C a p²/h on the jumps of bernstein-dg. [default: 4]")
    ] = None
    coordinates: Annotated[str | None, Flag(help="spot, log or heat. [default: log]")] = None
    s_min: Annotated[float | None, Flag(help="The lowest spot of the domain.")] = None
    s_max: Annotated[float | None, Flag(help="The highest spot of the domain.")] = None
    boundary: Annotated[str | None, Flag(help=_BOUNDARY_HELP)] = None
    scheme: Annotated[str | None, Flag(help=_SCHEME_HELP)] = None
    theta: Annotated[
        float | None, Flag(help="The weight of the new time in the theta scheme. [default: 0.5]")
    ] = None
    steps: Annotated[int | None, Flag(help="The number of time steps.")] = None
    time_grid: Annotated[str | None, Flag(help="uniform, graded, or calendar times such as 0.5,0.8,0.9.")] = (
        None
    )
    linear_solver: Annotated[str, Flag(help=f"One of {', '.join(LINEAR_SOLVERS)}.")] = "direct"
    exercise_solver: Annotated[str, Flag(help="policy or psor, for American exercise.")] = "policy"

    def given_mesh(self) -> Mesh | str | None:
        """Return the name of a kind of mesh, or the mesh in the file that --mesh names."""
        if self.mesh is None or self.mesh in ("graded", "uniform"):
            return self.mesh
        if not Path(self.mesh).exists():
            raise InputError(f"--mesh must be graded, uniform or a mesh file, but {self.mesh} does not exist")
        return read_mesh(self.mesh)

    def space(self, method: str) -> Space:
        """Return the space of the named method."""
        return make_space(
            method,
            degree=self.degree,
            cells=self.cells,
            mesh=self.given_mesh(),
            shape=self.shape,
            smoothing=self.smoothing,
            penalty=self.penalty,
        )

    def spaces(self, methods: Sequence[str]) -> list[Space]:
        """Return the methods' spaces. Each gets the flags that apply to it.

        A flag that applies to none of them is refused.
        """
        names = "degree", "shape", "smoothing", "penalty"
        applicable = [name for name in names if any(takes(m, name) for m in methods)]
        return [
            replace(self, **{name: None for name in applicable if not takes(method, name)}).space(method)  # type: ignore[arg-type]
            for method in methods
        ]

    def _time_grid(self) -> str | list[float] | None:
        if self.time_grid is None or self.time_grid.isalpha():
            return self.time_grid
        try:
            return [float(time) for time in self.time_grid.split(",")]
        except ValueError:
            raise InputError(
                f"--time-grid must be uniform, graded or times such as 0.5,0.8, not {self.time_grid!r:.80}"
            ) from None

    def settings(self) -> dict[str, Any]:
        """Return the keyword arguments of `solve`, except the space."""
        if self.theta is not None and self.scheme not in (None, "theta"):
            raise InputError(f"--theta belongs to --scheme theta, not to {self.scheme}")
        return {
            "scheme": self.scheme if self.theta is None else Theta(self.theta),
            "steps": self.steps,
            "time_grid": self._time_grid(),
            "coordinates": self.coordinates,
            "domain": None if self.s_min is None and self.s_max is None else (self.s_min, self.s_max),
            "boundary": self.boundary,
            "linear_solver": self.linear_solver,
            "exercise_solver": self.exercise_solver,
        }
