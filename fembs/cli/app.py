"""The ``fembs`` command."""

import importlib
import pkgutil
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..errors import ConvergenceError, InputError, ToleranceNotReached
from .groups import expand_groups

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
# A module of this package that defines ``command`` is the subcommand of its name.
for _found in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if _command := getattr(importlib.import_module(f"{__package__}.{_found.name}"), "command", None):
        app.command(_found.name)(expand_groups(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fembs {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Solve Black-Scholes pricing equations with finite elements.

    Times are in years, and rates and volatilities are per unit: 3% is 0.03.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits with 2, and a result that could not be reached with 1."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="fembs")
        except (InputError, ConvergenceError, ToleranceNotReached) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
