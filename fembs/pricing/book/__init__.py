"""Many contracts at once."""

from .book import RESULTS, price_book
from .columns import OPTIONAL, REQUIRED, plain_name

__all__ = ["OPTIONAL", "REQUIRED", "RESULTS", "plain_name", "price_book"]
