"""Prices to a tolerance: the choice of a discretisation, Greeks, implied volatility and books."""
