"""The sequences of set-ups on which studies refine."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from ..fem.elements.family import next_in_family
from ..pde.system import Space
from ..util import checks, limits
from .dimensions import geometry_of
from .hp import check_hp, geometric_levels
from .level import Level
from .setups import Setup

MAX_LEVELS = 200


def refinement_sequence(setup: Setup, refine: str, levels: int | None, label: str = "") -> list[Level]:
    """Return the levels of a study in h, p, hp or time, having checked that each can be built."""
    geometry = geometry_of(setup.model)
    given = setup["space"]
    if refine == "hp":
        check_hp(setup)
    setup = geometry.completed(setup, refine)
    count = level_count(setup, refine, levels)
    if refine == "time":
        sized = given is not None and not isinstance(given, str)
        fixed = sized and (given.cells is not None or not isinstance(given.mesh, str))
        steps = setup["steps"] or setup.grid_steps or 4 * geometry.intervals(setup)
        checks.integer("steps", steps, at_least=1, at_most=limits.MAX_STEPS)
        if steps * 2 ** (count - 1) > limits.MAX_STEPS:
            raise InputError(f"levels is {count}, which needs over {limits.MAX_STEPS:,} steps; take fewer")
        return [Level(setup.changed(steps=steps * 2**k), "space", fixed, label) for k in range(count)]

    if refine == "p":
        setup = _with_first_degree(setup, given)
    setups = geometric_levels(setup, count) if refine == "hp" else [setup]
    try:
        while len(setups) < count:
            setups.append(geometry.bisected(setups[-1]) if refine == "h" else _with_next_degree(setups[-1]))
    except InputError as error:
        raise InputError(f"levels is {count}, but at most {len(setups)} can be built: {error}") from None
    return [Level(each, "time", setup["steps"] is not None, label) for each in setups]


def _with_first_degree(setup: Setup, given: Space | str | None) -> Setup:
    """Start a named family from its given degree, or else from 1. An element has its own."""
    space = setup["space"]
    if not hasattr(space, "degree") or getattr(space, "element", "") == "hermite":
        raise InputError("refine is 'p', but this space has no degree to raise; refine in 'h' instead")
    if not isinstance(getattr(space, "element", ""), str):
        return setup
    return setup.changed(space=dataclasses.replace(space, degree=getattr(given, "degree", None) or 1))


def _with_next_degree(setup: Setup) -> Setup:
    space = setup["space"]
    if isinstance(space.degree, tuple):
        return setup.changed(space=dataclasses.replace(space, degree=[each + 1 for each in space.degree]))
    if isinstance(getattr(space, "element", ""), str):
        return setup.changed(space=dataclasses.replace(space, degree=space.degree + 1))
    return setup.changed(space=dataclasses.replace(space, element=next_in_family(space.element), degree=None))


def level_count(setup: Setup, refine: str, levels: int | None) -> int:
    """Return the number of levels that the user asked for, or the default."""
    if levels is None:
        return geometry_of(setup.model).levels[refine]
    return checks.integer("levels", levels, at_least=1, at_most=MAX_LEVELS)


def variations(name: str, given: Any) -> list[tuple[str | None, Mapping[str, Any]]]:
    """Read a sequence, or a mapping from labels, of spaces, methods' names or arguments of `solve`."""
    checks.instance(name, given, Iterable, "['bernstein', FiniteElements(degree=2), {'steps': 10}]")
    entries = given.items() if isinstance(given, Mapping) else [(None, entry) for entry in given]
    checks.integer(f"the length of {name}", len(entries), at_least=1, at_most=MAX_LEVELS)
    result: list[tuple[str | None, Mapping[str, Any]]] = []
    for label, entry in entries:
        checks.instance(f"each of {name}", entry, (str, Space, Mapping), "'fd', a space or {'steps': 10}")
        result.append(
            (None if label is None else str(label), entry if isinstance(entry, Mapping) else {"space": entry})
        )
    return result


def own_sequence(setup: Setup, given: object) -> list[Level]:
    """Return the levels of a user's sequence. If a level sets its steps, its time error is under study."""
    geometry = geometry_of(setup.model)
    levels = []
    for label, changes in variations("refine", given):
        each = geometry.completed(setup.changed(**changes), "own")
        other = None if changes.get("steps") is not None else "time"
        levels.append(Level(each, other, each["steps"] is not None, label or ""))
    return levels
