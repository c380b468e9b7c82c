import subprocess
import sys

import pytest
from support import MODEL, PUT, PUT_FLAGS

import fembs


def test_price_prints_the_digits_that_tol_vouches_for(run):
    outcome = run(f"price {PUT_FLAGS} --spot 100 --tol 1e-8")
    assert outcome.code == 0
    assert "4.52964095" in outcome.out.split()


@pytest.mark.parametrize("command", ["price", "solve --method legendre --degree 7"])
def test_json_holds_lists(run, command):
    result = run(f"{command} {PUT_FLAGS} --spot 90 --spot 500 --json").json
    exact = fembs.closed_form(PUT, MODEL, spot=[90, 500])
    assert result["spot"] == [90, 500]
    for name in ("value", "delta", "gamma", "theta"):
        assert result[name] == pytest.approx(getattr(exact, name), abs=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"price {PUT_FLAGS} --vol -0.1", "vol must be at least 0"),
        (f"price {PUT_FLAGS} --vol 15%", "--vol must be a number"),
        (f"price {PUT_FLAGS} --spot nan", "spot must be a finite"),
        (f"price {PUT_FLAGS} --tol 0", "tol must be greater"),
        (f"price {PUT_FLAGS} --rebate 1", "--lower-barrier"),
        (f"price {PUT_FLAGS} --cash 5", "--cash belongs"),
        (f"price {PUT_FLAGS} --dividend 3", "TIME:AMOUNT"),
        (f"price {PUT_FLAGS} --exercise bermudan", "--exercise-date"),
        (f"price {PUT_FLAGS.replace('put', 'putt')}", "did you mean 'put'"),
        (f"solve {PUT_FLAGS} --s-min 50 --s-max 200 --spot 300", "outside the domain"),
        (f"solve {PUT_FLAGS} --scheme theta --theta 0.1 --steps 10", "unstable"),
        (f"solve {PUT_FLAGS} --cells 1000000000", "cells must be"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, line, cause):
    outcome = run(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
    assert outcome.err.count("\n") == 1


def test_an_unreachable_tolerance_prints_the_best_quote_and_exits_1(run):
    outcome = run(f"price {PUT_FLAGS} --tol 1e-20 --json")
    assert outcome.code == 1
    assert outcome.json["value"] == pytest.approx([4.52964095])
    assert "not reached" in outcome.err


def test_version_and_help(run):
    assert run("--version").out == f"fembs {fembs.__version__}\n"
    assert "--dividend-yield" in run("price --help").out


def test_a_european_price_loads_no_heavy_library():
    script = (
        "import runpy, sys, atexit;"
        "HEAVY = {'numba', 'matplotlib', 'meshio', 'scipy.special', 'fembs.api'};"
        "atexit.register(lambda: print('loaded', *HEAVY & set(sys.modules)));"
        "runpy.run_module('fembs', run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "price", *PUT_FLAGS.split()], capture_output=True, text=True
    )
    assert "4.529641" in done.stdout
    assert done.stdout.endswith("loaded\n")


def test_every_term_of_a_contract_reaches_the_price(run, tmp_path):
    (tmp_path / "surface.py").write_text("def vol(spot, t):\n    return 0.1 + 0.1 * t + 5 / spot\n")
    terms = "--exercise american --exercise-start 0.2 --upper-barrier 130 --rebate 1"
    terms += " --dividend 0.25:1 --dividend 0.75:2%"
    result = run(f"price {PUT_FLAGS} {terms} --json --vol", f"{tmp_path / 'surface.py'}:vol").json
    option = fembs.Option(
        fembs.Put(100), 1, exercise=fembs.American(start=0.2), barrier=fembs.Barrier(upper=130, rebate=1)
    )
    dividends = [fembs.Dividend(0.25, cash=1), fembs.Dividend(0.75, fraction=0.02)]
    model = fembs.BlackScholes(rate=0.03, vol=lambda spot, t: 0.1 + 0.1 * t + 5 / spot, dividends=dividends)
    assert result["value"] == [fembs.price(option, model, spot=100).value]


def test_implied_vol(run):
    line = "implied put --strike 100 --maturity 1 --rate 0.03 --json --value"
    assert run(line, 4.52964095).json["vol"] == pytest.approx([0.15])
    assert "bounds" in run(line, 400).err
    assert "vols from 0.2 to 0.3" in run(line, 4.52964095, "--bracket", "0.2,0.3").err
    assert "LOW,HIGH" in run(line, 4.52964095, "--bracket", "0.2").err
