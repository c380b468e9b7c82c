"""The public names, which `fembs` serves as its own."""

from .contracts.asian import Asian
from .contracts.curve import Curve
from .contracts.dividend import Dividend
from .contracts.option import American, Barrier, Bermudan, Option
from .contracts.payoffs import AssetCall, AssetPut, Call, CashCall, CashPut, Payoff, Put
from .contracts.two_asset_payoffs import Basket, BestOf, Spread, TwoAssetPayoff, WorstOf
from .errors import AccuracyWarning, ConvergenceError, InputError, ToleranceNotReached
from .fem.cells.quad_space import QuadElements
from .fem.cells.triangle_space import TriangleElements
from .fem.elements.line import ElementLine
from .fem.elements.line_bernstein import ElementLineBernstein
from .fem.elements.line_bernstein_dg import ElementLineBernsteinDG
from .fem.elements.line_legendre import ElementLineLegendre
from .fem.elements.line_legendre_literal import ElementLineLegendreLiteral
from .fem.elements.tri_bernstein import ElementTriBernstein
from .fem.forms import (
    heat_operator,
    heston_log_operator,
    heston_spot_operator,
    log_operator,
    mass,
    spot_operator,
    two_asset_log_operator,
    two_asset_spot_operator,
    weighted_mass,
)
from .fem.interval.space import FiniteElements
from .fem.multiscaling import MultiScaling
from .io.meshes import read_mesh
from .io.samples import sample_path
from .loading import load
from .market.dupire import DupirePrices, dupire_prices
from .market.fit import fit_local_vol
from .market.surface import LocalVolSurface
from .mesh.mesh import Mesh
from .models.black_scholes.model import BlackScholes
from .models.diffusion import Diffusion
from .models.heston.model import Heston
from .models.jumps.cgmy import CGMYJumps
from .models.jumps.density import Jumps
from .models.jumps.kou import KouJumps
from .models.jumps.merton import MertonJumps
from .models.nonlinear.barles_soner import BarlesSoner
from .models.nonlinear.gamma_vol import GammaVol
from .models.nonlinear.leland import Leland
from .models.nonlinear.uncertain import UncertainVol
from .models.sabr.model import SABR
from .models.two_assets.model import TwoAssets
from .nonfem.bspline import BSplines
from .nonfem.finite_difference import FiniteDifferences
from .nonfem.kernels import Kernel
from .nonfem.rbf import RadialBasis
from .pde.model import Model
from .pricing.book import implied_book, price_book
from .pricing.closed_form import closed_form
from .pricing.implied import implied_vol
from .pricing.price import price
from .pricing.quote import Quote
from .solver.solution import Solution
from .solver.solve import solve
from .solver.two_factor_solution import TwoFactorSolution
from .stepping.boundary import Dirichlet, KnockOut, Neumann, ZeroGamma
from .stepping.complementarity import PolicyIteration, ProjectedSOR
from .stepping.iterative import GMRES, SOR, BiCGSTAB, ConjugateGradient, GaussSeidel, Jacobi
from .stepping.schemes.base import Scheme
from .stepping.schemes.bdf2 import BDF2
from .stepping.schemes.dufort_frankel import DuFortFrankel
from .stepping.schemes.radau import Radau
from .stepping.schemes.rannacher import Rannacher
from .stepping.schemes.theta import CrankNicolson, ExplicitEuler, ImplicitEuler, Theta
from .studies import plot
from .studies.adapt import Adaptation, adapt
from .studies.compare import compare
from .studies.diagnose import Diagnostics, diagnose
from .studies.papers import reproduce
from .studies.results import Study
from .studies.study import study

__all__ = [
    "BDF2",
    "GMRES",
    "SABR",
    "SOR",
    "AccuracyWarning",
    "Adaptation",
    "American",
    "Asian",
    "AssetCall",
    "AssetPut",
    "BSplines",
    "BarlesSoner",
    "Barrier",
    "Basket",
    "Bermudan",
    "BestOf",
    "BiCGSTAB",
    "BlackScholes",
    "CGMYJumps",
    "Call",
    "CashCall",
    "CashPut",
    "ConjugateGradient",
    "ConvergenceError",
    "CrankNicolson",
    "Curve",
    "Diagnostics",
    "Diffusion",
    "Dirichlet",
    "Dividend",
    "DuFortFrankel",
    "DupirePrices",
    "ElementLine",
    "ElementLineBernstein",
    "ElementLineBernsteinDG",
    "ElementLineLegendre",
    "ElementLineLegendreLiteral",
    "ElementTriBernstein",
    "ExplicitEuler",
    "FiniteDifferences",
    "FiniteElements",
    "GammaVol",
    "GaussSeidel",
    "Heston",
    "ImplicitEuler",
    "InputError",
    "Jacobi",
    "Jumps",
    "Kernel",
    "KnockOut",
    "KouJumps",
    "Leland",
    "LocalVolSurface",
    "MertonJumps",
    "Mesh",
    "Model",
    "MultiScaling",
    "Neumann",
    "Option",
    "Payoff",
    "PolicyIteration",
    "ProjectedSOR",
    "Put",
    "QuadElements",
    "Quote",
    "Radau",
    "RadialBasis",
    "Rannacher",
    "Scheme",
    "Solution",
    "Spread",
    "Study",
    "Theta",
    "ToleranceNotReached",
    "TriangleElements",
    "TwoAssetPayoff",
    "TwoAssets",
    "TwoFactorSolution",
    "UncertainVol",
    "WorstOf",
    "ZeroGamma",
    "adapt",
    "closed_form",
    "compare",
    "diagnose",
    "dupire_prices",
    "fit_local_vol",
    "heat_operator",
    "heston_log_operator",
    "heston_spot_operator",
    "implied_book",
    "implied_vol",
    "load",
    "log_operator",
    "mass",
    "plot",
    "price",
    "price_book",
    "read_mesh",
    "reproduce",
    "sample_path",
    "solve",
    "spot_operator",
    "study",
    "two_asset_log_operator",
    "two_asset_spot_operator",
    "weighted_mass",
]
