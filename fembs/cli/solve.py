"""``fembs solve``."""

import dataclasses

from ..solver import solve
from .contract import ContractOptions
from .method import Method, MethodOptions
from .output import AsJson, formatted, print_columns, print_json


def command(
    contract: ContractOptions, options: MethodOptions, method: Method = "bernstein", as_json: AsJson = False
) -> None:
    """Solve with a method, mesh and time scheme of your choice. Nothing controls the error.

    \b
    Example:
      fembs solve put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --method legendre --degree 6 --cells 12
    """  # noqa: D301
    spots = contract.spots
    solution = solve(
        contract.option(),
        contract.model(),
        space=options.space(method),
        spot=spots,
        store="ends",
        **options.settings(),
    )
    columns = {name: getattr(solution, name)(spots) for name in ("value", "delta", "gamma", "theta")}
    stats = solution.stats
    if as_json:
        print_json({"spot": spots, **columns, "stats": dataclasses.asdict(stats)})
        return
    print_columns({name: formatted(row, ".10g") for name, row in {"spot": spots, **columns}.items()})
    print(f"\n{stats.unknowns:,} unknowns, {stats.steps:,} steps, {stats.seconds:.3g} s")
