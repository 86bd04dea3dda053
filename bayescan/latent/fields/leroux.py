"""The field of Leroux et al. (2000), and its intrinsic limit (Besag et al. 1991).

    Q = tau (rho R + (1 - rho) I)

R is the map's degree matrix less its adjacency. At rho = 1 each connected piece sums to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import expit

from bayescan.geography.pieces import check_connected
from bayescan.geography.sites import Sites
from bayescan.latent.fields.base import RIDGE, AreaField, entries_of, frailty_variance
from bayescan.latent.fields.guide import Guide
from bayescan.latent.fields.hyperparameters import Proportion
from bayescan.latent.fields.priors import Priors
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.notes import Notes

_PUBLISHED_RHO = 0.999  # stands in for the intrinsic model, whose precision has no inverse


def laplacian(adjacency: sparse.csr_array) -> sparse.csr_array:
    """The map's Laplacian R, which is its degree matrix less its adjacency."""
    return sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1), dtype=float) - adjacency)


def piece_means(adjacency: sparse.csr_array) -> Floats:
    """One column of unit length for each connected piece, constant on it and zero elsewhere."""
    count, piece = csgraph.connected_components(adjacency, directed=False)
    return np.asarray((piece[:, None] == np.arange(count)) / np.sqrt(np.bincount(piece)))


@dataclass(frozen=True, eq=False)
class Leroux(AreaField):
    """The Leroux field, whose hyperparameters are sigma^2 and rho."""

    adjacency: sparse.csr_array

    phrase = "a Leroux prior (Leroux et al. 2000)"

    @classmethod
    def on(cls, sites: Sites, priors: Priors, notes: Notes) -> Self:
        check_connected(sites, notes)
        rho = Proportion("rho", "Spatial correlation", priors.rho)
        return cls((frailty_variance(priors), rho), sites.adjacency)

    @property
    def size(self) -> int:
        return int(self.adjacency.shape[0])

    @cached_property
    def _laplacian(self) -> tuple[Ints, Ints, Floats]:
        return entries_of(laplacian(self.adjacency))

    @property
    def entries(self) -> tuple[Ints, Ints]:
        return self._laplacian[:2]

    def structure(self, *shape: float) -> Floats:
        return self._mixed(expit(shape[0]), expit(-shape[0]))

    def _mixed(self, spatial: float, independent: float) -> Floats:
        values = spatial * self._laplacian[2]
        values[: self.size] += independent
        return values

    def log_scale(self, *shape: float) -> float:
        """The mean log eigenvalue of the structure, but for the mean level's, which no data see."""
        level = sum(np.log(expit(-logit)) for logit in shape)
        return float((self.log_determinant((0.0, *shape)) - level) / (self.size - 1))

    def published_precision(self, *shape: float) -> Floats:
        rho = expit(shape[0]) if shape else _PUBLISHED_RHO
        return sparse.coo_array((self._mixed(rho, 1 - rho), self.entries)).toarray()

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """R's eigenvalues and eigenvectors, over the directions that are free."""
        values, vectors = np.linalg.eigh(laplacian(self.adjacency).toarray())
        values[: csgraph.connected_components(self.adjacency, directed=False)[0]] = 0
        return values[self.size - self.rank :], vectors[:, self.size - self.rank :]

    def to_pymc(self, name: str, dims: str, values: Sequence[Any], guide: Guide) -> Any:
        from bayescan.latent.fields.distributions import spectral_normal

        (eigenvalues, basis), (sigma2, rho) = self.spectrum, (*values, 1.0)[:2]
        return spectral_normal(name, dims, (rho * eigenvalues + 1 - rho) / sigma2, basis, guide)


@dataclass(frozen=True, eq=False)
class KnownCorrelation(Leroux):
    """The Leroux field at a given rho, whose one hyperparameter is sigma^2."""

    logit: float  # of rho

    def structure(self, *shape: float) -> Floats:
        return super().structure(self.logit)


@dataclass(frozen=True, eq=False)
class Intrinsic(Leroux):
    """The intrinsic autoregression, which is the Leroux field at rho = 1."""

    phrase = "an intrinsic autoregressive prior (Besag et al. 1991)"

    @classmethod
    def on(cls, sites: Sites, priors: Priors, notes: Notes) -> Self:
        check_connected(sites, notes)
        return cls((frailty_variance(priors),), sites.adjacency)

    @cached_property
    def constraints(self) -> Floats:
        return piece_means(self.adjacency)

    def structure(self, *shape: float) -> Floats:
        return self._mixed(1.0, RIDGE)
