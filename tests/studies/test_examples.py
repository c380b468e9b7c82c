import numpy as np
import pytest

from examples import adaptive_digital, conditioning, convergence, manufactured_solution


def test_convergence(tmp_path):
    orders = convergence.main(tmp_path, levels=4)
    assert list(orders.values()) == pytest.approx([2, 3, 4, 5, 7], abs=0.2)
    assert {path.name for path in tmp_path.iterdir()} == {"convergence.png", "convergence.tex"}


def test_manufactured_solution():
    last = manufactured_solution.main().levels[-1]
    assert [last["l2_order"], last["h1_order"]] == pytest.approx([4, 3], abs=0.1)
    assert last["gamma_order"] > 1.9


def test_adaptive_digital(tmp_path):
    found = adaptive_digital.main(tmp_path, tol=1e-4)
    assert 5 * found["adaptive unknowns"] <= found["uniform unknowns"]
    assert found["goal unknowns"] < found["adaptive unknowns"]
    assert found["hp unknowns"] < found["adaptive unknowns"]
    assert 0.8 < found["effectivity"] < 1.25
    assert 0.8 < found["goal effectivity"] < 1.25


def test_conditioning():
    (bernstein, slowest), (legendre, same) = conditioning.main().values()
    diffusion = 0.15**2 / 2
    exact = diffusion * (np.pi / np.log(4)) ** 2 + (0.03 - diffusion) ** 2 / (4 * diffusion) + 0.03
    assert [slowest, same] == pytest.approx([exact, exact], rel=1e-8)
    assert bernstein > 100 * legendre
