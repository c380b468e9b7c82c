"""An American call on the better of two assets, whose exercise region has two parts."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import fembs


def main(folder: Path = Path(), cells: int = 16) -> dict[str, float]:
    """Draw today's price and exercise region, write them for ParaView, and return prices at the strike."""
    model = fembs.TwoAssets(rate=0.05, vols=(0.2, 0.2), correlation=0.0, dividend_yields=(0.1, 0.1))
    european = fembs.Option(fembs.BestOf(fembs.Call(100)), maturity=3.0)
    bermudan = replace(european, exercise=fembs.Bermudan(np.arange(1, 10) / 3))
    american = replace(european, exercise=fembs.American())

    space = fembs.TriangleElements(cells=cells)
    solution = fembs.solve(american, model, space=space, domain=((20, 300), (20, 300)), store="ends")
    fembs.plot.contour(solution, path=folder / "two_asset_american.png")
    solution.write(folder / "two_asset_american.vtu")
    return {
        "european": fembs.price(european, model, spot=(100, 100)).value,
        "bermudan": fembs.price(bermudan, model, spot=(100, 100), tol=5e-3).value,
        "american": solution.value((100, 100)),
    }


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:9} {value:.3f}")
