"""Sizes beyond which a request is refused before any memory is taken."""

MAX_DEGREE = 64
MAX_CELLS = 2_000_000
MAX_MATRIX_ENTRIES = 50_000_000
MAX_STEPS = 5_000_000
MAX_STORED_VALUES = 200_000_000
MAX_DATES = 10_000
MAX_QUOTES, MAX_EXPIRIES = 20_000, 250
MAX_DUPIRE_OPTIONS, MAX_DUPIRE_MATURITIES = 1_000_000, 2_000
MAX_PILLARS = 20_000
MAX_CELL_CHARACTERS = 100 * MAX_DATES
# Squares of strikes and barriers, and of their inverses, have to fit in double precision.
MAX_LEVEL = 1e100
