"""A smooth surface of low rank, plus a little that is each area's own.

    frailty = e + B a,        e ~ N(0, own sigma^2 I),        a ~ N(0, sigma^2 I)

B B' is (1 - own) times a Matérn correlation, through its leading eigenvectors. On a large map
these come from evenly spread knots, by Nyström's method (Williams and Seeger 2001). A scan takes
e as its field, and a as further coefficients, so no matrix of areas by areas is formed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescan.geography.distances import farthest_first
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.fields.independent import Independent
from bayescan.latent.fields.matern import matern_correlation
from bayescan.runtime.arrays import Floats, Ints

_MOST_KNOTS, _ROOT_COLUMNS, _MOST_FUNCTIONS = 400, 200, 100
_PIECE = 128  # points whose correlations stay in the cache
_NEGLIGIBLE = 0.3  # of an area's own variance: an eigenvalue below this changes little


def matern_bases(xy: Floats, lengths: Iterable[float]) -> list[Floats]:
    """For each length, a basis whose products approximate some points' Matérn correlation."""
    from scipy.spatial.distance import cdist

    knots = farthest_first(xy, _MOST_KNOTS) if len(xy) > _MOST_KNOTS else np.arange(len(xy))
    distances = cdist(xy, xy[knots])
    return [_basis(distances, length, knots) for length in lengths]


def _basis(distances: Floats, length: float, knots: Ints) -> Floats:
    """The basis, longest column first, given each point's distance from each knot."""
    values, vectors = np.linalg.eigh(matern_correlation(distances[knots], length))
    kept = values > max(1e-9 * values[-1], values[-_ROOT_COLUMNS:][0] * (1 - 1e-9))
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    parts = np.split(distances, range(_PIECE, len(distances), _PIECE))
    root = np.vstack([matern_correlation(part, length) @ whitening for part in parts])
    basis = root @ np.linalg.eigh(root.T @ root)[1][:, ::-1][:, :_MOST_FUNCTIONS]
    # An eigenvector's sign is arbitrary, and would otherwise change a seeded draw.
    return np.asarray(basis * np.where(np.sqrt(np.arange(len(basis))) @ basis < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class SmoothTrend(Field):
    """The smooth surface with the areas' own effects. Its vector x is e, and then a."""

    correlation_basis: Floats
    own_share: float

    @cached_property
    def basis(self) -> Floats:
        """The matrix B."""
        basis = self.correlation_basis * np.sqrt(1 - self.own_share)
        return basis[:, np.square(basis).sum(axis=0) > _NEGLIGIBLE * self.own_share]

    @cached_property
    def own_part(self) -> Independent:
        """The prior of e, whose share of the variance includes what the basis leaves out."""
        share = float(1 - np.square(self.basis).sum() / len(self.basis))
        return Independent(self.hyperparameters, len(self.basis), share)

    @property
    def size(self) -> int:
        return sum(self.basis.shape)

    @cached_property
    def parts(self) -> Ints:
        return np.arange(len(self.basis))[None]

    @property
    def entries(self) -> tuple[Ints, Ints]:
        return np.arange(self.size), np.arange(self.size)

    def structure(self, *shape: float) -> Floats:
        return np.r_[self.own_part.structure(), np.ones(self.basis.shape[1])]

    def draw(self, theta: Theta, normals: Floats) -> Floats:
        own, weights = np.split((normals.T / np.sqrt(self.precision(theta))).T, [self.levels])
        return np.asarray(own + self.basis @ weights)
