"""`compare`: several methods refined side by side."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from ..contracts.option import Option
from ..errors import InputError
from ..fem.cells.quad_space import QuadElements
from ..pde.model import Model
from ..util import checks
from ..util.display import brief
from .reference import GivenReference
from .results import Study
from .running import run
from .sequences import refinement_sequence, variations
from .setups import Setup


def compare(
    option: Option,
    model: Model,
    methods: Any,
    *,
    refine: str = "h",
    levels: int | None = None,
    reference: GivenReference = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Study:
    """Run one refinement study for each method, to compare their errors by unknowns and by time.

    Each level takes just enough steps for its own accuracy, so that the levels' seconds are comparable.

    Parameters
    ----------
    option, model
        As for `solve`.
    methods : sequence or mapping
        Each is a method's name, a space, or a mapping of arguments of `solve`, such as
        ``{"scheme": "bdf2"}``. The keys of a mapping of methods are their labels.
    refine : {"h", "p", "hp", "time"}
        What to refine.
    levels, reference, executor, progress, **settings
        As for `study`. All methods share one reference.

    Returns
    -------
    Study
        The table, with a ``method`` column. A method that fails does not stop the others.
    """
    setup = Setup(option, model, settings)
    checks.choice("refine", refine, dict.fromkeys(["h", "p", "hp", "time"]))
    if isinstance(methods, str):
        raise InputError(f"methods must be a list, such as [{methods!r}, 'fd'], not one name")
    sequences, labels = [], list[str]()
    for label, changes in variations("methods", methods):
        labels.append(label or _describe(changes))
        repeats = labels.count(labels[-1])
        distinct = labels[-1] + (f" ({repeats})" if repeats > 1 else "")
        sequences.append(refinement_sequence(setup.changed(**changes), refine, levels, distinct))
    return run(sequences, refine, reference, label_column="method", executor=executor, progress=progress)


def _describe(changes: Mapping[str, Any]) -> str:
    """Return a label, such as "legendre p=4", for the settings that distinguish a method."""
    words = []
    for name, value in changes.items():
        if name == "space" and not isinstance(value, str):
            kind = getattr(value, "element", getattr(value, "kernel", value))
            degree = getattr(value, "degree", None)
            if isinstance(degree, tuple):
                degree = f"{min(degree)}-{max(degree)}"
            words.append(kind if isinstance(kind, str) else type(kind).__name__)
            words += ["quads"] if isinstance(value, QuadElements) else []
            words += [] if degree is None else [f"p={degree}"]
        else:
            words.append(value if isinstance(value, str) else f"{name}={brief(value):.40}")
    return " ".join(words) or "default"
