"""The domain and the mesh on which `price` solves a general one-factor problem."""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..grids import Grading
from ..problem.coordinates import LogCoordinates
from ..problem.equation import Equation
from ..problem.functions import smooth_panels
from ..problem.models import BlackScholes
from ..problem.payoffs import Payoff
from ..problem.problem import Problem
from ..problem.reach import Focus, Reach, merged

_WINDOW = np.array([0, -0.008, 0.008, -0.025, 0.025, -0.1, 0.1, -0.3, 0.3])
_MAX_SPOT_FOCI, _MAX_VOL_BREAKS = 32, 500
_MAX_MEASURE = 1000.0


@dataclass(frozen=True)
class _ResolvedPayoff(Payoff):
    """A user's payoff, with the panels on which quadrature resolves it."""

    panel_edges: Sequence[float] = ()

    @property
    def splits(self) -> Sequence[float]:
        return (*self.kinks, *self.panel_edges)


class Layout:
    """A domain that is wide enough for the spots and the tolerance, and meshes of any fineness on it.

    The domain ends where the spots can no longer get, or where the far field becomes exact, whichever is
    nearer. Barriers out of reach are dropped, so `problem` may differ from the one given.

    Attributes
    ----------
    truncation : float
        A bound on the error from the ends of the domain.
    """

    def __init__(self, problem: Problem, spots: Array, tol: float) -> None:
        self.problem, self.reach = problem, Reach(problem)
        size = self._size()
        self.truncation = min(tol / 200, 1e-6 * size)
        self._deviations = min(math.sqrt(2 * math.log(size / self.truncation)) - 0.4, 9.0)
        # Below this, every payoff that is finite at 0 has reached its limit.
        self._log_spots = np.log(np.maximum(spots, 1e-30 * problem.scale))
        spot_foci: Sequence[Focus] = ()
        if isinstance(problem.payoff, Payoff):
            low, high = self._resolve_payoff(*self._within_reach())
            spot_foci = self._spot_foci(self.reach.deviation)
        else:
            starts, ends = zip(*self.reach.structured(self._deviations), strict=True)
            # Spots beyond all structure get the far field, and need no mesh.
            self._log_spots = np.minimum(np.maximum(self._log_spots, min(starts)), max(ends))
            low, high = self._within_reach(min(starts), max(ends))
        self._cut_at_barriers(max(low, -600.0), min(high, 600.0))
        # What happens at an early date has little time to be smoothed out.
        if len(dates := self.problem.event_dates) > 2 and dates[1] < self.problem.maturity / 16:
            spot_foci = [
                *spot_foci,
                *self._spot_foci(2 * self.reach.deviation * math.sqrt(dates[1] / dates[-1])),
            ]
        bends, jumps = self._vol_breaks()
        jump_foci = [
            Focus(x, x, max(10 * self.truncation / size, 1e-8) * self.reach.deviation) for x in jumps
        ]
        self._grading = Grading([*self.reach.foci, *spot_foci, *jump_foci])
        self._anchors = self._fixed_nodes(bends)
        self._measures = np.diff(self._grading.measure(self._anchors))

    def _size(self) -> float:
        problem = self.problem
        payoff = np.abs(problem.payoff(problem.scale * np.array([0.5, 2.0]))).max()
        rebate = abs(problem.barrier.rebate) if problem.barrier else 0.0
        return max(payoff, rebate, problem.scale) * max(1.0, problem.discount(0.0, problem.maturity))

    def _within_reach(self, lowest: float = -math.inf, highest: float = math.inf) -> tuple[float, float]:
        low, high = self.reach.forwards(self._log_spots.min(), self._log_spots.max(), self._deviations)
        if max(low, lowest) == -math.inf:
            nearest = min(start for start, _ in self.reach.structured(self._deviations))
            low = min(nearest, self._log_spots.min() - self.reach.deviation)
        return max(low, lowest), min(high, highest)

    def _resolve_payoff(self, low: float, high: float) -> tuple[float, float]:
        """Widen the domain as far as the payoff's growth demands, and find any undeclared kinks."""
        payoff, deviation, barrier = self.problem.payoff, self.reach.deviation, self.problem.barrier
        assert isinstance(payoff, Payoff)
        ends = []
        for end, direction, level in ((low, -1, "lower"), (high, 1, "upper")):
            wall = getattr(barrier, level) if barrier and barrier.knock == "out" else None
            z = self._deviations
            while abs(end) < 600 and not (wall and direction * (end - math.log(wall)) >= 0):
                if abs(float(payoff(math.exp(end)))) * math.exp(-z * z / 2) / z <= self.truncation:
                    break
                end, z = end + direction * deviation / 2, z + 0.5
            ends.append(math.log(wall) if wall and direction * (end - math.log(wall)) >= 0 else end)
        edges, breaks = smooth_panels(lambda x: payoff(np.exp(x)), *ends)
        declared = np.log([kink for kink in payoff.kinks if kink > 0])
        found = [
            math.exp(x) for x in breaks if np.abs(declared - x).min(initial=np.inf) > 1e-6 * np.ptp(ends)
        ]
        resolved = _ResolvedPayoff(payoff.function, tuple(np.exp(edges)), kinks=(*payoff.kinks, *found))
        self._replace(payoff=resolved)
        return min(low, ends[0]), max(high, ends[1])

    def _replace(self, **changes: Any) -> None:
        option = dataclasses.replace(self.problem.option, **changes)
        self.problem = Problem(option, self.problem.model, self.problem.scale)
        self.reach = Reach(self.problem)

    def _spot_foci(self, width: float) -> Sequence[Focus]:
        cells = np.unique(np.rint(self._log_spots / width)) * width
        foci = merged([Focus(x - width, x + width, width) for x in cells[:: 1 + len(cells) // 2000].tolist()])
        return foci if len(foci) <= _MAX_SPOT_FOCI else ()

    def _cut_at_barriers(self, low: float, high: float) -> None:
        whole = math.exp(low), math.exp(high)
        self.domains = [whole]
        if (barrier := self.problem.barrier) is None:
            return
        lower, upper = (
            level if level and whole[0] <= level <= whole[1] else None
            for level in (barrier.lower, barrier.upper)
        )
        live = lower or whole[0], upper or whole[1]
        if barrier.knock == "in":
            # After the hit, the option needs room beyond the barrier; a far barrier is simply meshed to.
            margin = math.exp(self.reach.deviation)
            whole = min(whole[0], barrier.levels[0] / margin), max(whole[1], barrier.levels[-1] * margin)
            self.domains = [whole, (barrier.lower or whole[0], barrier.upper or whole[1])]
        elif lower or upper:
            self.domains = [live]
            if (lower, upper) != (barrier.lower, barrier.upper):
                self._replace(barrier=dataclasses.replace(barrier, lower=lower, upper=upper))
        else:
            self._replace(barrier=None)

    def equations(self, model: BlackScholes | None = None) -> list[Equation]:
        """Return the equation of each layer, under the problem's own model or under a nearby one."""
        problem = self.problem
        if model is not None:
            problem = Problem(problem.option, model, problem.scale)
        return [Equation(problem, self.reach, LogCoordinates(problem), domain) for domain in self.domains]

    def _vol_breaks(self) -> tuple[list[float], list[float]]:
        """Return the log spots at which a local volatility is not smooth, and those at which it jumps."""
        problem = self.problem
        if not callable(problem.model.vol):
            return [], []
        times = problem.maturity * np.array([0.07, 0.81])[:, None, None]

        def vol(x: Array) -> Array:
            return problem.vol(np.exp(x), times).sum(axis=0)

        breaks = smooth_panels(vol, *map(math.log, self.domains[0]))[1]
        if not 0 < len(breaks) <= _MAX_VOL_BREAKS:
            return [], []
        below, above = vol(breaks + np.array([[-1e-9], [1e-9]]))
        return breaks.tolist(), breaks[np.abs(above - below) > 1e-5 * above][:_MAX_SPOT_FOCI].tolist()

    def _fixed_nodes(self, bends: list[float]) -> Array:
        """Return the ends, the barriers, the payoff's kinks and the given bends, in log S."""
        anchors = sorted({math.log(end) for domain in self.domains for end in domain})
        for kink in [math.log(kink) for kink in self.problem.payoff.kinks if kink > 0] + bends:
            # A sliver of a cell would only spoil the conditioning; integrals are split at kinks anyway.
            if (
                anchors[0] < kink < anchors[-1]
                and min(abs(kink - x) for x in anchors) > 1e-5 * self.reach.deviation
            ):
                bisect.insort(anchors, kink)
        return np.array(anchors)

    def cells(self, density: float) -> Array:
        """Return the cells between each pair of fixed nodes, at so many cells to a unit of the grading."""
        # Past this, a front is too sharp for its way to be followed, and the error estimate will say so.
        thinning = min(1.0, _MAX_MEASURE / self._measures.sum())
        return np.ceil(density * thinning * self._measures).astype(int)

    def haste(self, share: Any) -> Any:
        """Return across how many of its own widths a front drifts in a share of the option's life."""
        return np.minimum(self.reach.drift / self.reach.deviation, _MAX_MEASURE) * np.sqrt(share)

    def nodes(self, cells: Array) -> Array:
        """Return the nodes in log S."""
        return self._grading.nodes(self._anchors, cells)

    def probes(self, spots: Array) -> Array:
        """Return the spots and, in further rows, points around each at which to compare two solutions.

        At a single point, two solutions may agree by chance.
        """
        return spots * np.exp(_WINDOW * min(self.reach.deviation, 1.0))[:, None]
