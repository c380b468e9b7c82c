import numpy as np
import oracle
import pytest
from scipy.optimize import brentq
from support import AMERICAN_PUT, MODEL, PUT, SPOTS

import fembs

SPACE = fembs.FiniteElements("legendre", degree=2, cells=120)


def test_projected_sor_finds_the_solution_of_policy_iteration():
    policy, sor = (
        fembs.solve(AMERICAN_PUT, MODEL, space=SPACE, steps=60, exercise_solver=s) for s in ("policy", "psor")
    )
    assert sor.value(SPOTS) == pytest.approx(policy.value(SPOTS), rel=0, abs=1e-7)
    assert sum(sor.stats.iterations) > 5 * sum(policy.stats.iterations)
    with pytest.raises(fembs.ConvergenceError, match="did not converge"):
        fembs.solve(AMERICAN_PUT, MODEL, space=SPACE, exercise_solver=fembs.ProjectedSOR(max_iterations=2))


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
def test_the_exercise_boundary_of_a_put(coordinates):
    solution = fembs.solve(AMERICAN_PUT, MODEL, space=SPACE, steps=100, coordinates=coordinates)
    region = solution.exercise_boundary()
    # The time value grows like the square of the distance from the boundary.
    near, far = (np.sqrt(oracle.american(AMERICAN_PUT, MODEL, spot) + spot - 100) for spot in (84, 84.2))
    assert region.upper[0] == pytest.approx(84 - 0.2 * near / (far - near), abs=0.1)
    assert not region.lower.any()
    assert (np.diff(region.upper[::5]) > 0).all()
    assert solution.theta(70) == 0


def test_a_bermudan_boundary_is_where_holding_pays_the_payoff():
    region = fembs.solve(
        fembs.Option(fembs.Put(100), 1, exercise=fembs.Bermudan([0.4])), MODEL
    ).exercise_boundary()
    exact = brentq(lambda spot: fembs.closed_form(PUT, MODEL, spot=spot, t=0.4).value + spot - 100, 60, 100)
    assert region.times.tolist() == [0.4]
    assert region.upper == pytest.approx([exact], abs=1e-3)


def test_a_call_without_a_yield_is_exercised_only_at_its_dividends():
    model = fembs.BlackScholes(rate=0.03, vol=0.2, dividends=[fembs.Dividend(t, cash=3) for t in (0.4, 0.9)])
    region = fembs.solve(
        fembs.Option(fembs.Call(100), 1, exercise=fembs.American()), model, steps=200
    ).exercise_boundary()
    assert region.times[np.isfinite(region.lower)].tolist() == [0.4, 0.9]
    assert np.isinf(region.upper[np.isfinite(region.lower)]).all()


def test_radau_is_refused_with_the_reason():
    with pytest.raises(fembs.InputError, match="cannot impose American"):
        fembs.solve(AMERICAN_PUT, MODEL, scheme="radau")
