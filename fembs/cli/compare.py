"""``fembs compare``."""

import dataclasses
from typing import Annotated, Any

from typer import Option as Flag

from ..solver.methods import METHODS
from ..studies.compare import compare
from ..studies.plot import work_precision
from .contract import ContractOptions
from .factors import FactorOptions
from .method import MethodOptions
from .scheduler import open_executor
from .tables import TableOptions, given_spots


def command(
    contract: ContractOptions,
    options: MethodOptions,
    factors: FactorOptions,
    table: TableOptions,
    method: Annotated[
        list[str] | None,
        Flag(help=f"One of {', '.join(METHODS)}; repeat for more. [default: bernstein, bspline and fd]"),
    ] = None,
    refine: Annotated[str, Flag(metavar="h|p|hp|time", help="What to refine.")] = "h",
) -> None:
    """Refine several methods, and compare their errors by unknowns and by time.

    \b
    Example:
      fembs compare put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --method bernstein --method fd
    """  # noqa: D301
    option, model = contract.option(), contract.model()
    if model.factors == 2:
        names = list(dict.fromkeys(method or ["bernstein", "lagrange"]))
        methods: dict[str, Any] = {name: factors.arguments(options, name, model) for name in names}
    else:
        names = list(dict.fromkeys(method or ["bernstein", "bspline", "fd"]))
        shared = factors.arguments(
            dataclasses.replace(options, degree=None, shape=None, smoothing=None, penalty=None),
            names[0],
            model,
        )
        methods = {
            name: {**shared, "space": space} for name, space in zip(names, options.spaces(names), strict=True)
        }
    with open_executor(table.scheduler) as executor:
        result = compare(
            option,
            model,
            methods,
            refine=refine,
            levels=table.levels,
            reference=table.saved_reference(),
            spot=given_spots(contract),
            executor=executor,
        )
        table.deliver(result, work_precision)
