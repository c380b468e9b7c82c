import numpy as np
import pytest
from support import MODEL, PUT, SPOTS, fitted_order

import fembs

FINE = fembs.FiniteElements("legendre", degree=12, cells=16)
COARSE = fembs.FiniteElements("legendre", degree=2, cells=12, mesh="uniform")


def ripple(spot, t):
    """A manufactured solution that vanishes at S = 50 and 200, and is smooth up to expiry."""
    return np.sin(np.pi * np.log(spot / 50) / np.log(4)) * np.cos(7 * t)


def ripple_source(model):
    def source(spot, t):
        k = np.pi / np.log(4)
        phase, half_variance = (
            k * np.log(spot / 50),
            (model.vol(spot, t) if callable(model.vol) else model.vol) ** 2 / 2,
        )
        in_space = -(half_variance * k**2 + model.rate) * np.sin(phase) + (
            model.rate - half_variance
        ) * k * np.cos(phase)
        return 7 * np.sin(phase) * np.sin(7 * t) - in_space * np.cos(7 * t)

    return source


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (MODEL, "uniform"),
        (fembs.BlackScholes(rate=0.03, vol=lambda spot, t: 0.1 + 0.05 * t + spot / 2000), "graded"),
    ],
    ids=["steady", "local"],
)
@pytest.mark.parametrize(
    ("scheme", "steps"),
    [
        (fembs.ImplicitEuler(), 64),
        (fembs.Theta(0.75), 64),
        (fembs.CrankNicolson(), 32),
        (fembs.Rannacher(), 64),
        (fembs.BDF2(), 64),
        (fembs.Radau(2), 32),
        (fembs.Radau(3), 12),
    ],
    ids=repr,
)
def test_order_on_a_manufactured_solution(scheme, steps, model, grid):
    option = fembs.Option(fembs.Payoff(lambda spot: ripple(spot, 1.0)), 1.0)
    counts, errors = [steps, 4 * steps], []
    for count in counts:
        solution = fembs.solve(
            option,
            model,
            space=fembs.FiniteElements("legendre", degree=20, cells=1),
            scheme=scheme,
            steps=count,
            time_grid=grid,
            domain=(50, 200),
            boundary=fembs.Dirichlet(0),
            source=ripple_source(model),
        )
        times = solution.times[:: count // 4]
        errors.append(max(np.abs(solution.value(SPOTS, t) - ripple(SPOTS, t)).max() for t in times))
    assert fitted_order(counts, errors) == pytest.approx(scheme.order, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "steps"),
    [
        (fembs.ImplicitEuler(), 32),
        (fembs.Rannacher(), 32),
        (fembs.BDF2(), 64),
        (fembs.Radau(2), 16),
        (fembs.Radau(3), 10),
    ],
    ids=repr,
)
def test_damped_schemes_keep_their_order_in_the_gamma_of_a_put(scheme, steps):
    spots = np.linspace(80, 120, 41)
    counts = [steps, 4 * steps]
    gammas = [fembs.solve(PUT, MODEL, space=FINE, scheme=scheme, steps=n).gamma(spots) for n in counts]
    errors = np.abs(gammas - fembs.closed_form(PUT, MODEL, spot=spots).gamma).max(axis=1)
    assert fitted_order(counts, errors) == pytest.approx(scheme.order, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "counts"),
    [(fembs.ExplicitEuler(), [200, 800]), (fembs.Theta(0.25), [100, 400])],
    ids=repr,
)
def test_conditionally_stable_schemes_are_first_order(scheme, counts):
    limit = fembs.solve(PUT, MODEL, space=COARSE).value(SPOTS)
    errors = [
        np.abs(fembs.solve(PUT, MODEL, space=COARSE, scheme=scheme, steps=n).value(SPOTS) - limit).max()
        for n in counts
    ]
    assert fitted_order(counts, errors) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("stages", [4, 5])
def test_order_of_many_radau_stages_on_discounting(stages):
    """A constant payoff leaves u' = -r u, on which errors this small stay above rounding."""
    bond, model = (
        fembs.Option(fembs.Payoff(np.ones_like), 1.0),
        fembs.BlackScholes(rate=12, vol=0.1, dividend_yield=12),
    )
    counts = {4: [48, 96], 5: [24, 32]}[stages]
    values = [
        fembs.solve(
            bond,
            model,
            space=COARSE,
            scheme=fembs.Radau(stages),
            steps=n,
            domain=(50, 200),
            boundary=fembs.Neumann(0),
        ).value(100)
        for n in counts
    ]
    assert fitted_order(counts, np.abs(np.multiply(values, np.exp(12)) - 1)) == pytest.approx(
        2 * stages - 1, abs=0.15
    )


@pytest.mark.parametrize("cells", [40, 400])
def test_an_unstable_explicit_step_is_refused(cells):
    with pytest.raises(fembs.InputError, match=r"unstable.*limit"):
        fembs.solve(
            PUT, MODEL, space=fembs.FiniteElements(degree=2, cells=cells), scheme="explicit-euler", steps=100
        )


@pytest.mark.parametrize(("scheme", "expected"), [("rannacher", 1), ("bdf2", 2), ("radau", 2)])
def test_uniform_steps_reuse_their_factors(scheme, expected):
    assert fembs.solve(PUT, MODEL, scheme=scheme, steps=77).stats.factorisations == expected
