"""Finite elements: scikit-fem forms, our own elements, and the spaces built from them."""
