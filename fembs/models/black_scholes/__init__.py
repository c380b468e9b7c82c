"""One lognormal asset."""

# Importing the problems registers them for the model.
from . import escrow, problem  # noqa: F401
