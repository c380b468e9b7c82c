import tracemalloc

import numpy as np
import pytest
from support import MODEL, PUT, SPOTS

import fembs


@pytest.mark.parametrize("t", [0.0, 0.5])
def test_greeks_at_stored_times(t):
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(degree=8))
    exact = fembs.closed_form(PUT, MODEL, spot=SPOTS, t=t)
    for name in ("value", "delta", "gamma", "theta"):
        assert getattr(solution, name)(SPOTS, t) == pytest.approx(getattr(exact, name), abs=1e-7)


def test_linear_elements_have_a_gamma():
    gamma = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(degree=1)).gamma(SPOTS)
    assert gamma == pytest.approx(fembs.closed_form(PUT, MODEL, spot=SPOTS).gamma, rel=1e-3)


def test_results_are_shaped_like_the_spots():
    solution = fembs.solve(PUT, MODEL)
    assert type(solution.value(100)) is float
    assert solution.delta(np.full((2, 3), 100)).shape == (2, 3)
    assert solution.gamma([]).shape == (0,)


def test_the_value_at_maturity_is_the_payoff():
    assert fembs.solve(PUT, MODEL).value(SPOTS, t=1).tolist() == [10, 0, 0]
    assert fembs.solve(fembs.Option(fembs.Put(100), 0), MODEL).value(SPOTS).tolist() == [10, 0, 0]


def test_solve_does_what_it_is_told():
    space = fembs.FiniteElements(degree=3, cells=10, mesh="uniform")
    solution = fembs.solve(PUT, MODEL, space=space, coordinates="spot", domain=(0, 300), steps=7)
    assert solution.nodes == pytest.approx(np.linspace(0, 300, 11))
    assert (solution.stats.unknowns, solution.stats.steps, len(solution.times)) == (31, 7, 8)


def test_listed_times_are_stored_and_others_are_refused():
    solution = fembs.solve(PUT, MODEL, store=[0.123])
    assert solution.times == pytest.approx([0, 0.123, 1])
    assert solution.value(100, 0.123) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=100, t=0.123).value)
    with pytest.raises(fembs.InputError, match="not a stored time"):
        solution.value(100, 0.5)


def test_the_default_history_is_thinned_evenly_and_store_all_keeps_every_step(monkeypatch):
    monkeypatch.setattr("fembs.stepping.march._STORED_BY_DEFAULT", 50)
    settings = {"space": fembs.FiniteElements(degree=1, cells=9), "steps": 12}
    assert fembs.solve(PUT, MODEL, **settings).times == pytest.approx(np.linspace(0, 1, 5))
    assert fembs.solve(PUT, MODEL, store="all", **settings).times == pytest.approx(np.linspace(0, 1, 13))


@pytest.mark.parametrize("maturity", [0.01, 4])
def test_the_default_domain_reaches_seven_deviations_past_every_kink(maturity):
    spread = fembs.Payoff(lambda spot: np.clip(spot, 80, 130), kinks=[80, 130])
    low, high = fembs.solve(fembs.Option(spread, maturity), MODEL, steps=1).domain
    reach = 7 * 0.15 * np.sqrt(maturity) * (1 - 1e-9)
    drift = (0.03 - 0.15**2 / 2) * maturity
    assert np.log(80 / low) - drift >= reach
    assert np.log(high / 130) + drift >= reach
    low, high = fembs.solve(fembs.Option(fembs.Put(100), maturity), MODEL, steps=1).domain
    assert round(low, 9) <= 50 < 200 <= round(high, 9)


def test_a_spot_outside_the_domain_is_an_error():
    solution = fembs.solve(PUT, MODEL, domain=(50, 200))
    assert solution.value([50, 200]) == pytest.approx([100 * np.exp(-0.03) - 50, 0])
    with pytest.raises(fembs.InputError, match=r"spot 201 is outside the domain \[50, 200\]"):
        solution.value([100, 201])


def test_the_chosen_domain_holds_the_given_spots():
    spots = [0, 1, 5000]
    value = fembs.solve(PUT, MODEL, spot=spots).value(spots)
    assert value == pytest.approx(fembs.closed_form(PUT, MODEL, spot=spots).value, abs=1e-6)


def test_the_default_mesh_follows_a_dominant_drift():
    call, model = fembs.Option(fembs.Call(100), 0.25), fembs.BlackScholes(rate=0.1, vol=0.01)
    assert fembs.solve(call, model).value([97, 98, 99]) == pytest.approx(
        [0.033913177, 0.512978189, 1.469203343], abs=1e-6
    )


def test_memory_of_evaluation_does_not_grow_with_spots_times_cells():
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(cells=2000), steps=4)
    spots = np.linspace(60, 160, 200_000)
    tracemalloc.start()
    solution.gamma(spots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * spots.nbytes


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"space": "spline"}, "unknown method"),
        ({"scheme": "euler"}, "unknown scheme"),
        ({"coordinates": "polar"}, "spot, log, heat"),
        ({"coordinates": "log", "domain": (0, 400)}, "no logarithm"),
        ({"domain": (200, 50)}, "s_min < s_max"),
        ({"domain": (1, np.inf)}, "finite"),
        ({"steps": 0}, "steps"),
        ({"steps": 10**9}, "steps must be from"),
        ({"store": [2.0]}, "after the maturity"),
        ({"space": fembs.FiniteElements("legendre", degree=60, cells=10**6)}, "matrix entries"),
        ({"space": fembs.FiniteElements(cells=10**6), "steps": 10**6, "store": "all"}, "storing"),
        ({"space": fembs.FiniteElements(mesh=[50, 100, 200]), "domain": (10, 200)}, "leave domain out"),
    ],
)
def test_bad_arguments_are_refused_before_memory_is_taken(arguments, cause):
    tracemalloc.start()
    with pytest.raises(fembs.InputError, match=cause):
        fembs.solve(PUT, MODEL, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_heat_coordinates_refuse_a_dominant_drift():
    with pytest.raises(fembs.InputError, match="use 'log'"):
        fembs.solve(PUT, fembs.BlackScholes(rate=0.1, vol=0.01), coordinates="heat", domain=(50, 200))
