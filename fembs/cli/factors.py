"""Applying the options of a discretisation to one factor or to two."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option as Flag

from ..errors import InputError
from ..fem.cells.quad_space import QuadElements
from ..fem.cells.triangle_space import TriangleElements
from ..models.two_assets.model import TwoAssets
from ..pde.model import Model
from ..stepping.boundary import KnockOut
from .method import MethodOptions


@dataclass(frozen=True, kw_only=True)
class FactorOptions:
    """The arguments of `solve` that only two factors have, as typed."""

    knock_out: Annotated[
        list[str] | None,
        Flag(metavar="NAME[:REBATE]", help="Two factors: a boundary that ends the option; repeat for more."),
    ] = None
    quads: Annotated[
        bool,
        Flag("--quads", help="Two factors: use quadrilaterals. [default: triangles, or as in the mesh file]"),
    ] = False

    def arguments(self, options: MethodOptions, method: str, model: Model) -> dict[str, Any]:
        """Return the keyword arguments of `solve` for a model, with the space among them."""
        settings = options.settings()
        if model.factors == 1:
            if self.knock_out:
                raise InputError("--knock-out needs two factors; use --lower-barrier or --upper-barrier")
            if self.quads:
                raise InputError("--quads needs two factors; leave it out")
            return {"space": options.space(method), **settings}
        if options.shape is not None or options.smoothing is not None:
            raise InputError("--shape and --smoothing do not apply to two factors; leave them out")
        if options.penalty is not None:
            raise InputError("--penalty does not apply to two factors; leave it out")
        if (ends := settings["domain"]) is not None:
            settings["domain"] = ends, ends if isinstance(model, TwoAssets) else None
        if self.knock_out:
            if options.boundary is not None:
                raise InputError("--boundary sets every boundary, so it cannot go with --knock-out")
            settings["boundary"] = dict(map(_knock_out, self.knock_out))
        mesh = options.given_mesh() or "graded"
        has_quads = not isinstance(mesh, str) and mesh.cells.shape[1] == 4
        kind = QuadElements if self.quads or has_quads else TriangleElements
        space = kind(method, degree=options.degree, cells=options.cells, mesh=mesh)
        return {"space": space, **settings}


def _knock_out(text: str) -> tuple[str, KnockOut]:
    name, _, rebate = text.rpartition(":") if ":" in text else (text, "", "0")
    try:
        amount = float(rebate)
    except ValueError:
        raise InputError(
            f"--knock-out must be NAME or NAME:REBATE, such as barrier:2, not {text!r}"
        ) from None
    return name, KnockOut(amount)
