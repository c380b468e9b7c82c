"""Many contracts at once."""

from .book import RESULTS, price_book
from .columns import OPTIONAL, REQUIRED

__all__ = ["OPTIONAL", "REQUIRED", "RESULTS", "price_book"]
