"""The `Model` protocol: the coefficients of an equation, and the bounds of its states."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..util import checks
from ..util.arrays import Array
from ..util.functions import sample_several

NON_NEGATIVE = (0.0, None)
"""The bounds of an asset's price."""


class Coefficients(NamedTuple):
    """The coefficients of V_t + ½ Σ cᵢⱼ Vᵢⱼ + Σ μᵢ Vᵢ − r V = 0, with the factors on the last axes."""

    drift: Array
    covariance: Array
    discount: Array


class Model(ABC):
    """A diffusion dX = μ(X, t) dt + σ(X, t) dW with one factor or two, discounted at the rate r(X, t).

    Subclass it, define `coefficients`, and set `bounds` if the state has any. The domain, the meshes, the
    weak form and the boundary conditions are derived from these.

    Attributes
    ----------
    bounds : pair, or list of two pairs
        The lowest and the highest value of each factor; None is no bound. Two pairs make two factors.
    correlation : float or callable, optional
        With two factors, ρ in dW₁ dW₂ = ρ dt, or ``f(x, y, t)``. Without it they are independent.
    dividends : sequence of Dividend, optional
        Drops of the first factor.
    """

    bounds: Any = (None, None)

    @abstractmethod
    def coefficients(self, *state_and_time: Any) -> tuple[Any, Any, Any]:
        """Return the drift μ, the absolute volatility σ and the discount rate r, all per year.

        The arguments are ``x, t`` or, with two factors, ``x, y, t``; μ and σ are then pairs. It is fastest
        if it accepts arrays, but need not.
        """

    @property
    def factors(self) -> int:
        """The number of state variables."""
        return len(read_bounds(self.bounds))

    @property
    def assets(self) -> int:
        """The number of leading factors that make up `spot`, and that have a delta and a gamma."""
        return self.factors

    @property
    def further_terms(self) -> tuple[str, ...]:
        """The names of the parts of the equation that `coefficients` does not give, such as "jumps"."""
        return ()

    def read_states(
        self, spot: ArrayLike, variance: ArrayLike | None = None
    ) -> tuple[Array, tuple[int, ...]]:
        """Return a user's spots as states of the shape (n,) or (n, 2), and the shape to give their prices."""
        if variance is not None:
            raise InputError("variance belongs to the Heston model; leave it out")
        bounds = read_bounds(self.bounds)
        states: Array
        if len(bounds) == 1:
            spots = checks.array("spot", spot, at_least=bounds[0][0])
            states = spots.ravel()
            shape = spots.shape
            if bounds[0][1] == math.inf:
                return states, shape
        else:
            spots = checks.array("spot", spot)
            if spots.shape[-1:] != (2,):
                raise InputError(
                    f"spot must be a pair (s1, s2) or have shape (n, 2), but has shape {spots.shape}"
                )
            states = spots.reshape(-1, 2)
            shape = spots.shape[:-1]
        check_within("spot", states, bounds)
        return states, shape


def read_spots_with_variance(spot: ArrayLike, variance: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return what `Model.read_states` does, where the second factor is a variance that is given apart."""
    spots, variances = checks.array("spot", spot, at_least=0), checks.array("variance", variance, at_least=0)
    try:
        states = np.stack(np.broadcast_arrays(spots, variances), axis=-1)
    except ValueError:
        raise InputError(
            f"spot has shape {spots.shape} and variance {variances.shape}; make them broadcast"
        ) from None
    return states.reshape(-1, 2), states.shape[:-1]


def read_bounds(bounds: Any) -> list[tuple[float, float]]:
    """Return the ends of each factor's range, with infinities for None."""
    if bounds is NON_NEGATIVE:
        return [(0.0, math.inf)]
    try:
        given: list[Any] = list((None, None) if bounds is None else bounds)
        pairs = given if any(np.ndim(each) for each in given) else [given]
        ends = [(None, None) if pair is None else tuple(pair) for pair in pairs]
        ranges = [
            (-math.inf if a is None else float(a), math.inf if b is None else float(b)) for a, b in ends
        ]
    except (TypeError, ValueError):
        ranges = []
    if not 1 <= len(ranges) <= 2 or not all(low < high for low, high in ranges):
        raise InputError(
            "bounds must be a pair (low, high) with low < high, such as (0, None), or a list of two pairs "
            f"for two factors, not {bounds!r:.80}"
        )
    return ranges


def check_within(name: str, states: Array, bounds: ArrayLike) -> None:
    """Refuse states that lie outside a model's bounds. NaN stands for a value that was not given."""
    ends = np.asarray(bounds)
    for values, (low, high) in zip(states.reshape(-1, len(ends)).T, ends.tolist(), strict=True):
        outside = values[(values < low) | (values > high)]
        if len(outside):
            checks.number(name, outside[0].item(), at_least=low, at_most=high)


def evaluate(model: Model, states: Array, t: ArrayLike) -> Coefficients:
    """Evaluate and check a model's coefficients, at states of shape (..., d) and times that broadcast."""
    factors = states.shape[-1]

    def flattened(*point: ArrayLike) -> list[ArrayLike]:
        drift, vol, discount = model.coefficients(*point)
        if factors == 1:
            return [drift, vol, discount]
        (first_drift, second_drift), (first_vol, second_vol) = drift, vol
        correlation = getattr(model, "correlation", 0.0)
        correlation = correlation(*point) if callable(correlation) else correlation
        return [first_drift, second_drift, first_vol, second_vol, discount, correlation]

    signature = "(x, t)" if factors == 1 else "(x, y, t), with pairs for drift and vol,"
    values = sample_several(f"the coefficients {signature}", flattened, *np.moveaxis(states, -1, 0), t)
    bad = ~np.isfinite(values)
    bad[2 * factors + 1 :] |= np.abs(values[2 * factors + 1 :]) > 1
    if bad.any():
        row, *place = np.argwhere(bad)[0]
        name = [*["drift"] * factors, *["vol"] * factors, "discount", "correlation"][row]
        state = np.broadcast_to(states, (*values.shape[1:], factors))[tuple(place)]
        rule = (
            "from -1 to 1"
            if name == "correlation"
            else "finite wherever the state can go; are bounds missing?"
        )
        raise InputError(
            f"{name} is {values[row][tuple(place)]:g} at the state {', '.join(f'{x:g}' for x in state)} and "
            f"time {np.broadcast_to(t, values.shape[1:])[tuple(place)]:g}; it must be {rule}"
        )
    vols = np.moveaxis(values[factors : 2 * factors], 0, -1)
    covariance = vols[..., :, None] * vols[..., None, :]
    if factors == 2:
        covariance[..., [0, 1], [1, 0]] *= values[-1][..., None]
    return Coefficients(np.moveaxis(values[:factors], 0, -1), covariance, values[2 * factors])


def is_unchanged(model: Model, built_in: type[Model]) -> bool:
    """Tell whether a model is of a built-in type, or of a subclass that overrides none of its mathematics."""
    if type(model) is built_in:
        return True
    names = [
        name
        for name, member in {**vars(Model), **vars(built_in)}.items()
        if not name.startswith("_") and (callable(member) or isinstance(member, property) or name == "bounds")
    ]
    return all(getattr(type(model), name) is getattr(built_in, name) for name in names)


def check_mesh_within(points: Array, model: Model) -> None:
    """Refuse a mesh whose vertices, of shape (n, d), leave a model's bounds."""
    low, high = np.transpose(read_bounds(model.bounds))
    if (outside := ((points < low) | (points > high)).any(axis=1)).any():
        vertex = ", ".join(f"{coordinate:g}" for coordinate in points[outside][0])
        rule = (
            "cannot be negative"
            if (low == 0).all() and np.isinf(high).all()
            else "must be within the model's bounds"
        )
        raise InputError(
            f"the mesh has a vertex at ({vertex}), but its coordinates are spots, which {rule}; give "
            "spots, not their logarithms"
        )
