"""Boundary conditions, time schemes and events, shared by every method."""
