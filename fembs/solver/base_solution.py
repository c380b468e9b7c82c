"""The part of a solution that is the same for one factor and for two."""

import math
import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.solution_file import write_record
from ..pde.derivatives import Derivatives, Greeks, first_factor, shaped
from ..pde.system import System
from ..stepping.contract import Contract
from ..stepping.layer import Layer
from ..stepping.profiles import Knocked, Profile
from ..stepping.rates import Rates
from ..util import checks
from ..util.arrays import Array, Function
from ..util.atomic import writable
from ..util.display import pairs_html, pairs_text
from .marching import March
from .saved.saving import solution_record
from .saved.stand_ins import not_saved


class BaseSolution(ABC):
    """A contract's coefficients at the stored times, and the prices that follow from them.

    On a dividend or exercise date, the price is the one just before the event. At maturity it is the payoff.

    Attributes
    ----------
    option, model
        What was solved.
    times : ndarray
        The stored calendar times, from today to maturity.
    stats : Stats
        Unknowns, steps and timings.
    equation, discretisation
        The equation in its coordinates, and the space that was laid on it.
    indicators : ndarray or None
        Each cell's contribution to the estimated error, if the solution comes from `adapt`.
    """

    smoothing: ClassVar[float]
    """The `smoothing` of `Rates`, for theta under American exercise. It is empirical."""

    def __init__(self, contract: Contract[Layer], march: March, solve_mass: Function | None = None) -> None:
        self.contract, self.problem = contract, contract.problem
        self.option, self.model = self.problem.option, self.problem.model
        self.equation, self.discretisation = contract.layers[0].equation, contract.layers[0].space
        self._system, self.history, self.stats, self._saved_rates = march
        self.times: Array = self.problem.maturity - self.history.taus[::-1]
        self.indicators: Array | None = None
        self._rates = None if march.system is None else Rates(march.system, self.smoothing, solve_mass)

    @property
    def loaded(self) -> bool:
        """Whether the solution comes from a file, and so has neither matrices nor a user's functions."""
        return self._system is None

    @property
    def system(self) -> System:
        """M u′ + A(τ) u = f(τ), with the boundary conditions in it."""
        return self._system or not_saved()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution at all its stored times to an HDF5 file, such as "put.h5", for `load`.

        The file holds numbers and no code. Of your functions it keeps a table of the payoff, and the time
        derivative that theta needs.
        """
        checks.instance("path", path, str | os.PathLike, "'put.h5'")
        writable(path)
        write_record(path, solution_record(self))

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        # Models and systems hold lambdas, which only cloudpickle can carry.
        import cloudpickle

        try:
            return _unpickled, (type(self), cloudpickle.dumps(vars(self)))
        except Exception:
            # A function holds something like a lock or an open file, so the copy has to do without it.
            from .saved.loading import restored

            return restored, (solution_record(self),)

    @abstractmethod
    def _describe_mesh(self) -> dict[str, str]:
        """Return descriptions of the domain and of the cells, for the repr."""

    def _summary(self) -> dict[str, object]:
        stats = self.stats
        return {
            "option": self.option,
            "model": self.model,
            **self._describe_mesh(),
            "unknowns": f"{stats.unknowns:,}",
            "steps": f"{stats.steps:,}, with {len(self.times):,} times stored",
        }

    def __repr__(self) -> str:
        return pairs_text(self._summary(), type(self).__name__)

    def _repr_html_(self) -> str:
        return pairs_html(self._summary(), type(self).__name__)

    def coefficients(self, t: float = 0.0) -> Array:
        """Return the vector u at a stored calendar time, before any event of that date is applied."""
        return self.history.coefficients[self._slot(t)].copy()

    def stored_time(self, t: float) -> float:
        """Return the entry of `times` that t stands for, or raise `InputError` if there is none."""
        return float(self.times[::-1][self._slot(t)])

    def _slot(self, t: float) -> int:
        """Return the place in the history of a stored calendar time."""
        distance = np.abs(self.times - checks.number("t", t))
        nearest = int(distance.argmin())
        if distance[nearest] > 1e-9 * self.option.maturity:
            raise InputError(
                f"t = {t:g} is not a stored time (the nearest is {self.times[nearest]:.10g}); take one from "
                f"solution.times, or pass store=[{t:g}] to solve"
            )
        return len(self.times) - 1 - nearest

    def arrival(self, t: float, after: bool = False) -> tuple[Array, float]:
        """Return the coefficients at a stored time, and that time snapped to the contract's date, if any.

        With `after`, the time is the next floating-point number, so that the date's events have passed.
        """
        slot = self._slot(t)
        date = self.problem.schedule.date_at(self.history.taus[slot])
        return self.history.coefficients[slot], math.nextafter(date, self.option.maturity) if after else date

    @property
    def has_exact_price(self) -> bool:
        """Whether the model's formula is known to solve what was discretised."""
        return self.problem.has_formula and not (self.equation.source or self.discretisation.has_own_forms)

    @property
    def has_curvature(self) -> bool:
        """Whether there are second derivatives. On a line, linear elements recover them from the nodes."""
        return self.problem.factors == 1 or self.discretisation.degree > 1

    @abstractmethod
    def _takes_theta_from_system(self, t: float) -> bool:
        """Tell whether theta comes from u′ of the system, rather than from gamma by the pricing equation."""

    def rate(self, t: float) -> Array | None:
        """Return ∂u/∂τ at a stored time, if that is what theta comes from."""
        u, date = self.arrival(t)
        tau = self.problem.maturity - date
        if not (tau > 0 and self._takes_theta_from_system(date)):
            return None
        if self._rates is None:
            assert self._saved_rates is not None
            return self._saved_rates[self._slot(t)]
        american = date >= self.problem.schedule.american_from
        return self._rates(u, tau, partial(self.contract.touching, u, tau) if american else None)

    def _within(self, states: Array) -> Array:
        """Refuse states outside the domain, except those beyond a knock-out barrier."""
        barrier, layer = self.option.barrier, self.contract.layers[0]
        if barrier is None or self.problem.inner_barriers:
            return layer.within(states)
        alive = ~barrier.hit(first_factor(states))
        states = states.astype(float)
        states[alive] = layer.within(states[alive])
        return states

    def profile(self, t: float, *, after: bool = False, watched: bool = True) -> Profile:
        """Return the price at a stored time, as a function of states of the shape (n,) or (n, 2).

        With `after` it is the price just after the events of that date. If `watched` is false, a state on a
        barrier gets the limit from inside, instead of the value of being hit.
        """
        problem = self.problem
        u, date = self.arrival(t, after)
        american = problem.schedule.american_from <= date < problem.maturity

        def of_contract(rate: Array | None = None) -> Profile:
            whole = self.contract.profiles(u, date, rate=rate)[-1]
            return whole.live if isinstance(whole, Knocked) and not watched else whole

        def derivatives(states: Array) -> Derivatives:
            states = self._within(states)
            result = of_contract(self.rate(t)).derivatives(states)
            if american and self.contract.time_homogeneous(date):
                # In a time-homogeneous problem a longer life only adds rights to exercise, so theta ≤ 0.
                result = result._replace(theta=np.minimum(result.theta, 0.0))
            if american and date not in problem.schedule.dividends:
                result.theta[self.in_exercise_region(states, t, after=after)] = 0.0
            return result

        return Profile(lambda states: of_contract().value(self._within(states)), derivatives)

    def in_exercise_region(self, states: Array, t: float, *, after: bool = False) -> Array:
        """Tell at which states exercise is optimal at a stored time."""
        problem = self.problem
        u, date = self.arrival(t, after)
        inside = problem.is_live(states, date)
        if date == problem.maturity:
            inside[inside] = self.contract.held(u, date).value(states[inside]) > 0
        elif problem.schedule.may_exercise(date):
            inside[inside] = self.contract.exercising_layer(date).exercised(
                self.contract.held(u, date), states[inside], date
            )
        else:
            inside[:] = False
        return inside

    def _value(self, spot: ArrayLike, t: float, variance: ArrayLike | None = None) -> Any:
        states, shape = self.model.read_states(spot, variance)
        return shaped(self.profile(t).value(states), shape)

    def _greeks(self, spot: ArrayLike, t: float, variance: ArrayLike | None = None) -> Greeks:
        states, shape = self.model.read_states(spot, variance)
        greeks = self.profile(t).derivatives(states).greeks(self.model.assets)
        return Greeks(*(shaped(each, shape) for each in greeks))


def _unpickled(kind: type[BaseSolution], state: bytes) -> BaseSolution:
    solution = object.__new__(kind)
    vars(solution).update(pickle.loads(state))
    return solution
