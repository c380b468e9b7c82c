import csv
import json
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import fembs
from examples import quotes_to_barrier

VERSION_1 = Path(__file__).parent / "data" / "surface-version-1.json"
QUOTES = fembs.sample_path("examples/quotes.csv")


def test_the_command_fits_a_file_and_vol_takes_the_result(run, tmp_path):
    saved, report = tmp_path / "surface.json", tmp_path / "report.csv"
    fitted = run("fit --spot 100 --rate 0.03 --json", QUOTES, "--out", saved, "--report", report)
    assert fitted.json["mean_error"] < 5e-5
    rows = list(csv.DictReader(report.read_text().splitlines()))
    assert [float(row["error"]) for row in rows] == fitted.json["quotes"]["error"]

    (vol,) = (float(row["vol"]) for row in rows if (row["strike"], row["maturity"]) == ("90.0", "0.5"))
    priced = run("price put --strike 90 --maturity 0.5 --rate 0.03 --spot 100 --json --vol", saved)
    exact = ql.blackFormula(-1, 90, 100 * np.exp(0.015), vol * 0.5**0.5, np.exp(-0.015))
    assert priced.json["value"] == pytest.approx([exact], abs=1e-3)


def test_a_file_is_read_as_it_was_exported(run, tmp_path):
    path = tmp_path / "quotes.csv"
    lines = ["Expiration;K;IV;spot", *(f"18.12.2027;{strike};25,0%;100" for strike in (90, 100, 110))]
    path.write_text("\n".join(lines), encoding="utf-16")
    assert "--column vol=IV" in run("fit", path).err
    flags = "--column expiry=Expiration --column strike=K --column vol=IV --today 2026-12-18"
    assert run(f"fit {flags}", path, "--out", tmp_path / "s.json").code == 0
    surface = fembs.load(tmp_path / "s.json")
    assert (surface.spot, *surface.maturities) == (100, 1)
    assert surface(95, 0.5) == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ("100,1,high", "--spot 100", "on line 3, vol"),
        ("100,0,0.2", "--spot 100", "in line 3 it is 0"),
        ("100,1,0.2", "", "--spot"),
        ("100,1,0.2", "--spot 100 --out s.csv", "suffix .json"),
        ("100,1,0.2", "--spot 100 --report quotes.csv", "the file of quotes itself"),
    ],
)
def test_the_command_names_what_is_wrong(run, tmp_path, monkeypatch, row, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("quotes.csv").write_text(f"strike,maturity,vol\n90,1,0.2\n{row}\n")
    outcome = run(f"fit quotes.csv {flags}")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_file_of_version_1_opens_whole_and_is_saved_unchanged(tmp_path):
    surface, content = fembs.load(VERSION_1), json.loads(VERSION_1.read_text())
    surface.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == content
    # Far out, a smile is its outermost coefficient.
    for smile, t in zip(content["smiles"], (0.1, 0.7), strict=True):
        assert surface([1e-3, 1e6], t) == pytest.approx(np.exp(np.take(smile["coefficients"], [0, -1])))
    model = fembs.BlackScholes(rate=0.03, vol=surface)
    assert fembs.dupire_prices(model, spot=100, strike=90, maturity=1).vol == pytest.approx(0.23, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:300], "damaged or cut short"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade"),
        (lambda text: text.replace('"knots": [', '"knots": [5, '), "knots"),
        (lambda text: text.replace('"coefficients": [', '"coefficients": [null, '), "coefficients"),
        (lambda text: text.replace('"forward"', '"x"'), "lacks 'forward'"),
        (lambda text: '{"a": 1}', "not a surface"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "s.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(fembs.InputError, match=message):
        fembs.load(tmp_path / "s.json")


def test_the_example_prices_a_barrier_between_its_bounds(tmp_path):
    found = quotes_to_barrier.main(tmp_path)
    assert found["European barrier"] < found["American barrier"] < found["American"]
    assert (tmp_path / "surface.png").read_bytes().startswith(b"\x89PNG")
