"""scikit-fem elements, one to a file."""
