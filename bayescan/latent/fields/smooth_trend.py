"""A smooth surface of low rank, plus a little that is each area's own.

    frailty | a ~ N(B a, own sigma^2 I),        a ~ N(0, sigma^2 I)

B B' is (1 - own) times a Matérn correlation, through its leading eigenvectors. On a large map
these come from evenly spread knots, by Nyström's method (Williams and Seeger 2001). The precision
of (frailty, a) is diagonal but for a narrow border, so it stays sparse on any map.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescan.geography.distances import farthest_first
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.fields.matern import matern_correlation
from bayescan.runtime.arrays import Floats, Ints

_MOST_KNOTS, _ROOT_COLUMNS, _MOST_FUNCTIONS = 400, 200, 100
_NEGLIGIBLE = 0.3  # of an area's own variance: an eigenvalue below this changes little


def matern_bases(xy: Floats, lengths: Iterable[float]) -> list[Floats]:
    """For each length, a basis whose products approximate some points' Matérn correlation."""
    from scipy.spatial.distance import cdist

    knots = farthest_first(xy, _MOST_KNOTS) if len(xy) > _MOST_KNOTS else np.arange(len(xy))
    distances = cdist(xy, xy[knots])
    return [_basis(matern_correlation(distances, length), knots) for length in lengths]


def _basis(correlation: Floats, knots: Ints) -> Floats:
    """The basis, longest column first, given each point's correlation with each knot."""
    values, vectors = np.linalg.eigh(correlation[knots])
    kept = values > max(1e-9 * values[-1], values[-_ROOT_COLUMNS:][0] * (1 - 1e-9))
    root = correlation @ (vectors[:, kept] / np.sqrt(values[kept]))
    basis = root @ np.linalg.eigh(root.T @ root)[1][:, ::-1][:, :_MOST_FUNCTIONS]
    # An eigenvector's sign is arbitrary, and would otherwise change a seeded draw.
    return np.asarray(basis * np.where(np.sqrt(np.arange(len(basis))) @ basis < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class SmoothTrend(Field):
    """The smooth surface with the areas' own effects. Its vector x is the frailties, and then a."""

    correlation_basis: Floats
    own_share: float

    @cached_property
    def _basis(self) -> Floats:
        basis = self.correlation_basis * np.sqrt(1 - self.own_share)
        return basis[:, np.square(basis).sum(axis=0) > _NEGLIGIBLE * self.own_share]

    @cached_property
    def _own(self) -> float:
        """The areas' own share of the variance, including what the basis leaves out."""
        return float(1 - np.square(self._basis).sum() / len(self._basis))

    @property
    def size(self) -> int:
        return sum(self._basis.shape)

    @cached_property
    def parts(self) -> Ints:
        return np.arange(len(self._basis))[None]

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        site, function = np.indices(self._basis.shape).reshape(2, -1)
        function, diagonal = function + self.levels, np.arange(self.size)
        return np.r_[diagonal, site, function], np.r_[diagonal, function, site]

    def structure(self, *shape: float) -> Floats:
        basis, border = self._basis, -self._basis.ravel()
        weights = np.square(basis).sum(axis=0) + self._own  # the columns are orthogonal
        return np.concatenate([np.ones(self.levels), weights, border, border]) / self._own

    def structure_log_determinant(self, *shape: float) -> float:
        return float(-self.levels * np.log(self._own))

    def draw(self, theta: Theta, normals: Floats) -> Floats:
        own, weights = normals[: self.levels], normals[self.levels :]
        return np.asarray(
            np.exp(-theta[0] / 2) * (np.sqrt(self._own) * own + self._basis @ weights)
        )
