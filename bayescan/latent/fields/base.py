"""The base classes of fields: normal priors x ~ N(0, Q^-1), with Q = tau * structure(shape).

theta is (log tau, shape...), and may be empty. The effect of level k, such as an area, is the sum
of the elements `x[parts[:, k]]`. See docs/methods.md, "Fields".
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from bayescan.geography.sites import Sites
from bayescan.latent.algebra.factor import Factor, Pattern, projected
from bayescan.latent.algebra.sparse_cholesky import pattern_of
from bayescan.latent.fields.guide import Guide
from bayescan.latent.fields.hyperparameters import Hyperparameter, Theta, Variance
from bayescan.latent.fields.priors import Priors
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import Notes

MOST_DENSE_AREAS = 5_000
"""The most areas for NUTS and the published tests, which need a matrix of areas by areas."""

RIDGE = 1e-8
"""The ridge that makes an intrinsic precision invertible. The constraints undo its effect."""


@dataclass(frozen=True, eq=False)
class Field(ABC):
    """A normal prior on a vector x, whose precision Q depends on its hyperparameters."""

    hyperparameters: tuple[Hyperparameter, ...]

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of x."""

    @property
    @abstractmethod
    def entries(self) -> tuple[Ints, Ints]:
        """The rows and the columns of Q's entries, as a `Pattern` lists them."""

    @abstractmethod
    def structure(self, *shape: float) -> Floats:
        """The values of Q's entries when tau is 1."""

    def to_pymc(self, name: str, dims: str, values: Sequence[Any], guide: Guide) -> Any:
        """Add the levels' effects to the open PyMC model, given the natural hyperparameters."""
        raise NotImplementedError(f"{type(self).__name__} is never sampled.")

    @cached_property
    def parts(self) -> Ints:
        """The elements of x that add up to each level's effect, with one column for each level."""
        return np.arange(self.size)[None]

    @cached_property
    def _is_its_effects(self) -> bool:
        return np.array_equal(self.parts, np.arange(self.size)[None])

    def effects(self, values: Floats) -> Floats:
        """The levels' effects, given x along the first axis. They may be the same array."""
        return values if self._is_its_effects else values[self.parts].sum(axis=0)

    @property
    def levels(self) -> int:
        """The number of effects, such as areas."""
        return int(self.parts.shape[1])

    @cached_property
    def constraints(self) -> Floats:
        """The orthonormal columns A of the field's constraints, A' x = 0."""
        return np.empty((self.size, 0))

    @property
    def rank(self) -> int:
        """The number of directions that the constraints leave free."""
        return int(self.size - self.constraints.shape[1])

    def precision(self, theta: Theta) -> Floats:
        """The values of Q's entries."""
        log_tau, *shape = theta or (0.0,)
        return np.asarray(np.exp(log_tau) * self.structure(*shape))

    def log_determinant(self, theta: Theta) -> float:
        """The log determinant of Q, over the directions that the constraints leave free."""
        log_tau, *shape = theta or (0.0,)
        if (key := tuple(shape)) not in self._log_determinants:
            self._log_determinants[key] = self.structure_log_determinant(*shape)
        return self._log_determinants[key] + self.rank * log_tau

    def structure_log_determinant(self, *shape: float) -> float:
        """The log determinant of Q when tau is 1."""
        ridge = self.constraints.shape[1] * np.log(RIDGE)
        return float(self.factor((0.0, *shape)).log_determinant - ridge)

    def log_scale(self, *shape: float) -> float:
        """The shift of log tau along which grids lie, chosen to be independent of the shape."""
        return 0.0

    def log_hyperprior(self, theta: Sequence[Any]) -> Any:
        """The log prior density of theta."""
        pairs = zip(self.hyperparameters, theta, strict=True)
        return sum(hyperparameter.log_prior(value) for hyperparameter, value in pairs)

    def factor(self, theta: Theta) -> Factor:
        return self.pattern.factor(self.precision(theta))

    def draw(self, theta: Theta, normals: Floats) -> Floats:
        """Turn standard normal values, with `size` rows, into draws of the levels' effects."""
        return self.effects(projected(self.factor(theta).backward(normals), self.constraints))

    def covariance(self, theta: Theta) -> Floats:
        """The covariance of the levels' effects, as a dense matrix."""
        root = self.draw(theta, np.eye(self.size))
        return root @ root.T

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(*self.entries, self.size)

    @cached_property
    def _log_determinants(self) -> dict[Theta, float]:
        return {}


@dataclass(frozen=True, eq=False)
class AreaField(Field):
    """A field that `frailty=` can name. Its levels are the sites of a map."""

    phrase: ClassVar[str]
    """The words that complete "The frailties had ..." in a methods paragraph."""

    most_areas: ClassVar[int] = 100_000

    @classmethod
    @abstractmethod
    def on(cls, sites: Sites, priors: Priors, notes: Notes) -> Self:
        """The field of a map. Raises InputError if the map does not suit it."""

    def published_precision(self, *shape: float) -> Floats:
        """The dense, invertible matrix A of the published scan."""
        return np.linalg.inv(self.covariance((0.0, *shape)))


def check_dense(areas: int, what: str) -> None:
    """Refuse a map that is too large for work that needs a matrix of areas by areas."""
    if areas > MOST_DENSE_AREAS:
        raise InputError(
            f"{what} takes at most {MOST_DENSE_AREAS:,} areas, and the map has {areas:,}. Merge "
            "small areas with frame.dissolve(), or analyse one region at a time."
        )


def frailty_variance(priors: Priors) -> Variance:
    """The hyperparameter sigma^2 of a field of areas."""
    return Variance("sigma2", "Frailty variance", priors.precision)


def entries_of(matrix: sparse.sparray) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of a matrix's entries, with the whole diagonal first."""
    size, listed = matrix.shape[0], sparse.coo_array(matrix)
    off, diagonal = listed.row != listed.col, np.arange(size)
    rows, columns = np.r_[diagonal, listed.row[off]], np.r_[diagonal, listed.col[off]]
    return rows, columns, np.r_[matrix.diagonal(), listed.data[off]].astype(float)
