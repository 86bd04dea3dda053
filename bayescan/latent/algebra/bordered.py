"""The factor of a matrix that is diagonal but for a narrow, dense border.

    S = [[D, B], [B', C]],      L = [[D^1/2, 0], [G', K]],      G = D^-1/2 B,      K K' = C - G' G

An independent field has this form, also beside the effects of a few groups.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayescan.latent.algebra.factor import DenseCholesky, Factor, NotPositiveDefiniteError, Pattern
from bayescan.runtime.arrays import Bools, Floats, Ints, sums_by


def leading_diagonal(rows: Ints, columns: Ints, size: int) -> int:
    """The size of the largest leading block that has no entry off its diagonal."""
    return int(np.maximum(rows, columns).min(where=rows != columns, initial=size))


@dataclass(frozen=True, eq=False)
class BorderedCholesky(Factor):
    """A Cholesky factor in its three parts."""

    roots: Floats  # of D
    border: Floats  # G
    corner: DenseCholesky

    @property
    def size(self) -> int:
        return sum(self.border.shape)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.roots).sum() + self.corner.log_determinant)

    def forward(self, values: Floats) -> Floats:
        head, tail = np.split(out := np.empty(values.shape), [len(self.roots)])
        np.divide(values[: len(head)].T, self.roots, out=head.T)
        tail[:] = self.corner.forward(values[len(head) :] - self.border.T @ head)
        return out

    def backward(self, values: Floats) -> Floats:
        head, tail = np.split(out := np.empty(values.shape), [len(self.roots)])
        tail[:] = self.corner.backward(values[len(head) :])
        np.subtract(values[: len(head)], np.matmul(self.border, tail, out=head), out=head)
        np.divide(head.T, self.roots, out=head.T)
        return out


@dataclass(frozen=True, eq=False)
class BorderedPattern(Pattern):
    """A pattern whose leading block is diagonal. Values are held as D, and then [B; C] by rows."""

    leading: int

    @cached_property
    def _places(self) -> Ints:
        low, high = np.minimum(self.rows, self.columns), np.maximum(self.rows, self.columns)
        return np.where(high < self.leading, low, low * (self.size - self.leading) + high)

    @cached_property
    def _upper(self) -> Bools:
        return self.rows <= self.columns

    def factor(self, values: Floats) -> Factor:
        count, width = self.leading, self.size - self.leading
        held = sums_by(self._places, values * self._upper, count + self.size * width)
        if not (held[:count] > 0).all():
            raise NotPositiveDefiniteError
        roots, right = np.sqrt(held[:count]), held[count:].reshape(self.size, width)
        border = right[:count] / roots[:, None]
        return BorderedCholesky(roots, border, DenseCholesky.of(right[count:] - border.T @ border))

    def selected_inverse(self, factor: Factor) -> Floats:
        own = cast(BorderedCholesky, factor)
        slopes, corner = own.border / own.roots[:, None], own.corner.solve(np.eye(own.corner.size))
        border = -slopes @ corner
        diagonal = 1 / own.roots**2 - np.einsum("ik,ik->i", border, slopes)
        return np.concatenate([diagonal, border.ravel(), corner.ravel()])[self._places]
