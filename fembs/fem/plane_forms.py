"""The two-factor operators as scikit-fem bilinear forms.

With the matrices M and A of a mass form and an operator, the price obeys M u′ + A u = 0 in the time to
expiry. The model's numbers are keyword arguments of ``assemble``.
"""

from typing import Any

from skfem import BilinearForm
from skfem.helpers import grad

from ..problem.plane_equation import PlaneEquation
from ..problem.plane_models import Heston


@BilinearForm
def two_asset_log_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ ½ Σ cᵢⱼ uᵢ vⱼ − Σ (r − qᵢ − ½cᵢᵢ) uᵢ v + r u v dx, for xᵢ = log Sᵢ.

    Takes the covariances ``c11``, ``c12``, ``c22``, ``carry1`` and ``carry2`` = r − qᵢ, and ``rate`` = r.
    """
    (u1, u2), (v1, v2) = grad(u), grad(v)
    diffusion = (w.c11 * u1 * v1 + w.c12 * (u1 * v2 + u2 * v1) + w.c22 * u2 * v2) / 2
    drift = (w.carry1 - w.c11 / 2) * u1 + (w.carry2 - w.c22 / 2) * u2
    return diffusion - drift * v + w.rate * u * v


@BilinearForm
def two_asset_spot_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ ½ Σ cᵢⱼ Sᵢuᵢ Sⱼvⱼ − Σ (r − qᵢ − cᵢᵢ − ½c₁₂) Sᵢuᵢ v + r u v dS.

    Takes the same numbers as `two_asset_log_operator`.
    """
    u1, u2, v1, v2 = (w.x[i] * grad(each)[i] for each in (u, v) for i in (0, 1))
    diffusion = (w.c11 * u1 * v1 + w.c12 * (u1 * v2 + u2 * v1) + w.c22 * u2 * v2) / 2
    drift = (w.carry1 - w.c11 - w.c12 / 2) * u1 + (w.carry2 - w.c22 - w.c12 / 2) * u2
    return diffusion - drift * v + w.rate * u * v


@BilinearForm
def weighted_mass(u: Any, v: Any, w: Any) -> Any:
    """m(u, v) = ∫ u v yᵖᵒʷᵉʳ dx dy. Takes ``power``."""
    return u * v * w.x[1] ** w.power


@BilinearForm
def heston_log_operator(u: Any, v: Any, w: Any) -> Any:
    """a(u, v) = ∫ [y (½ u₁v₁ + ρξ u₂v₁ + ½ξ² u₂v₂) − b·∇u v + r u v] yᵖᵒʷᵉʳ dx dy.

    Here x = log S, y is the variance, and b = (r − q − ½y, κ(θ − y) − ½ξ² (1 + power)). No flux crosses
    y = 0, so that edge takes no condition. With ``power`` = min(2κθ/ξ², 1) − 1 the drift there never points
    outwards, which keeps the form coercive when the Feller condition fails. The mixed term is integrated by
    parts in x alone, so the natural condition at the highest variance is ∂u/∂y = 0.

    Takes ``carry`` = r − q, ``rate``, ``kappa``, ``theta``, ``xi``, ``correlation`` and ``power``.
    """
    return _heston(u, v, w, 1.0, w.carry - w.x[1] / 2, 0.0)


@BilinearForm
def heston_spot_operator(u: Any, v: Any, w: Any) -> Any:
    """`heston_log_operator` with S ∂/∂S for ∂/∂x, and with (½y, ρξy) more taken from b."""
    return _heston(u, v, w, w.x[0], w.carry - w.x[1], w.correlation * w.xi * w.x[1])


def _heston(u: Any, v: Any, w: Any, stretch: Any, carry: Any, pull: Any) -> Any:
    y, (u1, u2), (v1, v2) = w.x[1], grad(u), grad(v)
    u1, v1 = stretch * u1, stretch * v1
    diffusion = y * (u1 * v1 / 2 + w.correlation * w.xi * u2 * v1 + w.xi**2 / 2 * u2 * v2)
    drift = carry * u1 + (w.kappa * (w.theta - y) - w.xi**2 / 2 * (1 + w.power) - pull) * u2
    return (diffusion - drift * v + w.rate * u * v) * y**w.power


def plane_form(equation: PlaneEquation) -> tuple[Any, dict[str, float]]:
    """Return the operator's form and its numbers."""
    model, log = equation.problem.model, equation.coordinates == "log"
    if isinstance(model, Heston):
        numbers = {name: getattr(model, name) for name in ("rate", "kappa", "theta", "correlation")}
        numbers.update(carry=model.carries[0], xi=model.vol_of_vol, power=equation.power)
        return heston_log_operator if log else heston_spot_operator, numbers
    (c11, c12), (_, c22) = model.covariance
    numbers = {"c11": c11, "c12": c12, "c22": c22, "rate": model.rate}
    numbers.update(carry1=model.carries[0], carry2=model.carries[1])
    return two_asset_log_operator if log else two_asset_spot_operator, numbers
