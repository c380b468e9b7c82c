"""The time value of an Asian option, and the finite elements that hold it.

Let F be the forward of the average that is still to be taken, k the strike that it has to beat, and
x = log(k/F). Before discounting, the call and the put are both worth their payoff at F plus √(Fk) w(x, τ).
Between fixings

    w_τ = σ² (½ w_xx − w/8 + ½ δ(x)),

where the point source is what diffusion makes of the payoff's kink. The kink stays at x = 0, rates and
dividends have dropped out, and w is 0 at the last fixing and far from the money.
"""

import math

import numpy as np
from skfem import BilinearForm

from ....fem import forms
from ....fem.elements.line_legendre import ElementLineLegendre
from ....fem.interval.reference import own_reference_cell
from ....mesh.grading import Focus, graded_axis
from ....mesh.stencils import locate
from ....pde.averaging import AveragingProblem
from ....util.arrays import Array

_DOMAIN_DEVIATIONS = 8.0
"""The time value is at most a European's, so w < exp(−x²/2v) for the variance v of the log spot."""
_MAX_DISTANCE = 40.0
"""Whatever the variance, w < exp(−|x|/2), and the error from an end of the domain decays at that rate too."""

# The others are empirical.
_CORE_WIDTH = 1.5
"""The width of the grading about x = 0, in standard deviations of the average."""
_WIDEST_CORE = 1.0
_LEAST_DENSITY = 0.1
_LAYER_RATIO = 0.25
"""The ratio of the widths of successive geometric layers at x = 0."""
_MAX_BOUND_FOCI = 3
_TAIL_DEVIATIONS = 2.5
_LONG_GAP = 4.0
"""A fixing gets a focus only if the variance until the next one exceeds this multiple of that before it."""


class TimeValueSpace:
    """Continuous elements of one degree, with a node at x = 0. The ends are held at 0.

    Attributes
    ----------
    mass, diffusion : ndarray
        The cell matrices of ∫ u v dx and of ∫ ½ u′v′ + u v / 8 dx.
    source : ndarray
        The load of ½ δ(x).
    """

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes = nodes
        self.widths = np.diff(nodes)
        self.cell = own_reference_cell(ElementLineLegendre, degree)
        self.dofs = self.cell.dofs(np.arange(len(self.widths)))
        self.size = int(self.dofs.max()) + 1
        self.mass = self.cell_matrices(forms.mass)
        self.diffusion = self.cell_matrices(forms.log_operator, diffusion=0.5, drift=0.0, rate=0.125)
        self.source = np.zeros(self.size)
        self.source[self.dofs[np.searchsorted(nodes, 0.0), 0]] = 0.5

    def cell_matrices(self, form: BilinearForm, **coefficients: float | Array) -> Array:
        """Return a form's matrix on each cell."""
        return self.cell.cell_matrices(form, self.nodes, **coefficients)

    def dense(self, cell_matrices: Array) -> Array:
        """Assemble a matrix, without the rows and the columns of the ends."""
        places = self.dofs[:, :, None] * self.size + self.dofs[:, None, :]
        entries = np.bincount(places.ravel(), cell_matrices.ravel(), self.size**2)
        return entries.reshape(self.size, self.size)[1:-1, 1:-1]

    def functions(self, cells: Array, x: Array, derivative: int = 0) -> Array:
        """Return the cells' functions, or a derivative, at positions x, along a new last axis."""
        widths = self.widths[cells]
        values = self.cell.tabulate((x - self.nodes[cells]) / widths, derivative)
        return values / widths[..., None] ** derivative if derivative else values

    def evaluate(self, w: Array, x: Array, derivative: int = 0) -> Array:
        """Return a derivative at positions x: from the right on a node, and 0 outside the domain."""
        inside = np.clip(x, self.nodes[0], self.nodes[-1])
        cells = locate(self.nodes, inside)
        values = np.einsum("...i,...i", self.functions(cells, inside, derivative), w[self.dofs[cells]])
        return np.where(inside == x, values, 0.0)


def graded_nodes(problem: AveragingProblem, density: float, layers: int) -> Array:
    """Return nodes that resolve today's time value. `density` goes to `graded_axis`.

    Near the last fixing the kink is sharper than it is today. It has little weight then, but if it is not
    resolved it causes oscillations that spread over the domain. So the two cells at x = 0 are split into up
    to `layers` geometric layers.
    """
    variance = float(problem.variance_curve.integral(problem.last_fixing))
    end = min(_DOMAIN_DEVIATIONS * math.sqrt(variance), _MAX_DISTANCE)
    # Under a large variance v, the usual average is about 1/v of its forward.
    core = Focus(-math.log1p(variance), 0.0, min(_CORE_WIDTH * problem.average_deviation, _WIDEST_CORE))
    foci = [core, *_lower_bound_foci(problem, core.width, variance)]
    nodes = graded_axis(foci, np.array([-end, 0.0, end]), density=density, least_density=_LEAST_DENSITY)
    kink = np.searchsorted(nodes, 0.0)
    inner = np.outer(_LAYER_RATIO ** np.arange(1, layers + 1), nodes[[kink - 1, kink + 1]])
    return np.union1d(nodes, inner[np.abs(inner) > _CORE_WIDTH * _narrowest_kink(problem)])


def _narrowest_kink(problem: AveragingProblem) -> float:
    """Return the width to which the kink has spread when it first meets a fixing."""
    if problem.schedule.fixings is None:
        return 0.0
    start, end = problem.variance_curve.integral(np.array([0.0, *problem.schedule.fixings][-2:]))
    return math.sqrt(abs(end - start))


def _lower_bound_foci(problem: AveragingProblem, core_width: float, variance: float) -> list[Focus]:
    """Return foci at the lower bounds that early fixings put on the average.

    A fixing soon after today is almost known, so the average cannot fall much below its part. The time value
    then has a sharp feature where the strike equals that bound.
    """
    dates = np.array([t for t in problem.schedule.fixings or () if t][:-1])
    passed = problem.variance_curve.integral(dates)
    smoothing_widths = np.maximum(_CORE_WIDTH * np.sqrt(np.abs(passed)), core_width / 1000)
    shares = problem.forward.after(dates) / problem.forward.after(0.0)
    # The bound matters only if the rest of the average can come near 0, which takes a large variance.
    widths = np.maximum(smoothing_widths, shares * np.exp(-_TAIL_DEVIATIONS * math.sqrt(variance)))
    following = np.diff(np.append(passed, variance))
    sharp = (widths < core_width / 2) & (shares < 1) & (following > _LONG_GAP * passed)
    bounds = np.log1p(-shares[sharp])[-_MAX_BOUND_FOCI:]
    widths = widths[sharp][-_MAX_BOUND_FOCI:]
    return [Focus(x, x, width) for x, width in zip(bounds.tolist(), widths.tolist(), strict=True)]
