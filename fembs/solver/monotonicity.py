"""The methods that are sure to find the viscosity solution of a nonlinear equation.

Where the data are rough and gamma changes sign, other methods may converge to a wrong price, or not at all.
"""

import dataclasses
import warnings

from ..errors import AccuracyWarning
from ..nonfem.finite_difference import FiniteDifferences
from ..pde.system import Space
from ..stepping.schemes.base import Scheme
from ..stepping.schemes.theta import ImplicitEuler, Theta
from ..stepping.settings import MarchSettings

_EFFORT = 0.1
"""The fraction of implicit Euler's usual steps that gives such a price to 0.1%. It is empirical."""


def monotone_settings(settings: MarchSettings, space: Space, given_scheme: object) -> MarchSettings:
    """Return the settings with implicit Euler as the default scheme, if that makes the method monotone."""
    scheme = (
        ImplicitEuler() if given_scheme is None and isinstance(space, FiniteDifferences) else settings.scheme
    )
    return dataclasses.replace(settings, scheme=scheme, effort=_EFFORT if _is_implicit_euler(scheme) else 1.0)


def _is_implicit_euler(scheme: Scheme) -> bool:
    return isinstance(scheme, Theta) and scheme.theta == 1


def warn_unless_monotone(space: Space, scheme: Scheme) -> None:
    """Warn if the space or the scheme is not monotone, and say which."""
    lacking = []
    if not isinstance(space, FiniteDifferences):
        lacking.append(f"the space {type(space).__name__}")
    if not _is_implicit_euler(scheme):
        lacking.append(f"the scheme {scheme}")
    if lacking:
        warnings.warn(
            f"{' and '.join(lacking)} {'are' if lacking[1:] else 'is'} not monotone, and under a nonlinear "
            "vol this contract has a kink or a jump and a gamma of either sign, so the solution may converge "
            "to a wrong price; use space 'fd' with scheme 'implicit-euler', or price()",
            AccuracyWarning,
            stacklevel=4,
        )
