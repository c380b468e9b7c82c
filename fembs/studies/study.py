"""`study`: the errors of one method under refinement."""

from concurrent.futures import Executor
from typing import Any

from ..contracts.option import Option
from ..errors import InputError
from ..pde.model import Model
from ..util import checks
from ..util.parallel import check_executor
from .adapt import adapt
from .dimensions import geometry_of
from .reference import GivenReference
from .results import Study
from .running import run
from .sequences import own_sequence, refinement_sequence
from .setups import Setup

REFINEMENTS = {"h": None, "p": None, "hp": None, "time": None, "adaptive": "h", "adaptive-hp": "hp"}
"""Each kind of study, with the argument ``refine`` of `adapt` if it is adaptive."""


def study(
    option: Option,
    model: Model,
    *,
    refine: Any = "h",
    levels: int | None = None,
    reference: GivenReference = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Study:
    """Solve on finer and finer levels, and tabulate the errors with their observed orders.

    The errors that are not under study are kept small. Unless you set them, each level's steps (or, in a
    study in time, its cells) are doubled until their error is under 3% of the measured one, and a known
    solution supplies the data on the boundary of your domain. Where that fails, the result says so.

    Parameters
    ----------
    option, model
        As for `solve`.
    refine : {"h", "p", "hp", "time", "adaptive", "adaptive-hp"}, sequence or mapping
        Halve the cells; raise the degree by one; add a layer to a geometric mesh whose degrees rise away from
        the kinks; halve the step; or refine, in h or in hp, where `adapt` finds the error.
        Or give the levels yourself, each as a space or as a mapping of arguments of `solve`; the keys of a
        mapping of levels are their labels.
    levels : int, optional
        How many. With one factor the default is 5 in h, 10 in p, 7 in hp and 6 in time.
    reference : callable, Solution or "richardson", optional
        The exact price ``f(spot, t)``, or a better solution. The default is the closed form or, where there
        is none, a far finer solve with Richardson extrapolation.
    executor : concurrent.futures.Executor or dask Client, optional
        Where the levels are solved. Only the seconds depend on it. Adaptive levels follow one another.
    progress : bool, optional
        Whether to report each level on standard error. The default is on a terminal or in a notebook.
    **settings
        Arguments of `solve`. `space` and `steps` describe the first level, and `spot` says where the
        pointwise errors are taken: by default at the strike.

    Returns
    -------
    Study
        The table. After a failure or an interrupt it holds the finished levels, and there is a warning.
    """
    setup = Setup(option, model, settings)
    if not isinstance(refine, str):
        if levels is not None:
            raise InputError(f"levels is {levels}, but refine lists the levels itself; leave levels out")
        sequence = own_sequence(setup, refine)
        refine = "own"
    elif adaptive := checks.choice("refine", refine, REFINEMENTS):
        check_executor(executor)
        reference = adaptive_reference(option, model, settings) if reference is None else reference
        return adapt(
            option, model, refine=adaptive, levels=levels, reference=reference, progress=progress, **settings
        )
    else:
        sequence = refinement_sequence(setup, refine, levels)
    return run([sequence], refine, reference, label_column="label", executor=executor, progress=progress)


def adaptive_reference(option: Option, model: Model, settings: dict[str, Any]) -> str | None:
    """Return the `reference` for `adapt` in a study: a computed one, unless there is a closed form."""
    return None if geometry_of(model).closed_form(Setup(option, model, settings)) else "richardson"
