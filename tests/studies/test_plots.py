import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import AMERICAN_PUT, MODEL, PUT

import fembs
from fembs import plot
from fembs.solver.methods import METHODS, make_space


@pytest.fixture(scope="module")
def solution():
    return fembs.solve(PUT, MODEL, space=fembs.FiniteElements(degree=3, cells=12), steps=10)


@pytest.fixture(scope="module")
def two_factor():
    model = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.2), correlation=0.5)
    space = fembs.TriangleElements(degree=3, cells=4)
    return fembs.solve(fembs.Option(fembs.Spread(fembs.Call(0)), 1.0), model, space=space, spot=(100, 100))


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_convergence_draws_the_table_and_marks_its_slopes(ax):
    table = fembs.study(PUT, MODEL, space=fembs.FiniteElements(degree=2), levels=3)
    plot.convergence(table, errors="l2", ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [table["cells"], table["l2"]])
    assert [text.get_text() for text in ax.texts] == ["3.0"]


def test_work_precision_shows_labels_as_they_are(tmp_path):
    table = fembs.compare(PUT, MODEL, {r"$\oops$": "fd", "_hidden": "bspline"}, levels=2)
    figure = plot.work_precision(table, path=tmp_path / "work.svg")
    assert [text.get_text() for text in figure.legends[0].texts] == [r"\$\oops\$", " _hidden"]
    assert figure.axes[1].lines[0].get_xdata().tolist() == table["seconds"][:2].tolist()


def test_greeks_and_surface(solution, tmp_path):
    figure = plot.greeks(solution, t=[0, 0.5], window=(80, 120), path=tmp_path / "greeks.pdf")
    spots, deltas = figure.axes[1].lines[1].get_data()
    assert deltas == pytest.approx(fembs.closed_form(PUT, MODEL, spot=spots, t=0.5).delta, abs=3e-3)
    surface = plot.surface(solution, window=(80, 120), path=tmp_path / "surface.png").axes[0]
    assert surface.zz_dataLim.intervalx == pytest.approx([0, 20], abs=1e-3)


def test_error(solution, ax):
    spots, errors = plot.error(solution, ax=ax).axes[0].lines[0].get_data()
    assert errors == pytest.approx(solution.value(spots) - fembs.closed_form(PUT, MODEL, spot=spots).value)


def test_bernstein_functions_sum_to_one(solution, ax):
    curves = [line.get_ydata() for line in plot.basis(solution, ax=ax).axes[0].lines[:-1]]
    assert len(curves) == solution.stats.unknowns
    assert np.nansum(curves, axis=0)[np.isfinite(curves).any(axis=0)] == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_the_basis_of_every_method_is_drawn(method, ax):
    solution = fembs.solve(PUT, MODEL, space=make_space(method, cells=8), domain=(50, 200), steps=1)
    *curves, _ = plot.basis(solution, ax=ax).axes[0].lines
    assert len(curves) == solution.stats.unknowns


def test_mesh_and_spectrum(solution, ax):
    result = fembs.adapt(PUT, MODEL, levels=2)
    widths, _, _ = plot.mesh(result, ax=ax).axes[0].patches[0].get_data()
    assert widths == pytest.approx(np.diff(result.solution.nodes))
    assert ax.figure.axes[1].lines[0].get_ydata().max() == result.indicators.max()
    modes = plot.spectrum(fembs.diagnose(solution), ax=Figure().add_subplot()).axes[0].lines[0].get_xdata()
    assert len(modes) == solution.stats.unknowns - 2


def test_exercise_boundaries(ax):
    american = fembs.solve(AMERICAN_PUT, MODEL, steps=50)
    upper = plot.exercise_boundary(american, ax=ax).axes[0].lines[1].get_ydata()
    assert upper == pytest.approx(american.exercise_boundary().upper)
    bermudan = fembs.solve(fembs.Option(fembs.Put(100), 1.0, exercise=fembs.Bermudan([0.25, 0.5])), MODEL)
    bars = plot.exercise_boundary(bermudan, ax=Figure().add_subplot()).axes[0].collections[0].get_segments()
    assert [bar[0, 0] for bar in bars] == [0.25, 0.5]


def test_contours_and_triangles(two_factor, ax):
    filled = (
        plot.contour(two_factor, quantity="delta1", window=((90, 110), (90, 110)), ax=ax)
        .axes[0]
        .collections[0]
    )
    corners = fembs.closed_form(two_factor.option, two_factor.model, spot=[(90, 110), (110, 90)]).delta[:, 0]
    assert [filled.zmin, filled.zmax] == pytest.approx(corners, abs=0.01)
    edges = plot.mesh(two_factor, ax=Figure().add_subplot()).axes[0].lines[0].get_xydata()
    assert np.isnan(edges[:, 0]).sum() == len(two_factor.mesh.points) + len(two_factor.mesh.cells) - 1


def test_bad_input_writes_nothing(solution, two_factor, tmp_path):
    ends = fembs.solve(AMERICAN_PUT, MODEL, steps=10, store="ends")
    for draw, subject, name, words in [
        (plot.greeks, solution, "a.docx", "suffix"),
        (plot.greeks, two_factor, "a.png", "one factor"),
        (plot.contour, solution, "a.png", "two factors"),
        (plot.convergence, solution, "a.png", "study must be"),
        (plot.exercise_boundary, solution, "a.png", "European"),
        (plot.exercise_boundary, ends, "a.png", "store='all'"),
        (plot.surface, ends, "a.png", "store='all'"),
        (plot.error, ends, "a.png", "no closed form"),
    ]:
        with pytest.raises(fembs.InputError, match=words):
            draw(subject, path=tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_matplotlib_loads_on_first_use():
    script = "import sys, fembs.cli.app; fembs.cli.app.build_app(); assert 'matplotlib' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
