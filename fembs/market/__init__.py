"""Dupire's forward equation, and the local volatility surfaces that are fitted with it."""
