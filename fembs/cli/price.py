"""``fembs price``."""

import math
from typing import Annotated

from typer import Option as Flag

from ..errors import ToleranceNotReached
from ..pricing.price import price
from ..pricing.quote import Quote
from .contract import ContractOptions
from .output import AsJson, flattened, formatted, print_columns, print_json
from .signals import interruptibly


def command(
    contract: ContractOptions,
    tol: Annotated[
        float | None,
        Flag(help="The largest absolute error. [default: 1e-6 of the strike; two factors, 1e-5]"),
    ] = None,
    greek: Annotated[list[str] | None, Flag(help="vega or rho; repeat for both.")] = None,
    as_json: AsJson = False,
) -> None:
    """Price an option to a tolerance, with Greeks and an error estimate.

    \b
    Example:
      fembs price put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --spot 100 --tol 1e-8
    """  # noqa: D301
    option, model = contract.option(), contract.model()
    try:
        quote = interruptibly(lambda: price(option, model, spot=contract.spots, tol=tol, greeks=greek or ()))
    except ToleranceNotReached as failure:
        _show(failure.quote, contract, tol, as_json)
        raise
    _show(quote, contract, tol, as_json)


def _show(quote: Quote, contract: ContractOptions, tol: float | None, as_json: bool) -> None:
    columns = {"spot": contract.spots, **{name: row for name, row in vars(quote).items() if row is not None}}
    if as_json:
        print_json(columns)
        return
    # The value is shown to as many decimals as the tolerance has, and at least six.
    decimals = min(max(math.ceil(-math.log10(tol or 1e-6 * abs(contract.strike) or 1e-6) - 1e-9), 6), 16)
    styles = {"spot": ".10g", "value": f".{decimals}f", "error": ".1e"}
    print_columns(
        {
            name: formatted(row, styles.get(name.rstrip("12"), ".6g"))
            for name, row in flattened(columns).items()
        }
    )
