"""Compiled loops. Import them inside functions, so that numba loads only on first use."""

WIDTH = 8
"""How many contracts march together in vector lanes."""
