"""The domain and the mesh on which `price` solves a one-factor problem."""

import bisect
import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ....contracts.payoffs import Payoff
from ....mesh.grading import Focus, Grading, merged
from ....pde.coordinates import LOG
from ....pde.model import Model
from ....pde.one_factor import OneFactorProblem
from ....pde.one_factor_equation import OneFactorEquation
from ....pde.resolution import Resolution
from ....pde.sampling import ResolvedPayoff, resolve_payoff
from ....pde.scales import LengthScales
from ....stepping.layer import roles_of
from ....util.arrays import Array
from ....util.partition import Requirement, subdivide
from .truncation import truncation_errors

# All are empirical.
_PROBES = np.array([0, -0.008, 0.008, -0.025, 0.025, -0.1, 0.1, -0.3, 0.3])
"""Offsets from a spot, in standard deviations, at which two solutions are compared."""
_MAX_SPOT_FOCI = 32
_MAX_PAYOFF_NODES = 600
_MAX_MEASURE = 1000.0
"""The most cells that a mesh has at the density 1."""
_WIDENINGS = 4
"""How often a domain may be widened after its truncation error has been checked."""
# Fractions of the tolerance.
_TRUNCATION_AIM = 1 / 200
"""The truncation error for which the domain is chosen."""
_TRUNCATION_LIMIT = 1 / 20
"""The truncation error above which it is widened."""
_UNRESOLVED = 1 / 30
"""The error from detail of the model's functions that the grids do not resolve."""


class TruncatedDomain:
    """A domain that is wide enough for the spots and the tolerance, and meshes of any fineness on it.

    The domain ends where the paths from the spots hardly get to, or where the far field becomes exact,
    whichever is nearer. Barriers outside it are dropped, so `problem` may differ from the one given.

    Attributes
    ----------
    truncation : float
        A bound on the error from the ends of the domain.
    resolution : Resolution or None
        The model's functions on the domain, sampled `density` times as finely as usual, if it has any.
    """

    def __init__(self, problem: OneFactorProblem, spots: Array, tol: float, density: int = 1) -> None:
        self.problem = problem
        self._axis = problem.axis
        self._tol = tol
        self.resolution: Resolution | None = None
        self._set_size(np.abs(problem.payoff(problem.about_landmark())).max())
        self._starts = problem.on_axis(spots)
        self._limits = problem.axis_limits
        low, high = self._first_domain()
        if problem.sampled:
            low, high = self._checked_domain(low, high, density)
        self._cut_at_barriers(low, high)

        foci = list(self.scales.foci)
        if isinstance(problem.payoff, Payoff):
            foci += self._spot_foci(self.scales.deviation)
        # What happens at an early date has little time to be smoothed out.
        dates = self.problem.schedule.event_dates
        if len(dates) > 2 and (share := self.scales.clock(dates[1])) < 1 / 16:
            foci += self._spot_foci(2 * self.scales.deviation * math.sqrt(share))
        self._foci = foci
        self._grade(foci, self._fixed_nodes())
        self._resolve_mesh()

    def _set_size(self, payoff: float) -> None:
        """Choose the number of standard deviations that the domain spans, for a payoff of this size."""
        problem = self.problem
        rebate = abs(problem.barrier.rebate) if problem.barrier else 0.0
        self._size = max(payoff, rebate, problem.scale) * problem.compounding
        self.truncation = min(_TRUNCATION_AIM * self._tol, 1e-6 * self._size)
        self._deviations = min(math.sqrt(2 * math.log(self._size / self.truncation)) - 0.4, 9.0)

    def _first_domain(self) -> tuple[float, float]:
        if not isinstance(self.problem.payoff, Payoff):
            if self.problem.schedule.partial_barrier:
                # Beyond such a barrier the far field is only roughly right, so every spot gets a mesh.
                return self._path_range()
            starts, ends = zip(*self.scales.detail_intervals(self._deviations), strict=True)
            # Spots that are far from all kinks and barriers get the far field, and need no mesh.
            self._starts = np.minimum(np.maximum(self._starts, min(starts)), max(ends))
            return self._path_range(min(starts), max(ends))
        low, high = self._resolve_payoff(*self._path_range())
        # A tall, narrow payoff may have escaped the first guess at its size.
        payoff = self.problem.payoff
        assert isinstance(payoff, ResolvedPayoff)
        near = np.clip(self.scales.path_range(self._starts.min(), self._starts.max(), 2.0), low, high)
        inside = (payoff.panels.left > near[0]) & (payoff.panels.left < near[1]) & payoff.panels.refined
        tallest = np.abs(payoff.panels.series[inside, 0]).max(initial=0)
        if tallest > 10 * max(self._size, *np.abs(payoff(self._axis.spot(near)))):
            self._set_size(tallest)
            return self._resolve_payoff(*self._path_range())
        return low, high

    def _path_range(self, lowest: float = -math.inf, highest: float = math.inf) -> tuple[float, float]:
        low, high = self.scales.path_range(self._starts.min(), self._starts.max(), self._deviations)
        if max(low, lowest) == -math.inf:
            nearest = min(start for start, _ in self.scales.detail_intervals(self._deviations))
            low = min(nearest, self._starts.min() - self.scales.deviation)
        return max(low, lowest, self._limits[0]), min(high, highest, self._limits[1])

    def _knock_out_positions(self) -> tuple[float, float]:
        """Return the positions beyond which a knock-out barrier lets no path go."""
        barrier = self.problem.barrier
        if barrier is None or self.problem.inner_barriers:
            return -math.inf, math.inf
        lower = -math.inf if barrier.lower is None else float(self._axis.position(barrier.lower))
        return lower, math.inf if barrier.upper is None else float(self._axis.position(barrier.upper))

    def _resolve_payoff(self, low: float, high: float) -> tuple[float, float]:
        """Widen the domain as far as the payoff's growth demands, and find any undeclared kinks."""
        payoff = self.problem.payoff
        deviation = self.scales.deviation
        assert isinstance(payoff, Payoff)
        ends = []
        for end, direction, barrier in zip((low, high), (-1, 1), self._knock_out_positions(), strict=True):
            z = self._deviations
            while self._limits[0] < end < self._limits[1] and direction * (end - barrier) < 0:
                if abs(float(payoff(self._axis.spot(end)))) * math.exp(-z * z / 2) / z <= self.truncation:
                    break
                end = min(max(end + direction * deviation / 2, self._limits[0]), self._limits[1])
                z += 0.5
            ends.append(barrier if direction * (end - barrier) >= 0 else end)
        self._replace(payoff=resolve_payoff(payoff, ends[0], ends[1], self._axis))
        return min(low, ends[0]), max(high, ends[1])

    def _checked_domain(self, low: float, high: float, density: int) -> tuple[float, float]:
        """Resolve the model's functions, and widen the domain until the truncation is found to be small."""
        barriers = np.array(self._knock_out_positions())
        spots = (self._starts.min(), self._starts.max())
        allowed = max(_TRUNCATION_LIMIT * self._tol, 1e-13 * self._size)
        for attempt in range(_WIDENINGS + 1):
            live = max(low, barriers[0]), min(high, barriers[1])
            self.resolution = Resolution(self.problem, live, spots, _UNRESOLVED * self._tol, density)
            errors = truncation_errors(
                self.problem, self.resolution, self._starts, self._size, self._deviations
            )
            ends = self._spots_at(*live)
            errors[(barriers == live) | self.problem.free_ends(ends)] = 0
            for end, bound, error in zip(ends, self.problem.bounds[0], errors, strict=True):
                if end == bound and error > allowed:
                    raise self.problem.needs_condition(end)
            if errors.sum() <= allowed or attempt == _WIDENINGS:
                break
            further = max((live[1] - live[0]) / 4, self.scales.deviation) * (errors > allowed / 2)
            low, high = max(low - further[0], self._limits[0]), min(high + further[1], self._limits[1])
            if isinstance(self.problem.payoff, Payoff):
                low, high = self._resolve_payoff(low, high)
        self.truncation = max(self.truncation, float(errors.sum()))
        return low, high

    def _replace(self, **terms: object) -> None:
        self.problem = self.problem.with_terms(**terms)

    @property
    def scales(self) -> LengthScales:
        """The problem's length scales."""
        return self.problem.scales

    def _spots_at(self, low: float, high: float) -> tuple[float, float]:
        return float(self._axis.spot(low)), min(float(self._axis.spot(high)), self.problem.bounds[0, 1])

    def _spot_foci(self, width: float) -> Sequence[Focus]:
        cells = np.unique(np.rint(self._starts / width)) * width
        foci = merged([Focus(x - width, x + width, width) for x in cells[:: 1 + len(cells) // 2000].tolist()])
        return foci if len(foci) <= _MAX_SPOT_FOCI else ()

    def _cut_at_barriers(self, low: float, high: float) -> None:
        whole = self._spots_at(low, high)
        self.domains = [whole]
        if (barrier := self.problem.barrier) is None:
            return
        lower, upper = (
            level if level is not None and whole[0] <= level <= whole[1] else None
            for level in (barrier.lower, barrier.upper)
        )
        if self.problem.inner_barriers:
            # The option needs room beyond the barrier; the domain is extended to a far one.
            levels = self._axis.position(np.array(barrier.levels))
            margin = self.scales.deviation
            room = self._spots_at(
                max(levels[0] - margin, self._limits[0]), min(levels[-1] + margin, self._limits[1])
            )
            whole = min(whole[0], room[0]), max(whole[1], room[1])
            self.domains = [
                barrier.cut(*whole) if role.watching else whole for role in roles_of(self.problem)
            ]
        elif (lower, upper) != (None, None):
            self.domains = [(whole[0] if lower is None else lower, whole[1] if upper is None else upper)]
            if (lower, upper) != (barrier.lower, barrier.upper):
                self._replace(barrier=dataclasses.replace(barrier, lower=lower, upper=upper))
        else:
            self._replace(barrier=None)

    def equations(self, model: Model | None = None) -> list[OneFactorEquation]:
        """Return the equation of each layer, under the problem's own model or under a nearby one."""
        problem = self.problem if model is None else self.problem.with_model(model)
        return [OneFactorEquation(problem, self._axis, domain) for domain in self.domains]

    def _fixed_nodes(self) -> Array:
        """Return the ends, the barriers, the payoff's kinks and the coefficients' breaks, on the axis."""
        anchors = sorted({float(self._axis.position(end)) for domain in self.domains for end in domain})
        kinks = [
            float(self._axis.position(kink)) for kink in (*self.problem.inner_barriers, *self.problem.kinks)
        ]
        for kink in kinks + (self.resolution.spot_breaks.tolist() if self.resolution else []):
            # A sliver of a cell would only spoil the conditioning; integrals are split at kinks anyway.
            place = bisect.bisect(anchors, kink, 1, len(anchors) - 1)
            if min(kink - anchors[place - 1], anchors[place] - kink) > 1e-5 * self.scales.deviation:
                anchors.insert(place, kink)
        return np.array(anchors)

    def _grade(self, foci: Sequence[Focus], anchors: Array, least: float = 0.0) -> None:
        self._grading = Grading(foci)
        self._anchors = anchors
        self._least = least
        totals = self._grading.measure(anchors)
        measures = np.maximum(totals[1:] - totals[:-1], least)
        # A kink that drifts across more widths than this is not resolved, as the error estimate shows.
        self._measures = np.maximum(min(1.0, _MAX_MEASURE / measures.sum()) * measures, least)

    def _resolve_mesh(self) -> None:
        """Fix further nodes wherever the graded cells are too wide for a user's coefficients or obstacle."""
        payoff = self.problem.payoff
        obstacle = isinstance(payoff, ResolvedPayoff) and self.problem.option.exercise is not None
        if not (obstacle or self.problem.surfaces):
            return
        nodes = graded = self.nodes(self.cells(1.0))
        if self.resolution:
            nodes = self.resolution.resolved_nodes(nodes)
        if obstacle:
            assert isinstance(payoff, ResolvedPayoff)
            weight = 1 / (max(self._tol, 1e-9 * self._size) * self.scales.deviation)
            requirement = Requirement(payoff.panels, lambda _, x: weight)
            nodes = subdivide(nodes, [requirement], _MAX_PAYOFF_NODES, 1e-5 * self.scales.deviation)
        new = ~np.isin(nodes, graded)
        beside_new = np.convolve(new, [1, 1, 1], "same") > 0
        # Each piece counts as a whole cell at least, so that every level refines it.
        self._grade(self._foci, np.union1d(self._anchors, nodes[beside_new]), least=1.0)

    def refocused(self, foci: Sequence[Focus]) -> "TruncatedDomain":
        """Return the same domain with its meshes also graded towards `foci`."""
        changed = copy.copy(self)
        changed._grade([*self._foci, *foci], self._anchors, self._least)
        return changed

    def cells(self, density: float) -> Array:
        """Return the number of cells between each pair of fixed nodes, in proportion to `density`."""
        return np.ceil(density * self._measures).astype(int)

    def drift_widths(self, share: float | Array) -> float | Array:
        """Return how many of its own widths a kink drifts in the fraction `share` of the option's life."""
        return min(self.scales.drift / self.scales.deviation, _MAX_MEASURE) * np.sqrt(share)

    def nodes(self, cells: Array) -> Array:
        """Return the nodes on the problem's axis."""
        return self._grading.nodes(self._anchors, cells)

    def probes(self, spots: Array) -> Array:
        """Return the spots and, in further rows, points around each at which to compare two solutions.

        At a single point, two solutions may agree by chance.
        """
        offsets = _PROBES[:, None] * min(self.scales.deviation, 1.0)
        probes = spots * np.exp(offsets) if self._axis is LOG else spots + self._axis.spot(offsets)
        return np.minimum(np.maximum(probes, self.problem.bounds[0, 0]), self.problem.bounds[0, 1])
