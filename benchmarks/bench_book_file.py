"""Time and peak memory of ``fembs book`` on files of European options, all different."""

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import harness
import numpy as np


def write_book(path, rows):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("payoff,spot,strike,maturity,rate,vol", file=file)
        for _ in range(rows // 10_000):
            terms = rng.uniform([74, 0.02, 0.005, 0.1], [135, 2, 0.08, 0.6], (10_000, 4))
            np.savetxt(file, terms, fmt="put,%.2f,100,%.4f,%.4f,%.4f")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        book, out = Path(folder, "book.csv"), Path(folder, "priced.csv")
        for rows in (100_000, 1_000_000):
            write_book(book, rows)
            line = [sys.executable, "-m", "fembs", "book", book, "--out", out]
            _, seconds = harness.timed(partial(subprocess.run, line, check=True))
            # The peak is over all runs so far, in bytes on macOS and kilobytes elsewhere.
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
            megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
            print(f"{rows:>9,} rows: {seconds:5.1f} s, {megabytes:.0f} MB")
