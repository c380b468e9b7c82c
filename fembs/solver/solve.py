"""`solve`: one explicit discretisation of the pricing equation."""

import time
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ..contracts.asian import Asian
from ..contracts.option import Option
from ..pde.model import Model
from ..pde.posing import check_model
from ..pde.system import Space
from ..stepping.boundary import Boundary
from ..stepping.complementarity import ExerciseSolver
from ..stepping.linear import LinearSolver
from ..stepping.schemes.base import Scheme
from ..util import checks
from .asian_setup import solve_asian
from .cell_setup import solve_on_cells
from .interval_setup import solve_on_interval
from .marching import Choices
from .two_factor_solution import AnySolution


def solve(
    option: Option,
    model: Model,
    *,
    space: Space | str | None = None,
    scheme: Scheme | str | None = None,
    steps: int | None = None,
    time_grid: str | ArrayLike | None = None,
    coordinates: str | None = None,
    domain: Any = None,
    spot: ArrayLike | None = None,
    boundary: Boundary = None,
    source: Callable[..., Any] | None = None,
    linear_solver: LinearSolver | str = "direct",
    exercise_solver: ExerciseSolver | str = "policy",
    store: str | ArrayLike | None = None,
) -> AnySolution:
    """Solve the model's pricing equation with the discretisation that you choose.

    Nothing here controls the error; for a price to a tolerance, use `price`. If both the cells and the steps
    are left to their defaults, a coarser solve checks them, and `AccuracyWarning` reports a difference of
    more than 0.1%. It also reports steps that pass over a feature of a rate or a volatility.

    Parameters
    ----------
    option : Option
        The contract.
    model : Model
        A built-in model, or one of your own. See the notes for what changes with two factors.
    space : Space or str, optional
        The method in space, or its name. The default is ``FiniteElements("bernstein", degree=4)``.
    scheme : Scheme or str, optional
        The method in time, or its name. The default is `Radau`, or `BDF2` with American exercise.
    steps : int, optional
        The number of time steps, shared among the intervals between events.
    time_grid : {"uniform", "graded"} or array_like, optional
        Equal steps, or steps uniform in √τ after expiry and after each event. The default is uniform,
        except for `BDF2` with American exercise. An array gives increasing calendar times, to which today,
        maturity and the events are added; `steps` may then be a multiple of its steps, to divide each.
    coordinates : {"log", "spot", "heat"}, optional
        The variables. The default is "log" for a lognormal state on a domain above 0, and else "spot".
    domain : pair of float, optional
        The lowest and the highest spot. An end that is None is chosen far enough out not to matter.
        A knock-out barrier replaces its end.
    spot : array_like, optional
        Spots that a chosen domain has to hold.
    boundary : condition, pair or mapping, optional
        `Dirichlet`, `Neumann` or `ZeroGamma` (or "dirichlet", "neumann", "zero-gamma") for both ends, or
        for "lower" and "upper" separately. The default is the value of the payoff's asymptote.
    source : callable, optional
        A source term ``f(spot, t)``, in money per year, as for a manufactured solution.
    linear_solver : LinearSolver or str
        How each implicit step is solved: "direct", "jacobi", "gauss-seidel", "sor", "cg", "gmres" or
        "bicgstab".
    exercise_solver : {"policy", "psor"}, PolicyIteration or ProjectedSOR
        How each step with American exercise is solved.
    store : {"all", "ends"} or array_like, optional
        Every step; only today, maturity and event dates; or those and the given calendar times, at which
        the march then stops. The default is every step, thinned evenly to at most ten million values.

    Returns
    -------
    Solution or TwoFactorSolution
        Value, delta, gamma and theta at any spots in the domain and any stored time.

    Notes
    -----
    For an `Asian`, the price at a later time is that of the same option on what then remains of the average.

    With two factors, `space` is `TriangleElements`, and the default scheme is "single-pole", or "splitting"
    with American exercise. The coordinates are "log", or "spot" on a mesh of your own. `domain` is two
    pairs, one for each state variable. `boundary` is `Dirichlet`, `KnockOut` or "free", or maps the mesh's
    boundary names to them. Sources and Dirichlet data are functions ``f(s1, s2, t)`` or ``f(s, v, t)``.
    """
    started = time.perf_counter()
    check_model(model)
    if source is not None:
        checks.instance("source", source, Callable, "lambda spot, t: 0.0, with two spots for two factors")
    march = {
        "scheme": scheme,
        "steps": steps,
        "time_grid": time_grid,
        "linear_solver": linear_solver,
        "exercise_solver": exercise_solver,
        "store": store,
    }
    choices = Choices(space, coordinates, domain, spot, boundary, source, march)
    if isinstance(getattr(option, "payoff", None), Asian):
        return solve_asian(option, model, choices, started)
    if model.factors == 1:
        return solve_on_interval(option, model, choices, started)
    return solve_on_cells(option, model, choices, started)
