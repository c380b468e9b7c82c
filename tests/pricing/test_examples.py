import pytest

from examples import american_with_dividends, first_price


def test_first_price():
    value, error = first_price.main()
    assert value == pytest.approx(4.52964095, abs=1e-8)
    assert error < 1e-8


def test_american_with_dividends_without_a_skew_implies_its_own_vol():
    quote, vol = american_with_dividends.main(skew=0.0)
    assert quote.value == pytest.approx(6.4726, abs=2e-4)  # QuantLib's finite differences, 1600 × 3600
    assert vol == pytest.approx(0.15, abs=1e-5)
