"""Seeded contracts with awkward functions, and their right values from outside the package.

Most rest on a change of time. If r, q and σ² are constants times one speed c(t), the contract is worth what
it is under those constants with the maturity ∫ c dt, whatever its exercise rights and barriers.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import finite_differences
import numpy as np
import oracle
import references
from scipy.special import erf, ndtr

import fembs
from fembs import American, Barrier, BlackScholes, Call, CashCall, Option, Payoff, Put


class Case(NamedTuple):
    label: str
    option: Option
    model: BlackScholes
    spot: float
    tol: float
    right: float
    uncertainty: float


class Outcome(NamedTuple):
    """The true error, less the right value's uncertainty, and what `price` said of it."""

    error: float
    estimate: float
    raised: bool


def outcome(case):
    try:
        quote, raised = fembs.price(case.option, case.model, spot=case.spot, tol=case.tol), False
    except fembs.ToleranceNotReached as failure:
        quote, raised = failure.quote, True
    return Outcome(max(abs(quote.value - case.right) - case.uncertainty, 0), quote.error, raised)


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


class Speed(NamedTuple):
    """A positive function of time, and its integral to the maturity."""

    at: Callable
    total: float


def bumps(rng, maturity):
    count = rng.integers(1, 5)
    dates = rng.uniform(0, maturity, count)
    widths = maturity * np.exp(rng.uniform(math.log(1e-4), math.log(0.03), count))
    heights = np.minimum(rng.uniform(0.02, 0.4, count) * maturity / widths, 400)
    areas = (
        heights * widths * math.sqrt(math.pi) / 2 * (erf((maturity - dates) / widths) + erf(dates / widths))
    )
    return Speed(
        lambda t: (
            1 + sum(h * np.exp(-(((t - d) / w) ** 2)) for h, d, w in zip(heights, dates, widths, strict=True))
        ),
        maturity + areas.sum(),
    )


def seasons(rng, maturity):
    frequency = 2 * math.pi * rng.choice([1, 2, 4, 8, 12, 16, 52]) / rng.choice([1, maturity])
    depth, phase = rng.uniform(0.3, 0.98), rng.choice([0, rng.uniform(0, 7)])
    swing = (math.sin(frequency * maturity + phase) - math.sin(phase)) / frequency
    return Speed(lambda t: 1 + depth * np.cos(frequency * t + phase), maturity + depth * swing)


def steps(rng, maturity):
    """A few pillars, one short event, or a quiet weekend in every week."""
    kind = rng.integers(3)
    if kind == 0:
        dates = np.sort(rng.uniform(0, maturity, rng.integers(1, 13)))
        levels = np.exp(rng.uniform(-2, 1, len(dates) + 1))
    elif kind == 1:
        width = maturity * between(rng, 1 / 3900, 1 / 100)
        dates = rng.uniform(0, maturity - width) + np.array([0, width])
        levels = np.array([1, rng.uniform(10, 200), 1])
    else:
        dates = (7 * np.arange(min(math.ceil(maturity * 53), 110))[:, None] + [3, 5]).ravel() / 365
        dates = dates[dates < maturity]
        levels = np.resize([1.3, rng.choice([0, 0.1])], len(dates) + 1)
    return Speed(lambda t: levels[np.searchsorted(dates, t)], levels @ np.diff([0, *dates, maturity]))


def steep_start(rng, maturity):
    """A power of t that is infinite at 0, as in rough volatility, or a fast decay from today."""
    if rng.integers(2):
        power = rng.uniform(0.15, 0.9)
        return Speed(lambda t: power * (t / maturity) ** (power - 1), maturity)
    decay, height = maturity * between(rng, 1e-5, 0.05), between(rng, 1, 15)
    return Speed(
        lambda t: 1 + height * np.exp(-t / decay), maturity - height * decay * math.expm1(-maturity / decay)
    )


def noise(rng, maturity):
    """A curve that is differenced, held in single precision, or has noise in its seventh to twelfth digit."""
    kind = rng.integers(3)
    if kind == 0:
        pillars = np.array([0, *np.sort(rng.uniform(0, 0.98 * maturity, 5)), 2 * maturity])
        totals, step = (
            np.append(0, np.cumsum(rng.uniform(0.5, 1.5, 6) * np.diff(pillars))),
            between(rng, 1e-7, 1e-4),
        )

        def mean(start):
            points = np.unique(np.clip(pillars, start, start + step))
            return np.trapezoid(np.interp(points, pillars, totals), points) / np.ptp(points)

        return Speed(
            lambda t: (np.interp(t + step, pillars, totals) - np.interp(t, pillars, totals)) / step,
            mean(maturity) - mean(0),
        )
    clean, size = (bumps, seasons)[rng.integers(2)](rng, maturity), between(rng, 1e-12, 1e-7)
    if kind == 1:
        return Speed(lambda t: np.float32(clean.at(t)).astype(float), clean.total)
    return Speed(lambda t: clean.at(t) * (1 + size * np.sin(1e13 * t)), clean.total)


def _market(rng):
    """Return a strike, a maturity, a constant model, a spot and a tolerance."""
    strike, maturity, vol = between(rng, 1, 1000), between(rng, 0.05, 5), between(rng, 0.08, 0.6)
    model = BlackScholes(
        rate=rng.uniform(0.002, 0.08), vol=vol, dividend_yield=rng.choice([0, rng.uniform(0, 0.08)])
    )
    spot = strike * math.exp(vol * math.sqrt(maturity) * rng.uniform(-1, 1) * rng.choice([0, 1, 1, 2, 4]))
    return strike, maturity, model, spot, strike * rng.choice([1e-3, 1e-4, 1e-5, 1e-6, 1e-6, 1e-6])


def _time_changed(model, speed):
    return BlackScholes(
        rate=lambda t: model.rate * speed.at(t),
        dividend_yield=(lambda t: model.dividend_yield * speed.at(t)) if model.dividend_yield else 0.0,
        vol=lambda spot, t: model.vol * np.sqrt(speed.at(t)),
    )


def in_time(profile):
    """Make the cases of one kind of speed."""

    def make(rng, american):
        strike, maturity, model, spot, tol = _market(rng)
        speed, kind = profile(rng, maturity), (Call, Put)[rng.integers(2)]
        if american:
            option = Option(kind(strike), maturity, exercise=American())
            right = oracle.american(
                dataclasses.replace(option, maturity=speed.total), model, spot, oracle.FINEST
            )
            return option, _time_changed(model, speed), spot, tol, right, 2e-9 * strike
        if rng.integers(4) == 0:
            level = max(spot, strike) * math.exp(model.vol * math.sqrt(maturity) * rng.uniform(0.2, 2))
            barrier = Barrier(upper=level, knock=("in", "out")[rng.integers(2)], rebate=strike / 100)
            option = Option(kind(strike), maturity, barrier=barrier)
            right = oracle.barrier(dataclasses.replace(option, maturity=speed.total), model, spot)
            return option, _time_changed(model, speed), spot, tol, right, 2e-9 * strike
        # Without exercise only the integrals matter, so each coefficient may have a speed of its own.
        speeds = [
            profile(rng, maturity) if awkward else None
            for awkward in rng.permutation([1, rng.integers(2), 0])
        ]
        given, means = {}, {}
        for name, own in zip(("rate", "dividend_yield", "vol"), speeds, strict=True):
            level = getattr(model, name) or 0.02
            share = own.total / maturity if own else 1
            means[name] = level * (math.sqrt(share) if name == "vol" else share)
            given[name] = (
                getattr(_time_changed(BlackScholes(**{"rate": 0, "vol": 0, name: level}), own), name)
                if own
                else level
            )
        option = Option(CashCall(strike, strike / 10) if rng.integers(4) == 0 else kind(strike), maturity)
        right = oracle.european(option, BlackScholes(**means), spot).NPV()
        return option, BlackScholes(**given), spot, tol * rng.choice([1, 0.01]), right, 2e-9 * strike

    return make


def zero_crossings(rng, american):
    strike, maturity, model, spot, tol = _market(rng)
    kind, date, height = (
        (Call, Put)[rng.integers(2)],
        rng.uniform(0.1, 0.9) * maturity,
        rng.uniform(-0.04, 0.04),
    )
    if rng.integers(2):
        curve, mean = (lambda t: height * np.sign(t - date)), height * (1 - 2 * date / maturity)
    else:
        curve, mean = (lambda t: height * (t - date) / maturity), height * (0.5 - date / maturity)
    other = rng.choice([0, rng.uniform(-0.01, 0.03)])
    names = ("rate", "dividend_yield")[:: 1 if kind is Put else -1]
    crossing = BlackScholes(vol=model.vol, **dict(zip(names, (curve, other), strict=True)))
    spot *= rng.choice([1, 0.5, 0.1]) ** -kind.side
    option = Option(kind(strike), maturity, exercise=American() if american else None)
    if american:
        width = model.vol * math.sqrt(maturity) + 0.02 * maturity
        return (
            option,
            crossing,
            spot,
            tol,
            *finite_differences.call_or_put(option, crossing, spot, width, [date]),
        )
    flat = BlackScholes(vol=model.vol, **dict(zip(names, (mean, other), strict=True)))
    return option, crossing, spot, tol, oracle.european(option, flat, spot).NPV(), 1e-12 * strike


def ssvi_variances(k, theta, correlation, eta):
    """Return the total variance of a power-law SSVI surface, and Dupire's variance per unit of θ.

    The surface is that of Gatheral and Jacquier, "Arbitrage-free SVI volatility surfaces" (2014).
    """
    z = eta * k / np.sqrt(theta * (1 + theta))
    root = np.hypot(z + correlation, math.sqrt(1 - correlation**2))
    shape, slope, bend = (
        1 + correlation * z + root,
        correlation + (z + correlation) / root,
        (1 - correlation**2) / root**3,
    )
    growth = (shape - z * slope * (1 + 2 * theta) / (2 + 2 * theta)) / 2
    scale = eta**2 / (1 + theta)
    density = (
        (1 - z * slope / shape / 2) ** 2 - scale * slope**2 * (1 / shape + theta / 8) / 8 + scale * bend / 4
    )
    return theta * shape / 2, growth / density


def ssvi(rng, american):
    """An American call without a yield is the European one, though `price` cannot tell from a function."""
    start, maturity, model, _, tol = _market(rng)
    terms, rate = (rng.uniform(-0.7, 0.2), rng.uniform(0.3, 1.0)), rng.choice([0, model.rate])

    def vol(spot, t):
        k = np.log(spot / start) - rate * t
        return model.vol * np.sqrt(ssvi_variances(k, model.vol**2 * t, *terms)[1])

    k = model.vol * math.sqrt(maturity) * rng.choice([0, rng.uniform(-1.5, 1.5)])
    strike, kind = start * math.exp(k + rate * maturity), Call if american else (Call, Put)[rng.integers(2)]
    implied = math.sqrt(ssvi_variances(k, model.vol**2 * maturity, *terms)[0] / maturity)
    right = references.black_scholes(kind.side, start, strike, maturity, rate, implied)
    option = Option(kind(strike), maturity, exercise=American() if american else None)
    return option, BlackScholes(rate=lambda t: rate, vol=vol), start, tol, right, 1e-12 * start


def tiles(rng, american):
    """Constant on rectangles, with other strikes for each expiry."""
    strike, maturity, model, spot, tol = _market(rng)
    dates, deviation = np.sort(rng.uniform(0, maturity, rng.integers(0, 5))), model.vol * math.sqrt(maturity)
    knots = strike * np.exp(deviation * np.sort(rng.uniform(-2, 2, (len(dates) + 1, rng.integers(1, 7)))))
    levels = model.vol * np.exp(rng.uniform(-0.6, 0.4, (len(knots), knots.shape[1] + 1)))

    def vol(spot, t):
        period = np.searchsorted(dates, t)
        return levels[period, sum(spot > column[period] for column in knots.T)]

    option = Option((Call, Put)[rng.integers(2)](strike), maturity, exercise=American() if american else None)
    tiled = dataclasses.replace(model, vol=vol)
    right = finite_differences.call_or_put(option, tiled, spot, 1.3 * deviation, dates, knots.ravel())
    return option, tiled, spot, tol, *right


def narrow_payoffs(rng, american):
    """A range, a butterfly or a smooth spike, with no kink declared."""
    centre, maturity, model, _, tol = _market(rng)
    model, deviation = dataclasses.replace(model, dividend_yield=0.0), model.vol * math.sqrt(maturity)
    spot, half = centre * math.exp(deviation * rng.uniform(0.1, 2)), deviation * between(rng, 5e-4, 0.05)
    low, high, height = centre * math.exp(-half), centre * math.exp(half), centre * rng.choice([0.01, 1])
    mean = math.log(spot) + (model.rate - model.vol**2 / 2) * maturity
    kind, discount = 0 if american else rng.integers(3), math.exp(-model.rate * maturity)
    if kind == 0:
        payoff = Payoff(lambda s: height * ((s > low) & (s < high)))
        right = height * discount * np.diff(ndtr((np.log([low, high]) - mean) / deviation))[0]
    elif kind == 1:
        middle, slope = (low + high) / 2, 2 * height / (high - low)
        payoff = Payoff(lambda s: np.maximum(height - slope * np.abs(s - middle), 0))
        calls = [
            references.black_scholes(1, spot, k, maturity, model.rate, model.vol) for k in (low, middle, high)
        ]
        right = slope * np.diff(calls, 2)[0]
    else:
        payoff, variance = (
            Payoff(lambda s: height * np.exp(-0.5 * (np.log(s / centre) / half) ** 2)),
            deviation**2 + half**2,
        )
        right = (
            height
            * discount
            * half
            / math.sqrt(variance)
            * math.exp(-0.5 * (math.log(centre) - mean) ** 2 / variance)
        )
    if american:
        right = height * references.one_touch_from_above(spot, high, maturity, model.rate, model.vol)
    option = Option(payoff, maturity, exercise=American() if american else None)
    return option, model, spot, tol, right, 1e-10 * centre


FAMILIES = {
    "bumps": in_time(bumps),
    "seasons": in_time(seasons),
    "steps": in_time(steps),
    "steep starts": in_time(steep_start),
    "noise": in_time(noise),
    "zero crossings": zero_crossings,
    "SSVI surfaces": ssvi,
    "tiles": tiles,
    "narrow payoffs": narrow_payoffs,
}


@functools.cache
def case(family, index):
    """Return a family's case. Even ones are European and odd ones American."""
    rng = np.random.default_rng([list(FAMILIES).index(family), index])
    return Case(family, *FAMILIES[family](rng, american=index % 2 == 1))


class GreekCase(NamedTuple):
    label: str
    option: Option
    model: BlackScholes
    spot: float
    vega: float
    rho: float


def _near_the_boundary(rng, option, model):
    """Return a spot from 0.02% to 2% off the exercise boundary, usually where the option is held."""
    side, strike = option.payoff.side, option.payoff.strike
    held, exercised = 0.0, 4.0
    for halving in range(16):
        middle = (held + exercised) / 2
        spot = strike * math.exp(side * middle)
        # The finest scheme is ten times slower, and only the last halvings come close enough to need it.
        scheme = oracle.FINEST if halving >= 11 else None
        if oracle.american(option, model, spot, scheme) > side * (spot - strike) + 1e-8 * strike:
            held = middle
        else:
            exercised = middle
    return strike * math.exp(side * (held - rng.choice([1, 1, 1, -1]) * between(rng, 2e-4, 0.02)))


def american_vega_and_rho(option, model, spot):
    """Differentiate QuantLib's price with steps too short to cross the boundary or r = 0."""

    centre = oracle.american(option, model, spot, oracle.FINEST)

    def slope(name, step):
        shifted = dataclasses.replace(model, **{name: getattr(model, name) + step})
        return (oracle.american(option, shifted, spot, oracle.FINEST) - centre) / step

    def derivative(name):
        forward, backward = slope(name, 1e-7), slope(name, -1e-7)
        if abs(forward - backward) <= max(2e-4 * abs(forward), 1e-4):
            return (forward + backward) / 2
        # QuantLib's adaptive quadrature now and then spoils one price.
        others = [(slope(name, step) + slope(name, -step)) / 2 for step in (5e-8, 2e-7)]
        return np.median([(forward + backward) / 2, *others])

    vega, rho = derivative("vol"), derivative("rate")
    if model.rate == 0 and option.payoff.side < 0:
        # The premium is o(r), but only by a logarithm, so no difference across 0 would do.
        rho = oracle.european(option, model, spot).rho() * option.maturity
    return vega, rho


def greek_case(index):
    """Return an American option with QuantLib's vega and rho. Odd ones can only take the general march."""
    rng = np.random.default_rng([len(FAMILIES), index])
    label = ("anywhere", "near the boundary", "anywhere", "at a low rate")[index // 4 % 4]
    maturity, vol, kind = between(rng, 0.1, 3), between(rng, 0.1, 0.5), (Put, Put, Call)[rng.integers(3)]
    rate, dividend_yield = (
        rng.uniform(0.01, 0.08),
        rng.uniform(0.02, 0.08) * (kind is Call or rng.integers(2)),
    )
    option = Option(kind(100), maturity, exercise=American())
    spot = 100 * math.exp(vol * math.sqrt(maturity) * rng.uniform(-1.5, 1.5))
    if label == "at a low rate":
        rate, dividend_yield = (
            rng.choice([0, 1, 1, 1, -1]) * between(rng, 1e-4, 3e-3),
            dividend_yield * (kind is Call),
        )
    model = BlackScholes(rate=rate, vol=vol, dividend_yield=dividend_yield)
    if label == "near the boundary":
        spot = _near_the_boundary(rng, option, model)

    greeks = american_vega_and_rho(option, model, spot)
    if index % 4 == 1:
        option = dataclasses.replace(option, payoff=Payoff(option.payoff, kinks=[100]))
    elif index % 4 == 3:
        model = dataclasses.replace(model, rate=lambda t: rate, vol=lambda spot, t: vol)
    return GreekCase(label, option, model, spot, *greeks)


def greek_errors(case):
    """Return the errors of vega and rho, as shares of 0.2% or of 1e-3, whichever is larger."""
    quote = fembs.price(case.option, case.model, spot=case.spot, greeks=("vega", "rho"))
    pairs = (quote.vega, case.vega), (quote.rho, case.rho)
    return [abs(ours - right) / max(0.002 * abs(right), 1e-3) for ours, right in pairs]
