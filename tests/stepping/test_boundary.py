import numpy as np
import pytest
from support import MODEL, PUT, SPOTS, fitted_order, l2_error

import fembs


def exact(spot, t=0.0):
    return fembs.closed_form(PUT, MODEL, spot=spot, t=t)


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
@pytest.mark.parametrize(
    "boundary", ["dirichlet", "neumann", "zero-gamma", ("zero-gamma", fembs.Dirichlet(0))]
)
@pytest.mark.parametrize("payoff", [fembs.Put(100), fembs.AssetPut(100)])
def test_asymptotic_conditions_hold_up_to_the_boundary(payoff, boundary, coordinates):
    option, spots = fembs.Option(payoff, 1.0), [35, 50, 100, 200, 280]
    space = fembs.FiniteElements(degree=8, cells=24)
    solution = fembs.solve(
        option, MODEL, space=space, boundary=boundary, coordinates=coordinates, domain=(35, 280)
    )
    assert solution.value(spots) == pytest.approx(
        fembs.closed_form(option, MODEL, spot=spots).value, abs=1e-7
    )


@pytest.mark.parametrize("coordinates", ["spot", "log", "heat"])
@pytest.mark.parametrize(("condition", "greek"), [(fembs.Dirichlet, "value"), (fembs.Neumann, "delta")])
def test_users_data_keep_the_full_order_on_a_narrow_domain(condition, greek, coordinates):
    ends = [condition(lambda t, end=end: getattr(exact(end, t), greek)) for end in (80, 125)]
    counts, errors = [8, 32], []
    for cells in counts:
        space = fembs.FiniteElements(degree=2, cells=cells)
        solution = fembs.solve(
            PUT, MODEL, space=space, boundary=ends, coordinates=coordinates, domain=(80, 125)
        )
        errors.append(l2_error(solution, lambda spots: exact(spots).value))
    assert fitted_order(counts, errors) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "zero-gamma"])
def test_the_domain_may_start_at_zero(boundary):
    solution = fembs.solve(PUT, MODEL, domain=(0, 400), boundary=boundary)
    spots = np.append(0, SPOTS)
    assert solution.value(spots) == pytest.approx(exact(spots).value, abs=1e-6)


@pytest.mark.parametrize(
    ("boundary", "cause"),
    [
        ("robin", "unknown boundary"),
        ({"left": "neumann"}, "lower, upper"),
        (fembs.Dirichlet(lambda t: np.nan), "finite"),
    ],
)
def test_bad_conditions_are_refused(boundary, cause):
    with pytest.raises(fembs.InputError, match=cause):
        fembs.solve(PUT, MODEL, boundary=boundary)
