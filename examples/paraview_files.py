"""Write an American put for ParaView: as a snapshot, as a time series and as a surface over (S, t)."""

from pathlib import Path

import meshio
import numpy as np

import fembs


def main(folder: Path = Path()) -> dict[str, float]:
    """Write the files in `folder`, and return today's price at the strike and exercise boundary from them."""
    option = fembs.Option(fembs.Put(strike=100), maturity=1.0, exercise=fembs.American())
    solution = fembs.solve(option, fembs.BlackScholes(rate=0.08, vol=0.3), domain=(40, 300))

    solution.write(folder / "put.vtu")
    solution.write(folder / "put.pvd")
    solution.write(folder / "put-surface.vtu", surface=True)

    today = meshio.read(folder / "put.vtu")
    spots, arrays = today.points[:, 0], today.point_data
    return {
        "price": float(np.interp(100, spots, arrays["value"])),
        "boundary": float(spots[arrays["exercise"] == 1].max()),
    }


if __name__ == "__main__":
    print(main())
