"""The numba settings of every kernel."""

from collections.abc import Callable
from typing import Any

import numba

# Not all of fast math: the kernels rely on infinities and on NaN staying NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first call, and cache it on disk wherever that is possible.

    numba tries the package's own folder and then the user's cache. Where both are read-only, the function
    is compiled afresh in each process.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into its callers, so that their loops can still be vectorised."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
