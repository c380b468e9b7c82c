"""Compiled loops. Import them inside functions, so that numba loads only on first use."""
