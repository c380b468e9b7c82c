"""Black-Scholes pricing equations by finite elements. Only what is exported here is public."""

from .errors import AccuracyWarning, ConvergenceError, InputError, ToleranceNotReached
from .fem.elements.line_bernstein import ElementLineBernstein
from .fem.elements.line_legendre import ElementLineLegendre
from .fem.forms import heat_operator, log_operator, mass, spot_operator
from .fem.space import FiniteElements
from .io.meshes import read_mesh
from .mesh import Mesh
from .pricing.price import price
from .pricing.quote import Quote
from .problem.closed_forms import closed_form
from .problem.models import BlackScholes, Dividend
from .problem.option import American, Barrier, Bermudan, Option
from .problem.payoffs import AssetCall, AssetPut, Call, CashCall, CashPut, Payoff, Put
from .solution import Solution
from .solver import solve
from .stepping.boundary import Dirichlet, Neumann, ZeroGamma
from .stepping.complementarity import PolicyIteration, ProjectedSOR
from .stepping.schemes.base import Scheme
from .stepping.schemes.bdf2 import BDF2
from .stepping.schemes.radau import Radau
from .stepping.schemes.rannacher import Rannacher
from .stepping.schemes.theta import CrankNicolson, ExplicitEuler, ImplicitEuler, Theta

__version__ = "0.1.0"

__all__ = [
    "BDF2",
    "AccuracyWarning",
    "American",
    "AssetCall",
    "AssetPut",
    "Barrier",
    "Bermudan",
    "BlackScholes",
    "Call",
    "CashCall",
    "CashPut",
    "ConvergenceError",
    "CrankNicolson",
    "Dirichlet",
    "Dividend",
    "ElementLineBernstein",
    "ElementLineLegendre",
    "ExplicitEuler",
    "FiniteElements",
    "ImplicitEuler",
    "InputError",
    "Mesh",
    "Neumann",
    "Option",
    "Payoff",
    "PolicyIteration",
    "ProjectedSOR",
    "Put",
    "Quote",
    "Radau",
    "Rannacher",
    "Scheme",
    "Solution",
    "Theta",
    "ToleranceNotReached",
    "ZeroGamma",
    "closed_form",
    "heat_operator",
    "log_operator",
    "mass",
    "price",
    "read_mesh",
    "solve",
    "spot_operator",
]
