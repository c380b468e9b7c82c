"""`Curve`: its values, its checks and its CSV file, and prices under it."""

import math
import pickle

import numpy as np
import oracle
import pytest
import QuantLib as ql

import fembs
from fembs import AccuracyWarning, American, Barrier, BlackScholes, Call, Curve, InputError, Option, Put
from fembs.io.curves import read_curve

DAYS = np.array([30, 90, 180, 270, 720])
CURVE = Curve(DAYS / 360, zero_rates=[0.01, 0.018, 0.03, 0.028, 0.04])
YIELDS = Curve([0.5, 1], discounts=[0.995, 0.98])
MODEL = BlackScholes(rate=CURVE, dividend_yield=YIELDS, vol=0.25)
PUT = Option(Put(100), 1.0)


def quantlib_curve(curve):
    dates = [oracle.TODAY + round(360 * t) for t in (0, *curve.times)]
    discounts = curve.discounts or np.exp(-np.multiply(curve.times, curve.zero_rates))
    made = ql.DiscountCurve(dates, [1.0, *discounts], oracle.DAYS)
    made.enableExtrapolation()
    return ql.YieldTermStructureHandle(made)


def quantlib_process(model):
    flat = oracle.process(BlackScholes(rate=0, vol=model.vol), 1.0, 100)
    curves = quantlib_curve(model.dividend_yield), quantlib_curve(model.rate)
    return ql.BlackScholesMertonProcess(flat.stateVariable(), *curves, flat.blackVolatility())


def mean_rates(model):
    return BlackScholes(rate=model.rate.zero_rate(1), dividend_yield=YIELDS.zero_rate(1), vol=model.vol)


@pytest.mark.parametrize("curve", [CURVE, YIELDS])
def test_a_curve_is_quantlibs_log_linear_one(curve):
    times, theirs = np.array([0.01, 0.3, 0.6, 1.7, 9.0]), quantlib_curve(curve)
    assert curve.discount(times) == pytest.approx([theirs.discount(t) for t in times], rel=1e-12)
    zero_rates = [theirs.zeroRate(t, ql.Continuous).rate() for t in times]
    assert curve.zero_rate(times) == pytest.approx(zero_rates, abs=1e-12)
    assert curve(times) == pytest.approx([theirs.forwardRate(t, t, ql.Continuous).rate() for t in times])
    assert (curve.discount(0), curve.zero_rate(0)) == (1.0, pytest.approx(curve(0)))


def test_a_curve_is_a_value():
    same = Curve(np.array([0.5, 1]), discounts=(0.995, 0.98))
    assert len({YIELDS, same, pickle.loads(pickle.dumps(YIELDS)), CURVE}) == 2
    assert repr(same) == "Curve((0.5, 1.0), discounts=(0.995, 0.98))"
    assert Curve([0, 0.5, 1], discounts=[1, 0.995, 0.98]).discount(0.7) == same.discount(0.7)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([1], {}, "either zero_rates= or discounts="),
        ([1], {"zero_rates": [0.01], "discounts": [0.99]}, "not both"),
        ([1, 2], {"zero_rates": [0.01]}, "2 times but 1 zero_rates"),
        ([2, 1], {"zero_rates": [0.01, 0.02]}, "must increase"),
        ([1, 1], {"zero_rates": [0.01, 0.02]}, "time 1 twice"),
        ([-1, 1], {"zero_rates": [0.01, 0.02]}, "at least 0"),
        ([0], {"discounts": [1]}, "only time is 0"),
        ([0, 1], {"discounts": [0.99, 0.98]}, "at time 0 must be 1"),
        ([1], {"discounts": [0]}, "greater than 0"),
        ([1], {"zero_rates": [math.nan]}, "finite"),
        ([], {"zero_rates": []}, "one number or more"),
        (range(10**12), {"zero_rates": [0.01]}, "up to 20,000 times"),
    ],
)
def test_bad_pillars_are_refused(times, values, message):
    with pytest.raises(InputError, match=message):
        Curve(times, **values)


def test_percentages_draw_a_warning_and_a_curve_is_no_vol():
    with pytest.warns(AccuracyWarning, match="3% is 0.03"):
        Curve([1], zero_rates=[3])
    with pytest.warns(AccuracyWarning, match="0.97"):
        Curve([10], discounts=[70])
    with pytest.raises(InputError, match="vol cannot be a Curve"):
        BlackScholes(rate=0, vol=CURVE)


def test_a_european_and_its_greeks_are_quantlibs():
    theirs = ql.VanillaOption(oracle.payoff(PUT.payoff), ql.EuropeanExercise(oracle.EXPIRY))
    theirs.setPricingEngine(ql.AnalyticEuropeanEngine(quantlib_process(MODEL)))
    quote = fembs.price(PUT, MODEL, spot=100, tol=1e-8, greeks=("vega", "rho"))
    for ours in (quote, fembs.closed_form(PUT, MODEL, spot=100)):
        assert ours.value == pytest.approx(theirs.NPV(), abs=1e-8)
        assert (ours.delta, ours.vega, ours.rho) == pytest.approx(
            (theirs.delta(), theirs.vega(), theirs.rho())
        )
    later = fembs.closed_form(PUT, MODEL, spot=100, t=1e-6).value
    assert quote.theta == pytest.approx((later - theirs.NPV()) / 1e-6, rel=1e-5)


@pytest.mark.parametrize("rate", [CURVE, Curve([0.25, 0.5, 1], zero_rates=[-0.01, 0.0, 0.03])])
def test_an_american_is_quantlibs(rate):
    model = BlackScholes(rate=rate, dividend_yield=YIELDS, vol=0.25)
    theirs = ql.VanillaOption(oracle.payoff(PUT.payoff), ql.AmericanExercise(oracle.TODAY, oracle.EXPIRY))
    values = []
    for steps in (360, 720):
        theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(quantlib_process(model), steps, 800))
        values.append(theirs.NPV())
    ours = fembs.price(Option(Put(100), 1.0, exercise=American()), model, spot=100)
    assert ours.value == pytest.approx(2 * values[1] - values[0], abs=3e-4)


@pytest.mark.parametrize(
    "rate",
    [
        Curve(np.arange(1, 366) / 365, zero_rates=0.02 + 0.02 * np.sqrt(np.arange(1, 366) / 365)),
        Curve([0.5, 0.5 + 1e-13, 1 - 1e-13, 1, 2], zero_rates=[0.02, 0.03, 0.03, 0.04, 0.05]),
        Curve([0.1], zero_rates=[0.03]),
    ],
    ids=["daily", "steps", "one pillar"],
)
def test_time_steps_take_in_the_whole_integral(rate):
    """The barrier is out of reach, and serves only to call the engine that steps through the pillars."""
    model = BlackScholes(rate=rate, dividend_yield=YIELDS, vol=0.25)
    quote = fembs.price(Option(Put(100), 1.0, barrier=Barrier(upper=400)), model, spot=100, greeks="rho")
    exact = oracle.european(PUT, mean_rates(model), 100)
    assert abs(quote.value - exact.NPV()) <= quote.error
    assert quote.rho == pytest.approx(exact.rho(), rel=1e-6)


def test_other_models_take_a_curve():
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.04, "vol_of_vol": 0.3, "correlation": -0.5}
    curved, flat = (fembs.Heston(rate=rate, **heston) for rate in (CURVE, CURVE.zero_rate(1)))
    exact = fembs.closed_form(PUT, flat, spot=100).value
    assert fembs.price(PUT, curved, spot=100).value == pytest.approx(exact, abs=1e-3)
    # This turn of the year is too short for sampling to find.
    turn = Curve([0.4, 0.40001, 1], discounts=[1, 0.99, 0.99])
    normal = fembs.price(PUT, fembs.Diffusion(drift=0, vol=20, discount=turn), spot=100)
    assert abs(normal.value - 0.99 * 20 / math.sqrt(2 * math.pi)) <= normal.error


def test_a_book_takes_a_curve_for_a_column_or_for_a_cell():
    book = {"payoff": "call", "spot": 100, "strike": [90, 110], "maturity": 1, "vol": 0.25}
    exact = [oracle.european(Option(Call(K), 1), mean_rates(MODEL), 100).NPV() for K in book["strike"]]
    for rate in (CURVE, [CURVE, CURVE.zero_rate(1)]):
        priced = fembs.price_book(book | {"rate": rate, "dividend_yield": YIELDS})
        assert priced["value"] == pytest.approx(exact, abs=1e-4)


def test_a_saved_solution_keeps_its_curves(tmp_path):
    solution = fembs.solve(PUT, MODEL, space=fembs.FiniteElements(cells=16), steps=12)
    solution.save(tmp_path / "put.h5")
    loaded = fembs.load(tmp_path / "put.h5")
    assert (loaded.model, loaded.theta(95)) == (MODEL, solution.theta(95))
    assert loaded.value(100) == pytest.approx(oracle.european(PUT, mean_rates(MODEL), 100).NPV(), abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "time,zero_rate\n0.2,0.03\n2,0.035\n",
        "My curve\n\nMaturity (years);Zero rate (%)\n2;3,5\n0,2;3\n",
        "days,strike,zero_rate\n73,90,3%\n73,100,3%\n730,90,3.5%\n",
    ],
)
def test_a_curve_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text, encoding="utf-16")
    assert read_curve(tmp_path / "curve.csv") == Curve([0.2, 2], zero_rates=[0.03, 0.035])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,rate\n1,0.03\n", "a column zero_rate or discount"),
        ("time,discount\n", "no rows"),
        ("time,discount\n1,0.9\n2,\n", "line 3, discount is missing"),
        ("time,discount\n1Y,0.9\n", "line 2, time '1Y' is not a number"),
        ("time,discount\n1,0.9\n1,0.8\n", "lines 2 and 3 give different"),
        ("time,discount\n" + "1,0.9\n" * 20_001, "more than 20,000 rows"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curve(tmp_path / "curve.csv")


def test_the_command_takes_files_of_curves(run, tmp_path):
    (tmp_path / "q.csv").write_text("time,discount\n0.5,0.995\n1,0.98\n")
    line = "price put --strike 100 --maturity 1 --vol 0.25 --json --rate 0.03 --dividend-yield"
    exact = oracle.european(PUT, BlackScholes(rate=0.03, dividend_yield=-math.log(0.98), vol=0.25), 100)
    assert np.ravel(run(line, tmp_path / "q.csv").json["value"]) == pytest.approx([exact.NPV()], abs=1e-4)
    assert "cannot read" in run(line, tmp_path / "missing.csv").err
