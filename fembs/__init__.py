"""Pricing equations by finite elements. Only the names in ``__all__`` are public.

They load together when one is first used, so that a command imports no more than it needs.
"""

import importlib
from functools import cache as _cache
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .api import *  # noqa: F403
else:

    @_cache
    def _load() -> None:
        api = importlib.import_module(f"{__name__}.api")
        globals().update({name: getattr(api, name) for name in api.__all__}, __all__=api.__all__)

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            _load()
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        _load()
        return sorted(globals())
