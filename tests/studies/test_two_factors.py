import numpy as np
import pytest
from support import PUT

import fembs
from fembs import TriangleElements

ASSETS = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.2), correlation=0.5)
HESTON = fembs.Heston(rate=0.03, v0=0.04, kappa=2, theta=0.04, vol_of_vol=0.3, correlation=-0.6)
EXCHANGE = fembs.Option(fembs.Spread(fembs.Call(0)), 1.0)
BASKET = fembs.Option(fembs.Basket(fembs.Put(100)), 1.0)
QUADRATIC = TriangleElements(degree=2)


@pytest.mark.parametrize(
    ("option", "model", "degree", "cells"),
    [(EXCHANGE, ASSETS, 3, None), (BASKET, ASSETS, 1, None), (PUT, HESTON, 2, 24)],
)
def test_orders_in_h(option, model, degree, cells):
    table = fembs.study(option, model, space=TriangleElements(degree=degree, cells=cells), levels=2)
    assert table["cells"][1] == 4 * table["cells"][0]
    assert table["l2_order"][1] == pytest.approx(degree + 1, abs=0.25)
    assert "weighted" in table.caption


def test_the_norms_on_a_given_domain_are_plain_integrals():
    def shifted(first, second, t):
        return first - second + 1e-2 * first * second

    forward = fembs.Option(fembs.TwoAssetPayoff(lambda first, second: first - second), 1.0)
    settings = {"domain": ((1, 2), (1, 3)), "boundary": "dirichlet", "steps": 2, "spot": (1.5, 2)}
    space = TriangleElements(degree=4, cells=3, mesh="uniform")
    level = fembs.study(forward, ASSETS, levels=1, space=space, reference=shifted, **settings).levels[0]
    squares = {
        "l2": 7 / 3 * 26 / 3,
        "h1": 7 / 3 * 26 / 3 + 26 / 3 + 14 / 3,
        "max": 36,
        "point": 9,
        "delta": 4,
    }
    assert {name: level[name] for name in squares} == pytest.approx(
        {name: 1e-2 * np.sqrt(square) for name, square in squares.items()}, rel=1e-2
    )
    assert level["floor"] == "domain"


def test_a_study_in_time_is_free_of_the_space_error():
    space = TriangleElements(degree=2, cells=4)
    table = fembs.study(EXCHANGE, ASSETS, refine="time", scheme="bdf2", space=space, steps=8, levels=2)
    assert table["l2_order"][1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("option", "model", "goal"), [(EXCHANGE, ASSETS, None), (PUT, HESTON, 100)])
def test_adaptive_refinement(option, model, goal):
    result = fembs.adapt(option, model, space=QUADRATIC, goal=goal, levels=2)
    assert result["effectivity"][-1] == pytest.approx(1, abs=0.15)
    assert abs(result["estimate"][-1]) < abs(result["estimate"][0]) / 2
    assert len(result.indicators) == len(result.solution.mesh.cells) < 3 * result["cells"][0]


def test_the_command_line(run):
    flags = "call --on best-of --strike 100 --maturity 1 --rate 0.03 --vol 0.15,0.2 --correlation 0.5"
    levels = run(f"compare {flags} --spot 100,90 --degree 1 --levels 2 --json").json["levels"]
    assert [level["method"] for level in levels] == ["bernstein"] * 2 + ["lagrange"] * 2
    assert levels[1]["l2"] == pytest.approx(levels[3]["l2"])
    alone = run(f"study {flags} --spot 100,90 --degree 1 --levels 1 --json").json["levels"]
    assert alone[0]["l2"] == levels[0]["l2"]
    assert levels[1]["l2_order"] == pytest.approx(2, abs=0.25)


def test_a_spot_off_the_mesh():
    with pytest.raises(fembs.InputError, match="off the mesh"):
        fembs.study(EXCHANGE, ASSETS, domain=((50, 200), (50, 200)), spot=(20, 100))
