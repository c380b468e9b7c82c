"""Automatic meshes on a rectangle of states: graded towards the kinks and aligned with them."""

import numpy as np

from ...errors import InputError
from ...mesh.cell_mesh import CellMesh, rectangle
from ...mesh.refinement import refine
from ...mesh.triangulation import align, triangulated
from ...pde.two_factor_equation import TwoFactorEquation
from ...util.arrays import Array


def _box(equation: TwoFactorEquation) -> Array:
    """Return the rectangle, with the user's ends where given and elsewhere ends too far out to matter."""
    problem = equation.problem
    box = problem.default_box()
    if problem.barrier_lines:
        positions = problem.position_of(box.T).T
        positions[0] = problem.beyond_barriers(*positions[0])
        box[0] = problem.box_at(positions)[0]
    if equation.coordinates == "spot":
        box[(problem.starts == 0).any(axis=0) & (problem.bounds[:, 0] == 0), 0] = 0.0
    if equation.domain is not None:
        box = np.where(np.isnan(equation.domain), box, equation.domain)
    if problem.barrier and not problem.barrier_lines:
        box[0] = problem.barrier.cut(*box[0])
    if (box[:, 0] >= box[:, 1]).any():
        raise InputError(
            f"domain must give each variable a lower end below its upper end, not {box.tolist()}"
        )
    if (box[equation.logarithms, 0] == 0).any():
        raise InputError(
            "domain starts at 0, which has no logarithm; raise that end or use coordinates 'spot'"
        )
    return box


def _towards_kinks(mesh: CellMesh, equation: TwoFactorEquation) -> CellMesh:
    """Divide the cells near slanted kinks, which a tensor grid cannot grade towards."""
    problem = equation.problem
    slanted = [line for line in problem.lines if line[0] and line[1]]
    if not slanted:
        return mesh
    # Two rounds refine within so many standard deviations of a kink. The numbers are empirical.
    for radius in (3.0, 1.0):
        states = equation.state(mesh.points)
        covariance = problem.coefficients(states, problem.maturity / 2).covariance
        marked = np.zeros(len(mesh.cells), dtype=bool)
        for a, b, c in slanted:
            variance = covariance @ [a, b] @ [a, b] * problem.maturity
            distance = ((states @ [a, b] - c) / np.sqrt(np.maximum(variance, 1e-100)))[mesh.cells]
            near = (distance.min(axis=1) < radius) & (distance.max(axis=1) > -radius)
            # The second round is for cells that still span several deviations, as under high correlation.
            marked |= near & ((radius > 1) | (np.ptp(distance, axis=1) > 2.5))
        mesh = refine(mesh, marked)
    return mesh


def _with_barriers(nodes: Array, equation: TwoFactorEquation) -> Array:
    """Put the inner barriers among equally spaced nodes, in place of those that would be too near."""
    states = np.reshape([(level, 1.0) for level in equation.problem.inner_barriers], (-1, 2))
    levels = equation.position(states)[:, 0]
    levels = levels[(levels > nodes[0]) & (levels < nodes[-1])]
    clear = np.abs(nodes[:, None] - levels).min(axis=1, initial=np.inf) > (nodes[1] - nodes[0]) / 3
    clear[[0, -1]] = True
    return np.union1d(nodes[clear], levels)


def automatic_quadrilaterals(equation: TwoFactorEquation, cells: int, *, graded: bool) -> CellMesh:
    """Return a tensor grid with about so many intervals a side."""
    problem = equation.problem
    box = _box(equation)
    if graded:
        first, second = problem.graded_axes(box, cells)
        return rectangle(first, second, problem.side_names).mapped(equation.position)
    low, high = equation.position(box.T)
    first, second = np.linspace(low, high, cells + 1).T
    return rectangle(_with_barriers(first, equation), second, problem.side_names)


def automatic_triangles(equation: TwoFactorEquation, cells: int, *, graded: bool) -> CellMesh:
    """Return the same grid in triangles, which follow the slanted kinks too if it is graded."""
    problem = equation.problem
    grid = automatic_quadrilaterals(equation, cells, graded=graded)
    if not graded:
        return triangulated(grid)
    rising = any(a * b < 0 for a, b, _ in problem.lines) or problem.correlation >= 0
    return align(_towards_kinks(triangulated(grid, rising=rising), equation), equation, problem.mesh_lines)
