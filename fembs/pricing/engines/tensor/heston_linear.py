"""European options and knock-outs under Heston's model, on a few tensor-product cells of high degree."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....contracts.payoffs import Call, Put, StrikePayoff
from ....models.heston.problem import HestonProblem
from ....pde.derivatives import Derivatives
from ....util.arrays import Array
from ...refinement import Attempt, Estimate
from ...sensitivities import by_differences
from ..heston import HestonDomain, asymptotic_shares
from ..triangles.domain import Level
from ..triangles.errors import SINGULAR, SMOOTH, discretisation_error
from .condensation import KroneckerSolver
from .interpolation import derivatives_at, values_at
from .krylov import MAX_DIMENSION, POLE, RationalKrylov
from .spectral_axis import SpectralAxis

Axes = tuple[SpectralAxis, SpectralAxis]

# All are empirical.
_MAX_DEGREE = 9
_DENSITY = 0.8
"""The number of cells, relative to that of the grid for triangles."""
_LAST_WITHOUT_REFINEMENT = 6
_REFINEMENT = 1.25
"""The factor on the cells of each level after `_LAST_WITHOUT_REFINEMENT`."""
_MAX_CORRELATION = 0.95
_MAX_UNKNOWNS = 45_000
_MAX_PECLET = 8.0
"""If a kink drifts across more of its own widths, the Krylov space grows too large."""
_MAX_TOTAL_RATE = 3.0
"""The limit on the rate or the yield times the maturity."""
_TIME_SHARE = 0.05
"""The fraction of the tolerance that is left to the matrix exponential."""
_PROBE_DISTANCE = 0.4
"""In widths of a kink."""
_ROUNDING = 1e-12


def _end_amounts(problem: HestonProblem, spots: Array) -> Array:
    """Return, for both ends, the multiples of 1, e^(−rτ) and e^(−qτ) that make up the value there."""
    payoff = problem.option.payoff
    barrier = problem.barrier
    amounts = np.zeros((2, 3))
    shares = payoff.slope(spots) * spots
    amounts[:, 1] = payoff(spots) - shares
    amounts[:, 2] = shares
    for end, level in enumerate((barrier.lower, barrier.upper) if barrier else ()):
        if barrier and level is not None:
            amounts[end] = barrier.rebate, 0.0, 0.0
    amounts[:, 2] -= asymptotic_shares(problem) * spots
    return amounts


def _variance_matrices(problem: HestonProblem, axis: SpectralAxis) -> Array:
    """Return the factors in v of `forms.heston_log_operator`, and the weighted mass.

    They go with ∫ u′v′, −∫ u′v and ∫ u v in log S. The mixed term joins the second, since the test functions
    vanish at both ends.
    """
    model = problem.model
    v = axis.points
    power = problem.weight_power
    xi = model.vol_of_vol
    coefficients = np.zeros((4, 3, *v.shape))
    coefficients[0, 2] = v / 2
    coefficients[1, 1] = -model.correlation * xi * v
    coefficients[1, 2] = model.carries[0] - v / 2
    coefficients[2, 0] = xi**2 / 2 * v
    coefficients[2, 1] = model.kappa * (model.theta - v) - xi**2 / 2 * (1 + power)
    coefficients[2, 2] = model.rate
    coefficients[3, 2] = 1.0
    return axis.matrices(coefficients * axis.power_weight(power))


def _exponential(problem: HestonProblem, axes: Axes) -> RationalKrylov:
    """Return the march to today. Its state ends with the three functions of time in the boundary data."""
    x, v = axes
    model = problem.model
    step = POLE * problem.maturity
    units = np.eye(4, 3)[..., None, None] * np.ones(x.points.shape)
    in_x = x.matrices(units)
    in_v = _variance_matrices(problem, v)
    # The rows of both ends are moved to a fourth term, which sets their values.
    in_x[:, 0, 0] = in_x[:, -1, -1] = 0
    in_x[3, 0, 0, 0] = in_x[3, -1, -1, -1] = 1
    in_v[:3] *= step
    in_v[2] += in_v[3]
    solver = KroneckerSolver(in_x, in_v)
    mass_x = x.assembled(in_x[2] + in_x[3])
    mass_v = v.assembled(in_v[3])
    amounts = _end_amounts(problem, np.exp(x.nodes[[0, -1]]))
    ends = slice(None, None, x.size - 1)
    spots = np.exp(x.points)
    moments = x.moments(problem.option.payoff(spots) - asymptotic_shares(problem) * spots)
    moments[ends] = amounts.sum(axis=1)
    start = np.append(np.linalg.solve(mass_x, moments).repeat(v.size), [problem.scale] * 3)
    decays = 1 / (1 + step * np.array([0.0, model.rate, model.dividend_yield]))
    amounts = amounts / problem.scale

    def resolvent(state: Array, result: Array) -> None:
        result[-3:] = decays * state[-3:]
        loads = mass_x @ state[:-3].reshape(x.size, v.size)
        loads[ends] = (amounts @ result[-3:])[:, None]
        solver.solve((loads @ mass_v).ravel(), result)

    return RationalKrylov(resolvent, start)


class _Solution(NamedTuple):
    """Today's price on a grid, less that of the `asymptotic_shares`.

    Attributes
    ----------
    fields : ndarray
        u and ∂u/∂τ.
    dimension : int
        That of the Krylov space.
    values, time_error : ndarray
        u at the probes, and the error of the exponential at each state.
    """

    axes: Axes
    fields: Array
    dimension: int
    values: Array
    time_error: Array


def _fields(exponential: RationalKrylov, axes: Axes, dimension: int) -> Array:
    return exponential.approximation(dimension)[:, :-3].reshape(2, axes[0].size, axes[1].size)


def _solve(
    problem: HestonProblem,
    axes: Axes,
    probes: Array,
    dimension: int,
    allowed: float,
) -> _Solution:
    """Widen the Krylov space until two more vectors change the values by no more than is allowed."""
    exponential = _exponential(problem, axes)
    with np.errstate(all="ignore"):
        fields = _fields(exponential, axes, dimension - 2)
        while True:
            previous = fields
            fields = _fields(exponential, axes, dimension)
            values, changes = values_at(axes, np.array([fields[0], fields[0] - previous[0]]), probes)
            error = np.abs(changes).max(axis=0)
            if error.max() <= allowed or dimension + 2 > MAX_DIMENSION:
                return _Solution(axes, fields, dimension, values, error)
            dimension += 2


def _size(problem: HestonProblem) -> float:
    """Return the size of the contract, in money."""
    payoff = problem.option.payoff
    assert isinstance(payoff, StrikePayoff)
    cash, shares = payoff.line
    rebate = problem.barrier.rebate if problem.barrier else 0.0
    return max(abs(cash), abs(shares) * problem.scale, abs(rebate)) or 1.0


def _grids(domain: HestonDomain, digits: float) -> Iterator[tuple[Axes, float]]:
    """Yield grids of rising degree, each with the tail exponent of its domain."""
    problem = domain.problem
    jumps = problem.barrier is not None or not isinstance(problem.option.payoff, Call | Put)
    # A degree gains about a digit, and a jump costs one.
    first = min(max(round(digits) - 1 + jumps, 3), _MAX_DEGREE - 1)
    level = None
    for index in itertools.count(first):
        if level is None or domain.singular or index > first + 1:
            density = _DENSITY * _REFINEMENT ** max(index - _LAST_WITHOUT_REFINEMENT, 0)
            level = Level(index, density, 0, math.log(10) * digits + 1 + 0.7 * (index - first))
            nodes = domain.axes(level)
        x, v = (SpectralAxis(each, min(index, _MAX_DEGREE)) for each in nodes)
        if x.size * v.size > _MAX_UNKNOWNS:
            return
        yield (x, v), level.tail_exponent


def _suits(domain: HestonDomain) -> bool:
    """Tell whether the drift is moderate, and the grid has no need of the shear that triangles allow."""
    problem = domain.problem
    model = domain.problem.model
    total_rate = max(abs(model.rate), abs(model.dividend_yield)) * problem.maturity
    anisotropic = abs(model.correlation) > _MAX_CORRELATION and problem.barrier is None
    return not anisotropic and domain.peclet <= _MAX_PECLET and total_rate <= _MAX_TOTAL_RATE


def linear_attempts(problem: HestonProblem, states: Array, tol: float) -> Iterator[Attempt]:
    """Yield each level after the first, for as long as the grid stays small and the exponential converges."""
    domain = HestonDomain(problem, states, may_shear=False)
    size = _size(problem)
    if not _suits(domain):
        return
    digits = min(max(math.log10(size / tol), 2.0), 12.0)
    probes = domain.around(_PROBE_DISTANCE)
    kind = SINGULAR if domain.singular else SMOOTH
    dimension = 2 * round(digits) + 4
    previous = None
    differences = []
    for axes, tail_exponent in _grids(domain, digits):
        solution = _solve(problem, axes, probes, dimension, _TIME_SHARE * tol)
        if not solution.time_error.max() <= tol:
            return
        if previous is not None:
            differences.append(np.abs(solution.values - previous.values).max(axis=0))
            error = discretisation_error(differences, kind, domain.variation) + 2 * solution.time_error
            error += size * (math.exp(-tail_exponent) / 4 + _ROUNDING)
            value = solution.values[0] + _shares(problem, states).value
            yield Attempt(
                value, error, partial(_finished, problem, states, solution, error), conclusive=False
            )
        dimension = solution.dimension
        previous = solution


def _shares(problem: HestonProblem, states: Array) -> Derivatives:
    """Return today's price of the `asymptotic_shares`."""
    paid = problem.model.dividend_yield
    amount = asymptotic_shares(problem) * math.exp(-paid * problem.maturity)
    result = Derivatives.constant(0.0, states)
    result.gradient[:, 0] = amount
    return result._replace(value=amount * states[:, 0], theta=paid * amount * states[:, 0])


def _derivatives(problem: HestonProblem, states: Array, axes: Axes, fields: Array) -> Derivatives:
    positions = states.copy()
    slopes = np.ones_like(states)
    bends = np.zeros_like(states)
    positions[:, 0] = np.log(states[:, 0])
    slopes[:, 0] = 1 / states[:, 0]
    bends[:, 0] = -1 / states[:, 0] ** 2
    rest = derivatives_at(axes, fields, positions).composed(slopes, bends)
    rest = rest._replace(theta=rest.theta / problem.maturity)
    return Derivatives(*map(np.add, rest, _shares(problem, states)))


def _finished(problem: HestonProblem, states: Array, solution: _Solution, error: Array) -> Estimate:
    axes = solution.axes

    def reprice(shifted: HestonProblem) -> Array:
        # A shift of v₀ moves only the state and not the equation, so vega needs no new solve.
        same = shifted.model.rate == problem.model.rate
        fields = solution.fields if same else _fields(_exponential(shifted, axes), axes, solution.dimension)
        return _derivatives(shifted, shifted.starting_from(states), axes, fields).value

    return Estimate(
        _derivatives(problem, states, axes, solution.fields), error, by_differences(problem, reprice)
    )
