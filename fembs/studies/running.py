"""Measuring many levels on any executor, without losing the finished ones."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from ..errors import AccuracyWarning
from ..util.parallel import check_executor, ordered_map
from .dimensions import geometry_of
from .level import Level, Outcome, measure
from .notes import convergence_notes, far_field_notes
from .polygon_note import polygon_notes
from .progress import reporting
from .reference import GivenReference, Reference, computed_reference, known_reference
from .results import Study, joined, series

_ORDERS_AGAINST = {"h": "cells", "time": "steps", "p": "dofs", "hp": "dofs"}


def run(
    sequences: Sequence[Sequence[Level]],
    refine: str,
    given_reference: GivenReference,
    *,
    label_column: str,
    executor: Executor | None,
    progress: bool | None,
) -> Study:
    """Measure the levels of one method, or of several against one reference, and return their table."""
    check_executor(executor)
    levels = [level for sequence in sequences for level in sequence]
    weighted = all(level.setup.weighted for level in levels)
    levels = [replace(level, setup=replace(level.setup, weighted=weighted)) for level in levels]
    places = [(index, k + 1) for index, sequence in enumerate(sequences) for k in range(len(sequence))]
    names = [_name(level, number) for level, (_, number) in zip(levels, places, strict=True)]
    dimension = geometry_of(levels[0].setup.model).dimension
    results: list[Outcome | BaseException] = []
    with reporting(len(levels), progress) as report:
        reference = known_reference(given_reference, levels[0].setup)
        same_space = refine == "time" and len(sequences) == 1
        # With two factors the space error would hide the time error, so a formula is no use as a reference.
        if reference is None or (same_space and dimension > 1 and given_reference is None):
            reference = computed_reference(
                [each.setup for each in levels], same_space=same_space, executor=executor
            )
            if same_space:
                levels = [replace(level, other=None) for level in levels]
        try:
            for result in ordered_map(partial(_attempt, reference), levels, executor):
                results.append(result)
                summary = f"l2 {result.errors[0]:.2e}" if isinstance(result, Outcome) else "failed"
                report(f"{names[len(results) - 1]}: {summary}")
        except (KeyboardInterrupt, Exception) as error:
            results.append(error)

    failures = [
        (name, each) for name, each in zip(names, results, strict=False) if isinstance(each, BaseException)
    ]
    if len(failures) == len(results):
        raise failures[0][1]
    finished = [
        (*place, level, each)
        for place, level, each in zip(places, levels, results, strict=False)
        if isinstance(each, Outcome)
    ]
    against = _ORDERS_AGAINST.get(refine) or _varying([row[-1] for row in finished])
    tables, notes = [], []
    for index in sorted({row[0] for row in finished}):
        _, numbers, own, outcomes = zip(*(row for row in finished if row[0] == index), strict=True)
        label = own[0].label if len(sequences) > 1 else ""
        columns, remarks = series(numbers, outcomes, against, dimension, label)
        labels = [level.label for level in own]
        tables.append({label_column: labels, **columns} if any(labels) else columns)
        notes += remarks
        order = math.nan if columns["floor"][-1] else columns["l2_order"][-1]
        notes += convergence_notes(
            own[-1].setup, outcomes[-1], order, refine, _name(own[-1], numbers[-1]), reference.name
        )
        notes += far_field_notes(outcomes, columns, label)
        # Refinement keeps the first mesh's outline, but a user's own sequence may improve it.
        notes += polygon_notes(own[-1 if refine == "own" else 0].setup, reference)
    notes = list(dict.fromkeys(notes))
    notes += [reported_failure(name, error) for name, error in failures]
    return Study(
        joined(tables), refine, against, dimension, weighted, reference.name, tuple(notes), not failures
    )


def reported_failure(name: str, error: BaseException) -> str:
    """Warn that a level is missing, and return the note that says why."""
    if isinstance(error, KeyboardInterrupt):
        note = f"The run was interrupted at {name}."
    else:
        note = f"The run failed at {name}: {str(error).rstrip('.') or type(error).__name__}."
    warnings.warn(f"{note} The table holds the finished levels.", AccuracyWarning, stacklevel=4)
    return note


def _name(level: Level, number: int) -> str:
    return f"level {number}" + (f" ({level.label})" if level.label else "")


def _attempt(reference: Reference, level: Level) -> Outcome | Exception:
    try:
        return measure(reference, level)
    except Exception as error:
        return error


def _varying(outcomes: Sequence[Outcome]) -> str:
    """Return the size that a user's own sequence refines."""
    cells, degrees, dofs = (
        len({each.sizes[name] for each in outcomes}) > 1 for name in ("cells", "degree", "dofs")
    )
    return "cells" if cells and not degrees else "dofs" if dofs else "steps"
