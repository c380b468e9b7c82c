"""A full disk, a lack of memory and a signal end the command with one line, and leave no scratch file."""

import contextlib
import importlib
import io
import logging
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import fembs
from fembs.cli.scheduler import WorkerLost, open_executor

PUT = "put --strike 100 --maturity 1 --rate 0.03"
HEADER = "payoff,spot,strike,maturity,rate,vol"
BOOK = f"{HEADER}\n" + "put,100,100,1,0.03,0.15\n" * 9
PATIENCE = 30
STUDY = f"study {PUT} --vol 0.15 --levels 2"
SOLVE = f"solve {PUT} --vol 0.15 --cells 8 --steps 4"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "in.csv").write_text(BOOK)
    return tmp_path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@contextlib.contextmanager
def little_room():
    """Let the system refuse to write beyond the first bytes of a file, as a disk that fills up does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("buffering", [0, -1])
@pytest.mark.parametrize(
    "line",
    [
        "--help",
        f"price {PUT} --vol 0.15",
        f"implied {PUT} --value 4.5 --json",
        SOLVE,
        STUDY,
        f"compare {PUT} --vol 0.15 --levels 2 --method fd",
        "book in.csv",
    ],
)
def test_standard_output_on_a_full_disk(run, line, buffering):
    with io.TextIOWrapper(open("out", "wb", buffering), write_through=not buffering) as out:
        if not buffering and not line.startswith("book"):
            # Python drops the rest of an unbuffered print that only partly fits.
            out.write("x" * 40)
        with contextlib.redirect_stdout(out), little_room():
            outcome = run(line)
    assert (outcome.code, outcome.err) == (2, "Error: cannot write to standard output: File too large\n")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *((f"{STUDY} --plot", f"x.{suffix}") for suffix in ("pdf", "png", "svg")),
        *((f"{SOLVE} --out", f"x.{suffix}") for suffix in ("vtu", "vtk", "xdmf", "pvd")),
        *(("book in.csv --out", f"x.{suffix}") for suffix in ("csv", "csv.gz", "csv.xz")),
        (f"{STUDY} --out", "x.json"),
    ],
)
def test_a_file_on_a_full_disk_stays_as_it_was(run, folder, line, name):
    # matplotlib makes its list of fonts on first use.
    import matplotlib.font_manager  # noqa: F401

    (folder / name).write_text("old")
    with little_room():
        outcome = run(line, name)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert outcome.err.startswith(f"Error: cannot write {name}: ")
    assert (names(folder), (folder / name).read_text()) == (["in.csv", name], "old")


def test_no_room_for_the_copy_of_standard_input(run, folder, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(BOOK.encode())))
    with little_room():
        outcome = run("book -")
    assert (outcome.code, outcome.err.count("\n"), names(folder)) == (2, 1, ["in.csv"])
    assert "make room, or set TMPDIR" in outcome.err


@pytest.mark.parametrize(
    ("line", "where"),
    [
        (f"price {PUT} --vol 0.15", "fembs.cli.price.price"),
        (SOLVE, "fembs.cli.solve.solve"),
        (STUDY, "fembs.studies.running.measure"),
        ("book in.csv --out x.csv", "fembs.pricing.book.book.price_plain_europeans"),
    ],
)
def test_a_lack_of_memory(run, folder, monkeypatch, line, where):
    module, _, name = where.rpartition(".")
    monkeypatch.setattr(importlib.import_module(module), name, lambda *_, **__: bytearray(2**60))
    outcome = run(line)
    assert (outcome.code, outcome.err.count("\n"), names(folder)) == (1, 1, ["in.csv"])
    assert "not enough memory" in outcome.err


def test_a_signal_that_meets_a_destructor_is_not_lost(run, monkeypatch):
    class Signalling:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def endless(*_, **__):
        Signalling()
        time.sleep(PATIENCE)

    monkeypatch.setattr("fembs.pricing.book.files.book_file.BookFile.priced", endless)
    outcome = run("book in.csv --out x.csv")
    logging.disable(logging.NOTSET)
    assert (outcome.code, outcome.err) == (143, "Stopped by SIGTERM\n")
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_worker_process_that_dies():
    with pytest.raises(WorkerLost, match="memory"), open_executor("processes") as pool:
        pool.submit(os._exit, 1).result()


@pytest.mark.parametrize(
    ("flags", "number", "said"),
    [
        ("--threads 1", signal.SIGTERM, "Stopped by SIGTERM\n"),
        ("--scheduler processes", signal.SIGINT, "Interrupted\n"),
        ("--scheduler dask", signal.SIGINT, "Interrupted\n"),
    ],
    ids=["threads", "processes", "dask"],
)
def test_a_signal_ends_a_book_that_is_far_from_done(folder, flags, number, said):
    """The signal goes to the whole group, as a terminal's does. The pipe closes when all of it has ended."""
    rows = [f"put,100,100,1,0.03,{0.2 + k / 1e4},american,0.3:1 0.6:1" for k in range(1000)]
    (folder / "in.csv").write_text("\n".join([f"{HEADER},exercise,dividends", *rows]))
    environment = {"TMPDIR": str(folder), "PYTHONPATH": str(Path(fembs.__file__).parents[1])}
    # A background job would otherwise pass on that it ignores Ctrl-C.
    start = (
        "import signal; signal.signal(2, signal.default_int_handler); from fembs.cli.app import main; main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", start, *f"book in.csv --tol 1e-11 --out x.csv {flags}".split()],
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            while not list(folder.glob(".*.csv")):
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.5)
            os.killpg(process.pid, number)
            err = process.communicate(timeout=PATIENCE)[1]
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, err, names(folder)) == (128 + number, said, ["in.csv"])
