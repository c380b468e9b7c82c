import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import MODEL, PUT, SPOTS

import fembs
from fembs.io.meshes import read_mesh

DATA = Path(__file__).parent / "data"
MESHES = Path(__file__).parents[2] / "meshes"
PLATES = [f"plate-{version}-{mode}.msh" for version in ("2.2", "4.1") for mode in ("ascii", "binary")]
SHUFFLED = [30, 10, 20.5, 44.25], [[2, 0], [1, 2], [3, 0]]


def save(path, points, cells, kind="line"):
    points = np.array(points, float).reshape(len(points), -1)
    meshio.write_points_cells(path, np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(kind, cells)])
    return path


def length(mesh, name):
    return np.hypot(*np.diff(mesh.points[mesh.boundaries[name]], axis=1)[:, 0].T).sum()


def area(mesh):
    corners = mesh.points[mesh.cells]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2


@pytest.mark.parametrize(
    "suffix", [".vtu", ".vtk", ".xdmf", ".inp", ".mesh", ".med", ".ply", ".tec", ".mdpa"]
)
def test_lines_in_any_format_and_order_and_cut_short(tmp_path, suffix):
    path = save(tmp_path / f"line{suffix}", *SHUFFLED)
    assert read_mesh(path).points.ravel().tolist() == [10, 20.5, 30, 44.25]
    whole = path.read_bytes()
    for share in (0.1, 0.4, 0.7):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(fembs.InputError, match=f"line{suffix}"):
            read_mesh(path)


def test_repeated_nodes_are_merged_and_inner_nodes_dropped(tmp_path):
    path = save(tmp_path / "a.vtu", [1, 2, 1.5, 2, 4, 3], [[0, 1, 2], [3, 4, 5]], "line3")
    assert read_mesh(path).points.ravel().tolist() == [1, 2, 4]


@pytest.mark.parametrize("name", PLATES)
def test_gmsh_files_keep_their_named_boundaries(name):
    mesh = read_mesh(DATA / name)
    assert area(mesh) == pytest.approx(8)
    lengths = {name: length(mesh, name) for name in mesh.boundaries}
    assert lengths == pytest.approx({"bottom": 4, "far side": 6, "7": 2})
    assert (mesh.points[mesh.boundaries["bottom"], 1] == 0).all()


@pytest.mark.parametrize("name", PLATES)
def test_a_gmsh_file_cut_short_is_refused_quietly(tmp_path, capsys, name):
    whole = (DATA / name).read_bytes()
    for size in range(0, len(whole) - 2, 29):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(fembs.InputError):
            read_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_gmsh_text_as_editors_save_it(tmp_path, encoding, newline):
    path = tmp_path / "mesh.txt"
    path.write_text("\n" + (MESHES / "papers/bernstein.msh").read_text(), encoding, newline=newline)
    assert read_mesh(path).points.ravel().tolist() == [0, 7, 14, 21]


@pytest.mark.parametrize(
    ("points", "cells", "kind", "cause"),
    [
        ([1, 3, 2], [[0, 1], [1, 2]], "line", "overlap"),
        ([1, 2, 3, 4], [[0, 1], [2, 3]], "line", "gap from 2 to 3"),
        ([1, 2], [[0, 2]], "line", "does not list"),
        ([1, np.nan], [[0, 1]], "line", "finite"),
        ([1, 2], [[0], [1]], "vertex", "no lines or triangles"),
        ([[0, 0], [1, 0], [1, 1]], [[0, 1], [1, 2]], "line", "along the x axis"),
        ([[0, 0, 0], [1, 0, 0], [1, 1, 1]], [[0, 1, 2]], "triangle", "x-y plane"),
        ([[0, 0], [1, 0], [0.3, 0.3], [0, 1]], [[0, 1, 2, 3]], "quad", "not strictly convex"),
    ],
)
def test_a_bad_mesh_names_its_file_and_cause(tmp_path, points, cells, kind, cause):
    with pytest.raises(fembs.InputError, match=f"bad.vtu: .*{cause}"):
        read_mesh(save(tmp_path / "bad.vtu", points, cells, kind))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", None, "No such file"),
        ("a.msh", " \n", "empty"),
        ("a.msh", "hello", "broken"),
        ("a.msh", "(0 cut short", "broken"),
        ("a.geo", "Point(1) = {0, 0, 0};", "gmsh -2"),
        ("a.doc", "hello", "suffix"),
    ],
)
def test_what_is_no_mesh(tmp_path, name, text, cause):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(fembs.InputError, match=cause):
        read_mesh(tmp_path / name)


def test_curved_sides_are_kept(tmp_path):
    points = [[0, 0], [2, 0], [0, 2], [1, 0], [1.4, 1.4], [0, 1]]
    mesh = read_mesh(save(tmp_path / "a.vtu", points, [range(6)], "triangle6"))
    assert mesh.curves.midpoints == pytest.approx(np.array([[1.4, 1.4]]))
    # Archimedes: a parabola's segment is 4/3 of its inscribed triangle.
    assert area(mesh.refined(5)) == pytest.approx(2 + 4 / 3 * 0.8, abs=2e-3)


def test_the_strike_is_a_node_of_the_ready_lines_that_say_so():
    strikes = {"uniform": 100, "graded": 100, "papers/theta-iterative": 100, "papers/rbf": 10}
    for name, strike in {**strikes, "papers/dufort-frankel-legendre": 40}.items():
        assert np.abs(read_mesh(MESHES / f"{name}.msh").points - strike).min() < 1e-10


def test_the_ready_lines_are_what_their_script_makes():
    for name, spots in runpy.run_path(str(MESHES / "make_meshes.py"))["LINES"].items():
        mesh = read_mesh(MESHES / name)
        assert mesh.points[:, 0] == pytest.approx(spots, rel=1e-14)
        assert [mesh.boundaries[end].item() for end in ("lower", "upper")] == [0, len(spots) - 1]


@pytest.mark.parametrize("name", ["uniform.msh", "graded.msh"])
def test_the_ready_lines_price_a_put(name):
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(mesh=read_mesh(MESHES / name)))
    assert solution.value(SPOTS) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=SPOTS).value, abs=1e-5)


def test_the_ready_triangles_have_their_shapes():
    square, disc = read_mesh(MESHES / "two-assets.msh"), read_mesh(MESHES / "curved-barrier.msh")
    assert area(square) == pytest.approx(480**2)
    assert [length(square, f"s{k}-{end}") for k in "12" for end in ("min", "max")] == pytest.approx([480] * 4)
    assert np.hypot(*disc.points[disc.boundaries["barrier"]].T) == pytest.approx(250)
    assert length(disc, "barrier") == pytest.approx(125 * np.pi, rel=1e-4)
    for mesh, normal, level in [(square, [1, -1], 0), (square, [1, 0], 100), (disc, [1, 1], 200)]:
        side = mesh.points[mesh.cells] @ normal - level
        assert not ((side.min(axis=1) < -1e-6) & (side.max(axis=1) > 1e-6)).any()
