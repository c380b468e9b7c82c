"""A user's own operator and mass, in place of the built-in forms."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from skfem import Basis, BilinearForm
from skfem.assembly.form.form import Form

from ..errors import ConvergenceError, InputError
from ..util.arrays import Array, Matrix
from ..util.linalg import factorise

OwnForm: TypeAlias = BilinearForm | Callable[..., Any]
"""A scikit-fem bilinear form, or ``f(basis, **keywords)`` that returns a matrix."""

_SAMPLED_TIMES = (0.13, 0.47, 0.89)
"""The fractions of the maturity at which a form is tested for a dependence on time."""
_SINGULAR_ERROR = 0.05
"""A matrix counts as singular if solving for a vector of size 1 leaves an error above this. Empirical."""


@dataclass(frozen=True, kw_only=True, repr=False)
class OwnForms:
    """The part of a finite element space that holds the user's forms. None leaves the built-in one."""

    operator: OwnForm | None = None
    mass: OwnForm | None = None

    def check_forms(self) -> None:
        """Refuse what is no bilinear form."""
        for name in ("operator", "mass"):
            given = getattr(self, name)
            other_form = isinstance(given, Form) and not isinstance(given, BilinearForm)
            if given is not None and (other_form or not callable(given)):
                raise InputError(
                    f"{name} must be a skfem.BilinearForm, or a function f(basis, **keywords) that returns a "
                    f"matrix, not {given!r:.80}"
                )

    @property
    def forms(self) -> dict[str, OwnForm | None]:
        """The two arguments, to be passed on to another space."""
        return {"operator": self.operator, "mass": self.mass}


class OwnAssembler:
    """Assembles one of a user's forms with scikit-fem, and checks the result.

    Parameters
    ----------
    keywords : callable
        Takes a calendar time to the keywords of the built-in forms, at the quadrature points of `basis`.
    order : ndarray, optional
        scikit-fem's number for each of our unknowns, if the two differ.
    """

    def __init__(
        self,
        name: str,
        form: OwnForm,
        basis: Basis,
        keywords: Callable[[float], dict[str, float | Array]],
        order: Array | None,
    ) -> None:
        self._name = name
        self._form = form
        self._basis = basis
        self._keywords = keywords
        self._order = order

    def _call(self, keywords: dict[str, float | Array]) -> Any:
        with np.errstate(all="ignore"):
            if isinstance(self._form, BilinearForm):
                return self._form.assemble(self._basis, **keywords)
            return self._form(self._basis, **keywords)

    def __call__(self, t: float) -> Matrix:
        """Return the matrix at a calendar time."""
        keywords = {**self._keywords(t), "t": t}
        try:
            result = self._call(keywords)
        except Exception as error:
            raise InputError(self._reason(error, keywords)) from error
        size = self._basis.N
        if not (sparse.issparse(result) or isinstance(result, np.ndarray)) or result.shape != (size, size):
            found = f"the shape {result.shape}" if hasattr(result, "shape") else f"{result!r:.60}"
            raise InputError(
                f"{self._name} must give a matrix of the shape ({size}, {size}), but gave {found}"
            )
        matrix = sparse.csr_array(result)
        if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
            raise InputError(f"{self._name} has entries that are not finite real numbers, at time {t:g}")
        matrix = matrix.astype(float)
        return matrix if self._order is None else matrix[self._order][:, self._order]

    def _reason(self, error: Exception, keywords: dict[str, float | Array]) -> str:
        given = f"it gets {', '.join(keywords)}"
        if isinstance(self._form, BilinearForm):
            given += ", and scikit-fem's x and h"
        if isinstance(error, KeyError) or (isinstance(error, AttributeError) and "'w'" in str(error)):
            return f"{self._name} asks for an unknown keyword ({error}); {given}"
        if isinstance(error, TypeError) and "argument" in str(error):
            return f"{self._name} does not take its keywords ({error}); {given}, so add **keywords to it"
        if isinstance(error, ValueError):
            return f"{self._name} must give one value for each cell and quadrature point, but failed: {error}"
        return f"{self._name} failed: {error!r}; {given}"

    def reads_time(self, maturity: float) -> bool:
        """Tell whether the form depends on t itself: it needs that keyword, or changes with it."""
        keywords = self._keywords(maturity / 2)
        try:
            without = sparse.csr_array(self._call(keywords))
            later = (
                sparse.csr_array(self._call({**keywords, "t": fraction * maturity}))
                for fraction in _SAMPLED_TIMES
            )
            return any((each != without).nnz for each in later)
        except Exception:
            return True


def constant_mass(parts: Sequence[OwnAssembler], maturity: float) -> Matrix:
    """Return the sum of a mass's parts, which must be invertible and the same at all times."""
    masses: list[Matrix] = [sum(part(fraction * maturity) for part in parts) for fraction in _SAMPLED_TIMES]
    first, *others = masses
    if any((each != first).nnz for each in others):
        raise InputError(
            "mass changes in time, through w.t or a coefficient, but the schemes need a constant M; give it "
            "coefficients of its own that do not"
        )
    _check_invertible("mass", first)
    return first


def _check_invertible(name: str, matrix: Matrix) -> None:
    """Refuse a matrix that is singular to rounding, once its rows and columns are scaled."""
    scales = np.sqrt(np.asarray(abs(matrix).sum(axis=1)).ravel())
    vector = np.random.default_rng(0).standard_normal(len(scales))
    error = math.inf
    if scales.all():
        scaled = sparse.csr_array(sparse.diags_array(1 / scales) @ matrix @ sparse.diags_array(1 / scales))
        with contextlib.suppress(ConvergenceError), np.errstate(all="ignore"):
            error = np.abs(factorise(scaled)(scaled @ vector) - vector).max()
    if not error < _SINGULAR_ERROR:
        raise InputError(f"{name} is singular on this mesh; it has to be invertible, as ∫ u v dx is")
