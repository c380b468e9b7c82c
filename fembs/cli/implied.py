"""``fembs implied``."""

import dataclasses
from typing import Annotated

from typer import Option as Flag

from ..errors import InputError
from ..models.black_scholes.model import BlackScholes
from ..pricing.implied import implied_vol
from .contract import ContractOptions
from .output import AsJson, formatted, print_columns, print_json
from .signals import interruptibly
from .values import two_ends


def command(
    contract: ContractOptions,
    value: Annotated[list[float], Flag(help="The price to match; one for each spot.")],
    tol: Annotated[float | None, Flag(help="How closely the price must match, in money.")] = None,
    bracket: Annotated[
        str | None, Flag(metavar="LOW,HIGH", help="The vols to search between, which chooses among several.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the volatility at which a one-factor contract has a given price.

    \b
    Example:
      fembs implied put --strike 100 --maturity 1 --rate 0.03 --exercise american --spot 100 --value 4.82
    """  # noqa: D301
    if contract.vol is not None:
        raise InputError("--vol is what this command finds; leave it out")
    if contract.model_file is not None:
        raise InputError("the implied volatility is that of Black-Scholes, so --model does not apply")
    spots = contract.spots
    if len(spots) != len(value):
        raise InputError(
            f"there are {len(spots)} spots but {len(value)} values; give one --value for each --spot"
        )
    model = dataclasses.replace(contract, vol="0").model()
    if not isinstance(model, BlackScholes):
        raise InputError("the implied volatility is that of one asset; leave out the flags of two factors")
    option = contract.option()
    ends = (
        None
        if bracket is None
        else two_ends("--bracket", bracket, ",", "two vols LOW,HIGH, such as 0.05,0.5")
    )
    vol = interruptibly(lambda: implied_vol(option, model, spot=spots, value=value, tol=tol, bracket=ends))
    columns = {"spot": spots, "value": value, "vol": vol}
    if as_json:
        print_json(columns)
    else:
        print_columns({name: formatted(column, ".8g") for name, column in columns.items()})
