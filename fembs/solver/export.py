"""Writing a solution for ParaView: at one time, as a series, or as a surface over (S, t)."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.schedule import SAME_DATE
from ..errors import InputError
from ..io.paraview import SERIES, Fields, Grid, suffix_of, write_grid, write_series
from ..pde.derivatives import Derivatives
from ..util import checks
from ..util.arrays import Array
from .base_solution import BaseSolution
from .sampling import JUMP_OFFSET, Pieces, Sampler

FieldsAt = Callable[..., Fields]


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The arguments of `Solution.write`."""

    t: ArrayLike | None = None
    surface: bool = False
    samples: int | None = None
    high_order: bool = False
    window: ArrayLike | None = None
    scale_axes: bool = False

    def check(self, path: str | os.PathLike[str], factors: int) -> None:
        """Refuse options that are invalid, or that do not go together."""
        suffix = suffix_of(path)
        for name in ("high_order", "scale_axes"):
            checks.instance(name, getattr(self, name), bool | np.bool_, "True or False")
        if self.surface and suffix == SERIES:
            raise InputError(
                f"a surface is one file, not a series; write {os.fspath(path)} as .vtu, .vtk or .xdmf"
            )
        if self.high_order and (self.surface or self.samples is not None):
            raise InputError("high_order writes whole cells at one time each; leave out samples and surface")
        if self.high_order and suffix == ".xdmf":
            raise InputError(f"XDMF has no Lagrange cells; write {os.fspath(path)} as .vtu, .vtk or .pvd")
        if self.scale_axes and factors == 1 and not self.surface:
            raise InputError("scale_axes needs a second axis, as a surface or two factors have; leave it out")
        if self.window is not None:
            ends = checks.array("window", self.window)
            if ends.shape != (2,) * factors or (ends[..., 0] >= ends[..., 1]).any():
                wanted = "a pair (lowest, highest)" if factors == 1 else "two pairs (lowest, highest)"
                raise InputError(f"window must be {wanted}, not {self.window!r:.80}")


def export(
    solution: BaseSolution, path: str | os.PathLike[str], sampler: Sampler, options: ExportOptions
) -> None:
    """Write a solution, as `Solution.write` describes."""
    problem = solution.problem
    options.check(path, problem.factors)
    stored = _chosen_times(solution, path, options.t, sampler.frames, options.surface)
    times = [problem.schedule.date_at(problem.maturity - each) for each in stored]
    copies = len(times) if options.surface else 1
    pieces = sampler.lagrange() if options.high_order else sampler.straight(options.samples, copies)
    states, blocks, owners = pieces if options.window is None else _in_window(pieces, options.window)
    on_cells = {"cell": owners.astype(np.int32), "degree": sampler.degrees[owners].astype(np.int32)}
    if solution.indicators is not None:
        on_cells["indicator"] = solution.indicators[owners]
    grid = Grid(states.reshape(len(states), -1), blocks, sampler.corners, options.high_order, on_cells)
    # An integral at every point of a series would take far longer than the solve.
    exact = solution.has_exact_price and (len(times) == 1 or not problem.formula_is_slow)
    fields_at: FieldsAt = partial(_fields, solution, states, exact)
    if options.surface:
        grid, fields_at = _surface(grid, times, fields_at, solution)
    if options.scale_axes:
        grid, fields_at = _scaled(grid, fields_at)
    if suffix_of(path) == SERIES:
        write_series(path, grid, times, fields_at)
    else:
        write_grid(path, grid, fields_at(times[0]))


def _fields(solution: BaseSolution, states: Array, exact: bool, t: float, after: bool = False) -> Fields:
    # With two factors a knock-out's mesh ends on its barrier, so write the limit from inside there.
    watched = states.ndim == 1 or bool(solution.problem.inner_barriers)
    derivatives = solution.profile(t, after=after, watched=watched).derivatives(states)
    fields = _greek_fields(derivatives, solution.model.assets)
    if not solution.has_curvature:
        del fields["gamma"], fields["theta"]
    if exact:
        # The formula raises `InputError` where its integral converges too slowly.
        with contextlib.suppress(InputError):
            when = min(t + after * 2 * SAME_DATE * solution.option.maturity, solution.option.maturity)
            fields["exact"] = solution.problem.formula(states, when).value
            fields["error"] = fields["value"] - fields["exact"]
    if solution.option.exercise is not None:
        fields["exercise"] = solution.in_exercise_region(states, t, after=after)
    return fields


def _in_window(pieces: Pieces, window: ArrayLike) -> Pieces:
    """Keep the cells whose bounding boxes meet a window."""
    points = pieces.states.reshape(len(pieces.states), -1)
    low, high = np.reshape(window, (-1, 2)).T
    meets = [
        ((points[block].min(axis=1) < high) & (points[block].max(axis=1) > low)).all(axis=1)
        for block in pieces.blocks
    ]
    blocks = [block[kept] for block, kept in zip(pieces.blocks, meets, strict=True) if kept.any()]
    if not blocks:
        raise InputError(f"window {window!r:.80} misses the mesh; choose one within it")
    used = np.unique(np.concatenate([block.ravel() for block in blocks]))
    renumbered = [np.searchsorted(used, block) for block in blocks]
    return Pieces(pieces.states[used], renumbered, pieces.owners[np.concatenate(meets)])


def _scaled(grid: Grid, fields_at: FieldsAt) -> tuple[Grid, FieldsAt]:
    """Stretch the second axis to the length of the first, and keep the true coordinates as an array."""
    first, second = np.ptp(grid.points, axis=0)
    true = {"coordinates": np.pad(grid.points, ((0, 0), (0, 1)))}
    return replace(grid, points=grid.points * [1, first / second]), lambda t: {**fields_at(t), **true}


def _greek_fields(derivatives: Derivatives, assets: int) -> dict[str, Array]:
    value, delta, gamma, theta = derivatives.greeks(assets)
    if assets == 2:
        # ParaView's vectors and tensors have three dimensions.
        delta = np.pad(delta, ((0, 0), (0, 1)))
        gamma = np.pad(gamma, ((0, 0), (0, 1), (0, 1))).reshape(-1, 9)
    fields = {"value": value, "delta": delta, "gamma": gamma, "theta": theta}
    if derivatives.gradient.shape[1] > assets:
        fields["variance_delta"] = derivatives.gradient[:, 1]
    return fields


def _chosen_times(
    solution: BaseSolution, path: str | os.PathLike[str], t: ArrayLike | None, frames: int, surface: bool
) -> list[float]:
    """Return the stored times to write: those asked for, or at most so many `frames` and the event dates."""
    series = suffix_of(path) == SERIES
    stored = solution.times
    if t is not None:
        times = sorted({solution.stored_time(each) for each in checks.array("t", t).ravel()})
    elif series or surface:
        # Every n-th step is taken, so the frames are dense where the steps are.
        some = stored[np.unique(np.linspace(0, len(stored) - 1, frames).round().astype(int))]
        times = sorted(
            {solution.stored_time(each) for each in [*some, *solution.problem.schedule.event_dates]}
        )
    else:
        times = [0.0]
    if surface and len(times) < 2:
        raise InputError(f"a surface needs at least two times, not {len(times)}")
    if not times:
        raise InputError("t is empty; give stored times, or leave it out")
    if len(times) > 1 and not (series or surface):
        raise InputError(f"{os.fspath(path)} holds one time, but t has {len(times)}; write a .pvd series")
    return times


def _surface(
    line: Grid, times: list[float], fields_at: FieldsAt, solution: BaseSolution
) -> tuple[Grid, FieldsAt]:
    """Return the grid of quadrilaterals over (S, t) that a line's grid makes, and its fields."""
    problem, spots = solution.problem, line.points[:, 0]
    levels, rows = [], []
    for t, following in zip(times, [*times[1:], times[-1]], strict=True):
        levels.append(t)
        rows.append(fields_at(t))
        # The price jumps in time across these dates.
        if problem.schedule.restarts_at(t) and t < following:
            levels.append(min(t + JUMP_OFFSET * problem.maturity, (t + following) / 2))
            rows.append(fields_at(t, after=True))
    points = np.column_stack([np.tile(spots, len(levels)), np.repeat(levels, len(spots))])
    number = np.arange(len(points)).reshape(len(levels), -1)
    quads = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], axis=-1)
    fields = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    on_cells = {name: np.tile(values, len(quads)) for name, values in line.cell_fields.items()}
    return Grid(points, [quads.reshape(-1, 4)], 4, False, on_cells), lambda t: fields
