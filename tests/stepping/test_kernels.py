import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.special import ndtr

import fembs
from fembs.stepping.kernels import special
from fembs.stepping.kernels.lanes import WIDTH, as_lanes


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


def test_kernels_compile_where_nothing_can_be_cached(tmp_path):
    """Files stand where the cache folders would go, which stops root too."""
    shutil.copytree(
        Path(fembs.__file__).parent, tmp_path / "fembs", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "fembs/stepping/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "PYTHONPATH"))
    }
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    line = (
        "-m fembs price put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --exercise american --tol 1e-6"
    )
    done = subprocess.run(
        [sys.executable, *line.split()], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "4.820644" in done.stdout, done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
