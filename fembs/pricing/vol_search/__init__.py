"""The search for implied volatilities, over whole arrays of quotes. It serves `implied_vol` and books."""

from .guide import Guide
from .quotes import Bracket, Found, Quotes, Status
from .rising import search_rising
from .scan import search_by_scan

__all__ = ["Bracket", "Found", "Guide", "Quotes", "Status", "search_by_scan", "search_rising"]
