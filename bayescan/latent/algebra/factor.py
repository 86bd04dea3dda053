"""Cholesky factors, P S P' = L L', of matrices S that share one pattern of entries.

A `Pattern` is analysed once, and then factors any values. Everything else in the package sees
only the `Factor` interface, and never learns whether the algebra was dense or sparse.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from bayescan.runtime.arrays import Floats, Ints, sums_by


class NotPositiveDefiniteError(ArithmeticError):
    """The matrix has no Cholesky factor."""


def projected(values: Floats, basis: Floats) -> Floats:
    """Take some orthonormal directions out of vectors, in place."""
    if basis.size:
        values -= np.dot(basis, basis.T @ values)  # `@` has no BLAS for a single direction
    return values


class Factor(ABC):
    """A Cholesky factor of S. Its methods take a vector or columns, and return a new array."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """The logarithm of the determinant of S."""

    @abstractmethod
    def forward(self, values: Floats) -> Floats:
        """Return L^-1 P values."""

    @abstractmethod
    def backward(self, values: Floats) -> Floats:
        """Return P' L'^-1 values. From standard normal values this makes a draw of N(0, S^-1)."""

    def solve(self, values: Floats) -> Floats:
        """Return S^-1 values."""
        return self.backward(self.forward(values))

    def solve_at(self, rows: Ints, columns: Ints, values: Floats) -> Floats:
        """Return S^-1[rows, columns] times a matrix."""
        whole = np.zeros((self.size, values.shape[1]))
        whole[columns] = values
        return self.solve(whole)[rows]


@dataclass(frozen=True, eq=False)
class Pattern(ABC):
    """The entries (rows[i], columns[i]) of a symmetric matrix, on both sides of its diagonal.

    An entry may be listed several times, and its values are then added.
    """

    rows: Ints
    columns: Ints
    size: int

    @abstractmethod
    def factor(self, values: Floats) -> Factor:
        """Factor the matrix with these values, or raise NotPositiveDefiniteError."""

    @abstractmethod
    def selected_inverse(self, factor: Factor) -> Floats:
        """The listed entries of S^-1."""


@dataclass(frozen=True, eq=False)
class DenseCholesky(Factor):
    """A Cholesky factor that is stored whole, for LAPACK."""

    lower: Floats  # only the lower triangle is read

    @classmethod
    def of(cls, matrix: Floats) -> "DenseCholesky":
        """Factor a matrix, which is overwritten."""
        lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise NotPositiveDefiniteError
        return cls(lower)

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower.diagonal()).sum())

    def forward(self, values: Floats) -> Floats:
        return self._substitute(values, transposed=False)

    def backward(self, values: Floats) -> Floats:
        return self._substitute(values, transposed=True)

    def _substitute(self, values: Floats, transposed: bool) -> Floats:
        if values.size == 0:
            return np.zeros(values.shape)
        if values.ndim == 1:
            return blas.dtrsv(self.lower, values, lower=1, trans=transposed)
        # BLAS reads by columns, so it is given the transposed system, which needs no copy.
        return blas.dtrsm(1.0, self.lower, values.T, side=1, lower=1, trans_a=not transposed).T


class DensePattern(Pattern):
    """A pattern that is factored as a dense matrix."""

    @cached_property
    def _places(self) -> Ints:
        return self.rows * self.size + self.columns

    def factor(self, values: Floats) -> Factor:
        matrix = sums_by(self._places, values, self.size**2)
        return DenseCholesky.of(matrix.reshape(self.size, self.size))

    def selected_inverse(self, factor: Factor) -> Floats:
        root = factor.forward(np.eye(self.size))
        return np.asarray((root.T @ root).ravel()[self._places])
