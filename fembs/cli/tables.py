"""What ``study`` and ``compare`` share: the options for their results, and the delivery of them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option as Flag

from ..errors import InputError
from ..solver.saved.loading import load
from ..solver.two_factor_solution import AnySolution
from ..studies.plot.canvas import check_path
from ..studies.results import SHARED_COLUMNS, Study, table_format
from ..util import checks
from .contract import ContractOptions
from .output import AsJson
from .scheduler import Scheduler


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How many levels to run, where to run them, and where the table goes."""

    levels: Annotated[
        int | None,
        Flag(help="How many levels. [default, with one factor: 5 in h, 10 in p, 7 in hp, 6 in time]"),
    ] = None
    out: Annotated[
        list[Path] | None,
        Flag(
            metavar="FILE", help="Write the table as .csv, .json, .md, .tex, .html or .txt; repeat for more."
        ),
    ] = None
    column: Annotated[
        list[str] | None, Flag(help="A column to keep, such as dofs or l2 with its order; repeat for more.")
    ] = None
    plot: Annotated[Path | None, Flag(metavar="FILE", help="Draw the errors as .png, .pdf or .svg.")] = None
    reference: Annotated[
        Path | None,
        Flag(metavar="FILE", help="Measure errors against a solution that solve --out saved as .h5."),
    ] = None
    scheduler: Scheduler = None
    as_json: AsJson = False

    def __post_init__(self) -> None:
        # A mistyped name is refused before a long run, not after it.
        check_path(self.plot)
        for name in self.column or ():
            checks.choice("--column", name, dict.fromkeys([*SHARED_COLUMNS, "estimate", "effectivity"]))
        for path in self.out or ():
            table_format(path)
        for path in filter(None, [*(self.out or ()), self.plot]):
            if path.is_dir() or not path.resolve().parent.is_dir():
                raise InputError(f"cannot write {path}: name a file in a folder that exists")

    def saved_reference(self) -> AnySolution | None:
        """Return the solution that --reference names, if any."""
        return None if self.reference is None else load(self.reference)

    def deliver(self, study: Study, draw: Callable[..., object]) -> None:
        """Print the table and write the files; then exit with 1 if the study is not complete."""
        chosen = [name for name in self.column or () if name in study.columns]
        columns = ["method"] * ("method" in study.columns) + chosen if chosen else None
        print(study.to_text("json" if self.as_json else "text", columns=columns).rstrip("\n"))
        for path in self.out or ():
            study.write(path, columns=columns)
        if self.plot is not None:
            draw(study, path=self.plot)
        if not study.complete:
            raise typer.Exit(1)


def given_spots(contract: ContractOptions) -> list[Any] | None:
    """Return the spots that were typed, or None for the study to choose one within its domain."""
    return contract.spots if contract.spot else None
