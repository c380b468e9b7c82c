"""The element, kernel, scheme and payoff of docs/extending.md work wherever that page says that they do."""

import ast
import re
from functools import cache
from pathlib import Path

import numpy as np
import oracle
import pytest
import skfem
from support import MODEL, PUT

import fembs
from examples.own_element_and_kernel import ElementLineChebyshev
from fembs import FiniteElements


def classes_of_the_page():
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    code = ast.parse("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)))
    code.body = [node for node in code.body if isinstance(node, ast.ClassDef)]
    names = {"np": np, "fembs": fembs, "__name__": __name__}
    exec(compile(code, "extending.md", "exec"), names)
    return names["ElementLineMonomial"], names["InverseMultiquadric"], names["TRBDF2"]


Monomial, InverseMultiquadric, TRBDF2 = classes_of_the_page()
OWN_PUT = fembs.Payoff(lambda spot: np.maximum(100 - spot, 0), kinks=[100])
PARTS = {
    "element": (PUT.payoff, {"space": FiniteElements(Monomial(3))}),
    "kernel": (PUT.payoff, {"space": fembs.RadialBasis(InverseMultiquadric())}),
    "scheme": (PUT.payoff, {"scheme": TRBDF2(), "steps": 64}),
    "payoff": (OWN_PUT, {}),
}


def exact(spot, t):
    return fembs.closed_form(PUT, MODEL, spot=spot, t=t).value


def arguments(part, refine):
    """A put with one part of the user's own, coarse enough for the refinement to show."""
    payoff, settings = PARTS[part]
    if refine == "time":
        if part == "kernel":
            # A fixed size spares the dense solves with which the study would refine it.
            settings = {"space": fembs.RadialBasis(InverseMultiquadric(), cells=160)}
        return fembs.Option(payoff, 1.0), {"scheme": "bdf2", **settings, "steps": 4}
    return fembs.Option(payoff, 1.0), {"space": FiniteElements(degree=2), **settings}


@pytest.mark.parametrize("refine", ["h", "p", "time", "adaptive"])
@pytest.mark.parametrize("part", PARTS)
def test_each_study(part, refine):
    option, settings = arguments(part, refine)
    if (part, refine) == ("kernel", "p"):
        with pytest.raises(fembs.InputError, match="no degree"):
            fembs.study(option, MODEL, refine=refine, **settings)
        return
    table = fembs.study(option, MODEL, refine=refine, levels=4 if refine == "adaptive" else 3, **settings)
    assert table.complete
    assert table["l2"][-1] < table["l2"][0] / 8
    if refine == "adaptive":
        assert table["effectivity"] == pytest.approx(1, abs=0.01)
    else:
        assert table["point"][-1] < 5e-3


@pytest.mark.parametrize("part", ["element", "scheme", "payoff"])
def test_adapting_to_a_goal(part):
    option, settings = arguments(part, "adaptive")
    result = fembs.adapt(option, MODEL, goal=95, tol=1e-3, **settings)
    assert result.solution.value(95) == pytest.approx(exact(95, 0), abs=1e-3)


def test_a_comparison_and_a_list_of_levels():
    methods = [FiniteElements(Monomial(3)), fembs.RadialBasis(InverseMultiquadric()), PARTS["scheme"][1]]
    option = fembs.Option(OWN_PUT, 1.0)
    table = fembs.compare(option, MODEL, methods, levels=2, reference=exact)
    assert table["method"][[0, 2]].tolist() == ["ElementLineMonomial", "InverseMultiquadric"]
    assert (table["l2"][1::2] < table["l2"][::2] / 3).all()
    assert (fembs.study(option, MODEL, refine=methods, reference=exact)["point"] < 1e-3).all()


DIVIDEND = fembs.BlackScholes(rate=0.03, vol=0.15, dividends=[fembs.Dividend(0.4, fraction=0.03)])
# Its mean variance is that of MODEL.
LOCAL_VOL = fembs.BlackScholes(rate=0.03, vol=lambda spot, t: 0.15 * np.sqrt(0.5 + t) + 0 * spot)
CONTRACTS = {
    "american": ({"exercise": fembs.American()}, MODEL, lambda option: oracle.american(option, MODEL, 100)),
    "bermudan": ({"exercise": fembs.Bermudan([0.5])}, MODEL, lambda option: bermudan_put(0.5)),
    "barrier": (
        {"barrier": fembs.Barrier(upper=115)},
        MODEL,
        lambda option: oracle.barrier(option, MODEL, 100),
    ),
    "dividend": ({}, DIVIDEND, lambda option: exact(97, 0)),
    "local vol": ({}, LOCAL_VOL, lambda option: exact(100, 0)),
}


def bermudan_put(date):
    """The discounted mean of the better of exercise and a European put, on the one early date."""
    z = np.linspace(-8, 8, 4001)
    spots = 100 * np.exp((0.03 - 0.15**2 / 2) * date + 0.15 * np.sqrt(date) * z)
    values = np.maximum(100 - spots, exact(spots, date))
    return np.exp(-0.03 * date) * np.trapezoid(values * np.exp(-(z**2) / 2), z) / np.sqrt(2 * np.pi)


@cache
def true_price(contract):
    terms, _, truth = CONTRACTS[contract]
    return truth(fembs.Option(PUT.payoff, 1.0, **terms))


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("part", PARTS)
def test_each_contract_in_each_coordinate_system(part, contract, coordinates):
    payoff, settings = PARTS[part]
    terms, model, _ = CONTRACTS[contract]
    option = fembs.Option(payoff, 1.0, **terms)
    settings = {"coordinates": coordinates, "steps": 48, **settings}
    if coordinates == "heat" and (contract == "local vol" or (part, contract) == ("kernel", "barrier")):
        with pytest.raises(fembs.InputError, match=r"not the heat equation|spurious mode"):
            fembs.solve(option, model, **settings)
        return
    solution = fembs.solve(option, model, **settings)
    assert solution.value(100) == pytest.approx(true_price(contract), abs=2e-3)


@pytest.fixture(scope="module")
def named():
    return fembs.study(PUT, MODEL, space=FiniteElements("legendre", degree=3), refine="p", levels=3)


@pytest.mark.parametrize("family", [Monomial, ElementLineChebyshev, skfem.ElementLinePp])
def test_a_study_in_p_gives_the_errors_of_any_other_basis_of_the_same_space(family, named):
    own = fembs.study(PUT, MODEL, space=FiniteElements(family(3)), refine="p", levels=3)
    assert own["degree"].tolist() == [3, 4, 5]
    assert own["l2"] == pytest.approx(named["l2"], rel=1e-4)


def test_a_study_in_p_of_a_triangle():
    exchange = fembs.Option(fembs.Spread(fembs.Call(0)), 1.0)
    pair = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.2), correlation=0.5)
    space = fembs.TriangleElements(fembs.ElementTriBernstein(1), cells=4)
    table = fembs.study(exchange, pair, space=space, refine="p", levels=2, steps=4)
    assert table["degree"].tolist() == [1, 2]
    assert table["l2"][1] < table["l2"][0] / 3


class Scaled(Monomial):
    def __init__(self, scale, degree):
        super().__init__(degree)
        self.scale = scale

    def shape_function(self, x, index):
        return tuple(part * (self.scale if index > 1 else 1) for part in super().shape_function(x, index))


class Forgetful(Monomial):
    def __init__(self, degree, scale=1.0):
        super().__init__(degree)


class Doubling(Scaled):
    def __init__(self, scale, degree):
        super().__init__(2 * scale, degree)


def test_a_study_in_p_passes_other_arguments_on():
    made = []

    class Watched(Scaled):
        def __init__(self, scale, degree):
            super().__init__(scale, degree)
            made.append((scale, degree))

    fembs.study(PUT, MODEL, space=FiniteElements(Watched(7.0, 1)), refine="p", levels=3)
    assert set(made) == {(7.0, 1), (7.0, 2), (7.0, 3)}


@pytest.mark.parametrize(
    ("element", "words"),
    [
        (skfem.ElementLineP2(), "one fixed degree"),
        (Forgetful(2, scale=3.0), "store that as self.scale"),
        (Doubling(3.0, 2), "does not give this element"),
    ],
)
def test_a_study_in_p_refuses_an_element_that_it_cannot_make_again(element, words):
    with pytest.raises(fembs.InputError, match=words):
        fembs.study(PUT, MODEL, space=FiniteElements(element), refine="p")
