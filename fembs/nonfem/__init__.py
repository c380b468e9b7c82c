"""Spaces that ask the equation to hold at the nodes: finite differences, B-splines and radial bases."""
