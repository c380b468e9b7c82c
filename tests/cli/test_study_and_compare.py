import pandas as pd
import pytest
from support import PUT_FLAGS

# At one degree the two families span the same space, so they take turns.
ELEMENTS = [(f"{name} --degree {p}", p + 1) for p, name in enumerate(["bernstein", "legendre"] * 2, start=1)]


@pytest.mark.parametrize(("method", "order"), [*ELEMENTS, ("bspline", 2), ("fd", 2)])
def test_orders_need_no_further_flag(run, method, order):
    levels = run(f"study {PUT_FLAGS} --method {method} --refine h --levels 5 --json").json["levels"]
    assert len(levels) == 5
    assert levels[-1]["l2_order"] == pytest.approx(order, abs=0.2)


def test_compare_prints_writes_and_draws(run, tmp_path):
    files = "--out", tmp_path / "a.csv", "--out", tmp_path / "a.tex", "--plot", tmp_path / "a.png"
    outcome = run(
        f"compare {PUT_FLAGS} --method legendre --method fd --degree 2 --levels 3 --column l2", *files
    )
    frame = pd.read_csv(tmp_path / "a.csv")
    assert outcome.code == 0
    assert list(frame) == ["method", "l2", "l2_order"]
    assert frame["method"].tolist() == ["legendre"] * 3 + ["fd"] * 3
    assert frame["l2_order"][[2, 5]].tolist() == pytest.approx([3, 2], abs=0.2)
    assert f"{frame['l2'][5]:.2e}" in outcome.out
    assert r"\begin{tabular}" in (tmp_path / "a.tex").read_text()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_adaptive_refinement_to_a_goal(run):
    last = run(f"study {PUT_FLAGS} --refine adaptive --goal --spot 95 --tol 1e-6 --json").json["levels"][-1]
    assert last["point"] < 1e-6
    assert last["effectivity"] == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("default::fembs.AccuracyWarning")
def test_a_failed_level_keeps_the_table_and_exits_with_1(run):
    outcome = run(f"study {PUT_FLAGS} --method fd --scheme explicit-euler --steps 200 --levels 4 --json")
    assert outcome.code == 1
    assert 1 <= len(outcome.json["levels"]) < 4
    assert "unstable" in outcome.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("study --refine q", "unknown refine"),
        ("study --tol 1e-3", "--refine adaptive"),
        ("study --column l3", "unknown --column"),
        ("study --out table.xls", "suffix"),
        ("study --plot rates.csv", "suffix"),
        ("study --out missing/table.csv", "folder"),
        ("study --scheduler many", "--scheduler must be"),
        ("compare --method fdd", "did you mean 'fd'"),
        ("compare --refine adaptive", "unknown refine"),
    ],
)
def test_bad_input(run, line, words):
    outcome = run(line.replace(" ", f" {PUT_FLAGS} ", 1))
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
