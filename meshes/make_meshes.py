"""Make every mesh in this folder: ``python meshes/make_meshes.py``, after ``pip install gmsh``."""

from pathlib import Path

import meshio
import numpy as np

HERE = Path(__file__).parent


def graded(low: float, strike: float, high: float, cells: int) -> np.ndarray:
    """Return spots whose logarithms grow like sinh away from the strike, with half the cells each side."""
    growth = np.sinh(np.linspace(0, 3, cells // 2 + 1)) / np.sinh(3)
    return strike * np.concatenate([(low / strike) ** growth[:0:-1], (high / strike) ** growth])


LINES = {
    "uniform.msh": np.linspace(25, 400, 76),
    "graded.msh": graded(25, 100, 400, 32),
    "papers/bernstein.msh": np.linspace(0, 21, 4),
    "papers/rbf.msh": np.linspace(0, 30, 121),
    "papers/bspline.msh": np.geomspace(1, 30, 568),
    "papers/dufort-frankel-legendre.msh": 40 * np.exp(np.linspace(-1.5, 1.5, 251)),
    "papers/theta-iterative.msh": 100 * np.exp(np.linspace(-1, 1, 257)),
}


def write_line(spots: np.ndarray, path: Path) -> None:
    """Write increasing spots in Gmsh's format 2.2, with the ends named lower and upper."""
    nodes = np.arange(len(spots))
    tags = [np.array([1, 2]), np.full(len(spots) - 1, 3)]
    mesh = meshio.Mesh(
        np.outer(spots, [1, 0, 0]),
        [("vertex", nodes[[0, -1], None]), ("line", np.column_stack([nodes[:-1], nodes[1:]]))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"lower": [1, 0], "upper": [2, 0], "domain": [3, 1]},
    )
    meshio.write(path, mesh, "gmsh22", binary=False, float_fmt=".15g")


def write_triangles(source: Path, path: Path) -> None:
    """Mesh a Gmsh script, as ``gmsh -2 SOURCE -o PATH`` does."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.open(str(source))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    for name, spots in LINES.items():
        write_line(spots, HERE / name)
    for source in sorted(HERE.glob("sources/*.geo")):
        write_triangles(source, HERE / f"{source.stem}.msh")
