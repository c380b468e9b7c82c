"""The pricing operators as scikit-fem bilinear forms.

With the matrices M and A of `mass` and of an operator, the price obeys M u′ + A u = 0 in the time to expiry.
Coefficients are keyword arguments of ``assemble``, as numbers or as values at the quadrature points::

    log_operator.assemble(basis, diffusion=vol**2 / 2, drift=rate - vol**2 / 2, rate=rate)

Where σ depends on the spot, integrating by parts also differentiates it: subtract S ∂(½σ²)/∂S from ``drift``.
"""

from typing import Any, NamedTuple

from skfem import BilinearForm, DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot, grad

from ..util.arrays import Array


class WeakForm(NamedTuple):
    """A form, and the keywords with which to assemble it."""

    form: BilinearForm
    keywords: dict[str, Any]


@BilinearForm
def mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """m(u, v) = ∫ u v dx."""
    return u * v


@BilinearForm
def log_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ ½σ² u′v′ − (r − q − ½σ²) u′v + r u v dx, for x = log S.

    Takes ``diffusion`` = ½σ², ``drift`` = r − q − ½σ² and ``rate`` = r. It also serves any other equation
    u_τ = a u″ + b u′ − c u, with a, b − a′ and c for these.
    """
    return w.diffusion * dot(grad(u), grad(v)) - w.drift * grad(u)[0] * v + w.rate * u * v


@BilinearForm
def spot_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ ½σ²S² u′v′ − (r − q − σ²) S u′v + r u v dS.

    Takes ``diffusion`` = ½σ², ``drift`` = r − q − σ² and ``rate`` = r.
    """
    spot = w.x[0]
    return w.diffusion * spot**2 * dot(grad(u), grad(v)) - w.drift * spot * grad(u)[0] * v + w.rate * u * v


@BilinearForm
def heat_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ ½σ² u′v′ dx, once drift and discounting have been transformed away.

    Takes ``diffusion`` = ½σ².
    """
    return w.diffusion * dot(grad(u), grad(v))


@BilinearForm
def dupire_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ u′v′ + u′v dx, for x = log K.

    This is −K² ∂²C/∂K² in Dupire's forward equation. That equation is divided by ½σ², so the volatility
    stands in the mass and is never differentiated.
    """
    return dot(grad(u), grad(v)) + grad(u)[0] * v


@BilinearForm
def two_asset_log_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ ½ Σ cᵢⱼ uᵢ vⱼ − Σ (r − qᵢ − ½cᵢᵢ) uᵢ v + r u v dx, for xᵢ = log Sᵢ.

    Takes the covariances ``c11``, ``c12``, ``c22``, ``carry1`` and ``carry2`` = r − qᵢ, and ``rate`` = r.
    """
    (u1, u2), (v1, v2) = grad(u), grad(v)
    diffusion = (w.c11 * u1 * v1 + w.c12 * (u1 * v2 + u2 * v1) + w.c22 * u2 * v2) / 2
    drift = (w.carry1 - w.c11 / 2) * u1 + (w.carry2 - w.c22 / 2) * u2
    return diffusion - drift * v + w.rate * u * v


@BilinearForm
def two_asset_spot_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ ½ Σ cᵢⱼ Sᵢuᵢ Sⱼvⱼ − Σ (r − qᵢ − cᵢᵢ − ½c₁₂) Sᵢuᵢ v + r u v dS.

    Takes the same numbers as `two_asset_log_operator`.
    """
    u1, u2, v1, v2 = (w.x[i] * grad(each)[i] for each in (u, v) for i in (0, 1))
    diffusion = (w.c11 * u1 * v1 + w.c12 * (u1 * v2 + u2 * v1) + w.c22 * u2 * v2) / 2
    drift = (w.carry1 - w.c11 - w.c12 / 2) * u1 + (w.carry2 - w.c22 - w.c12 / 2) * u2
    return diffusion - drift * v + w.rate * u * v


@BilinearForm
def weighted_mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """m(u, v) = ∫ u v yᵖᵒʷᵉʳ dx dy. Takes ``power``."""
    return u * v * w.x[1] ** w.power


@BilinearForm
def heston_log_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ [y (½ u₁v₁ + ρξ u₂v₁ + ½ξ² u₂v₂) − b·∇u v + r u v] yᵖᵒʷᵉʳ dx dy.

    Here x = log S, y is the variance, and b = (r − q − ½y, κ(θ − y) − ½ξ² (1 + power)). No flux crosses
    y = 0, so that edge takes no condition. With ``power`` = min(2κθ/ξ², 1) − 1 the drift there never points
    outwards, which keeps the form coercive when the Feller condition fails. The mixed term is integrated by
    parts in x alone, so the natural condition at the highest variance is ∂u/∂y = 0.

    Takes ``carry`` = r − q, ``rate``, ``kappa``, ``theta``, ``xi``, ``correlation`` and ``power``.
    """
    return _heston(u, v, w, 1.0, w.carry - w.x[1] / 2, 0.0)


@BilinearForm
def heston_spot_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """`heston_log_operator` with S ∂/∂S for ∂/∂x, and with (½y, ρξy) more taken from b."""
    return _heston(u, v, w, w.x[0], w.carry - w.x[1], w.correlation * w.xi * w.x[1])


def _heston(
    u: DiscreteField,
    v: DiscreteField,
    w: FormExtraParams,
    spot_factor: float | Array,
    carry: float | Array,
    drift_correction: float | Array,
) -> Array:
    y, (u1, u2), (v1, v2) = w.x[1], grad(u), grad(v)
    u1, v1 = spot_factor * u1, spot_factor * v1
    diffusion = y * (u1 * v1 / 2 + w.correlation * w.xi * u2 * v1 + w.xi**2 / 2 * u2 * v2)
    drift = carry * u1 + (w.kappa * (w.theta - y) - w.xi**2 / 2 * (1 + w.power) - drift_correction) * u2
    return (diffusion - drift * v + w.rate * u * v) * y**w.power


@BilinearForm
def two_factor_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ (Σ aᵢⱼ uᵢ vⱼ − Σ bᵢ uᵢ v + c u v) yᵖᵒʷᵉʳ dx dy, for any model with two factors.

    Takes ``a11``, ``a12`` and ``a22``, which are half the covariances; ``b1`` and ``b2``, which are the drift
    less the divergence of a, taken with the weight; ``rate`` = c; and ``power``, which is usually 0.
    """
    (u1, u2), (v1, v2) = grad(u), grad(v)
    diffusion = w.a11 * u1 * v1 + w.a12 * (u1 * v2 + u2 * v1) + w.a22 * u2 * v2
    weight = w.x[1] ** w.power if w.power else 1.0
    return (diffusion - (w.b1 * u1 + w.b2 * u2) * v + w.rate * u * v) * weight


@BilinearForm
def stochastic_vol_operator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """a(u, v) = ∫ (a₁₁ u₁v₁ + c u₂v₁ + a₂₂ u₂v₂ − Σ bᵢ uᵢ v + r u v) yᵖᵒʷᵉʳ dx dy, for SABR and leverage.

    It is `two_factor_operator` with the mixed term, whose coefficient is the covariance ``cross`` = c,
    integrated by parts in x alone. The natural condition at a constant variance is then ∂u/∂y = 0.
    """
    (u1, u2), (v1, v2) = grad(u), grad(v)
    diffusion = (w.a11 * u1 + w.cross * u2) * v1 + w.a22 * u2 * v2
    weight = w.x[1] ** w.power if w.power else 1.0
    return (diffusion - (w.b1 * u1 + w.b2 * u2) * v + w.rate * u * v) * weight
