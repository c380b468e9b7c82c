"""Install fembs with exactly the lowest versions that pyproject.toml allows, and run each command.

`make lowest` runs this in a new virtual environment. A floor that cannot be installed is a failure.
"""

import csv
import importlib
import json
import re
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PUT = "put --strike 100 --maturity 1 --rate 0.03 --spot 100"
EUROPEAN_PUT, AMERICAN_PUT = 4.52964095, 4.820644
BOOK = """payoff,spot,strike,maturity,rate,vol,exercise,dividends,lower_barrier
put,100,100,1,0.03,0.15,european,,
put,100,100,1,0.03,0.15,american,,
put,100,100,1,0.03,0.15,american,0.5:1,
put,100,100,1,0.03,0.16,american,0.5:1,
put,100,100,1,0.03,0.15,european,,80
"""
SPREAD = (
    "call --on spread --strike 5 --maturity 1 --rate 0.03 --vol 0.15,0.2 --correlation 0.5 --spot 100,100"
)
# Each of these must exit with 0, say nothing on standard error, and write the files that it names.
OTHER_LINES = [
    "--version",
    f"price {SPREAD} --tol 1e-2",
    f"price {SPREAD} --exercise american --tol 1e-2",
    f"price {PUT} --vol 0.15 --lower-barrier 80 --barrier-dates 12",
    f"price asian-{PUT} --vol 0.15 --fixing-dates 12",
    f"solve {PUT} --vol 0.15 --jumps merton:0.4,-0.2,0.3 --out jumps.h5",
    f"solve {PUT} --vol 0.15 --out put.xdmf",
    f"solve {PUT} --vol 0.15 --out put.vtk",
    f"solve {PUT} --vol 0.15 --exercise american --out put.pvd",
    f"solve {PUT} --vol 0.15 --method bspline --surface --out surface.vtu",
    f"solve {PUT} --vol 0.15 --mesh uniform.xdmf",
    f"solve {SPREAD} --out spread.xdmf",
    f"study {PUT} --vol 0.15 --levels 3 --plot study.png --out study.csv --scheduler dask",
    f"study {PUT} --vol 0.15 --refine adaptive --tol 1e-2 --plot adaptive.svg",
    f"compare {PUT} --vol 0.15 --levels 2 --plot compare.pdf --out compare.tex",
    "reproduce bernstein --plot figures",
    "samples .",
    "book examples/book.csv --tol 1e-3 --out priced.csv.gz",
    "book examples/chain.csv --implied --today 18.12.2026 --set spot=100.25 --set rate=4%",
    "fit examples/quotes.csv --spot 100 --rate 0.03 --out surface.json --plot fit.png --report fit.csv",
    f"price {PUT} --vol surface.json",
    f"price {PUT} --vol 0.15 --exercise american --dividend 0.5:1 --dividend-model escrowed",
    f"solve {PUT} --vol 0.15 --mesh meshes/graded.msh",
]
used = set()


def install():
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    subprocess.check_call([*pip, "install", "--quiet", "--no-deps", ROOT])
    importlib.invalidate_caches()
    pins = []
    for requirement in metadata.requires("fembs"):
        wanted, _, marker = requirement.partition(";")
        if not marker or "dask" in marker:
            assert ">=" in wanted, f"{wanted} has no lowest version"
            pins.append(wanted.replace(">=", "==").strip())
    print(f"Python {sys.version.split()[0]} with", *pins, flush=True)
    subprocess.check_call([*pip, "install", "--quiet", "--only-binary", ":all:", *pins])
    subprocess.check_call([*pip, "check"])


def check_blas():
    """An old threadpoolctl finds no BLAS in NumPy 2, and then silently limits nothing."""
    import numpy
    import threadpoolctl

    if numpy.show_config("dicts")["Build Dependencies"]["blas"]["name"] != "accelerate":
        assert "blas" in [library["user_api"] for library in threadpoolctl.threadpool_info()]


def run(folder, line):
    print("fembs", line, flush=True)
    command = [Path(sys.executable).with_name("fembs"), *line.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), f"exit {done.returncode}\n{done.stderr}"
    for name in re.findall(r"--(?:out|plot) (\S+)", line):
        assert (folder / name).stat().st_size, f"{name} is empty"
    used.add(line.split()[0])
    return done.stdout


def write_mesh(folder):
    """The XDMF mesh keeps its arrays in an HDF5 file, so that reading it takes h5py."""
    import meshio

    points = [[3.0 * k, 0.0, 0.0] for k in range(101)]
    mesh = meshio.Mesh(points, [("line", [[k, k + 1] for k in range(100)])])
    meshio.write(folder / "uniform.xdmf", mesh)


def check_commands(folder):
    quote = json.loads(run(folder, f"price {PUT} --vol 0.15 --exercise american --greek vega --json"))
    assert abs(quote["value"][0] - AMERICAN_PUT) < 1e-4
    implied = json.loads(run(folder, f"implied {PUT} --value {EUROPEAN_PUT} --json"))
    assert abs(implied["vol"][0] - 0.15) < 1e-5

    (folder / "book.csv").write_text(BOOK)
    priced = run(folder, "book book.csv")
    european, american, *_ = (float(row["value"]) for row in csv.DictReader(priced.splitlines()))
    assert abs(european - EUROPEAN_PUT) < 1e-4
    assert abs(american - AMERICAN_PUT) < 1e-4
    for scheduler in ("processes", "dask"):
        assert run(folder, f"book book.csv --scheduler {scheduler}") == priced

    write_mesh(folder)
    for line in OTHER_LINES:
        run(folder, line)
    commands = re.findall(r"^  (\w+)", run(folder, "--help").partition("Commands:")[2], re.MULTILINE)
    assert commands
    assert used >= set(commands), f"not run: {set(commands) - used}"


if __name__ == "__main__":
    install()
    check_blas()
    with tempfile.TemporaryDirectory() as scratch:
        check_commands(Path(scratch))
    print("Each command works with the lowest versions.")
