"""American exercise: quadratic elements with a lumped mass, and BDF2 steps above the obstacle."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....errors import ConvergenceError
from ....fem.convolution import cardinals
from ....fem.quadrature import gauss
from ....models.jumps.base import JumpLaw
from ....models.jumps.form import JumpForm
from ....models.jumps.problem import JumpProblem
from ....stepping import kernels
from ....stepping.interval_layer import exercise_obstacle, value_at_barrier
from ....stepping.profiles import Profile
from ....stepping.schemes.bdf2 import bdf2_weights
from ....util.arrays import Array, Matrix
from .grid import ENDS, Grid
from .march import March

# All are empirical.
_JUMPS_PER_STEP = 0.15
"""With infinite activity, the longest jumps are iterated on, up to this expected number in a step."""
_LEAST_BAND = 4
"""The band that holds the shorter jumps has at least this many diagonals on each side."""
_FEWEST_STEPS = 2


class Splitting(NamedTuple):
    """The nonlocal part of A, split into a band that is solved directly and a rest that is iterated on.

    `envelope` has the width of the `band` in each row, and the rest is ``tests @ dense @ trials``.
    """

    band: Array
    envelope: Array
    tests: Matrix
    dense: Array
    trials: Matrix


def _envelope(x: Array, distance: float, least: int) -> Array:
    """Return how many unknowns before each, and after it, are within a distance or among the nearest few."""
    rows = np.arange(len(x))
    first = np.minimum(np.searchsorted(x, x - distance), rows - least)
    last = np.maximum(np.searchsorted(x, x + distance) - 1, rows + least)
    return np.array([rows - np.maximum(first, 0), np.minimum(last, len(x) - 1) - rows])


def split_at_band(grid: Grid, law: JumpLaw, step: float) -> Splitting:
    """Put the short jumps, which are stiff for a time step of the length `step`, into the band."""
    y, rates = law.rule
    order = np.argsort(-np.abs(y))
    distance = float(np.interp(_JUMPS_PER_STEP / step, np.cumsum(rates[order]), np.abs(y[order])))
    envelope = _envelope(grid.x, distance, _LEAST_BAND)
    rest = grid.jump_matrix.copy()
    offsets = np.arange(-envelope.max(), envelope.max() + 1)
    columns = np.arange(grid.size)[:, None] + offsets
    exist = (offsets >= -envelope[0, :, None]) & (offsets <= envelope[1, :, None])
    places = np.nonzero(exist)[0], columns[exist]
    band = np.zeros(columns.shape)
    band[exist] = rest[places]
    rest[places] = 0.0
    same = sparse.eye_array(grid.size, format="csr")
    return Splitting(band, envelope, same, np.ascontiguousarray(rest), same)


def through_coarse_cells(grid: Grid, form: JumpForm) -> Splitting:
    """Return jumps of finite activity that act between L2 projections on the form's coarser mesh.

    That mesh is nested in the grid's. A convolution is smooth, so its cells can be much larger, and the error
    is the product of two projection errors.
    """
    count = form.count
    points, weights = gauss((form.count + 3) // 2)
    nodes = form.inner_nodes
    widths = np.diff(grid.nodes)[:, None]
    owners = np.arange(len(widths)) // (len(widths) // (len(nodes) - 1))
    local = (grid.nodes[:-1, None] + widths * points - nodes[owners, None]) / np.diff(nodes)[owners, None]
    moments = cardinals(local, count).transpose(0, 2, 1) @ (weights[:, None] * grid.cell.tabulate(points))
    rows, columns = np.broadcast_arrays(
        (count * owners[:, None] + np.arange(count))[..., None], grid.dofs[:, None]
    )
    values = (moments * widths[..., None] / form.weights[form.inside][rows]).ravel()
    size = count * (len(nodes) - 1)
    entries = np.append(rows, size + np.arange(4)), np.append(columns, ENDS % grid.size)
    trials = sparse.csr_array((np.append(values, np.ones(4)), entries), (size + 4, grid.size))
    x, beyond = form.beyond
    dense = np.ascontiguousarray(-np.hstack([form.inner, beyond @ grid.lines(np.exp(x))]))
    return Splitting(
        np.zeros((grid.size, 5)), _envelope(grid.x, 0.0, 2), trials[:size].T.tocsr(), dense, trials
    )


def _arrays(matrix: Matrix) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


class AmericanMarch(March):
    """BDF2 steps above the obstacle.

    The option's life has about `steps` times 2^`level` steps. The iterations on the jumps may leave a total
    error of `solve_tol`.
    """

    def __init__(
        self, problem: JumpProblem, grid: Grid, jumps: Splitting, steps: float, level: int, solve_tol: float
    ) -> None:
        super().__init__(problem, grid)
        self._jumps = jumps
        self._steps = steps
        self._level = level
        self._mass = np.bincount(grid.dofs.ravel(), grid.cell_masses().sum(axis=2).ravel(), grid.size)
        self._mass[ENDS] = 1.0
        self._obstacle = exercise_obstacle(problem, grid.spots)
        total = sum(self.step_count(*dates) for dates in itertools.pairwise(problem.dates))
        sizes = 1 + np.maximum(grid.spots, np.abs(problem.payoff(grid.spots))) / problem.scale / 2
        self._allowed = max(solve_tol / total, 1e-13 * problem.scale) * sizes
        self._rate = np.empty(0)

    def step_count(self, start: float, end: float) -> int:
        """Return the steps between two dates."""
        count = math.ceil(self._steps * math.sqrt((end - start) / self.problem.maturity))
        return max(count, _FEWEST_STEPS) << self._level

    def project(self, profiles: list[Profile], start: float) -> Array:
        """Return the projections with the lumped mass."""
        return np.array([self.grid.moments(each) for each in profiles]) / self._mass

    def _band(self, t: float, held: Array) -> Array:
        grid = self.grid
        band = self._jumps.band.copy()
        half = band.shape[1] // 2
        rows = grid.dofs[:, :, None]
        places = rows * band.shape[1] + half + grid.dofs[:, None, :] - rows
        local = grid.cell_operators(self.problem, t)
        band += np.bincount(places.ravel(), local.ravel(), band.size).reshape(band.shape)
        band[ENDS] = 0
        for row, line in zip((0, -2), grid.line_operators(self.problem, t), strict=True):
            band[row, half : half + 2], band[row + 1, half - 1 : half + 1] = line
        band[held] = 0
        return band

    def march_back(self, u: Array, start: float, end: float) -> Array:
        """Return the unknowns at the date `start` from those at the next date."""
        problem = self.problem
        barrier = self.problem.barrier
        watching = problem.schedule.watches_after(start)
        if watching and barrier and not self.knocks_in:
            u[0, self.beyond] = self.rebate
            for level in barrier.levels:
                on_it = np.abs(self.grid.spots / level - 1) < 1e-13
                u[0, on_it] = value_at_barrier(problem, level, start)
        dates = (
            [start, *(t for t in problem.dates if start < t < end), end] if problem.sampled else [start, end]
        )
        for later, earlier in itertools.pairwise(dates[::-1]):
            u = self._advance(u, earlier, later, watching)
        return u

    def _advance(self, u: Array, start: float, end: float, watching: bool) -> Array:
        """Take steps that are uniform in √τ, since the exercise boundary moves like √τ at first."""
        problem = self.problem
        jumps = self._jumps
        count = self.step_count(start, end)
        taus = (end - start) * (np.arange(count + 1) / count) ** 2
        lengths = np.diff(taus)
        ratios = np.append(0.0, lengths[1:] / lengths[:-1])
        steps = np.column_stack([*bdf2_weights(lengths, ratios), ratios])
        held = [self.beyond & (watching and row == len(u) - 1) for row in range(len(u))]
        exercising = start >= problem.schedule.american_from
        obstacles = [
            np.where(held[row] | (row > 0 or not exercising), -np.inf, self._obstacle)
            for row in range(len(u))
        ]
        remainders = []
        for each in held:
            fixed = each.copy()
            fixed[ENDS] = True
            starts, columns, values = _arrays(jumps.tests)
            tests = starts, columns, values * np.repeat(~fixed, np.diff(starts))
            remainders.append((tests, jumps.dense, _arrays(jumps.trials)))
        histories = np.repeat(u[:, None], 3, axis=1)
        at_once = count if problem.steady and not (self.knocks_in and watching) else 1
        bands: list[Array] = []
        for first in range(0, count, at_once):
            if not (bands and problem.steady):
                t = max(end - taus[first + 1], start + 1e-9 * lengths[first])
                bands = [self._band(t, each) for each in held]
            for row, history in enumerate(histories):
                if row and watching:
                    history[:2, self.beyond] = histories[0, 0, self.beyond]
                if not kernels.nonlocal_obstacle.march(
                    bands[row], jumps.envelope, self._mass, remainders[row], obstacles[row],
                    steps[first : first + at_once], self._allowed, problem.law.local_part.intensity, history,
                ):  # fmt: skip
                    raise ConvergenceError(
                        "the jumps did not settle within a step; use solve() with more steps"
                    )
        latest, before, earliest = histories.transpose(1, 0, 2)
        self._rate = (latest - before - steps[-1, 1] * (before - earliest)) / steps[-1, 0]
        return latest.copy()

    def rate(self, u: Array) -> Array:
        """Return the ∂u/∂τ of the last step."""
        return self._rate
