"""The domains on which `price` solves for two lognormal assets."""

import math

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

from ...mesh.grading import Focus, graded_axis
from ...models.two_assets.problem import TwoAssetProblem
from ...util.arrays import Array
from .triangles.domain import AROUND, Level, TwoFactorDomain

# All are empirical.
_GROUP_WIDTH = 8.0
"""Spots within this many standard deviations share a solve."""
_CELL = 1.6
"""The side of a cell at the spots, in standard deviations, at unit density."""
_SKEW = np.array([[0.96, -0.28], [0.28, 0.96]])
"""A rotation by 16°, which keeps an exercise boundary off the lines of the grid."""


def _least_variances(problem: TwoAssetProblem, states: Array) -> Array:
    """Return, for each state, the squared width in log S of the finest detail near it.

    It follows from how far the kinks have been smoothed and how far off they stay, and is at least the
    variance in the direction of least diffusion. Cells that were thinner than needed would magnify errors in
    the Greeks.
    """
    model = problem.model
    covariance = model.covariance * problem.maturity
    least, most = np.linalg.eigvalsh(covariance)
    drift = np.abs(model.carries * problem.maturity - covariance.diagonal() / 2) + covariance.diagonal()
    variances = np.full(len(states), most / (1 if problem.standard else 40))
    for a, b, c in problem.lines:
        terms = states * [a, b]
        normals = terms / np.hypot(*terms.T)[:, None]
        gap = np.abs(terms.sum(axis=1) - c) / (np.abs(terms).sum(axis=1) + abs(c)) - np.abs(normals) @ drift
        bend = most**2 / 16 if a * b * c else 0.0
        variances = np.minimum(
            variances, ((normals @ covariance) * normals).sum(axis=1) + bend + gap.clip(0) ** 2 / 4
        )
    return np.maximum(variances / 8, max(least, 1e-10 * most, 1e-22))


def whitening(problem: TwoAssetProblem, states: Array) -> Array:
    """Return L such that, with log S = L y, the standard deviation of y is at most 1 in every direction."""
    variances, directions = np.linalg.eigh(problem.model.covariance * problem.maturity)
    return directions * np.sqrt([_least_variances(problem, states).min(), variances[1]])


def _groups(labels: Array) -> list[Array]:
    numbers = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(numbers), np.cumsum(np.bincount(numbers))[:-1])


def state_groups(problem: TwoAssetProblem, states: Array) -> list[Array]:
    """Return the numbers of the states, in groups that are close enough together to share a mesh."""
    variances = _least_variances(problem, states)
    groups = []
    for alike in _groups(np.floor(np.log10(variances / variances.min()))):
        y = np.linalg.solve(whitening(problem, states[alike]), np.log(states[alike]).T).T
        extent = np.ptp(y, axis=0) * (1 + 1e-9) + 1e-9
        places = np.floor((y - y.min(axis=0)) / extent * np.ceil(extent / _GROUP_WIDTH))
        groups += [alike[some] for some in _groups(places)]
    return groups


def numeraire_drifts(problem: TwoAssetProblem) -> Array:
    """Return, as columns, 0 and the total drifts of log S, with cash and each asset as the numeraire."""
    covariance = problem.model.covariance * problem.maturity
    drift = problem.model.carries * problem.maturity - covariance.diagonal() / 2
    return np.c_[[0, 0], drift, drift[:, None] + covariance]


class TwoAssetDomain(TwoFactorDomain):
    """A box around the spots, in variables that make the diffusion isotropic.

    Its first axis runs across the nearest kink. Its sides have no flux through them: paths seldom get there,
    and reflecting them does less harm than wrong Dirichlet data would.
    """

    problem: TwoAssetProblem
    boundary = "free"

    def __init__(self, problem: TwoAssetProblem, states: Array) -> None:
        super().__init__(problem, states)
        self._origin = np.log(states).mean(axis=0)
        self._frame, self._along = self._rotated(whitening(problem, states))
        self._y = np.linalg.solve(self._frame, (np.log(states) - self._origin).T).T
        # What is paid in an asset counts most on the paths where that asset has risen.
        self._shifts = np.linalg.solve(self._frame, numeraire_drifts(problem)).T
        self.size = max(self.size, float(states.max()))
        self.peclet = float(np.linalg.norm(self._shifts, axis=1).max())

    def _rotated(self, frame: Array) -> tuple[Array, float]:
        """Return the frame with its first axis across the nearest kink, and the density along the kink."""
        lines = np.reshape(self.problem.lines, (-1, 3))
        if not len(lines):
            return frame, 1.0
        terms = lines[:, :2] * np.exp(self._origin)
        normals = terms @ frame
        sizes = np.linalg.norm(normals, axis=1)
        nearest = np.argmin(np.abs(terms.sum(axis=1) - lines[:, 2]) / sizes)
        cos, sin = normals[nearest] / sizes[nearest]
        frame = frame @ [[cos, -sin], [sin, cos]]
        if self.early_exercise:
            # Errors at an exercise boundary average out along it, unless it runs with the lines of the grid.
            return frame @ _SKEW, 1.0 if len(lines) > 1 else 0.8
        if not self.problem.standard or len(lines) > 1:
            return frame, 1.0
        curvature = abs(terms[nearest] @ frame[:, 1] ** 2) / sizes[nearest]
        return frame, min(0.7 + 3 * curvature, 1.0)

    def _centres(self, k: int) -> tuple[float, float]:
        """Return the range, along an axis, of the spots and the paths of their drift."""
        return self._y[:, k].min() + self._shifts[:, k].min(), self._y[:, k].max() + self._shifts[:, k].max()

    def _ends(self, k: int, tail_exponent: float) -> Array:
        return self._centres(k) + (math.sqrt(2 * tail_exponent) - 0.5) * np.array([-1, 1])

    def axes(self, level: Level) -> tuple[Array, Array]:
        """Return nodes in standard deviations, graded away from the spots and the paths of their drift."""
        width = 1.5 if self.early_exercise else 3.0
        axes = []
        for k, share in enumerate((1.0, self._along)):
            density = level.density * share * width / _CELL
            # A cell must also be short enough for a polynomial to approximate S = eˣ.
            least_density = max(np.abs(self._frame[:, k]).max() - 0.2, 0) / 2 * level.density / density
            focus = Focus(*self._centres(k), width)
            axes.append(
                graded_axis(
                    [focus], self._ends(k, level.tail_exponent), density=density, least_density=least_density
                )
            )
        return axes[0], axes[1]

    def truncation(self, tail_exponent: float) -> float:
        """Return the largest product of the payoff and the normal tail, on the sides of the box."""
        (left, right), (bottom, top) = (self._ends(k, tail_exponent) for k in (0, 1))
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        y = np.linspace(corners, np.roll(corners, 1, axis=0), 100).reshape(-1, 2)
        distance = cKDTree(self._y + self._shifts[1]).query(y)[0]
        payoffs = np.abs(self.problem.pays(np.exp(self.position(y))))
        return float((payoffs * ndtr(-distance)).max())

    def around(self, distance: float) -> Array:
        """Return points up to `distance` standard deviations from each state."""
        return self._y + distance * AROUND[:, None]

    def position(self, y: Array) -> Array:
        """Return the logarithms of the spots."""
        return self._origin + y @ self._frame.T
