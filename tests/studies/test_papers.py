import dataclasses
from functools import cache

import pytest

import fembs
from fembs.studies import papers
from fembs.studies.papers.report import Check

CHECKS = {"bernstein": 5, "rbf": 16, "bspline": 5, "dufort-frankel-legendre": 5, "theta-iterative": 6}
reproduced = cache(papers.reproduce)


@pytest.mark.parametrize("name", papers.PAPERS)
def test_every_acceptance_figure_is_met(name):
    checks = reproduced(name).papers[name].checks
    assert [str(check) for check in checks if not check.passed] == []
    assert len(checks) == CHECKS[name]


@pytest.mark.parametrize("name", papers.PAPERS)
def test_every_figure_has_values_to_draw(name):
    for panels in reproduced(name).papers[name].figures().values():
        assert {
            values.shape[-1] if hasattr(values, "shape") else len(values)
            for values in panels[0].curves.values()
        } == {len(panels[0].x)}


def test_the_command_prints_the_three_sources_and_draws(run, tmp_path):
    outcome = run("reproduce bernstein --plot", tmp_path / "new")
    assert outcome.code == 0
    assert "10 0.578200 0.578234 0.578234 0.579101" in " ".join(outcome.out.split())
    assert [path.read_bytes()[:4] for path in (tmp_path / "new").iterdir()] == [b"\x89PNG"] * 3


def test_a_missed_figure_fails_the_command(run, monkeypatch):
    spoilt = dataclasses.replace(reproduced("bernstein").papers["bernstein"], checks=[Check("a claim", 2, 1)])
    monkeypatch.setitem(papers.PAPERS, "bernstein", lambda: spoilt)
    outcome = run("reproduce bernstein --json")
    assert (outcome.code, outcome.json["passed"]) == (1, False)
    assert outcome.json["papers"]["bernstein"]["tables"][0]["columns"]["printed"][9] == 0.5782


def test_bad_input_is_refused(run, tmp_path):
    with pytest.raises(fembs.InputError, match="did you mean 'bspline'"):
        papers.reproduce("b-spline")
    (tmp_path / "file").touch()
    outcome = run("reproduce --plot", tmp_path / "file")
    assert outcome.code == 2
    assert "cannot make the folder" in outcome.err
