"""`closed_form`: a model's exact formula, for measuring errors. No numerical price is computed from it."""

from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..pde.derivatives import Greeks, shaped
from ..pde.model import Model
from ..pde.posing import pose_at
from ..util import checks


def closed_form(option: Option, model: Model, *, spot: ArrayLike, t: float = 0.0) -> Greeks:
    """Evaluate the Black-Scholes formula and its Greeks for a European call, put or digital.

    A payoff a + bS on the side ω = ±1 of the strike is worth

        V = a e^(−rτ) N(ω d₂) + bS e^(−qτ) N(ω d₁),     d₁,₂ = (log(S/K) + (r − q ± ½σ²) τ) / (σ√τ).

    Parameters
    ----------
    option : Option
        A European option without barriers.
    model : BlackScholes, TwoAssets or Heston
        A model with constant volatilities. `BlackScholes` may have a `Curve` for its rate and its yield,
        proportional dividends, and cash dividends that are escrowed. Two factors get Margrabe's, Stulz's
        and Heston's formulas, without vega and rho.
    spot : array_like
        Spots, in money.
    t : float
        Calendar time, in years from today; τ = T − t.

    Returns
    -------
    Greeks
        ``value``, ``delta``, ``gamma``, ``theta``, ``vega`` and ``rho``, shaped like `spot`.
    """
    problem, shape = pose_at(option, model, spot)
    t = checks.number("t", t, at_least=0, at_most=option.maturity)
    exact = problem.formula(problem.states, t)
    greeks = *exact.greeks(model.assets), *problem.formula_sensitivities(exact, t)
    return Greeks(*(shaped(each, shape) for each in greeks))
