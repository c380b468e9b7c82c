"""`price`: a value and its Greeks, to a tolerance."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..contracts.option import Option
from ..errors import ToleranceNotReached
from ..pde.derivatives import shaped
from ..pde.model import Model
from ..pde.posing import pose_at
from ..pde.problem import Problem
from ..util import checks
from .engines.choice import estimate
from .quote import Quote
from .refinement import meets_tolerance, rounding_error

_PARAMETERS = {"vega": "vol", "rho": "rate"}
_GREEKS = dict.fromkeys(["delta", "gamma", "theta", *_PARAMETERS])


def price(
    option: Option,
    model: Model,
    *,
    spot: ArrayLike,
    tol: float | None = None,
    greeks: Iterable[str] = (),
) -> Quote:
    """Price an option by finite elements, choosing the domain, mesh, degree and time steps for `tol`.

    Parameters
    ----------
    option : Option
        The contract.
    model : Model
        `BlackScholes`, `TwoAssets`, `Heston`, `SABR`, or one of your own such as a `Diffusion`.
    spot : array_like
        One spot or many, in money. Any spot from 0 up is served, and all share one solve. With two
        assets it is a pair (s1, s2), or has the shape (..., 2).
    tol : float, optional
        The largest absolute error of the value, in money. The default is 1e-6 of the strike, and 1e-5
        with two factors; where the strike is 0, of the spot.
    greeks : iterable of str
        "vega", "rho" or both, for a built-in model. Delta, gamma and theta are always given.

    Returns
    -------
    Quote
        ``value``, ``delta``, ``gamma``, ``theta`` and ``error``, shaped like `spot`. With two assets there
        is one value for each pair, delta and vega have a last axis of two, and gamma is a 2 × 2 matrix.
        Under Heston, vega is ∂V/∂√v₀, and under SABR ∂V/∂α.

    Raises
    ------
    ToleranceNotReached
        If `tol` cannot be met. Its ``quote`` is the best result, and that quote's ``error`` may be infinite.
    """
    if tol is not None:
        tol = checks.number("tol", tol, above=0)
    checks.instance("greeks", greeks, Iterable, "('vega', 'rho')")
    names = [greeks] if isinstance(greeks, str) else list(greeks)
    for name in names:
        checks.choice("Greek", name, _GREEKS)
    problem, shape = pose_at(option, model, spot)
    problem.check_range()
    tol = problem.default_tolerance * problem.scale if tol is None else tol
    quote, reached = _quote(problem, shape, tol, [name for name in _PARAMETERS if name in names])
    if not reached:
        error = np.max(quote.error)
        if np.isfinite(error):
            advice = (
                f"the error is up to {error:.2g}; ask for a larger tol, or take the quote that this "
                "exception carries"
            )
        else:
            advice = (
                "the refinements had not begun to converge when the limit of work was reached, so the quote "
                "that this exception carries has an unknown error"
            )
        raise ToleranceNotReached(f"tol = {tol:g} was not reached: {advice}", quote)
    return quote


def _quote(problem: Problem, shape: tuple[int, ...], tol: float, greeks: Sequence[str]) -> tuple[Quote, bool]:
    """Return the best quote at the problem's states, and whether it meets the tolerance."""
    states = problem.states
    assets = problem.model.assets
    known = problem.sensitivity_units() if greeks else {}
    parameters = {name: [each for each in known if each.startswith(_PARAMETERS[name])] for name in greeks}
    # Vega and rho have a few times the value's relative error, so they call for a tighter tolerance. With two
    # factors that would cost too much.
    result = estimate(problem, states, tol / 4 if greeks and problem.factors == 1 else tol)
    derivatives = problem.within_bounds(result.derivatives, states)
    more = {}
    for name, own in parameters.items():
        columns = [result.sensitivity(parameter) for parameter in own]
        more[name] = shaped(columns[0] if len(own) == 1 else np.transpose(columns), shape)
    value = derivatives.value
    delta = derivatives.gradient[:, 0]
    sizes = np.abs(states if problem.factors == 1 else states[:, :assets].max(axis=1))
    error = result.error + rounding_error(sizes, value, delta) + problem.integration_error(value, delta)
    quote = Quote(
        *[shaped(each, shape) for each in derivatives.greeks(assets)], error=shaped(error, shape), **more
    )
    reached = (
        error.max(initial=0.0) <= tol or meets_tolerance(error, sizes, value, delta, problem.scale, tol).all()
    )
    return quote, bool(reached)
