"""What a study says when its table may mislead."""

import re

import numpy as np
import pytest
from scipy import special
from support import AMERICAN_PUT, MODEL, PUT

import fembs
from fembs import FiniteElements, TriangleElements
from fembs.studies.polygons import find_polygons

PAIR = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.2), correlation=0.5)
EXCHANGE = fembs.Option(fembs.Spread(fembs.Call(0)), 1.0)


def number_after(words, text):
    return float(re.search(rf"{words} (-?\d+(\.\d+)?(e[-+]\d+)?)", text)[1])


def test_an_american_study_in_p_blames_the_free_boundary():
    space = FiniteElements(degree=6, cells=16)
    reference = fembs.solve(AMERICAN_PUT, MODEL, space=FiniteElements(degree=2, cells=200), steps=128)
    table = fembs.study(
        AMERICAN_PUT, MODEL, refine="p", space=space, levels=2, steps=128, reference=reference
    )
    assert table["l2_order"][-1] < 0
    assert any(re.match("l2 did not fall at level 2: .*free boundary", note) for note in table.notes)
    assert any("convergence in p" in note for note in table.notes)
    assert "ill-conditioned" not in str(table)


def test_an_american_call_that_is_never_exercised_has_no_free_boundary():
    call = fembs.Option(fembs.Call(100), 1.0, exercise=fembs.American())
    european = fembs.solve(fembs.Option(fembs.Call(100), 1.0), MODEL)
    table = fembs.study(call, MODEL, refine="p", levels=3, steps=16, reference=european)
    assert "free boundary" not in " ".join(table.notes)


def test_the_free_boundary_with_two_factors():
    put = fembs.Option(fembs.Basket(fembs.Put(100)), 1.0, exercise=fembs.American(start=0.5))
    reference = fembs.solve(put, PAIR, space=TriangleElements(degree=3, cells=4), steps=8)
    table = fembs.study(
        put, PAIR, space=TriangleElements(cells=4), refine="p", levels=1, steps=8, reference=reference
    )
    assert "free boundary" in " ".join(table.notes)


def test_ill_conditioning_is_named_only_where_it_is_measured():
    def last_note(*spaces):
        levels = [{"space": space, "steps": 32} for space in spaces]
        return " ".join(fembs.study(PUT, MODEL, refine=levels).notes)

    sound = last_note(FiniteElements(degree=2, cells=16), FiniteElements(degree=1, cells=40))
    assert "l2 did not fall at level 2: the levels are too coarse" in sound
    unsound = last_note(*(FiniteElements(Powers(degree), cells=16) for degree in (9, 14)))
    assert number_after("ill-conditioned there, with a condition number of", unsound) > 1e14


class Powers(fembs.ElementLine):
    def shape_function(self, x, index):
        power = np.polynomial.Polynomial([0, 1])
        function = [1 - power, power, power ** max(index - 1, 0) * (1 - power)][min(index, 2)]
        return function(x), function.deriv()(x)


def test_a_study_in_time_gives_its_references_error_in_space_too():
    settings = {"space": TriangleElements(degree=2, cells=4), "spot": (100, 100)}
    table = fembs.study(EXCHANGE, PAIR, refine="time", levels=2, **settings)
    against_margrabe = fembs.study(EXCHANGE, PAIR, levels=1, boundary="dirichlet", **settings)
    assert "good to" not in table.caption
    assert number_after("L2 error is about", table.caption) < 1e-9
    assert number_after("in space of about", table.caption) == pytest.approx(
        against_margrabe["l2"][0], rel=0.4
    )


def test_the_same_with_one_factor():
    space = fembs.FiniteDifferences(cells=40)
    table = fembs.study(PUT, MODEL, refine="time", space=space, levels=2, reference="richardson")
    in_space = fembs.study(PUT, MODEL, space=space, levels=1)["l2"][0]
    assert number_after("in space of about", table.caption) == pytest.approx(in_space, rel=0.4)


@pytest.mark.parametrize(
    ("strike", "maturity", "rate", "vol", "far"), [(37, 0.7, 0.06, 0.33, 111), (100, 1, 0.03, 0.15, 182.2)]
)
def test_an_order_that_the_far_field_sets(strike, maturity, rate, vol, far):
    call, model = fembs.Option(fembs.Call(strike), maturity), fembs.BlackScholes(rate=rate, vol=vol)
    table = fembs.study(call, model, space="bspline")
    assert table["l2_order"][-1] > 2.6

    solution = fembs.solve(
        call, model, space=fembs.BSplines(cells=256), steps=int(table["steps"][-1]), spot=strike
    )
    spots = np.linspace(*solution.domain, 50_001)
    squares = (solution.value(spots) - fembs.closed_form(call, model, spot=spots).value) ** 2
    (note,) = table.notes
    assert float(note.partition("%")[0]) == pytest.approx(
        100 * squares[spots > far].sum() / squares.sum(), abs=1
    )
    assert number_after("above S =", note) == far
    assert number_after("with order", note) == pytest.approx(2, abs=0.02)


def test_an_error_near_the_strike_gets_no_note():
    assert fembs.study(PUT, MODEL, space="bspline").notes == ()


def fan(outline, centre, name="rim"):
    """Triangles from a centre to each side of a closed outline."""
    ring = np.arange(len(outline))
    sides = np.column_stack([ring, np.roll(ring, -1)])
    cells = np.column_stack([sides, np.full(len(ring), len(ring))])
    return fembs.Mesh(np.vstack([outline, centre]), cells, boundaries={name: sides})


def circle(count, turn=2 * np.pi):
    angles = turn * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def halved(outline):
    return np.stack([outline, (outline + np.roll(outline, -1, axis=0)) / 2], axis=1).reshape(-1, 2)


def quarter(sides):
    return np.vstack([circle(sides, np.pi / 2), [[0, 1], [0, 0]]])


@pytest.mark.parametrize(
    ("outline", "sides"),
    [
        (circle(7), 7),
        (circle(400), 400),
        (circle(12) * [300, 0.1], 12),
        (halved(halved(circle(12))), 12),
        (quarter(3), 3),
        (halved(quarter(20)), 20),
        (halved([[0, 0], [2, 0], [2, 2], [0, 2]]), 0),
        (halved(halved([[0, 0], [3, 0], [0, 7]])).astype(np.float32), 0),
        ([[0, 0], [2, 0], [2, 1], [1, 2], [0, 2]], 0),
        ([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], 0),
    ],
)
def test_which_outlines_stand_for_curves(outline, sides):
    ring = np.arange(len(outline))
    assert find_polygons(np.array(outline, float), np.column_stack([ring, np.roll(ring, 1)])).sides == sides


def survival_in_a_disc(radius, deviation):
    """The chance that a plane Brownian motion from the centre stays in a disc."""
    zeros = special.jn_zeros(0, 20)
    return (2 / (zeros * special.j1(zeros)) * np.exp(-((zeros * deviation / radius) ** 2) / 2)).sum()


@pytest.fixture(scope="module")
def polygon():
    """The arguments of a study on a polygon that approximates a disc, and the error of that geometry.

    With r = σ²/2 the logarithms of two independent spots have no drift, so a disc has a formula.
    """
    model = fembs.TwoAssets(rate=0.02, vols=(0.2, 0.2), correlation=0.0)
    no_touch = fembs.Option(fembs.TwoAssetPayoff(lambda first, second: 1 + 0 * first), 1.0)
    mesh = fan(100 * np.exp(0.4 * circle(16)), (100, 100))
    settings = {"boundary": {"rim": fembs.KnockOut()}, "coordinates": "log", "spot": (100, 100)}
    on_polygon = fembs.solve(no_touch, model, space=TriangleElements(degree=8, mesh=mesh), **settings)
    true_error = np.exp(-0.02) * survival_in_a_disc(0.4, 0.2) - on_polygon.value((100, 100))
    return no_touch, model, {"space": TriangleElements(degree=2, mesh=mesh), **settings}, true_error


@pytest.mark.parametrize("refine", ["h", "p", "time", "adaptive"])
def test_a_polygon_for_a_curved_barrier(polygon, refine):
    no_touch, model, settings, true_error = polygon
    table = fembs.study(no_touch, model, refine=refine, levels=1, **settings)
    (note,) = (note for note in table.notes if "geometry" in note)
    assert "'rim' is a polygon of 16 sides" in note
    assert number_after("roughly", note) == pytest.approx(true_error, rel=0.15)


def test_a_curved_barrier_inside_a_mesh_under_heston():
    inner, outer = np.arange(12), 12 + np.arange(12)
    square = circle(12) / np.abs(circle(12)).sum(axis=1, keepdims=True)
    points = np.vstack([circle(12), 2 * square, [[0, 0]]]) * [20, 0.02] + [100, 0.05]
    rim = np.column_stack([inner, np.roll(inner, -1)])
    cells = [np.c_[rim, np.full(12, 24)], np.c_[rim, outer], np.c_[rim + 12, rim[:, 1]]]
    space = TriangleElements(degree=2, mesh=fembs.Mesh(points, np.vstack(cells), boundaries={"rim": rim}))
    model = fembs.Heston(rate=0.03, v0=0.05, kappa=2, theta=0.05, vol_of_vol=0.1, correlation=0.0)
    table = fembs.study(PUT, model, space=space, boundary={"rim": fembs.KnockOut()}, spot=100, levels=1)
    assert re.search("'rim' is a polygon of 12 sides.* roughly", table.notes[-1])


def test_a_polygon_does_not_matter_with_exact_data_and_a_box_is_no_curve():
    def notes(outline, **settings):
        space = TriangleElements(degree=2, mesh=fan(100 + 30 * outline, (100, 100)))
        return " ".join(fembs.study(EXCHANGE, PAIR, space=space, levels=1, spot=(100, 100), **settings).notes)

    assert "geometry" in notes(circle(12), boundary=fembs.KnockOut())
    assert "geometry" not in notes(circle(12))
    assert "geometry" not in notes(halved(circle(4)), boundary=fembs.KnockOut())
