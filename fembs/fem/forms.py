"""The Black-Scholes operator as scikit-fem bilinear forms.

With the matrices M and A of `mass` and of an operator, the price obeys M u′ + A u = 0 in the time to expiry.
Coefficients are keyword arguments of ``assemble``, as numbers or as values at the quadrature points::

    log_operator.assemble(basis, diffusion=vol**2 / 2, drift=rate - vol**2 / 2, rate=rate)

Where σ depends on the spot, integrating by parts also differentiates it: subtract S ∂(½σ²)/∂S from ``drift``.
"""

from typing import Any

from skfem import BilinearForm
from skfem.helpers import dot, grad


@BilinearForm
def mass(u: Any, v: Any, w: Any) -> Any:
    """m(u, v) = ∫ u v dx."""
    return u * v


@BilinearForm
def log_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ ½σ² u′v′ − (r − q − ½σ²) u′v + r u v dx, for x = log S.

    Takes ``diffusion`` = ½σ², ``drift`` = r − q − ½σ² and ``rate`` = r.
    """
    return w.diffusion * dot(grad(u), grad(v)) - w.drift * grad(u)[0] * v + w.rate * u * v


@BilinearForm
def spot_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ ½σ²S² u′v′ − (r − q − σ²) S u′v + r u v dS.

    Takes ``diffusion`` = ½σ², ``drift`` = r − q − σ² and ``rate`` = r.
    """
    spot = w.x[0]
    return w.diffusion * spot**2 * dot(grad(u), grad(v)) - w.drift * spot * grad(u)[0] * v + w.rate * u * v


@BilinearForm
def heat_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ ½σ² u′v′ dx, once drift and discounting have been transformed away.

    Takes ``diffusion`` = ½σ².
    """
    return w.diffusion * dot(grad(u), grad(v))
