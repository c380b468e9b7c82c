"""The options that describe a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from typer import Option as Flag

from ..contracts.dividend import Dividend, parse_dividend
from ..contracts.two_asset_payoffs import PAIR_PAYOFFS
from ..errors import InputError
from ..models.black_scholes.model import DIVIDEND_MODELS, BlackScholes
from ..pde.model import Model
from ..util import checks
from .values import (
    defined_in_file,
    names_a_table,
    number_or_function,
    numbers,
    of_named_kind,
    public,
    rate_or_curve,
    vol_or_surface,
)

_VOL = "X|FILE.json|FILE.py:NAME"
RATE_FORMS = "X|FILE.csv|FILE.py:NAME"
_RATE_HELP = (
    "The continuous rate (3% is 0.03), a function f(t), or a curve: a table with the columns time, and "
    "zero_rate or discount."
)
_JUMPS = {"merton": "MertonJumps", "kou": "KouJumps", "cgmy": "CGMYJumps"}
_NONLINEAR_VOLS = {"uncertain": "UncertainVol", "leland": "Leland", "barles-soner": "BarlesSoner"}
_VOL_HELP = (
    "The volatility (20% is 0.2), a surface from fembs fit, a function f(spot, t), or a pair X,Y. Or one "
    "that depends on gamma: uncertain:LOW,HIGH, leland:VOL,NUMBER or barles-soner:VOL,A; add side=lower to "
    "the first two for the buyer."
)
_JUMPS_HELP = (
    "merton:INTENSITY,MEAN,SD, kou:INTENSITY,P_UP,ETA_UP,ETA_DOWN or cgmy:C,G,M,Y, with or without NAME= "
    "before each; or FILE.py:NAME of a density."
)
# Each model's name in messages, the flags that it needs, and those that it may take besides.
_BLACK_SCHOLES = "Black-Scholes", "rate vol", "dividend_yield dividend dividend_model jumps"
_TWO_ASSETS = "two assets", "rate vol correlation", "dividend_yield"
_HESTON = (
    "the Heston model",
    "rate v0 kappa long_variance vol_of_vol correlation",
    "dividend_yield dividend jumps leverage",
)
_SABR = "the SABR model", "rate alpha beta vol_of_vol correlation", ""
_OWN = "a model from --model", "", ""
_PARAMETERS = list(
    dict.fromkeys(" ".join(" ".join(each[1:]) for each in (_BLACK_SCHOLES, _HESTON, _SABR)).split())
)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The flags that describe a model, before they are checked."""

    rate: Annotated[str | None, Flag(metavar=RATE_FORMS, help=_RATE_HELP)] = None
    vol: Annotated[str | None, Flag(metavar=_VOL, help=_VOL_HELP)] = None
    dividend_yield: Annotated[
        str | None,
        Flag(
            metavar=RATE_FORMS, help="The continuous yield, given like the rate, or a pair X,Y. [default: 0]"
        ),
    ] = None
    dividend: Annotated[
        list[str] | None,
        Flag(metavar="TIME:AMOUNT", help="A dividend, such as 0.5:1.2 or 0.5:3%; repeat for more."),
    ] = None
    dividend_model: Annotated[
        str | None,
        Flag(
            metavar="|".join(DIVIDEND_MODELS),
            help="What has the volatility: the spot, or the spot less the present value of the cash "
            "dividends up to maturity. [default: spot]",
        ),
    ] = None
    jumps: Annotated[str | None, Flag(metavar="KIND:X,...", help=_JUMPS_HELP)] = None
    model_file: Annotated[
        str | None,
        Flag(
            "--model",
            metavar="FILE.py:NAME",
            help="A model of your own, such as a Diffusion, in place of --rate and --vol.",
        ),
    ] = None
    on: Annotated[str | None, Flag(help=f"Two assets: the payoff is on their {', '.join(PAIR_PAYOFFS)}.")] = (
        None
    )
    correlation: Annotated[
        float | None, Flag(help="Of the two assets, or of the spot and its variance or vol.")
    ] = None
    v0: Annotated[float | None, Flag(help="Heston: today's variance, in place of --vol.")] = None
    kappa: Annotated[float | None, Flag(help="Heston: the speed of mean reversion.")] = None
    long_variance: Annotated[float | None, Flag(help="Heston: the long-run variance, theta.")] = None
    leverage: Annotated[
        str | None,
        Flag(metavar="FILE.py:NAME", help="Heston: a function f(spot, t) that multiplies the vol."),
    ] = None
    alpha: Annotated[float | None, Flag(help="SABR: today's volatility, in place of --vol.")] = None
    beta: Annotated[float | None, Flag(help="SABR: the power of the forward, from 0 to 1.")] = None
    vol_of_vol: Annotated[
        float | None, Flag(help="The volatility of Heston's variance, or of SABR's vol.")
    ] = None

    def _check_flags(self, model: str, needed: str, optional: str) -> None:
        given = [name for name in _PARAMETERS if getattr(self, name) not in (None, [])]
        if self.dividend_yield == "0":
            given.remove("dividend_yield")
        if extra := [name for name in given if name not in f"{needed} {optional}".split()]:
            raise InputError(f"{_flag(extra[0])} does not apply to {model}; leave it out")
        if missing := [_flag(name) for name in needed.split() if name not in given]:
            raise InputError(f"for {model}, also give {', '.join(missing)}")

    @cached_property
    def own_model(self) -> Model | None:
        """The model that --model names. Its file is run once."""
        if self.model_file is None:
            return None
        self._check_flags(*_OWN)
        found = defined_in_file("--model", self.model_file, "FILE.py:NAME of a model")
        if isinstance(found, type) and issubclass(found, Model):
            try:
                found = found()
            except TypeError as error:
                raise InputError(
                    f"--model names a class that needs arguments ({error}); name an instance"
                ) from error
        checks.instance(
            f"--model {self.model_file}", found, Model, "Diffusion(drift=..., vol=..., discount=...)"
        )
        return found

    def model(self) -> Model:
        """Return your own model, two assets with --on, SABR or Heston by its flags, or Black-Scholes."""
        if self.own_model is not None:
            return self.own_model
        if self.rate is None:
            raise InputError("--rate is missing; give it, such as --rate 0.03, or a --model of your own")
        rate = rate_or_curve("--rate", self.rate)
        if self.on is not None:
            return self._two_assets(rate)
        if self.alpha is not None or self.beta is not None:
            self._check_flags(*_SABR)
            return public("SABR")(rate=rate, **self._values("alpha beta vol_of_vol correlation"))
        if any(
            value is not None for value in self._values("v0 kappa long_variance vol_of_vol leverage").values()
        ):
            return self._heston(rate)
        if self.correlation is not None:
            raise InputError(
                "--correlation needs two assets (--on) or the Heston model (--v0), or SABR (--alpha)"
            )
        if self.vol is None:
            raise InputError("--vol is missing; give it, such as --vol 0.2, or the Heston model's --v0")
        vol = of_named_kind("--vol", self.vol, _NONLINEAR_VOLS) or vol_or_surface("--vol", self.vol)
        dividend_model = checks.choice("--dividend-model", self.dividend_model or "spot", DIVIDEND_MODELS)
        return BlackScholes(rate=rate, vol=vol, dividend_model=dividend_model, **self._dividends_and_jumps())

    def _values(self, names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names.split()}

    def _dividends_and_jumps(self) -> dict[str, Any]:
        """Return the yield, the dividends and the jumps."""
        dividends: list[Dividend] = [parse_dividend("--dividend", text) for text in self.dividend or ()]
        return {
            "dividend_yield": rate_or_curve("--dividend-yield", self.dividend_yield or "0"),
            "dividends": dividends,
            "jumps": None if self.jumps is None else _jumps(self.jumps),
        }

    def _heston(self, rate: Any) -> Model:
        self._check_flags(*_HESTON)
        leverage = None if self.leverage is None else number_or_function("--leverage", self.leverage)
        arguments = {"theta": self.long_variance, "leverage": leverage, **self._dividends_and_jumps()}
        return public("Heston")(rate=rate, **self._values("v0 kappa vol_of_vol correlation"), **arguments)

    def _two_assets(self, rate: Any) -> Model:
        self._check_flags(*_TWO_ASSETS)
        text = self.dividend_yield or "0"
        if text.count(",") < 2 and (".py:" in text or any(map(names_a_table, text.split(",")))):
            yields: list[Any] = [rate_or_curve("--dividend-yield", part) for part in text.split(",")]
        else:
            yields = numbers("--dividend-yield", text, 2, shared=True)
        vols = numbers("--vol", self.vol or "", 2, shared=True)
        return public("TwoAssets")(
            rate=rate, vols=vols, dividend_yields=(yields * 2)[:2], **self._values("correlation")
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _jumps(text: str) -> object:
    from ..models.jumps.base import JumpLaw

    if (law := of_named_kind("--jumps", text, _JUMPS)) is not None:
        return law
    found = defined_in_file(
        "--jumps", text, f"{', '.join(_JUMPS)} with its numbers, or FILE.py:NAME of a density"
    )
    if not (isinstance(found, JumpLaw) or callable(found)):
        raise InputError(f"--jumps names {text}, which is neither a density nor a law of jumps")
    return found if isinstance(found, JumpLaw) else public("Jumps")(found)
