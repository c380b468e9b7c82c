"""The domain and the meshes on which `price` solves a two-factor problem, level by level."""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ....errors import InputError
from ....mesh.cell_mesh import CellMesh, rectangle
from ....mesh.refinement import refine
from ....mesh.triangulation import align, triangulated
from ....pde.two_factor import TwoFactorProblem
from ....pde.two_factor_equation import TwoFactorEquation
from ....util.arrays import Array

NEGLIGIBLE_TAIL = 30.0
"""The tail exponent λ at which a probability e^(−λ) is below any tolerance that can be reached."""
AROUND = np.array([[0, 0], [1, 0.3], [-0.6, 0.8], [-0.4, -1.0], [0.5, -0.4], [-1.0, -0.1]])
"""Offsets of the points at which levels are compared: the state itself, and five scattered round it."""

# These are empirical.
_GRADING_PER_DEGREE = 1.3
_LOOK_AHEAD = 10
"""A domain counts as wide enough if the next this many whole tail exponents are wide enough too."""
_MAX_EXTRA_EXPONENT = 60


class Level(NamedTuple):
    """One level of refinement.

    `density` scales the number of cells, and paths leave the domain with a probability of about
    e^(−`tail_exponent`). `rank` is the number of levels before it, or 0 if its steps need not grow with that.
    """

    degree: int
    density: float
    steps: int
    tail_exponent: float
    rank: int = 0

    @property
    def grading_factor(self) -> float:
        """The factor by which the cells at a singularity shrink. Higher degrees need a deeper grading."""
        return _GRADING_PER_DEGREE ** max(self.degree - 4, 0)


class TwoFactorDomain(ABC):
    """Meshes about some states. Each starts as a tensor grid, in variables y that suit the model.

    Attributes
    ----------
    size : float
        The size of the contract in money, to which errors are in proportion.
    variation : float
        The amount by which the payoff changes within about two standard deviations of the states.
    singular : bool
        Whether the solution is too rough for the error to fall steadily with the degree.
    erratic : bool
        Whether it is so rough that two levels often agree by chance.
    peclet : float
        A Péclet number: the distance by which a kink drifts, over the width to which it spreads.
    rising : bool
        Whether the diagonals of the grid's cells go up to the right.
    """

    boundary: str | None = None
    rising = True
    erratic = False
    bounded_error = True
    """Whether a built-in payoff's error on the boundary is of the order of `size`."""
    peclet: float

    def __init__(self, problem: TwoFactorProblem, states: Array) -> None:
        self.problem = problem
        self.states = states
        self.early_exercise = problem.option.exercise is not None
        payoffs = problem.pays(self.nearby())
        self.size = max(problem.scale, float(np.abs(payoffs).max()))
        self.variation = max(float(np.ptp(payoffs)), problem.scale / 100)
        self.singular = not problem.standard

    def nearby(self) -> Array:
        """Return states about two standard deviations from the given ones."""
        return self.states * np.exp(self.problem.deviations[0] * 2 * AROUND)[:, None]

    def equation(self, problem: TwoFactorProblem) -> TwoFactorEquation:
        """Return the equation of the problem, or of one with a slightly shifted model."""
        return TwoFactorEquation(problem)

    @abstractmethod
    def axes(self, level: Level) -> tuple[Array, Array]:
        """Return the nodes of the grid, in y."""

    @abstractmethod
    def around(self, distance: float) -> Array:
        """Return y for each state and for points about `distance` widths from it, as (probe, state, 2)."""

    @abstractmethod
    def position(self, y: Array) -> Array:
        """Return the positions x."""

    @abstractmethod
    def truncation(self, tail_exponent: float) -> float:
        """Return roughly the truncation error of the domain with that tail exponent."""

    def nonlinearity(self, spots: Array) -> float:
        """Return the sum of |S² ∂²g/∂S²| over some spots, by second differences of the payoff g.

        Dirichlet data from the far field are exact if the payoff is linear beyond the end, however large it
        is there. So this measures their error.
        """
        differences = self.problem.payoff(spots[:, None] * [0.8, 1.0, 1.2], 0.0) @ [1, -2, 1] / 0.2**2
        return float(np.abs(differences).sum())

    def extra_exponent(self, tail_exponent: float) -> float:
        """Return what a growing payoff adds to the tail exponent; infinity if no domain is wide enough."""
        if self.problem.standard and self.bounded_error:
            return 0.0
        allowed = self.size * math.exp(-tail_exponent)
        extra = 0
        for tried in itertools.count():
            if tried > extra + _LOOK_AHEAD:
                break
            try:
                if self.truncation(tail_exponent + tried) > allowed:
                    extra = tried + 1
            except InputError:
                # A payoff need not be defined beyond the domain.
                break
            if extra > _MAX_EXTRA_EXPONENT:
                return math.inf
        return extra

    def probes(self, distance: float) -> Array:
        """Return the points of `around` as states."""
        probes = TwoFactorEquation(self.problem).state(self.position(self.around(distance)))
        probes[0] = self.states
        return probes

    def mesh(self, level: Level, sharp: Array) -> CellMesh:
        """Return the mesh, with cells divided twice more about the `sharp` points y."""
        axes = self.axes(level)
        # Counted in cells, the grid is even, whatever its grading.
        counts = [np.arange(len(axis), dtype=float) for axis in axes]
        mesh = triangulated(rectangle(counts[0], counts[1], self.problem.side_names), rising=self.rising)
        if len(sharp):
            tree = cKDTree(np.transpose([np.interp(sharp[:, k], axes[k], counts[k]) for k in (0, 1)]))
            for radius in (1.5, 0.7):
                mesh = refine(mesh, tree.query(mesh.points[mesh.cells].mean(axis=1))[0] < radius)
        y = np.transpose([np.interp(mesh.points[:, k], counts[k], axes[k]) for k in (0, 1)])
        mesh = dataclasses.replace(mesh, points=self.position(y))
        # The payoff is integrated exactly on any mesh, but early exercise works at the nodes.
        lines = self.problem.mesh_lines
        return align(mesh, TwoFactorEquation(self.problem), lines) if self.early_exercise else mesh
