"""Options and built-in models as JSON: each is the name of its type, and its arguments."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ...contracts.asian import Asian
from ...contracts.curve import Curve
from ...contracts.dividend import Dividend
from ...contracts.option import American, Barrier, Bermudan, Option
from ...contracts.payoffs import PAYOFFS, Payoff
from ...contracts.two_asset_payoffs import PAIR_PAYOFFS, TwoAssetPayoff
from ...pde.posing import BUILT_IN_MODELS
from .tables import Table

_TERMS = Option, American, Bermudan, Barrier, Dividend, Curve, Payoff, TwoAssetPayoff, Asian
_TABLE = {"type": "table"}


def _types() -> dict[str, Callable[..., Any]]:
    known: tuple[Callable[..., Any], ...]
    known = *_TERMS, *PAYOFFS.values(), *PAIR_PAYOFFS.values(), *BUILT_IN_MODELS
    return {kind.__name__: kind for kind in known}


def describe(thing: object) -> Any:
    """Return the description of an option, a model or a part of one. Any function must be a table."""
    if isinstance(thing, Table):
        return _TABLE
    if isinstance(thing, tuple | list):
        return [describe(each) for each in thing]
    if not dataclasses.is_dataclass(thing):
        return thing
    kind = next(each for each in type(thing).__mro__ if each in _types().values())
    arguments = {field.name: describe(getattr(thing, field.name)) for field in dataclasses.fields(kind)}
    return {"type": kind.__name__, **arguments}


def rebuild(description: Any, table: Table | None = None) -> Any:
    """Invert `describe`. Only the listed types are ever made."""
    if description == _TABLE:
        return table
    if isinstance(description, list):
        return [rebuild(each, table) for each in description]
    if not isinstance(description, dict):
        return description
    arguments = {name: rebuild(value, table) for name, value in description.items() if name != "type"}
    return _types()[description["type"]](**arguments)
