"""Time schemes, one to a file."""

from collections.abc import Callable

from .base import Scheme
from .bdf2 import BDF2
from .dufort_frankel import DuFortFrankel
from .radau import Radau
from .rannacher import Rannacher
from .theta import CrankNicolson, ExplicitEuler, ImplicitEuler, Theta

SCHEMES: dict[str, Callable[..., Scheme]] = {
    "implicit-euler": ImplicitEuler,
    "explicit-euler": ExplicitEuler,
    "crank-nicolson": CrankNicolson,
    "theta": Theta,
    "rannacher": Rannacher,
    "bdf2": BDF2,
    "radau": Radau,
    "dufort-frankel": DuFortFrankel,
}
