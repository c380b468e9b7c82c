"""From an option and a model to the problem that they pose."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.asian import Asian
from ..contracts.curve import Curve
from ..contracts.dividend import Dividend
from ..contracts.option import Option
from ..errors import InputError
from ..util import checks
from ..util.arrays import Array
from .model import Model, is_unchanged
from .one_factor import OneFactorProblem
from .problem import Problem
from .two_factor import TwoFactorProblem

BUILT_IN_MODELS: list[type[Model]] = []
_AVERAGING: dict[type[Model], Callable[[], type[Problem]]] = {}


@singledispatch
def problem_class(model: Model) -> type[Problem]:
    """Return the kind of problem that a model poses. A built-in model registers its own."""
    return OneFactorProblem if model.factors == 1 else TwoFactorProblem


def register(built_in: type[Model], kind: type[Problem]) -> None:
    """Give a built-in model its own kind of problem. A subclass that changes it gets the general one."""
    BUILT_IN_MODELS.append(built_in)
    general = problem_class.dispatch(object)
    problem_class.register(built_in, lambda model: kind if is_unchanged(model, built_in) else general(model))


def register_variant(built_in: type[Model], applies: Callable[[Any], bool], kind: type[Problem]) -> None:
    """Give another kind of problem to those instances of a registered model that have some feature."""
    otherwise = problem_class.dispatch(built_in)
    problem_class.register(
        built_in, lambda model: kind if applies(model) and is_unchanged(model, built_in) else otherwise(model)
    )


def register_averaging(built_in: type[Model], load: Callable[[], type[Problem]]) -> None:
    """Give a built-in model a kind of problem for Asian options, which `load` imports when it is needed."""
    _AVERAGING[built_in] = load


def _averaging_class(model: Model) -> type[Problem]:
    """Return the kind of problem that an Asian poses, or say why it has no reduction under the model."""
    if terms := " and ".join(model.further_terms):
        raise InputError(
            f"an Asian cannot be priced with {terms}: its reduction to one dimension is made for a linear "
            "diffusion; use BlackScholes with a plain vol, no jumps and dividend_model 'spot'"
        )
    for built_in, load in _AVERAGING.items():
        if isinstance(model, built_in) and is_unchanged(model, built_in):
            return load()
    reason = "has two factors" if model.factors == 2 else "has coefficients of its own"
    raise InputError(
        f"an Asian cannot be priced under this {type(model).__name__}, which {reason}: the reduction to one "
        "dimension needs one lognormal spot; use BlackScholes"
    )


def has_only_numbers(model: Model) -> bool:
    """Tell whether a model is built in, and its fields are only numbers, curves and dividends."""
    unchanged = any(isinstance(model, kind) and is_unchanged(model, kind) for kind in BUILT_IN_MODELS)
    fields = [
        each for value in vars(model).values() for each in (value if isinstance(value, tuple) else [value])
    ]
    return unchanged and all(
        isinstance(each, float | str | Dividend | None) or type(each) is Curve for each in fields
    )


def check_model(model: object) -> None:
    """Refuse what is no model."""
    checks.instance("model", model, Model, "BlackScholes(rate=0.03, vol=0.2)")


def pose(option: Option, model: Model, states: Array | None = None, typical: Array | None = None) -> Problem:
    """Return the problem. Its domain is placed about the `states` or, if there are none, about `typical`."""
    checks.instance("option", option, Option, "Option(Put(100), maturity=1)")
    check_model(model)
    kind = _averaging_class(model) if isinstance(option.payoff, Asian) else problem_class(model)
    if states is None:
        states = np.empty(0 if kind.factors == 1 else (0, 2))
    return kind(option, model, states, typical)


def pose_at(option: Option, model: Model, spot: ArrayLike) -> tuple[Problem, tuple[int, ...]]:
    """Return the problem at a user's spots, and the shape to give their prices."""
    check_model(model)
    states, shape = model.read_states(spot)
    return pose(option, model, states), shape
