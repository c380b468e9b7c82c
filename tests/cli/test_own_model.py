"""--model FILE.py:NAME."""

import pytest

from tests.rate_models import call_with_vasicek_rate

BACHELIER = "import fembs\nmodel = fembs.Diffusion(drift=0, vol=2)\nnumber = 3\n"


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(BACHELIER)


@pytest.mark.parametrize("verb", ["price", "solve"])
def test_one_factor_at_a_negative_state(run, verb):
    outcome = run(f"{verb} put --strike -1 --maturity 1 --spot -1 --model mine.py:model --json")
    assert outcome.json["value"] == pytest.approx([0.7978846], abs=1e-6)


@pytest.mark.parametrize("verb", ["price", "solve"])
def test_two_factors(run, verb):
    assert run("samples .").code == 0
    line = (
        f"{verb} call --strike 100 --maturity 1 --spot 100,-0.01 --model examples/vasicek_rate_call.py:MODEL"
    )
    right = call_with_vasicek_rate(100, -0.01, 100, 1, 0.2, -0.3, 0.5, 0.03, 0.02)
    assert run(f"{line} --json").json["value"] == pytest.approx([right], abs=1e-3)


@pytest.mark.parametrize("verb", ["study --degree 2", "compare --method fd"])
def test_studies(run, verb):
    outcome = run(f"{verb} put --strike 0 --maturity 1 --model mine.py:model --levels 2 --json")
    first, second = outcome.json["levels"]
    assert second["l2"] < first["l2"] / 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model mine.py:model --vol 0.2", "--vol does not apply"),
        ("--model mine.py:number", "Diffusion"),
        ("--model mine.py:absent", "mine.py:absent"),
        ("--model other.py:model", "does not exist"),
        ("--model mine", "FILE.py:NAME"),
        ("--vol 0.2", "--rate is missing"),
    ],
)
def test_bad_flags_are_explained(run, flags, cause):
    outcome = run(f"price put --strike 1 --maturity 1 {flags}")
    assert outcome.code == 2
    assert cause in outcome.err
