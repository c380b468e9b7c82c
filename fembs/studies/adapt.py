"""`adapt`: solve, estimate, mark, refine."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..errors import AccuracyWarning, InputError
from ..pde.model import Model, check_within, read_bounds
from ..solver.solution import Solution
from ..solver.two_factor_solution import AnySolution
from ..util import checks
from ..util.arrays import Array
from .dimensions import geometry_of
from .hp import check_hp, hp_refined
from .indicators import Estimate, check_goal, dual_weighted, hierarchical
from .level import MAX_NOISE, MIN_NOISE, STALLED_RATIO, Outcome, exhausted, finer, first_steps, floors, sizes
from .norms import MEASURES
from .notes import far_field_notes
from .polygon_note import polygon_notes
from .progress import reporting
from .reference import GivenReference, Reference, computed_reference, known_reference
from .results import Study, series
from .running import reported_failure
from .sequences import level_count
from .setups import Setup

_TIME_FRACTION = 0.02
"""The steps are doubled until the time error is below this fraction of the estimate. It is empirical."""


@dataclass(frozen=True, repr=False, eq=False)
class Adaptation(Study):
    """A `Study` of adaptive levels, with the columns ``estimate`` and, given a reference, ``effectivity``.

    The effectivity is the estimate over the true error: in L2, or with its sign at the goal.

    Attributes
    ----------
    solution : Solution
        The solution on the last mesh.
    space : Space
        The method on that mesh, for use in `solve`.
    indicators : ndarray
        Each cell's contribution to the last estimate, in money: an L2 norm, or with a goal a signed term.
    goal : ndarray or None
        The spot whose price the mesh is adapted to.
    """

    solution: Any
    space: Any
    indicators: Array
    goal: Array | None


class _Round(NamedTuple):
    """A solve on one mesh, with its time error in each measure and the size of one rounding error."""

    setup: Setup
    solution: AnySolution
    estimate: Estimate
    time_errors: Array
    noise: float


def adapt(
    option: Option,
    model: Model,
    *,
    refine: str = "h",
    tol: float | None = None,
    goal: ArrayLike | None = None,
    levels: int | None = None,
    fraction: float = 0.8,
    reference: GivenReference = None,
    progress: bool | None = None,
    **settings: Any,
) -> Adaptation:
    """Refine the mesh where the error is made, until its estimate is within a tolerance.

    One mesh serves the whole march. Unless you set `steps`, they are doubled whenever the time error passes
    2% of the estimate. The domain is taken as given: its error is no part of the estimate.

    Parameters
    ----------
    option, model
        As for `solve`.
    refine : {"h", "hp"}
        Split each marked cell; or, for `FiniteElements` with one factor, raise its degree instead where the
        Legendre coefficients decay fast.
    tol : float, optional
        The L2 error of today's prices to reach or, with a goal, the error there. The default is that of
        `price`, unless `levels` is given.
    goal : array_like, optional
        The one spot whose price matters. The estimate is then a dual-weighted residual, which needs
        `FiniteElements`; otherwise it is the distance from a solution of higher degree.
    levels : int, optional
        The most solves to make. With 1, you get the indicators of the given mesh.
    fraction : float
        Dörfler's parameter: the fewest cells that hold this much of the estimate (squared, in L2) are marked.
    reference : callable, Solution or "richardson", optional
        As for `study`, but a finer solve is made only if asked for.
    progress : bool, optional
        As for `study`.
    **settings
        Arguments of `solve`, with the first mesh in `space`.

    Returns
    -------
    Adaptation
        The table of levels, the last solution and its indicators. If `tol` is missed, there is a warning.
    """
    fraction = checks.number("fraction", fraction, above=0, at_most=1)
    in_hp = checks.choice("refine", refine, {"h": False, "hp": True})
    setup = Setup(option, model, settings)
    if in_hp:
        check_hp(setup)
    setup = first = _first_setup(setup, goal)
    geometry = geometry_of(model)
    count = level_count(setup, "adaptive-hp" if in_hp else "adaptive", levels)
    if tol is not None:
        tol = checks.number("tol", tol, above=0)
    elif levels is None:
        tol = 10.0 ** (geometry.dimension - 7) * geometry.scale(setup)
    known = known_reference(reference, setup)
    fixed_steps = setup["steps"] is not None
    has_goal = goal is not None
    setup = first_steps(setup if known is None else known.imposed(setup))

    rounds: list[_Round] = []
    failures = []
    with reporting(None if tol else count, progress) as report:
        try:
            while True:
                rounds.append(last := _round(setup, has_goal, fixed_steps))
                report(f"level {len(rounds)}: estimate {last.estimate.total:.2e}")
                if (reason := _reason_to_stop(rounds, tol, has_goal)) is not None or len(rounds) == count:
                    break
                setup = _refined(last, _marked(last.estimate.marking_weights, fraction), in_hp)
            if known is None and reference is not None:
                known = computed_reference([rounds[0].setup, last.setup], same_space=False)
        except (KeyboardInterrupt, Exception) as error:
            if not rounds:
                raise
            reason = ""
            failures.append(reported_failure(f"level {len(rounds) + 1}", error))

    columns, notes = _columns(rounds, known, has_goal)
    notes += polygon_notes(first, known)
    last = rounds[-1]
    if stopped_short := reason or (reason is None and tol):
        aim = f"tol = {tol:g} was not reached" if tol else "Refinement stopped early"
        reason = reason or f"the estimate is {last.estimate.bound:.1e} on level {count}; allow more levels"
        notes.append(f"{aim}: {reason}.")
        warnings.warn(notes[-1], AccuracyWarning, stacklevel=2)
    solution = last.solution if failures else last.setup.solve(store=settings.get("store"))
    solution.indicators = last.estimate.indicators
    return Adaptation(
        columns,
        refine="adaptive",
        against="dofs",
        dimension=geometry.dimension,
        weighted=setup.weighted,
        reference=known.name if known else "",
        notes=(*notes, *failures),
        complete=not failures and not stopped_short,
        solution=solution,
        space=last.setup["space"],
        indicators=last.estimate.indicators,
        goal=setup["spot"].ravel() if has_goal else None,
    )


def _first_setup(setup: Setup, goal: ArrayLike | None) -> Setup:
    geometry = geometry_of(setup.model)
    setup = setup.changed(store=None)
    if goal is None:
        return geometry.completed(setup, "adaptive")
    check_goal(setup)
    spot = checks.array("goal", goal)
    check_within("goal", spot.ravel()[:, None][:1], read_bounds(setup.model.bounds)[:1])
    if setup["spot"] is not None and not np.array_equal(np.ravel(setup["spot"]), spot.ravel()):
        raise InputError("spot and goal differ, but pointwise errors are taken at the goal; leave spot out")
    setup = geometry.completed(setup.changed(spot=spot), "adaptive")
    if len(setup["spot"]) != 1:
        raise InputError(f"goal must be one spot, not {len(setup['spot'])}")
    if not geometry.conforming(setup):
        raise InputError("goal needs continuous finite elements; leave it out for this space")
    return setup


def _controlled_measure(has_goal: bool) -> int:
    """Return the place in `MEASURES` of the error that is estimated."""
    return MEASURES.index("point" if has_goal else "l2")


def _round(setup: Setup, has_goal: bool, fixed_steps: bool) -> _Round:
    """Solve and estimate on one mesh, with enough steps for the time error not to matter."""
    geometry = geometry_of(setup.model)
    measure = _controlled_measure(has_goal)
    solution = setup.solve()
    probes = geometry.probes(setup, solution)
    field = geometry.field(solution, probes.points)
    noise = probes.rounding(field)[measure]
    estimate = (
        dual_weighted(setup, solution, setup["spot"]) if has_goal else hierarchical(setup, solution, probes)
    )
    time_errors = np.full(len(MEASURES), np.inf)
    while (better := finer(setup, solution, "time")) is not None:
        better_field = geometry.field(better[1], probes.points)
        before = time_errors[measure]
        time_errors = probes.norms(better_field - field)
        stalled = STALLED_RATIO * before < time_errors[measure] < MAX_NOISE * noise
        small = time_errors[measure] <= max(_TIME_FRACTION * abs(estimate.total), MIN_NOISE * noise)
        if fixed_steps or small or stalled or exhausted(setup, solution, "time"):
            break
        setup, solution = better
        field = better_field
    return _Round(setup, solution, estimate, np.nan_to_num(time_errors, posinf=0.0), noise)


def _refined(last: _Round, marked: Array, in_hp: bool) -> Setup:
    geometry = geometry_of(last.setup.model)
    if not in_hp:
        return geometry.refined(last.setup, last.solution, marked)
    better = last.estimate.better
    if better is None:
        better = geometry.enriched(first_steps(last.setup.with_default_march()), last.solution).solve()
    assert isinstance(better, Solution)
    assert isinstance(last.solution, Solution)
    return hp_refined(last.setup, last.solution, better, marked)


def _reason_to_stop(rounds: list[_Round], tol: float | None, has_goal: bool) -> str | None:
    """Return None to go on refining, "" if the tolerance is met, or else the reason why it cannot be."""
    last = rounds[-1]
    bound = last.estimate.bound
    unknowns = last.solution.stats.unknowns
    # Halving the step removes at least half of the time error.
    in_time = 2 * last.time_errors[_controlled_measure(has_goal)]
    time_dominates = bool(tol) and bound < 0.1 * in_time
    if tol and bound + in_time <= tol:
        return ""
    if bound < MIN_NOISE * last.noise or (time_dominates and in_time < MAX_NOISE * last.noise):
        return f"the estimate, {bound:.1e}, is at the level of rounding errors"
    if time_dominates:
        return f"the time error is about {in_time:.1e}; give more steps"
    best = min(rounds, key=lambda each: each.estimate.bound)
    if unknowns > max(3 * best.solution.stats.unknowns, 200):
        return f"the estimate stopped falling at {best.estimate.bound:.1e}"
    if unknowns > geometry_of(last.setup.model).max_unknowns:
        return f"the estimate is still {bound:.1e} with {unknowns:,} unknowns; raise the degree"
    return None


def _marked(weights: Array, fraction: float) -> Array:
    """Return the fewest cells that hold a fraction of the weights."""
    order = np.argsort(-weights, kind="stable")
    running = np.cumsum(weights[order])
    return np.sort(order[: np.searchsorted(running, fraction * running[-1]) + 1])


def _columns(
    rounds: list[_Round], reference: Reference | None, has_goal: bool
) -> tuple[dict[str, Array], list[str]]:
    geometry = geometry_of(rounds[0].setup.model)
    estimates = np.array([each.estimate.total for each in rounds])
    outcomes, true_errors = [], []
    for setup, solution, _, time_errors, _ in rounds:
        errors = np.full(len(MEASURES), np.nan)
        noise = np.zeros(len(MEASURES))
        causes: dict[str, Array | float] = {"time": time_errors}
        split = None
        if reference is not None:
            probes, exact = reference.sampled_for(setup, solution)
            difference = geometry.field(solution, probes.points) - exact
            errors, noise = probes.norms(difference), probes.rounding(exact)
            causes |= {"reference": reference.errors, "rounding": MIN_NOISE * noise}
            true_errors.append(difference[0, probes.at_spots][0] if has_goal else errors[0])
            split = geometry.split(solution, probes, difference[0])
        outcomes.append(
            Outcome(sizes(setup, solution), errors, floors(errors, causes), MAX_NOISE * noise, split)
        )
    columns, notes = series(range(1, len(rounds) + 1), outcomes, "dofs", geometry.dimension)
    # A mesh adapted to one spot is meant to be poor far from it.
    notes += [] if has_goal else far_field_notes(outcomes, columns)
    head = {name: columns.pop(name) for name in ("level", *outcomes[0].sizes)} | {"estimate": estimates}
    if reference is None:
        return head, []
    with np.errstate(divide="ignore", invalid="ignore"):
        return head | {"effectivity": estimates / true_errors} | columns, notes
