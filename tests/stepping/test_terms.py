"""Nonlinear and nonlocal terms in the shared stepper, against ordinary equations with closed forms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import fembs
from fembs.pde.system import Nodal, Obstacle, System, Term
from fembs.stepping.settings import MarchSettings

START = np.array([0.1, 0.5, 2.0])
IDENTITY = sparse.eye_array(3, format="csr")
DENSE = np.array([[1.0, -0.4, -0.6], [-0.2, 0.5, -0.3], [-0.7, -0.1, 0.8]])


class Square(Term):
    def apply(self, tau, u):
        return u**2

    def jacobian(self, tau, u):
        return sparse.diags_array(2 * u, format="csr")


class Nonlocal(Term):
    linear = True

    def apply(self, tau, u):
        return DENSE @ u

    def jacobian(self, tau, u):
        return None


def march(term, scheme, steps, obstacle=None):
    """u' - u + N(u) = 0 up to the time 1."""
    system = System(
        IDENTITY, lambda tau: -IDENTITY, lambda tau: np.zeros(3), np.empty(0, int), True, obstacle, (term,)
    )
    settings = MarchSettings.read(1.0, 0.0 if obstacle else np.inf, scheme=scheme, steps=steps)
    history, stepper, _ = settings.run(system, [0.0, 1.0], START, lambda tau, u: u)
    return history.coefficients[-1], stepper


LOGISTIC = 1 / (1 + (1 / START - 1) / np.e)


@pytest.mark.parametrize(("scheme", "order"), [("implicit-euler", 1), ("crank-nicolson", 2), ("bdf2", 2)])
@pytest.mark.parametrize(
    ("term", "exact"), [(Square(), LOGISTIC), (Nonlocal(), expm(np.eye(3) - DENSE) @ START)]
)
def test_schemes_keep_their_order(scheme, order, term, exact):
    coarse, fine = (np.abs(march(term, scheme, steps)[0] - exact).max() for steps in (80, 160))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_a_term_without_a_jacobian_keeps_the_factors():
    assert march(Nonlocal(), "implicit-euler", 50)[1].factorisations == 1


def test_a_term_combines_with_an_obstacle():
    bound = np.array([-np.inf, -np.inf, 1.5])
    u, _ = march(
        Square(), "bdf2", 400, Obstacle(Nodal(START, IDENTITY, IDENTITY, IDENTITY), lambda tau: bound)
    )
    assert u == pytest.approx([*LOGISTIC[:2], 1.5], abs=1e-5)


def test_a_scheme_for_linear_systems_refuses_a_term():
    with pytest.raises(fembs.InputError, match="nonlinear"):
        march(Square(), "radau", 10)
