import json
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.special import ndtr
from support import PUT_FLAGS

import fembs
from fembs.stepping.kernels import WIDTH, notice, special
from fembs.stepping.kernels.lanes import as_lanes


@numba.njit
def special_functions(x):
    results = np.empty((3, len(x), WIDTH))
    given, out = as_lanes(x), as_lanes(results)
    for i in range(len(x)):
        out[0, i], out[1, i] = special.exp(given[i]), special.expm1(given[i])
        out[2, i] = special.weighted_cdf(given[i], 1.0, special.exp(-0.5 * given[i] * given[i]))
    return results


def test_special_functions_in_lanes_are_vectorised_and_accurate():
    x = np.concatenate([np.linspace(-30, 30, 99 * WIDTH), np.geomspace(1e-30, 1, WIDTH)]).reshape(-1, WIDTH)
    exp, expm1, cdf = special_functions(x)
    assert exp == pytest.approx(np.exp(x), rel=1e-15, abs=0)
    assert expm1 == pytest.approx(np.expm1(x), rel=2e-15, abs=0)
    assert cdf == pytest.approx(ndtr(x), rel=1e-12, abs=0)
    code = special_functions.inspect_llvm(special_functions.signatures[0])
    assert re.search(rf"fmul.*<{WIDTH} x double>", code)


def test_the_command_tells_a_terminal_once_and_compiles_where_nothing_can_be_cached(tmp_path):
    """Files stand where the cache folders would go, which stops root too.

    Radau's steps need two small kernels: SOR's sweep for real numbers, and for complex ones.
    """
    shutil.copytree(
        Path(fembs.__file__).parent,
        tmp_path / "fembs",
        ignore=lambda folder, names: ["__pycache__"] if Path(folder).name == "kernels" else [],
    )
    (tmp_path / "fembs/stepping/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "PYTHONPATH"))
    }
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    line = f"-m fembs solve {PUT_FLAGS} --cells 16 --steps 8 --scheme radau --linear-solver sor"
    screen, terminal = pty.openpty()
    command = [sys.executable, *line.split()]
    out = subprocess.check_output(command, cwd=tmp_path, env=environment, stderr=terminal, text=True)
    os.close(terminal)
    assert os.read(screen, 10_000).decode().splitlines() == [notice.MESSAGE]
    os.close(screen)
    assert float(out.split()[6]) == pytest.approx(4.529641, abs=1e-6)
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_the_compiler_the_kernels_give_the_same_prices():
    """The rows use front fixing, the march with dividends, the projected march and the Radau march."""
    book = {
        "payoff": ["put", "call", "put", "put", "put", "put"],
        "spot": 100,
        "strike": 100,
        "maturity": 1,
        "rate": 0.03,
        "dividend_yield": [0, 0.06, 0, 0, 0, 0],
        "vol": [0.15, 0.3, 0.2, 0.25, 0.2, 0.2],
        "exercise": ["american"] * 5 + ["european"],
        "dividends": ["", "", "0.5:1", "0.5:1", "", ""],
        "upper_barrier": [None] * 4 + [120, 120],
    }
    script = f"import fembs; print(fembs.price_book({book}, tol=1e-2)['value'].tolist())"
    out = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert json.loads(out) == pytest.approx(fembs.price_book(book, tol=1e-2)["value"], rel=0, abs=1e-9)
