import numpy as np
import pytest
from support import MODEL, PUT

import fembs
from fembs.solver.methods import METHODS, make_space

WIDTH = np.log(4)


def diagnosed(space, **settings):
    return fembs.diagnose(fembs.solve(PUT, MODEL, space=space, domain=(50, 200), steps=2, **settings))


def slowest_modes(count):
    """The eigenvalues of −½σ² u″ − (r − ½σ²) u′ + r u with Dirichlet ends."""
    diffusion, waves = 0.15**2 / 2, np.pi * np.arange(1, count + 1) / WIDTH
    return diffusion * waves**2 + (0.03 - diffusion) ** 2 / (4 * diffusion) + 0.03


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_slow_modes_of_the_equation(method):
    modes = diagnosed(make_space(method, cells=40, mesh="uniform")).spectrum(3)
    assert modes == pytest.approx(slowest_modes(3), rel=0.01)


@pytest.mark.parametrize("cells", [20, 1600])
def test_linear_elements_have_the_textbook_condition_numbers(cells):
    found = diagnosed(fembs.FiniteElements(degree=1, cells=cells, mesh="uniform"), coordinates="heat")
    cosine = np.cos(np.pi / cells)
    assert found.conditions["mass"] == pytest.approx((2 + cosine) / (2 - cosine), rel=0.01)
    assert found.conditions["operator"] == pytest.approx((1 + cosine) / (1 - cosine), rel=0.01)
    assert found.mass.sum() == pytest.approx(WIDTH)
    assert found.bandwidth == 1
    assert f"{cells - 1:,} are free" in repr(found)


def test_a_loaded_solution_has_no_matrices(tmp_path):
    fembs.solve(PUT, MODEL, space=fembs.FiniteElements(cells=4), steps=1).save(tmp_path / "put.h5")
    with pytest.raises(fembs.InputError):
        fembs.diagnose(fembs.load(tmp_path / "put.h5"))


def test_a_large_system_gives_only_its_slow_modes():
    found = diagnosed(fembs.FiniteElements(degree=2, cells=1000))
    assert found.spectrum(4) == pytest.approx(slowest_modes(4), rel=1e-7)
    with pytest.raises(fembs.InputError, match="give count="):
        found.spectrum()
