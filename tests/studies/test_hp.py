import numpy as np
import pytest
import skfem
from support import AMERICAN_PUT, MODEL, PUT, PUT_FLAGS

import fembs
from fembs import FiniteElements
from fembs.studies.sequences import refinement_sequence
from fembs.studies.setups import Setup

DIGITAL = fembs.Option(fembs.CashCall(100), 1 / 365)
CUBIC = FiniteElements(degree=3, mesh="uniform")
UP_AND_OUT = fembs.Option(fembs.Call(100), 0.25, barrier=fembs.Barrier(upper=120))


def test_hp_needs_at_most_half_the_unknowns_of_h_on_the_one_day_digital():
    in_h, in_hp = (
        fembs.adapt(DIGITAL, MODEL, refine=refine, tol=1e-8, space=CUBIC, domain=(50, 200))
        for refine in ("h", "hp")
    )
    assert max(in_h["l2"][-1], in_hp["l2"][-1]) <= 1e-8
    assert 2 * in_hp["dofs"][-1] <= in_h["dofs"][-1]
    assert in_hp["cells"][-1] > in_hp["cells"][0]
    assert in_hp.solution.discretisation.degrees.tolist() == list(in_hp.space.degree)


def test_hp_adapts_to_a_goal():
    result = fembs.adapt(PUT, MODEL, refine="hp", goal=93, tol=1e-5, space=CUBIC)
    assert result["point"][-1] <= 1e-5
    assert result["degree"][-1] > 3
    assert result["effectivity"][-1] == pytest.approx(1, abs=0.2)


def test_hp_splits_where_the_exercise_boundary_passes():
    start = FiniteElements(degree=3, mesh=[30, 50, 65, 80, 90, 100, 110, 125, 150, 200, 330])
    result = fembs.adapt(AMERICAN_PUT, MODEL, refine="hp", levels=4, steps=40, space=start)
    nodes = result.solution.nodes
    assert ((nodes > 80) & (nodes < 90)).any()


def test_hp_splits_at_the_highest_degree_of_a_family():
    start = FiniteElements("legendre-literal", degree=9, cells=4)
    result = fembs.adapt(PUT, MODEL, refine="hp", levels=3, space=start)
    assert result["degree"].tolist() == [9, 9, 9]
    assert result["cells"][-1] >= 6


@pytest.mark.parametrize(("option", "space"), [(DIGITAL, None), (UP_AND_OUT, "bernstein-dg")])
def test_a_geometric_study_converges_exponentially(option, space):
    table = fembs.study(option, MODEL, refine="hp", levels=5, space=space, domain=(50, 200))
    assert (table["l2"][:-1] / table["l2"][1:]).min() > 4
    assert table["l2"][-1] < 1e-4
    assert np.diff(table["degree"]).tolist() == [1] * 4


def test_a_geometric_mesh_halves_its_cells_and_lowers_their_degree_towards_the_strike():
    space = refinement_sequence(Setup(PUT, MODEL, {"domain": (25, 400)}), "hp", 1)[0].setup["space"]
    assert np.log2(np.array(space.mesh) / 100) == pytest.approx([-2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2])
    assert space.degree == (5, 4, 3, 2, 2, 3, 4, 5)


@pytest.mark.parametrize("refine", ["hp", "adaptive-hp"])
def test_the_command(run, refine):
    levels = run(f"study {PUT_FLAGS} --refine {refine} --levels 3 --json").json["levels"]
    assert levels[-1]["degree"] > levels[0]["degree"]


@pytest.mark.parametrize("refinement", [fembs.study, fembs.adapt])
def test_what_has_no_degree_for_each_cell_is_refused(refinement):
    pair = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.2), correlation=0.5)
    with pytest.raises(fembs.InputError, match="one factor"):
        refinement(fembs.Option(fembs.Spread(fembs.Call(0)), 1.0), pair, refine="hp")
    with pytest.raises(fembs.InputError, match="needs FiniteElements"):
        refinement(PUT, MODEL, refine="hp", space="fd")
    for element in ("hermite", skfem.ElementLineP2(), skfem.ElementLineHermite()):
        with pytest.raises(fembs.InputError, match="elements of any degree"):
            refinement(PUT, MODEL, refine="hp", space=FiniteElements(element))


def test_a_geometric_study_refuses_a_mesh_and_too_many_levels():
    with pytest.raises(fembs.InputError, match="its own cells"):
        fembs.study(PUT, MODEL, refine="hp", space=FiniteElements(cells=8))
    with pytest.raises(fembs.InputError, match="levels is 40, but at most"):
        fembs.study(PUT, MODEL, refine="hp", levels=40)
