"""Early exercise on two assets whose rate or yields are functions of time."""

from collections.abc import Iterator

import numpy as np

from ....errors import InputError
from ....models.two_assets.curves import TwoAssetCurveProblem
from ....pde.index_kinks import with_found_kinks
from ....pde.problem import Problem
from ....pde.two_factor import NO_DIFFUSION
from ....util.arrays import Array
from ...refinement import Attempt, Delegate, Engine, joined_estimates, refine
from ..constant_carry import extrapolated, lifted_states
from ..triangles.levels import triangle_attempts
from ..two_assets import TwoAssetDomain, state_groups


class _CurveDomain(TwoAssetDomain):
    """The domain of the mean rates, widened to hold the paths of the forwards under the curves."""

    def __init__(self, problem: TwoAssetCurveProblem, states: Array) -> None:
        super().__init__(problem.flat, states)
        self.problem = problem  # type: ignore[assignment]
        paths = np.linalg.solve(self._frame, problem.log_growth(problem.sampled_times).T).T
        self._shifts = np.vstack([self._shifts, paths])
        self.peclet = max(self.peclet, float(np.linalg.norm(np.diff(paths, axis=0), axis=1).sum()))


class TwoAssetCurves(Engine):
    """`TwoAssets` on curves, on the meshes that are tuned to constant rates."""

    def supports(self, problem: Problem) -> bool:
        """Tell whether that is the model, and time is left."""
        return isinstance(problem, TwoAssetCurveProblem) and problem.maturity > 0

    def attempts(
        self, problem: TwoAssetCurveProblem, states: Array, tol: float, delegate: Delegate
    ) -> Iterator[Attempt]:
        """Yield the price."""
        if problem.deviation < NO_DIFFUSION or (states == 0).all(axis=1).any():
            raise InputError(
                "early exercise on two assets with curves needs a volatility and a spot that are not 0; "
                "give small ones, or constant rates"
            )
        if (lifted := lifted_states(problem.flat, states)) is not states:
            yield Attempt.of(extrapolated(problem, lifted, states, tol, delegate))
            return
        problem = with_found_kinks(problem, states)
        places = state_groups(problem.flat, states)
        parts = [refine(triangle_attempts(_CurveDomain(problem, states[some]), tol), tol) for some in places]
        yield Attempt.of(joined_estimates(places, parts))
