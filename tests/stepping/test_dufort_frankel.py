import math

import numpy as np
import pytest
from support import MODEL, PUT, SPOTS, fitted_order

import fembs

EXACT = fembs.closed_form(PUT, MODEL, spot=SPOTS).value


def solve(cells, steps, model=MODEL, **settings):
    space = fembs.FiniteDifferences(cells=cells, mesh="uniform")
    settings = {"scheme": "dufort-frankel", "domain": (100 / math.e, 100 * math.e), **settings}
    return fembs.solve(PUT, model, space=space, steps=steps, **settings)


def test_the_steps_are_the_printed_recurrence():
    solution = solve(40, 50, coordinates="heat")
    older, old, new = (solution.coefficients(t) for t in (0.04, 0.02, 0.0))
    d = 0.15**2 / 2 * 0.02 / 0.05**2
    assert new[1:-1] == pytest.approx(
        (2 * d * (old[2:] + old[:-2]) + (1 - 2 * d) * older[1:-1]) / (1 + 2 * d)
    )


def test_the_first_step_is_crank_nicolson():
    first, other = (solve(40, 50, scheme=name) for name in ("dufort-frankel", "crank-nicolson"))
    assert first.coefficients(0.98) == pytest.approx(other.coefficients(0.98), abs=1e-13)


def test_second_order_in_space_when_steps_go_with_cells_squared():
    counts = [50, 200]
    errors = [np.abs(solve(count, count**2 // 50).value(SPOTS) - EXACT).max() for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(2, abs=0.15)


def test_second_order_in_time_on_a_fixed_mesh():
    counts, exact = [50, 200], solve(40, 40, scheme="radau").value(SPOTS)
    errors = [np.abs(solve(40, count).value(SPOTS) - exact).max() for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(fembs.DuFortFrankel().order, abs=0.15)


def test_inconsistent_steps_warn_of_about_the_error_that_they_cause():
    with pytest.warns(fembs.AccuracyWarning, match=r"inconsistent.*0\.70%"):
        value = solve(400, 127).value(100)
    assert abs(value / EXACT[1] - 1) == pytest.approx(0.007, rel=0.5)


@pytest.mark.parametrize("boundary", ["neumann", "zero-gamma"])
def test_other_boundary_conditions(boundary):
    assert solve(150, 400, boundary=boundary).value(SPOTS) == pytest.approx(EXACT, abs=5e-3)


def test_unsound_steps_are_refused():
    with pytest.raises(fembs.InputError, match="must be 'uniform'"):
        solve(40, 50, time_grid="graded")
    with pytest.raises(fembs.InputError, match="drift crosses a cell"):
        solve(400, 10, fembs.BlackScholes(rate=0.3, vol=0.05))


@pytest.mark.parametrize("cells", [40, 300])
@pytest.mark.parametrize("theta", [0.0, 0.25])
def test_the_theta_scheme_stops_at_von_neumanns_limit(theta, cells):
    fewest = 0.15**2 * (1 - 2 * theta) * (cells / 2) ** 2
    with pytest.raises(fembs.InputError, match="unstable"):
        solve(cells, math.floor(0.99 * fewest), scheme=fembs.Theta(theta), coordinates="heat")
    stable = solve(cells, math.ceil(1.01 * fewest), scheme=fembs.Theta(theta), coordinates="heat")
    assert stable.value(SPOTS) == pytest.approx(EXACT, abs=300 / cells**2)
