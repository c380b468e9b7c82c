import numpy as np
import oracle
import pytest
from support import AMERICAN_PUT, MODEL, PUT, l2_error

import fembs
from fembs import FiniteElements
from fembs.solver.methods import METHODS


def exact(spot, t=0.0):
    return fembs.closed_form(PUT, MODEL, spot=spot, t=t).value


def test_each_measure_is_what_its_name_says():
    spots, settings = np.array([93.0, 104.0]), {"steps": 40, "space": FiniteElements(degree=2, cells=10)}
    table = fembs.study(PUT, MODEL, levels=1, spot=spots, **settings)
    solution = fembs.solve(PUT, MODEL, spot=spots, **settings)
    dense = np.linspace(*solution.domain, 200_001)
    greeks, at_spots = (fembs.closed_form(PUT, MODEL, spot=each) for each in (dense, spots))
    l2, slope = l2_error(solution, exact), np.trapezoid((solution.delta(dense) - greeks.delta) ** 2, dense)
    expected = {
        "l2": l2,
        "h1": np.sqrt(l2**2 + slope),
        "point": np.abs(solution.value(spots) - at_spots.value).max(),
        "delta": np.abs(solution.delta(spots) - at_spots.delta).max(),
        "gamma": np.abs(solution.gamma(spots) - at_spots.gamma).max(),
    }
    assert {name: table[name][0] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert table["max"][0] == pytest.approx(np.abs(solution.value(dense) - greeks.value).max(), rel=0.02)
    assert (table["dofs"][0], table["cells"][0], table["steps"][0]) == (21, 10, 40)


def test_raising_the_degree_gains_a_digit_each_time_down_to_rounding():
    table = fembs.study(PUT, MODEL, refine="p", levels=12, space="legendre")
    assert table["degree"].tolist() == list(range(1, 13))
    assert (table["l2"][1:10] < table["l2"][:9] / 8).all()
    assert table["max"][-1] < 1e-10 * 100
    assert table["floor"].tolist()[:9] == [""] * 9
    assert table["floor"][-1] == "rounding"


@pytest.mark.parametrize(("scheme", "order"), [("implicit-euler", 1), ("rannacher", 2), ("radau", 5)])
def test_a_study_in_time_shows_the_order_of_the_scheme(scheme, order):
    table = fembs.study(PUT, MODEL, refine="time", scheme=scheme, levels=4)
    assert table["steps"].tolist() == [4, 8, 16, 32]
    assert table["l2_order"][-1] == pytest.approx(order, abs=0.1)


def test_a_study_in_time_adds_cells_until_they_do_not_matter():
    table = fembs.study(PUT, MODEL, refine="time", scheme="bdf2", space="fd", steps=16, levels=3)
    assert table["l2_order"][-1] == pytest.approx(2, abs=0.1)
    assert table["cells"][-1] > table["cells"][0]


def test_every_method_can_be_compared():
    table = fembs.compare(PUT, MODEL, list(METHODS), levels=2)
    assert table["method"].tolist() == np.repeat(list(METHODS), 2).tolist()
    errors = table["l2"].reshape(-1, 2)
    assert (errors[:, 1] < errors[:, 0] / 3).all()
    assert np.isnan(table["l2_order"][::2]).all()


def test_schemes_can_be_compared_under_their_own_labels():
    schemes = [{"scheme": "implicit-euler"}, {"scheme": "bdf2"}, {"scheme": "bdf2"}]
    table = fembs.compare(PUT, MODEL, schemes, refine="time", steps=16, levels=2)
    assert table["method"][::2].tolist() == ["implicit-euler", "bdf2", "bdf2 (2)"]
    assert table["l2_order"][1::2] == pytest.approx([1, 2, 2], abs=0.1)


def test_a_narrow_domain_takes_exact_data():
    table = fembs.study(PUT, MODEL, space=FiniteElements(degree=2), domain=(70, 140), levels=4)
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.1)


def test_a_mesh_of_ones_own_is_bisected():
    space = FiniteElements(degree=2, mesh=[0, 60, 80, 100, 120, 160, 300])
    table = fembs.study(PUT, MODEL, space=space, levels=4)
    assert table["cells"].tolist() == [6, 12, 24, 48]
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("floor", "settings"),
    [
        ("time", {"scheme": "rannacher", "steps": 50}),
        ("domain", {"domain": (70, 140), "boundary": "dirichlet"}),
        ("space", {"refine": "time", "space": FiniteElements(degree=2, cells=20)}),
    ],
)
def test_a_floor_is_named(floor, settings):
    table = fembs.study(PUT, MODEL, levels=3, **settings)
    assert table["l2_order"][-1] < 0.5
    assert table["floor"][-1] == floor
    assert "limited by" in table.notes[0]


def test_other_references_agree_with_the_closed_form():
    settings = {"space": FiniteElements(degree=2), "levels": 3, "steps": 32, "spot": 97}
    known = fembs.study(PUT, MODEL, **settings)
    finer = fembs.solve(PUT, MODEL, space=FiniteElements(degree=8, cells=32))
    for reference in ("richardson", exact, finer):
        given = fembs.study(PUT, MODEL, reference=reference, **settings)
        for name in ("l2", "h1", "point", "delta", "gamma"):
            assert given[name] == pytest.approx(known[name], rel=5e-3), given.reference


def test_a_sequence_of_ones_own():
    levels = {f"n = {n}": {"space": fembs.FiniteDifferences(cells=4 * n), "steps": n} for n in (10, 30, 90)}
    table = fembs.study(PUT, MODEL, refine=levels, scheme="rannacher")
    assert table["label"].tolist() == list(levels)
    assert table["steps"].tolist() == [10, 30, 90]
    assert table["l2_order"][-1] == pytest.approx(2, abs=0.1)
    assert not table.notes


DIVIDEND = fembs.BlackScholes(rate=0.03, vol=0.2, dividends=[fembs.Dividend(0.4, cash=3)])
LOCAL_VOL = fembs.BlackScholes(rate=0.03, vol=lambda spot, t: 0.2 * (spot / 100) ** -0.3 * (1 + t / 2))


@pytest.mark.parametrize(
    ("option", "model"),
    [
        (fembs.Option(fembs.Put(100), 1.0, exercise=fembs.Bermudan([0.25, 0.5, 0.75])), MODEL),
        (fembs.Option(fembs.Call(100), 1.0, barrier=fembs.Barrier(upper=130, knock="in")), MODEL),
        (PUT, DIVIDEND),
        (PUT, LOCAL_VOL),
    ],
)
def test_contracts_without_a_formula_converge(option, model):
    table = fembs.study(option, model, space=FiniteElements(degree=2), levels=4)
    assert "Richardson" in table.reference
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(
    ("option", "truth"),
    [
        (AMERICAN_PUT, oracle.american),
        (fembs.Option(fembs.Call(100), 1.0, barrier=fembs.Barrier(upper=130)), oracle.barrier),
    ],
)
def test_the_computed_reference_gives_the_errors_that_quantlib_does(option, truth):
    space = FiniteElements(degree=2, cells=16)
    table = fembs.study(option, MODEL, space=space, levels=1, spot=95)
    solution = fembs.solve(option, MODEL, space=space, steps=int(table["steps"][0]), spot=95)
    assert table["point"][0] == pytest.approx(abs(solution.value(95) - truth(option, MODEL, 95)), rel=0.01)


class Failing(FiniteElements):
    error = fembs.ConvergenceError("out of luck")

    def discretise(self, equation):
        if self.cells == 32:
            raise self.error
        return super().discretise(equation)


class Interrupted(Failing):
    error = KeyboardInterrupt()


@pytest.mark.parametrize(
    ("space", "finished", "words"),
    [(Failing, [1, 2, 4], "failed at level 3: out of luck"), (Interrupted, [1, 2], "interrupted at level 3")],
)
def test_finished_levels_survive(space, finished, words):
    with pytest.warns(fembs.AccuracyWarning, match=words):
        table = fembs.study(PUT, MODEL, space=space(degree=2), levels=4)
    assert table["level"].tolist() == finished
    assert table["l2_order"][-1] == pytest.approx(3, abs=0.25)
    assert not table.complete
    assert words in table.notes[-1]


def test_progress_goes_to_standard_error_when_asked(capsys):
    fembs.study(PUT, MODEL, space="fd", levels=2)
    assert capsys.readouterr() == ("", "")
    fembs.study(PUT, MODEL, space="fd", levels=2, progress=True)
    assert [line[:7] for line in capsys.readouterr().err.splitlines()] == ["level 1", "level 2"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"refine": "ph"}, "unknown refine"),
        ({"levels": 0}, "levels must be"),
        ({"levels": 40}, "levels is 40"),
        ({"levels": 40, "refine": "time"}, "levels is 40"),
        ({"levels": 30, "refine": "p"}, "at most 25"),
        ({"refine": "p", "space": "fd"}, "no degree"),
        ({"refine": []}, "length of refine"),
        ({"refine": [8, 16]}, "each of refine"),
        ({"refine": ["fd"], "levels": 2}, "leave levels out"),
        ({"step": 10}, "did you mean 'steps'"),
        ({"steps": 0}, "steps must be"),
        ({"scheme": "rk4"}, "unknown scheme"),
        ({"reference": 3.0}, "reference must be"),
        ({"reference": lambda spot, t: np.nan * spot}, "reference is not finite"),
        ({"domain": (50, 200), "spot": 20}, "outside the domain"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(fembs.InputError, match=words):
        fembs.study(PUT, MODEL, **arguments)


def test_huge_far_values_do_not_pass_for_rounding_at_the_spot():
    option, model = fembs.Option(fembs.Call(100), 30.0), fembs.BlackScholes(rate=0.05, vol=0.9)
    table = fembs.study(option, model, space=FiniteElements(degree=2, cells=64), levels=2)
    assert table["point"].min() > 1e-8
    (note,) = table.notes
    assert note.startswith("100% of the squared l2 error on level 2 lies above S = 300")
