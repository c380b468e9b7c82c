"""Escrowed dividends, against QuantLib and against contracts that reduce to its formulas."""

import dataclasses

import numpy as np
import oracle
import pytest
import QuantLib as ql

import fembs
from fembs import American, Barrier, Bermudan, BlackScholes, Call, Dividend, InputError, Option, Put

PAID = [Dividend(0.25, cash=3), Dividend(0.75, cash=4)]
MODEL = BlackScholes(rate=0.06, dividend_yield=0.02, vol=0.3, dividends=PAID, dividend_model="escrowed")
PUT = Option(Put(100), 1.0)
FAR = Barrier(upper=900)
"""A barrier that is out of reach. It takes a contract from the tuned engines to the general ones."""


def quantlib_dividends():
    dates = [oracle.TODAY + round(360 * each.time) for each in PAID]
    return ql.DividendVector(dates, [each.cash for each in PAID])


def quantlib_european(payoff):
    theirs = ql.VanillaOption(oracle.payoff(payoff), ql.EuropeanExercise(oracle.EXPIRY))
    theirs.setPricingEngine(
        ql.AnalyticDividendEuropeanEngine(oracle.process(MODEL, 1, 100), quantlib_dividends())
    )
    return theirs


def quantlib_grid(payoff, exercise):
    """Extrapolated in the time step, in which exercise makes the error of first order."""
    theirs, values = ql.VanillaOption(oracle.payoff(payoff), exercise), []
    for steps in (400, 800):
        engine = ql.FdBlackScholesVanillaEngine(
            *(oracle.process(MODEL, 1, 100), quantlib_dividends(), steps, 800, 0, ql.FdmSchemeDesc.Douglas()),
            *(False, -1.0, ql.FdBlackScholesVanillaEngine.Escrowed),
        )
        theirs.setPricingEngine(engine)
        values.append(theirs.NPV())
    return 2 * values[1] - values[0]


@pytest.mark.parametrize("payoff", [Call(95), Put(100)])
def test_a_european_and_its_greeks_are_quantlibs(payoff):
    option, theirs, greeks = Option(payoff, 1.0), quantlib_european(payoff), ("vega", "rho")
    results = [fembs.closed_form(option, MODEL, spot=100)]
    for barrier in (None, FAR)[: 1 + (payoff.side < 0)]:
        results.append(fembs.price(Option(payoff, 1.0, barrier=barrier), MODEL, spot=100, greeks=greeks))
        assert abs(results[-1].value - theirs.NPV()) <= results[-1].error
    for ours in results:
        for name in ("delta", "gamma", "theta", *greeks):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name)(), rel=2e-5), name


@pytest.mark.parametrize("payoff", [Call(95), Put(105)])
def test_an_american_is_quantlibs(payoff):
    theirs = quantlib_grid(payoff, ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY))
    ours = fembs.price(Option(payoff, 1.0, exercise=American()), MODEL, spot=100)
    assert ours.value == pytest.approx(theirs, abs=4e-4)


def test_a_bermudan_is_quantlibs():
    theirs = quantlib_grid(Put(105), ql.BermudanExercise([oracle.TODAY + days for days in (180, 288, 360)]))
    ours = fembs.price(Option(Put(105), 1.0, exercise=Bermudan([0.5, 0.8])), MODEL, spot=100)
    assert ours.value == pytest.approx(theirs, abs=4e-4)


MIXED = dataclasses.replace(
    MODEL,
    rate=fembs.Curve([0.4, 2], zero_rates=[0.05, 0.06]),
    dividends=[Dividend(0.3, cash=3, fraction=0.02), Dividend(0.6, fraction=0.03), Dividend(1, cash=1)],
)


@pytest.mark.parametrize("payoff", [Call(95), Put(120)])
def test_the_tuned_american_is_the_general_one(payoff):
    option, sampled = (
        Option(payoff, 1.0, exercise=American()),
        dataclasses.replace(MIXED, vol=lambda s, t: 0.3),
    )
    tuned, general = (fembs.price(option, model, spot=[80, 100]) for model in (MIXED, sampled))
    assert (np.abs(tuned.value - general.value) <= tuned.error + general.error).all()
    assert tuned.theta == pytest.approx(general.theta, abs=5e-3)


def test_proportional_dividends_and_curves_keep_the_forward_of_the_spot_model():
    model = dataclasses.replace(
        MIXED, dividends=[Dividend(0, cash=1, fraction=0.01), *MIXED.dividends, PAID[1]]
    )
    forward, certain = Option(Call(0), 1.0), dataclasses.replace(model, vol=0, dividend_model="spot")
    ours, exact = (fembs.price(forward, each, spot=100, greeks="rho") for each in (model, certain))
    for result in (ours, fembs.closed_form(forward, model, spot=100)):
        assert (result.value, result.theta, result.rho) == pytest.approx(
            (exact.value, exact.theta, exact.rho)
        )


def test_a_barrier_is_on_the_real_spot():
    """With r = q the escrow of a dividend at maturity is constant, so X has a lower barrier and strike."""
    plain = BlackScholes(rate=0.04, dividend_yield=0.04, vol=0.3)
    model = dataclasses.replace(plain, dividends=[Dividend(1, cash=10)], dividend_model="escrowed")
    for knock in ("out", "in"):
        ours = fembs.price(Option(Call(100), 1, barrier=Barrier(lower=85, knock=knock)), model, spot=100)
        exact = oracle.barrier(Option(Call(100), 1, barrier=Barrier(lower=75, knock=knock)), plain, 90)
        assert abs(ours.value - exact) <= ours.error


def test_a_local_vol_is_that_of_the_spot_less_the_escrow():
    def vol(spot, t):
        return 0.3 * (spot / 100) ** -0.4

    escrow = 3 * np.exp(-0.04 * 0.25) + 4 * np.exp(-0.04 * 0.75)
    exact = fembs.price(PUT, BlackScholes(rate=0.06, dividend_yield=0.02, vol=vol), spot=100 - escrow)
    for barrier in (None, FAR):
        ours = fembs.price(
            Option(Put(100), 1, barrier=barrier), dataclasses.replace(MODEL, vol=vol), spot=100
        )
        assert abs(ours.value - exact.value) <= ours.error + exact.error


def test_a_solution_is_in_the_real_spot_and_is_saved_with_its_model(tmp_path):
    fembs.solve(PUT, MODEL, space=fembs.FiniteElements(cells=24), steps=16).save(tmp_path / "put.h5")
    loaded, theirs = fembs.load(tmp_path / "put.h5"), quantlib_european(Put(100))
    assert loaded.model == MODEL
    assert (loaded.value(100), loaded.theta(100)) == pytest.approx((theirs.NPV(), theirs.theta()), abs=1e-3)
    assert loaded.value(100, t=0.75) == pytest.approx(fembs.closed_form(PUT, MODEL, spot=100, t=0.75).value)


@pytest.mark.parametrize("function", [fembs.price, fembs.solve, fembs.closed_form])
def test_a_spot_below_the_escrow_is_refused(function):
    with pytest.raises(InputError, match=r"spot 6 is not above 6\.85"):
        function(PUT, MODEL, spot=[100, 6])


def test_what_cannot_carry_the_escrow_is_refused():
    for change in (
        {"jumps": fembs.MertonJumps(intensity=1, mean=0, sd=0.1)},
        {"vol": fembs.Leland(0.2, number=0.1)},
    ):
        with pytest.raises(InputError, match="'escrowed' cannot be combined"):
            dataclasses.replace(MODEL, **change)
    with pytest.raises(InputError, match="Asian cannot be priced with escrowed dividends"):
        fembs.price(Option(fembs.Asian(Put(100)), 1), MODEL, spot=100)
    with pytest.raises(InputError, match="did you mean 'escrowed'"):
        dataclasses.replace(MODEL, dividend_model="escrow")

    class Own(BlackScholes):
        def coefficients(self, spot, t):
            return 0 * spot, 0.2 * spot, 0

    with pytest.raises(InputError, match="escrowed dividends cannot be combined"):
        fembs.price(PUT, Own(rate=0, vol=0.2, dividends=PAID, dividend_model="escrowed"), spot=100)


def test_the_command_takes_the_dividend_model(run):
    line = "price put --strike 100 --maturity 1 --rate 0.06 --dividend-yield 0.02 --dividend 0.25:3 --json"
    line += " --dividend 0.75:4 --dividend-model escrowed"
    assert np.ravel(run(line, "--vol", 0.3).json["value"]) == pytest.approx(
        [quantlib_european(Put(100)).NPV()]
    )
    heston = "--v0 0.04 --kappa 1 --long-variance 0.04 --vol-of-vol 0.3 --correlation 0"
    assert "--dividend-model does not apply" in run(f"{line} {heston}").err
