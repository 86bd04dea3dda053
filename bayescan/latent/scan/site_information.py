"""M, for which 1_w' M 1_w is the information on an effect of the sites in a window w:

    M = W - W Sigma W = diag(E) - A S^-1 A' - F diag(s) F'

W is the data's information on the frailties, and Sigma their posterior covariance. E is each
site's curvature, A its coupling to the random effects, and the last term has the low rank of
`Hessian.low_rank`. See docs/methods.md, "Screening".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayescan.latent.laplace.hessian import Hessian
from bayescan.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SiteInformation:
    """The matrix M at one theta, which is formed whole only on a small map."""

    hessian: Hessian

    @cached_property
    def expected(self) -> Floats:
        return self.hessian.random.site_information(self.hessian.curvature)

    @cached_property
    def _coupling(self) -> sparse.csr_array:
        return self.hessian.random.coupling(self.hessian.curvature)

    @cached_property
    def _cross(self) -> Floats:
        return self.hessian.random.by_site(self.hessian.curvature.cross)

    def explained(self, effects: Floats, fixed: Floats) -> Floats:
        """What some changes of the random and the fixed effects take from the sites' scores."""
        taken = self._cross @ fixed
        taken += self._coupling @ effects
        return np.asarray(taken)

    def explained_in(self, rows: sparse.csr_array, effects: Floats, fixed: Floats) -> Floats:
        """The same, added up with each row's weights."""
        return np.asarray(rows @ self._coupling @ effects + rows @ self._cross @ fixed)

    def low_rank(self) -> tuple[Floats, Floats]:
        """F and s."""
        columns, signs = self.hessian.low_rank()
        return self.explained(*np.split(columns, [self.hessian.random.size])), signs

    def whole(self) -> Floats:
        shared, signs = self.low_rank()
        matrix = self._coupling @ self.hessian.factor.solve(-self._coupling.toarray().T)
        matrix -= (shared * signs) @ shared.T
        matrix.flat[:: len(matrix) + 1] += self.expected
        return np.ascontiguousarray(matrix)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """Some rows, in ascending order, of some columns among them, with no term of low rank."""
        (left, wanted), (right, given) = (_compact(self._coupling[one]) for one in (rows, columns))
        matrix = left @ self.hessian.factor.solve_at(wanted, given, -right.T.toarray(order="C"))
        matrix[np.searchsorted(rows, columns), np.arange(len(columns))] += self.expected[columns]
        return np.asarray(matrix)

    def times(self, columns: Floats) -> Floats:
        """M times a matrix of columns."""
        pulls = self._coupling.T @ columns, self._cross.T @ columns
        return np.asarray(
            self.expected[:, None] * columns - self.explained(*self.hessian.solve(*pulls))
        )

    def pulls(self, rows: sparse.csr_array) -> tuple[Floats, Floats]:
        """For each row of sites' effects, a column of the random and the fixed effects' scores."""
        return (rows @ self._coupling).T.toarray(order="C"), (rows @ self._cross).T

    def quadratic_forms(self, rows: sparse.csr_array) -> Floats:
        """v' M v for each row v."""
        return np.asarray(rows**2 @ self.expected - self.hessian.quadratic_form(*self.pulls(rows)))


def _compact(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Ints]:
    """A matrix with only the columns that have entries, and their numbers."""
    used = np.zeros(matrix.shape[1], bool)
    used[matrix.indices] = True
    kept, number = np.flatnonzero(used), np.empty(len(used), matrix.indices.dtype)
    number[kept] = np.arange(len(kept))
    parts = matrix.data, number[matrix.indices], matrix.indptr
    return sparse.csr_array(parts, (matrix.shape[0], len(kept))), kept
