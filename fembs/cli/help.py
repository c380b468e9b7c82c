"""The layout of ``--help``: options by subject, and commands with their whole summaries."""

from collections.abc import Mapping
from typing import Any, ClassVar

from typer.core import TyperCommand, TyperGroup

_OTHERS = "Options"
_OUTPUT = "Output"
_SUBJECT_OF_CLASS = {
    "ContractOptions": "Contract",
    "MethodOptions": "Discretisation",
    "FactorOptions": "Domain and boundaries",
    "ReadingOptions": "Input",
    "FileOptions": _OUTPUT,
    "TableOptions": _OUTPUT,
}
_FLAGS_OF_SUBJECT = {
    "Contract": "",
    "Exercise and barriers": (
        "exercise exercise_start exercise_date lower_barrier upper_barrier barrier_date barrier_dates "
        "barrier_window knock rebate"
    ),
    "Asian options": "fixing_date fixing_dates past_fixing past_average past_period",
    "Model": "spot rate vol dividend_yield dividend jumps model_file",
    "Two factors": "on weights correlation v0 kappa long_variance leverage alpha beta vol_of_vol",
    "Discretisation": "method",
    "Domain and boundaries": "coordinates s_min s_max boundary",
    "Time stepping": "scheme theta steps time_grid linear_solver exercise_solver",
    "Refinement": "refine levels goal",
    "Accuracy": "tol",
    "Input": "value implied",
    _OUTPUT: "as_json out plot greek",
    "Parallel work": "threads scheduler",
}
"""The subjects in the order shown, with the parameters whose subject is not that of their dataclass."""
_SUBJECT_OF_FLAG = {name: subject for subject, names in _FLAGS_OF_SUBJECT.items() for name in names.split()}


def subject_of(name: str, group: type | None) -> str:
    """Return the heading for a parameter: its own, else that of the dataclass that holds it."""
    return _SUBJECT_OF_FLAG.get(name) or _SUBJECT_OF_CLASS.get(group.__name__ if group else "", _OTHERS)


# The context and the formatter are click's, of which later versions of typer have a private copy.
class GroupedCommand(TyperCommand):
    """A subcommand whose help has a section for each subject."""

    holders: ClassVar[Mapping[str, type]] = {}

    @classmethod
    def of(cls, holders: Mapping[str, type]) -> type["GroupedCommand"]:
        """Return the class for a command, given the dataclass that holds each shared parameter."""
        return type(cls.__name__, (cls,), {"holders": holders})

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, and then the options by subject."""
        sections: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in ("Arguments", *_FLAGS_OF_SUBJECT, _OTHERS)
        }
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                # typer 0.16 escapes brackets for rich, even when rich does not print them.
                record = record[0], record[1].replace("\\[", "[")
                name, positional = parameter.name or "", parameter.param_type_name == "argument"
                sections["Arguments" if positional else subject_of(name, self.holders.get(name))].append(
                    record
                )
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    # A long flag takes a line of its own, so that a narrow terminal has room for the text.
                    formatter.write_dl(records, col_max=min(30, formatter.width // 3))


class Commands(TyperGroup):
    """The program, whose help wraps each command's summary instead of cutting it."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the first paragraph of each command's help."""
        summaries = [
            (name, " ".join((command.help or "").partition("\n\n")[0].split()))
            for name, command in self.commands.items()
        ]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)
