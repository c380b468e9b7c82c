import csv
import io
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import oracle
import pytest
from support import AMERICAN_PUT, MODEL, PUT

import fembs

pytestmark = pytest.mark.filterwarnings("always::fembs.AccuracyWarning")

HEADER = "payoff,spot,strike,maturity,rate,vol"
ROW = "put,100,100,1,0.03,0.15"
CLEAN = f"{HEADER},dividend_yield,desk\n{ROW},,Zürich\ncall,1250.5,1200,0.125,-0.005,0.2,0.01,café\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def values(outcome):
    return [float(row["value"] or "nan") for row in rows(outcome.out)]


@pytest.fixture
def book(run, tmp_path):
    def book(content, flags=""):
        (tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(f"book {flags}", tmp_path / "in.csv")

    return book


def test_the_sample_book(run, tmp_path):
    sample = Path(__file__).parents[2] / "examples/book.csv"
    outcome = run("book --tol 1e-4", sample, "--out", tmp_path / "out.csv")
    assert (outcome.code, outcome.out, outcome.err) == (0, "", "")
    given, priced = rows(sample.read_text()), rows((tmp_path / "out.csv").read_text())
    assert list(priced[0]) == [*given[0], "value", "delta", "gamma", "theta", "error", "status"]
    assert [{name: row[name] for name in given[0]} for row in priced] == given
    exact = fembs.closed_form(PUT, MODEL, spot=100)
    for name in ("value", "delta", "gamma", "theta"):
        assert float(priced[0][name]) == pytest.approx(getattr(exact, name), abs=1e-3)
    knock_out = fembs.Option(fembs.Call(100), 1, barrier=fembs.Barrier(upper=125, rebate=1))
    assert float(priced[1]["value"]) == pytest.approx(oracle.american(AMERICAN_PUT, MODEL, 90), abs=1e-4)
    assert float(priced[6]["value"]) == pytest.approx(oracle.barrier(knock_out, MODEL, 100), abs=1e-4)


SAME_OUTPUT = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250", "1.250").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"').replace("1200", '"1,200"'),
    "title": 'sep=;\nSpot, vol and "rate; by desk\n\n;;\n' + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,,,\n") + "\x1a",
    "code fence": f"```csv\n{CLEAN}```\n",
    "spaces": CLEAN.replace(",", " , "),
    "empty column": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("name", SAME_OUTPUT)
def test_files_as_people_save_them(book, name):
    clean = book(CLEAN)
    assert values(clean)[0] == pytest.approx(4.52964095, abs=1e-4)
    assert book(SAME_OUTPUT[name]) == clean


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("dividend_yield", "DividendYield"),
        CLEAN.replace("dividend_yield", '"Dividend\nyield"'),
        CLEAN.replace("0.15", "15%").replace("-0.005", "-0.5 %"),
        CLEAN.replace("vol", "Vol (%)").replace("0.15", "15").replace("0.2", "20%"),
    ],
)
def test_names_and_percentages(book, text):
    outcome = book(text)
    assert (values(outcome), outcome.err) == (values(book(CLEAN)), "")


def test_code_pages(book):
    western, russian = book(CLEAN.encode("cp1252")), CLEAN.replace("Zürich", "Москва").replace("é", "e")
    assert western.out == book(CLEAN).out
    assert re.search("Windows-1252.*Zürich.*line 2", western.err)
    assert book(russian.encode("cp1251"), "--encoding cp1251") == book(russian)
    for unclear in russian.encode("cp1251"), CLEAN.encode().replace("é".encode(), b"\xe9"):
        assert re.search("is not UTF-8.*--encoding", book(unclear).err)


def test_a_doubtful_decimal_mark_is_never_guessed(book):
    text = f"{HEADER}\nput,1.100,1.100,1,3%,15%\n".replace(",", ";")
    assert "'1.100' could be 1.100 or 1100" in rows(book(text).out)[0]["status"]
    assert values(book(text, "--decimal comma")) == pytest.approx([11 * 4.52964095], rel=1e-4)
    assert values(book(text, "--decimal point")) == pytest.approx([0.011 * 4.52964095], rel=1e-4)
    # The row that settles it may come many blocks later.
    late = book(text + "put;1;1;1;3%;15%\n" * 5000 + "put;1;1;0,5;3%;15%")
    assert values(late)[0] == pytest.approx(11 * 4.52964095, rel=1e-4)


def test_bad_rows_get_their_cause_and_the_rest_their_price(book):
    bad = {
        "put,n/a,100,1,0.03,0.15,": "spot 'n/a' is not a number",
        "put,100,105%,1,0.03,0.15,": "cannot be a percentage",
        "put,100,100,1,0,03,0.15,": "8 cells but the header 7",
        "put,100,100,1,0.03,-0.15,": "vol must be at least 0",
        "put,100,100,1,0.03,,": "vol is missing",
        "putt,100,100,1,0.03,0.15,": "did you mean 'put'",
    }
    outcome = book("\n".join([f"{HEADER},dividend_yield", f"{ROW},", "", *bad, f"{ROW},"]))
    first, *middle, last = rows(outcome.out)
    assert (outcome.code, first["status"], first) == (1, "ok", last)
    for row, cause in zip(middle, bad.values(), strict=True):
        assert (row["value"], cause in row["status"]) == ("", True)
    assert outcome.err == "Error: 6 of 8 rows failed, first on line 4: spot 'n/a' is not a number\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"{HEADER}\n" + "put,100,100,0.001,0.03,20\n" * 3000, "in 3,000 of the rows, first on line 2;"),
        (f"{HEADER},dividend_yeild\n" + f"{ROW},0.02\n" * 3000, "did you mean 'dividend_yield'"),
        (f"{HEADER},dividend_yield\n{ROW}\n{ROW}", "line 2 has 6 cells but the header 7, the first of 2 "),
        (f"{HEADER}\n{ROW},\n{ROW},", "line 2 has 7 cells but the header 6"),
    ],
    ids=["vol", "spelling", "short", "long"],
)
def test_each_warning_comes_once(book, text, warning):
    outcome = book(text)
    assert (outcome.code, outcome.err.count("\n")) == (0, 1)
    assert warning in outcome.err


def test_text_stays_text(book):
    notes = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "a;=1", "-0.5", "007", 'a, "b"\r,c,d,e,f,g', "x\ny"]
    buffer = io.StringIO()
    csv.writer(buffer).writerows([[*HEADER.split(","), "=note"], *([*ROW.split(","), n] for n in notes)])
    written = [row["'=note"] for row in rows(book(buffer.getvalue()).out)]
    assert written == ["'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "'=1", "a;'=1", *notes[6:]]


def test_a_result_can_be_priced_again(book):
    once = book(GERMAN)
    twice = book(once.out)
    assert values(twice) == values(once) == [float(row["input_value"]) for row in rows(twice.out)]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("", "", "empty"),
        (b"PK\x03\x04", "", "save it as CSV"),
        ("A title\npayoff;spot;strike;maturity;rate;sigma", "", "no column vol"),
        (ROW, "", "no column payoff"),
        (f"{HEADER},Vol", "", "columns 6 and 7 are both vol"),
        (f"{HEADER},rebate (bp)", "", "unit"),
        (f'{HEADER},note\n{ROW},"open\n{ROW},b\n{ROW},"c"\n', "", "line 2 is never closed"),
        (CLEAN, "--encoding ascii", "line 2 is not valid ascii"),
        (CLEAN, "--encoding utf-16", "not utf-16"),
        (CLEAN, "--encoding klingon", "unknown encoding"),
        (CLEAN, "--decimal dot", "--decimal"),
        (CLEAN, "--tol 0", "tol must be"),
        (CLEAN, "--threads 0", "threads must be"),
        (CLEAN, "--scheduler cloud", "--scheduler"),
        (CLEAN, "--out in.csv", "the book itself"),
        (CLEAN, "--out out.xlsx", "name it .csv"),
        (CLEAN, "--out no/out.csv", "folder does not exist"),
    ],
)
def test_a_fault_of_the_whole_file_exits_2_before_any_output(
    book, tmp_path, monkeypatch, content, flags, cause
):
    monkeypatch.chdir(tmp_path)
    outcome = book(content, flags)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_no_rows_and_no_file(book, run):
    assert book(HEADER).out == f"{HEADER},value,delta,gamma,theta,error,status\n"
    assert "cannot read nowhere.csv" in run("book nowhere.csv").err


def test_standard_input_and_schedulers_give_the_same(book, run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert run("book - --threads 1") == book(CLEAN) == book(CLEAN, "--scheduler threads")


def test_an_interrupt_leaves_the_old_result(book, tmp_path, monkeypatch):
    def interrupted(self, **options):
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("fembs.pricing.book.files.book_file.BookFile.priced", interrupted)
    assert book(CLEAN, f"--out {tmp_path / 'out.csv'}").code != 0
    assert {path.name: path.read_text("utf-8") for path in tmp_path.iterdir()} == {
        "in.csv": CLEAN,
        "out.csv": "old",
    }


def test_a_terminal_gets_a_progress_bar(book, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    outcome = book(CLEAN)
    assert "2/2" in outcome.err
    assert len(values(outcome)) == 2


def test_rows_keep_their_order_and_memory_stays_flat(run, tmp_path, monkeypatch):
    monkeypatch.setattr("fembs.pricing.book.files.book_file._GROWING", ())
    monkeypatch.setattr("fembs.pricing.book.files.book_file._FULL_BLOCK", 300)
    peaks = []
    for count in (1500, 4500):
        spots = np.random.default_rng(0).uniform(50, 150, count)
        (tmp_path / "in.csv").write_text(HEADER + "".join(f"\nput,{s},100,1,0.03,0.15" for s in spots))
        tracemalloc.start()
        run("book --threads 1", tmp_path / "in.csv", "--out", tmp_path / "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    priced = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=6)
    assert np.abs(priced - fembs.closed_form(PUT, MODEL, spot=spots).value).max() < 1e-4
    assert peaks[1] < 1.2 * peaks[0]
