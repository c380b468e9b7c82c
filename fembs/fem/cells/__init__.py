"""Finite elements on triangles and quadrilaterals."""
