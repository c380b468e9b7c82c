"""The exceptions and the warning that fembs raises."""

from typing import Any


class InputError(ValueError):
    """An argument cannot be used. The message names the argument, its value and the remedy."""


class ConvergenceError(RuntimeError):
    """An iteration did not converge, or a solution stopped being finite."""


class ToleranceNotReached(RuntimeError):
    """The finest affordable discretisation still misses ``tol``.

    Attributes
    ----------
    quote : Quote
        The best result so far. Its ``error`` says how good it is.
    """

    def __init__(self, message: str, quote: Any) -> None:
        super().__init__(message)
        self.quote = quote

    def __reduce__(self) -> tuple[type, tuple[str, Any]]:
        return type(self), (str(self), self.quote)


class AccuracyWarning(UserWarning):
    """A result was computed as asked, but there is a known reason to doubt it."""
