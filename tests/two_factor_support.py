"""Contracts, meshes and right values that the two-factor tests share."""

import math

import numpy as np
import oracle
import QuantLib as ql
import skfem
from scipy.spatial import Delaunay
from scipy.special import ndtr

import fembs

# BENCHOP's problems 6 and 4 (von Sydow et al. 2015).
PAIR = fembs.TwoAssets(rate=0.03, vols=(0.15, 0.15), correlation=0.5)
EXCHANGE = fembs.Option(fembs.Spread(fembs.Call(0)), maturity=1.0)
PAIRS = np.array([(100, 90), (100, 100), (100, 110), (90, 100), (110, 100)], dtype=float)
HESTON = fembs.Heston(rate=0.03, v0=0.0225, kappa=2, theta=0.0225, vol_of_vol=0.25, correlation=-0.5)
CALL = fembs.Option(fembs.Call(100), maturity=1.0)

UNEVEN = fembs.TwoAssets(rate=0.05, vols=(0.2, 0.3), correlation=0.4, dividend_yields=(0.08, 0.02))
NOT_FELLER = fembs.Heston(rate=0.0, v0=0.114, kappa=2.58, theta=0.043, vol_of_vol=1, correlation=-0.36)


def shuffled_mesh(count, box, seed=0):
    """Delaunay triangles on a jittered grid, with vertices, cells and corners all in random order."""
    rng = np.random.default_rng(seed)
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, count + 1)] * 2), axis=-1).reshape(-1, 2)
    points += (points % 1 != 0) * rng.uniform(-0.25, 0.25, points.shape) / count
    points = rng.permutation(points)
    cells = rng.permuted(rng.permutation(Delaunay(points).simplices), axis=1)
    low, high = np.transpose(box)
    return fembs.Mesh(low + points * (high - low), cells)


def conditional_price(option, model, spots, points=20_001):
    """A European basket or spread: Black's formula for the first asset, integrated over the second."""
    (a, b), inner = option.payoff.shares(1, 1), option.payoff.payoff
    first, second = np.array(model.vols) * math.sqrt(option.maturity)
    forwards, rho = spots * np.exp(model.carries * option.maturity), model.correlation
    z, step = np.linspace(-10, 12, points, retstep=True)
    other = b * forwards[1] * np.exp(second * z - second**2 / 2)
    own = a * forwards[0] * np.exp(rho * first * z - (rho * first) ** 2 / 2)
    deviation, (cash, shares) = first * math.sqrt(1 - rho**2), inner.line
    d2 = np.log(own / np.maximum(inner.strike - other, 1e-200)) / deviation - deviation / 2
    values = (cash + shares * other) * ndtr(inner.side * d2) + shares * own * ndtr(
        inner.side * (d2 + deviation)
    )
    return (
        math.exp(-model.rate * option.maturity) * step * values @ np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    )


def ratio_model(model):
    """The one-factor model of S1 with S2 for the unit of account, in which an exchange is a call."""
    first, second = model.dividend_yields
    vol = math.sqrt(model.covariance @ [1, -1] @ [1, -1])
    return fembs.BlackScholes(rate=second, dividend_yield=first, vol=vol)


def quantlib_heston(model, spot):
    """QuantLib's model, for a maturity of one year."""
    curves = oracle.flat_curve(model.rate), oracle.flat_curve(model.dividend_yield)
    numbers = model.v0, model.kappa, model.theta, model.vol_of_vol, model.correlation
    return ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(float(spot))), *numbers))


def quantlib_assets(model, spots):
    """QuantLib's two processes, for a maturity of one year."""
    return [
        oracle.process(fembs.BlackScholes(rate=model.rate, vol=vol, dividend_yield=paid), 1.0, spot)
        for vol, paid, spot in zip(model.vols, model.dividend_yields, spots, strict=True)
    ]


def quantlib_value(payoff, engine):
    """The price of a one-year European option by one of QuantLib's engines."""
    wrappers = {
        fembs.Spread: ql.SpreadBasketPayoff,
        fembs.BestOf: ql.MaxBasketPayoff,
        fembs.WorstOf: ql.MinBasketPayoff,
    }
    exercise = ql.EuropeanExercise(oracle.EXPIRY)
    if type(payoff) in wrappers:
        instrument = ql.BasketOption(wrappers[type(payoff)](oracle.payoff(payoff.payoff)), exercise)
    else:
        instrument = ql.VanillaOption(oracle.payoff(payoff), exercise)
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def shuffled_quads(count, box, seed=0):
    """A jittered grid, with vertices and cells in random order, and each cell turned or mirrored."""
    rng = np.random.default_rng(seed)
    grid = np.linspace(0, 1, count + 1)
    mesh = skfem.MeshQuad.init_tensor(grid, grid)
    points = mesh.p.T + (mesh.p.T % 1 != 0) * rng.uniform(-0.2, 0.2, mesh.p.T.shape) / count
    order = rng.permutation(len(points))
    cells = [np.roll(cell, rng.integers(4))[:: rng.choice([1, -1])] for cell in np.argsort(order)[mesh.t.T]]
    low, high = np.transpose(box)
    return fembs.Mesh(low + points[order] * (high - low), rng.permutation(cells))


def manufactured(model, a, b, speed=1.0):
    """V = sin(a x + b y) cos(speed (1 - t)), and the source that makes it a solution."""

    def exact(x, y, t):
        return np.sin(a * x + b * y) * np.cos(speed * (1 - t))

    def source(x, y, t):
        sin, cos = np.sin(a * x + b * y), np.cos(a * x + b * y)
        if isinstance(model, fembs.Heston):
            xi, drift = model.vol_of_vol, model.rate * x * a + model.kappa * (model.theta - y) * b
            spread = y * ((x * a) ** 2 + 2 * model.correlation * xi * x * a * b + (xi * b) ** 2)
        else:
            first, second = model.vols[0] * x * a, model.vols[1] * y * b
            drift = sum(
                (model.rate - q) * each for q, each in zip(model.dividend_yields, (x * a, y * b), strict=True)
            )
            spread = first**2 + 2 * model.correlation * first * second + second**2
        held = drift * cos - (spread / 2 + model.rate) * sin
        return -held * np.cos(speed * (1 - t)) - speed * sin * np.sin(speed * (1 - t))

    return exact, source


def growing_wave(model, a, b):
    """V = (1 - t) sin(a x + b y), and the source that makes it a solution."""
    wave, wave_source = manufactured(model, a, b, speed=0.0)

    def exact(x, y, t):
        return (1 - t) * wave(x, y, t)

    def source(x, y, t):
        return (1 - t) * wave_source(x, y, t) + wave(x, y, t)

    return exact, source


def manufactured_error(model, payoff, box, exact, source, space, **settings):
    solution = fembs.solve(
        fembs.Option(payoff, 1),
        model,
        space=space,
        source=source,
        boundary=fembs.Dirichlet(exact),
        **settings,
    )
    points = np.random.default_rng(0).uniform(*np.transpose(box), (4000, 2))
    return np.sqrt(np.mean((solution.profile(0.0).value(points) - exact(*points.T, 0.0)) ** 2))


def wave_errors(spaces, box, coordinates):
    """The errors of a manufactured wave under `UNEVEN`, in each space.

    Projecting a payoff of one's own costs more than the solve. So only the wave in log coordinates starts
    from one, and that in the spots grows linearly from a payoff of 0.
    """
    if coordinates == "log":
        exact, source = manufactured(UNEVEN, 0.05, 0.03)
        payoff = fembs.TwoAssetPayoff(lambda x, y: exact(x, y, 1.0))
    else:
        exact, source = growing_wave(UNEVEN, 0.05, 0.03)
        payoff = fembs.Basket(fembs.Put(0))
    settings = {"steps": 4, "coordinates": coordinates}
    return [manufactured_error(UNEVEN, payoff, box, exact, source, space, **settings) for space in spaces]


class WithIdleFactor(fembs.Model):
    """Black-Scholes at a rate of 5% and a vol of 25%, with a second factor that no price depends on."""

    bounds = ((0, None), (None, None))
    correlation = 0.3

    def __init__(self, dividends=()):
        self.dividends = dividends

    def coefficients(self, s, y, t):
        return (0.05 * s, -y), (0.25 * s, 0.3), 0.05
