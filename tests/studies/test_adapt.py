import numpy as np
import oracle
import pytest
from support import AMERICAN_PUT, MODEL, PUT, l2_error

import fembs
from fembs import FiniteElements

DIGITAL = fembs.Option(fembs.CashCall(100), maturity=1 / 365)


def uniform(degree, cells=None):
    return {"space": FiniteElements(degree=degree, cells=cells, mesh="uniform"), "domain": (50, 200)}


def digital(spot):
    return fembs.closed_form(DIGITAL, MODEL, spot=spot).value


def test_a_digital_needs_a_fifth_of_the_unknowns():
    degree = 4
    result = fembs.adapt(DIGITAL, MODEL, tol=1e-6, **uniform(degree))
    assert l2_error(result.solution, digital) < 1e-6
    assert result["effectivity"][-4:] == pytest.approx(1, abs=0.05)
    assert np.linalg.norm(result.indicators) == pytest.approx(result["estimate"][-1])
    five_times = fembs.solve(DIGITAL, MODEL, **uniform(degree, 6 * result["cells"][-1]))
    assert l2_error(five_times, digital) > 1e-6


@pytest.mark.parametrize(("degree", "spot"), [(2, 100.0), (4, 100.4)])
def test_the_goal_oriented_estimate_is_effective(degree, spot):
    result = fembs.adapt(DIGITAL, MODEL, tol=1e-6, goal=spot, **uniform(degree))
    error = result.solution.value(spot) - digital(spot)
    assert result["effectivity"][-1] == pytest.approx(result["estimate"][-1] / error)
    assert ((result["effectivity"][-4:] > 0.8) & (result["effectivity"][-4:] < 1.25)).all()
    assert result.indicators.sum() == pytest.approx(result["estimate"][-1], rel=0.01)


@pytest.mark.parametrize(
    ("option", "model", "settings"),
    [
        (PUT, MODEL, {"coordinates": "heat"}),
        (PUT, MODEL, {"coordinates": "spot", "boundary": "neumann", "domain": (20, 300)}),
        (fembs.Option(fembs.Call(100), 1.0, barrier=fembs.Barrier(upper=130, rebate=1)), MODEL, {}),
        (PUT, fembs.BlackScholes(rate=0.03, vol=lambda spot, t: 0.2 * (100 / spot) ** 0.5 + t / 10), {}),
    ],
)
def test_the_goal_oriented_estimate_on_other_equations(option, model, settings):
    space = FiniteElements(degree=2, cells=24)
    result = fembs.adapt(option, model, goal=93, levels=1, space=space, reference="richardson", **settings)
    assert result["effectivity"][0] == pytest.approx(1, abs=0.1)


def test_a_goal_leaves_alone_what_cannot_reach_it():
    far_apart = fembs.Payoff(lambda spot: 1.0 * (spot > 70) + (spot > 140), kinks=[70, 140])
    option = fembs.Option(far_apart, 1 / 52)
    first, last = (fembs.adapt(option, MODEL, goal=141, levels=n).solution.nodes for n in (1, 6))
    added = np.setdiff1d(last, first)
    assert np.sum(np.abs(added - 140) < 10) >= 4
    assert added.min() > 100


@pytest.mark.parametrize("method", ["fd", "bspline", "rbf-tps", "bernstein-dg"])
def test_other_methods_adapt(method):
    result = fembs.adapt(PUT, MODEL, space=method, tol=5e-2)
    assert result["l2"][-1] < 5e-2
    assert result["effectivity"][-1] == pytest.approx(1, abs=0.1)


def test_american_exercise():
    result = fembs.adapt(AMERICAN_PUT, MODEL, tol=3e-2, space=FiniteElements(degree=3))
    spots = np.linspace(60, 140, 61)
    errors = result.solution.value(spots) - [oracle.american(AMERICAN_PUT, MODEL, spot) for spot in spots]
    assert np.sqrt(np.trapezoid(errors**2, spots)) == pytest.approx(result["estimate"][-1], rel=0.25)
    assert "l2" not in result.columns


def test_the_adapted_space_can_be_used_again():
    result = fembs.adapt(PUT, MODEL, levels=3)
    again = fembs.solve(PUT, MODEL, space=result.space, steps=result.solution.stats.steps)
    assert again.value(100) == pytest.approx(result.solution.value(100), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tol": 1e-8, "levels": 2}, "allow more levels"),
        ({"tol": 1e-8, "steps": 10, "scheme": "bdf2"}, "give more steps"),
        ({"tol": 1e-20, "space": FiniteElements("legendre", degree=16, cells=16)}, "rounding"),
    ],
)
def test_a_missed_tolerance_is_reported(arguments, words):
    with pytest.warns(fembs.AccuracyWarning, match=words):
        result = fembs.adapt(PUT, MODEL, **arguments)
    assert not result.complete


@pytest.mark.parametrize(
    ("option", "arguments", "words"),
    [
        (PUT, {"tol": 0}, "tol must be"),
        (PUT, {"fraction": 2}, "fraction must be"),
        (PUT, {"goal": [90, 100]}, "one spot"),
        (PUT, {"goal": 90, "spot": 100}, "spot and goal differ"),
        (PUT, {"goal": 90, "space": "fd"}, "continuous finite elements"),
        (AMERICAN_PUT, {"goal": 90}, "leave goal out"),
    ],
)
def test_bad_input(option, arguments, words):
    with pytest.raises(fembs.InputError, match=words):
        fembs.adapt(option, MODEL, **arguments)
