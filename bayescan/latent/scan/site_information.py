"""M, for which 1_w' M 1_w is the information on an effect of the sites in a window w:

    M = W - W Sigma W = diag(E) - A S^-1 A' - F diag(s) F'

W is the data's information on the frailties, and Sigma their posterior covariance. E is each
site's curvature, A its coupling to the random effects, and the last term has the low rank of
`Hessian.low_rank`. See docs/methods.md, "Screening".
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayescan.latent.laplace.hessian import Hessian
from bayescan.latent.model.family import Blocks
from bayescan.latent.model.random_effects import RandomEffects
from bayescan.runtime.arrays import Floats, Ints


class Links(NamedTuple):
    """The data's information between the sites' effects and all else, which no prior changes."""

    expected: Floats  # E
    coupling: sparse.csr_array  # A
    cross: Floats  # the same for the fixed parameters

    @classmethod
    def of(cls, random: RandomEffects, curvature: Blocks) -> Self:
        """The links that some cells' curvature gives."""
        own = random.site_information(curvature)
        return cls(own, random.coupling(curvature), random.by_site(curvature.cross))


@dataclass(frozen=True, eq=False)
class SiteInformation:
    """The matrix M at one theta, which is formed whole only on a small map."""

    hessian: Hessian
    links: Links

    @classmethod
    def of(cls, hessian: Hessian) -> Self:
        """The matrix at a Hessian that shares its curvature with no other."""
        return cls(hessian, Links.of(hessian.random, hessian.curvature))

    @property
    def expected(self) -> Floats:
        """Each site's curvature, E."""
        return self.links.expected

    def explained(self, effects: Floats, fixed: Floats) -> Floats:
        """What some changes of the random and the fixed effects take from the sites' scores."""
        taken = self.links.cross @ fixed
        taken += self.links.coupling @ effects
        return np.asarray(taken)

    def explained_in(self, rows: sparse.csr_array, effects: Floats, fixed: Floats) -> Floats:
        """The same, added up with each row's weights."""
        return np.asarray(rows @ self.links.coupling @ effects + rows @ self.links.cross @ fixed)

    def low_rank(self) -> tuple[Floats, Floats]:
        """The columns F, and their signs s."""
        columns, signs = self.hessian.low_rank()
        return self.explained(*np.split(columns, [self.hessian.random.size])), signs

    def whole(self) -> Floats:
        shared, signs = self.low_rank()
        matrix = self.links.coupling @ self.hessian.factor.solve(-self.links.coupling.toarray().T)
        matrix -= (shared * signs) @ shared.T
        matrix.flat[:: len(matrix) + 1] += self.expected
        return np.ascontiguousarray(matrix)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """Some rows, in ascending order, of some columns among them, with no term of low rank."""
        left, wanted = _compact(self.links.coupling[rows])
        right, given = _compact(self.links.coupling[columns])
        matrix = left @ self.hessian.factor.solve_at(wanted, given, -right.T.toarray(order="C"))
        matrix[np.searchsorted(rows, columns), np.arange(len(columns))] += self.expected[columns]
        return np.asarray(matrix)

    def times(self, columns: Floats) -> Floats:
        """M times a matrix of columns."""
        pulls = self.links.coupling.T @ columns, self.links.cross.T @ columns
        explained = self.explained(*self.hessian.solve(*pulls))
        return np.asarray(self.expected[:, None] * columns - explained)

    def pulls(self, rows: sparse.csr_array) -> tuple[Floats, Floats]:
        """For each row of sites' effects, a column of the random and the fixed effects' scores."""
        return (rows @ self.links.coupling).T.toarray(order="C"), (rows @ self.links.cross).T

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
