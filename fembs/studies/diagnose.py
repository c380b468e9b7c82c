"""`diagnose`: the matrices behind a solution, their condition and their spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu, spsolve, svds

from ..errors import InputError
from ..solver.base_solution import BaseSolution
from ..solver.two_factor_solution import AnySolution
from ..stepping.linear_terms import is_affine, nonlocal_matrix
from ..util import checks
from ..util.arrays import Array, Matrix
from ..util.display import pairs_html, pairs_text

_DENSE_UP_TO = 1500
"""Up to so many unknowns the matrices are treated as dense, and beyond it by iterations. It is empirical."""


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """The matrices of M u′ + A u = f, where ′ is the derivative in the time to expiry.

    Attributes
    ----------
    mass, operator : scipy.sparse.csr_array
        M and A as assembled, with no boundary conditions in them. A includes any jumps, and is then dense;
        their nonlocal part is left out of the rows that a boundary condition replaces.
    free_mass, free_operator : scipy.sparse.csr_array
        M and A on the unknowns that the boundary conditions leave free. All else is computed from these.
    step : float
        The solve's mean time step, in years.
    """

    mass: Matrix
    operator: Matrix
    free_mass: Matrix
    free_operator: Matrix
    step: float

    @cached_property
    def conditions(self) -> dict[str, float]:
        """The 2-norm condition numbers of the "mass" M, the "operator" A and the implicit "step" M + Δτ A."""
        mass, operator = self.free_mass, self.free_operator
        matrices = {"mass": mass, "operator": operator, "step": mass + self.step * operator}
        return {name: _condition(matrix) for name, matrix in matrices.items()}

    @property
    def bandwidth(self) -> int:
        """The greatest distance of an entry of A from the diagonal."""
        rows, columns = self.operator.nonzero()
        return int(np.abs(rows - columns).max(initial=0))

    def spectrum(self, count: int | None = None) -> Array:
        """Return the eigenvalues λ of A u = λ M u, per year, by increasing real part.

        A mode decays like exp(−λτ), so a negative real part is an instability.

        Parameters
        ----------
        count : int, optional
            Return only so many, nearest to zero. It is needed above 1,500 unknowns.
        """
        size = self.free_mass.shape[0]
        if count is not None:
            checks.integer("count", count, at_least=1, at_most=size if size <= _DENSE_UP_TO else 500)
        if size <= _DENSE_UP_TO:
            values = linalg.eigvals(self.free_operator.toarray(), self.free_mass.toarray())
            values = values[np.isfinite(values)]
            values = values[np.argsort(np.abs(values))[:count]]
        elif count is None:
            raise InputError(
                f"the whole spectrum of {size:,} unknowns is too costly (the limit is {_DENSE_UP_TO:,}); "
                "give count= for the slowest modes, or use a coarser mesh"
            )
        else:
            # A itself is singular at a zero rate with no Dirichlet end, so invert it slightly shifted.
            shift = 1e-3
            factors = splu((self.free_operator + shift * self.free_mass).tocsc())
            inverse = LinearOperator((size, size), lambda u: factors.solve(self.free_mass @ u), dtype=float)
            values = 1 / eigs(inverse, k=count, v0=_start(size), return_eigenvectors=False) - shift
        return np.sort_complex(values)

    def __repr__(self) -> str:
        return pairs_text(self._summary())

    def _repr_html_(self) -> str:
        return pairs_html(self._summary(), "Diagnostics")

    def _summary(self) -> dict[str, str]:
        size = self.mass.shape[0]
        return {
            "unknowns": f"{size:,}, of which {self.free_mass.shape[0]:,} are free",
            "entries of A": f"{self.operator.count_nonzero():,}, within {self.bandwidth:,} of the diagonal",
            **{f"condition of {name}": f"{number:.3g}" for name, number in self.conditions.items()},
        }


def diagnose(solution: AnySolution, *, t: float = 0.0) -> Diagnostics:
    """Return the matrices of a solve, with their condition numbers and spectrum on demand.

    Parameters
    ----------
    solution : Solution
        The result of `solve`, for any method. Early exercise is a constraint, and is not in the matrices.
        For a knock-in, they are those of the plain option.
    t : float
        The calendar time at which to take an operator that varies.
    """
    checks.instance("solution", solution, BaseSolution, "solve(option, model)")
    maturity, system, space = solution.option.maturity, solution.system, solution.discretisation
    tau = maturity - checks.number("t", t, at_least=0, at_most=maturity)
    if not is_affine(system):
        raise InputError("diagnose needs a linear equation, and this one is not; use a vol that is a number")
    size = space.size
    jumps = nonlocal_matrix(system, "diagnose")[:size, :size]
    mass = system.mass[:size, :size]
    operator = system.operator(tau)[:size, :size] + jumps
    fixed = system.constrained[system.constrained < size]
    free = np.setdiff1d(np.arange(size), fixed)
    if not len(free):
        raise InputError("the boundary conditions leave this solution no free unknowns; use more cells")
    # The columns of `basis` span the solutions of C u = 0.
    basis = sparse.eye_array(size, format="csr")[:, free]
    if len(fixed) and (coupling := operator[fixed][:, free]).count_nonzero():
        tied = spsolve(operator[fixed][:, fixed].tocsc(), coupling.tocsc())
        tied = sparse.csr_array(tied.reshape(len(fixed), len(free)))
        basis = basis - sparse.eye_array(size, format="csr")[:, fixed] @ tied
    step = maturity / max(solution.stats.steps, 1)
    return Diagnostics(
        space.mass, space.operator(tau) + jumps, mass[free] @ basis, operator[free] @ basis, step
    )


def _start(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def _condition(matrix: Matrix) -> float:
    size = matrix.shape[0]
    if size <= _DENSE_UP_TO:
        return float(np.linalg.cond(matrix.toarray()))
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return np.inf
    inverse = LinearOperator(matrix.shape, factors.solve, lambda u: factors.solve(u, "T"), dtype=float)
    largest, inverse_of_least = (
        svds(each, k=1, tol=1e-2, v0=_start(size), return_singular_vectors=False)[0]
        for each in (matrix, inverse)
    )
    return float(largest * inverse_of_least)
