"""The symmetric interior-penalty discretisation on a line."""

from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from skfem import BilinearForm, DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot, grad, jump

from ...errors import InputError
from ...util.arrays import Array, Matrix
from .galerkin import Galerkin

PENALTY = 4.0
"""The default C in η = C a p²/h. Stability needs about 1, and the margin is empirical."""
MOST_PENALTY = 1e6
"""Rounding errors grow in proportion to the penalty."""
_MARGIN = 1.1
"""At the least stable penalty one mode never decays, so a user's penalty must be this factor larger."""


@BilinearForm
def interior_penalty(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    """Σ (η + ½|b|) [u][v] − a {u′}[v] − a {v′}[u] + b [u]{v} over the inner vertices.

    [u] is the jump along the normal and {u} the mean. Takes ``diffusion`` = a, ``drift`` = b and
    ``penalty`` = η. The terms in b take u from upwind.
    """
    jump_u, jump_v = jump(w, u, v)
    fluxes = dot(grad(u), w.n) * jump_v + dot(grad(v), w.n) * jump_u
    upwind = abs(w.drift) * jump_u * jump_v + w.drift * w.n[0] * jump_u * v
    return w.penalty * jump_u * jump_v + (upwind - w.diffusion * fluxes) / 2


class InteriorPenalty(Galerkin):
    """A discontinuous element, whose cells are coupled by `interior_penalty`.

    η = `penalty` · a p²/h, with the larger p²/h of the two cells.
    """

    penalty = PENALTY

    def set_penalty(self, penalty: float) -> None:
        """Take a user's penalty, unless it is too small for the diffusion to damp each mode."""
        fractions = [0.5] if self.equation.steady else [1e-6, 0.25, 0.5, 0.75, 1 - 1e-6]
        least = _MARGIN * max(
            self._least_penalty(fraction * self.equation.problem.maturity) for fraction in fractions
        )
        if penalty < least:
            raise InputError(
                f"penalty is {penalty:g}, which is too small to be safely stable on this mesh; take at least "
                f"{np.ceil(100 * least) / 100:g}, or leave it out for {PENALTY:g}"
            )
        self.penalty = penalty

    @cached_property
    def _inverse_lengths(self) -> Array:
        """The larger p²/h at each inner vertex."""
        each = self.degrees**2 / np.diff(self.nodes)
        return np.maximum(each[:-1], each[1:])

    def _least_penalty(self, tau: float) -> float:
        """Return the penalty below which Σ ∫ a u′² − 2 a {u′}[u] + η [u]² can be negative.

        For given jumps, the least value over each cell's slope is a quadratic form in the jumps at its two
        ends. That leaves the largest eigenvalue of a tridiagonal matrix.
        """
        widths = np.diff(self.nodes)
        tiny = np.finfo(float).tiny ** 0.25
        if len(widths) < 2:
            return 0.0
        inside = np.maximum(self.equation.coefficients(self._fit.points, tau)[0], tiny)
        responses = np.empty((len(widths), 2, 2))
        for degree, cells in self.functions.by_degree():
            slopes = legendre.legvander(2 * self.cell.points - 1, degree - 1)
            ends = legendre.legvander(np.array([-1.0, 1.0]), degree - 1)
            weights = inside[cells] * widths[cells, None] * self.cell.weights
            responses[cells] = ends @ np.linalg.inv((slopes.T * weights[:, None]) @ slopes) @ ends.T / 4
        factors = np.sqrt(self.equation.coefficients(self.nodes[1:-1], tau)[0] / self._inverse_lengths)
        diagonal = factors**2 * (responses[:-1, 1, 1] + responses[1:, 0, 0])
        off_diagonal = factors[:-1] * factors[1:] * responses[1:-1, 0, 1]
        return float(eigvalsh_tridiagonal(diagonal, off_diagonal, "i", (len(off_diagonal),) * 2)[0])

    def operator(self, tau: float) -> Matrix:
        """Return A(τ): the cells' terms and those of the vertices between them."""
        diffusion, drift, _ = self.equation.coefficients(self.nodes, tau)
        # The cells' form is integrated by parts, which takes a′ from the drift.
        drift = (drift - np.gradient(diffusion, self.nodes))[1:-1]
        diffusion = diffusion[1:-1]
        penalty = self.penalty * diffusion * self._inverse_lengths
        return super().operator(tau) + self._facets(diffusion=diffusion, drift=drift, penalty=penalty)

    @cached_property
    def _traces(self) -> list[tuple[Array, Array, Array]]:
        """The unknowns, values and slopes on the left and the right of each vertex, as (function, vertex)."""
        widths = np.diff(self.nodes)
        traces = []
        for end, cells in ((1.0, slice(None, -1)), (0.0, slice(1, None))):
            values, slopes = (self.cell.tabulate(np.array([end]), order).T for order in (0, 1))
            traces.append((self._highest.dofs[cells].T, values + 0 * widths[cells], slopes / widths[cells]))
        return traces

    def _facets(self, **coefficients: Array) -> Matrix:
        # The form is evaluated for all pairs of functions at once, since a march may need it at every step.
        parts = []
        for sides in product((0, 1), repeat=2):
            (columns, u, u_x), (rows, v, v_x) = (self._traces[side] for side in sides)
            fields = DiscreteField(u[None], u_x[None, None]), DiscreteField(v[:, None], v_x[None, :, None])
            extra = FormExtraParams(idx=sides, n=np.ones((1, 1, 1, 1)), **coefficients)
            values = interior_penalty.form(*fields, extra)
            parts.append([each.ravel() for each in np.broadcast_arrays(values, rows[:, None], columns[None])])
        values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
        return self._restricted(sparse.csr_array((values, (rows, columns)), shape=(self._highest.size,) * 2))
