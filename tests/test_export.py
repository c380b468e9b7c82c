import dataclasses
import runpy
from pathlib import Path

import numpy as np
import oracle
import pytest
from paraview_readers import frames, read, vtk_probe, written
from support import AMERICAN_PUT, MODEL, PUT, PUT_FLAGS

import fembs
from fembs.solver.methods import METHODS

GREEKS = ["value", "delta", "gamma", "theta"]


@pytest.fixture(scope="module")
def put():
    return fembs.solve(PUT, MODEL, steps=20)


def row(surface, t):
    return {name: values[np.abs(surface["y"] - t) < 1e-12] for name, values in surface.items()}


def at(frame, spots, name="value"):
    return np.interp(spots, frame["S"], frame[name])


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("t", [None, 0.525])
def test_vtk_finds_the_formula_in_snapshot_and_surface(put, tmp_path, suffix, t):
    spots = np.array([71.3, 99.9, 123.4])
    put.write(tmp_path / f"put{suffix}", surface=t is not None)
    found = vtk_probe(tmp_path / f"put{suffix}", [(spot, t or 0) for spot in spots])
    exact = fembs.closed_form(PUT, MODEL, spot=spots, t=t or 0)
    for name in GREEKS:
        assert found[name] == pytest.approx(getattr(exact, name), abs=1e-2 if t else 1e-3)
    assert found["exact"] + found["error"] == pytest.approx(found["value"])


@pytest.mark.parametrize("method", METHODS)
def test_the_command_writes_every_method(run, tmp_path, method):
    assert run(f"solve {PUT_FLAGS} --method {method} --steps 8 --out", tmp_path / "put.vtu").code == 0
    found = read(tmp_path / "put.vtu")
    exact = fembs.closed_form(PUT, MODEL, spot=found["S"])
    assert list(found)[2:] == [*GREEKS, "exact", "error"]
    assert found["exact"] == pytest.approx(exact.value)
    assert found["error"] == pytest.approx(found["value"] - exact.value)
    solution = fembs.solve(PUT, MODEL, space=method, spot=100, steps=8)
    assert (found["S"][0], found["S"][-1]) == solution.domain
    for name in GREEKS:
        assert found[name] == pytest.approx(getattr(solution, name)(found["S"]))


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
def test_two_cells_of_high_degree_keep_their_shape(tmp_path, coordinates):
    space = fembs.FiniteElements("legendre", degree=16, cells=2)
    solution = fembs.solve(PUT, MODEL, space=space, domain=(40, 250), coordinates=coordinates)
    found, spots = written(solution, tmp_path / "put.XDMF"), np.linspace(40, 250, 1001)
    assert (np.diff(found["S"]) > 0).all()
    assert at(found, spots) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=spots).value, abs=1e-3)
    assert [each.name for each in tmp_path.iterdir()] == ["put.XDMF"]


def test_a_series_opens_after_its_folder_is_moved(put, tmp_path):
    (tmp_path / "old").mkdir()
    put.write(tmp_path / "old" / 'a<&" é.pvd')
    series = frames((tmp_path / "old").rename(tmp_path / "new") / 'a<&" é.pvd')
    assert list(series) == pytest.approx(np.linspace(0, 1, 21))
    assert at(series[0.5], 100) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=100, t=0.5).value)
    assert series[1]["value"] == pytest.approx(np.maximum(100 - series[1]["S"], 0))


def test_a_new_series_replaces_only_its_own_steps_and_a_failed_one_nothing(put, tmp_path, monkeypatch):
    path, folder = tmp_path / "put.pvd", tmp_path / "put_steps"
    put.write(path, t=[0, 0.5, 1])
    (folder / "notes.txt").touch()
    put.write(path, t=[0.25, 0.75])
    assert sorted(each.name for each in folder.iterdir()) == ["notes.txt", "step_0000.vtu", "step_0001.vtu"]

    profile = put.profile
    monkeypatch.setattr(put, "profile", lambda t, **more: profile(t, **more) if t == 0 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        put.write(path)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["put.pvd", "put_steps"]
    assert at(frames(path)[0.25], 100) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=100, t=0.25).value)


def test_a_long_march_is_thinned_but_keeps_its_events(tmp_path):
    option = dataclasses.replace(PUT, exercise=fembs.Bermudan([0.1234]))
    solution = fembs.solve(option, MODEL, space=fembs.FiniteElements(cells=8), steps=500, scheme="bdf2")
    surface = written(solution, tmp_path / "a.vtu", surface=True, samples=1)
    assert len(np.unique(surface["y"])) <= 103
    assert np.unique(surface["y"][surface["exercise"] == 1]) == pytest.approx([0.1234, 1])


def test_the_surface_jumps_at_a_dividend(tmp_path):
    model = dataclasses.replace(MODEL, dividends=[fembs.Dividend(0.3, cash=5)])
    surface = written(fembs.solve(PUT, model), tmp_path / "a.vtu", surface=True)
    assert "exact" not in surface
    for t, spot in (0.3, 95), (0.3 + 1e-9, 100):
        exact = fembs.closed_form(PUT, MODEL, spot=spot, t=0.3).value
        assert at(row(surface, t), 100) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("knock", ["out", "in"])
def test_barriers(tmp_path, knock):
    option = fembs.Option(fembs.Call(100), 1.0, barrier=fembs.Barrier(upper=120, knock=knock, rebate=2))
    surface = written(fembs.solve(option, MODEL), tmp_path / "a.vtu", surface=True)
    spots = [90, 110, 119]
    exact = [oracle.barrier(option, MODEL, spot) for spot in spots]
    assert at(row(surface, 0), spots) == pytest.approx(exact, abs=1e-3)
    assert (surface["S"].max() == 120) == (knock == "out")
    assert at(row(surface, 1), [119.9999, 120]) == pytest.approx([19.9999, 2] if knock == "out" else [2, 20])


def test_the_exercise_region_of_an_american_put(run, tmp_path):
    assert run(f"solve {PUT_FLAGS} --exercise american --out-time 0.5 --out", tmp_path / "a.vtk").code == 0
    found = read(tmp_path / "a.vtk")
    edge, half = found["S"][found["exercise"] == 1].max(), dataclasses.replace(AMERICAN_PUT, maturity=0.5)
    assert (found["exercise"] == (found["S"] <= edge)).all()
    inside, outside = (oracle.american(half, MODEL, spot) - (100 - spot) for spot in (edge - 0.5, edge + 0.5))
    assert inside < 1e-6 < outside


def test_the_command_writes_series_and_surface(run, tmp_path):
    assert run(f"solve {PUT_FLAGS} --steps 4 --json --out", tmp_path / "a.pvd").json["spot"] == [100]
    assert list(frames(tmp_path / "a.pvd")) == [0, 0.25, 0.5, 0.75, 1]
    run(f"solve {PUT_FLAGS} --steps 4 --surface --out", tmp_path / "a.vtu")
    assert np.unique(read(tmp_path / "a.vtu")["y"]).tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.png", {}, "must end in .vtu"),
        ("no/a.vtu", {}, "folder does not exist"),
        ("a.pvd", {"surface": True}, "not a series"),
        ("a.vtu", {"t": [0, 1]}, "holds one time"),
        ("a.vtu", {"t": 0.123}, "not a stored time"),
        ("a.pvd", {"t": []}, "t is empty"),
        ("a.vtu", {"t": 0, "surface": True}, "at least two"),
        ("a.vtu", {"samples": 0}, "samples must be"),
        ("a.vtu", {"samples": 10**6}, "fewer samples"),
    ],
)
def test_a_bad_request_leaves_no_file(put, tmp_path, name, options, cause):
    with pytest.raises(fembs.InputError, match=cause):
        put.write(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("flags", "cause"), [("--surface", "need --out"), ("--out a.csv", "must end in")])
def test_bad_flags(run, flags, cause):
    outcome = run(f"solve {PUT_FLAGS} {flags}")
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_the_example(tmp_path):
    result = runpy.run_path(str(Path(__file__).parents[1] / "examples/paraview_files.py"))["main"](tmp_path)
    model, edge = fembs.BlackScholes(rate=0.08, vol=0.3), result["boundary"]
    assert result["price"] == pytest.approx(oracle.american(AMERICAN_PUT, model, 100), abs=1e-3)
    inside, outside = (oracle.american(AMERICAN_PUT, model, s) - (100 - s) for s in (edge - 0.5, edge + 0.5))
    assert inside < 1e-6 < outside
