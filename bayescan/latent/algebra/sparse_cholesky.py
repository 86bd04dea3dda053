"""The sparse Cholesky factor (Rue and Held 2005, chapter 2), and the choice among the algebras."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayescan.engine.lanes import STRIP, strips
from bayescan.engine.protocol import LANES
from bayescan.latent.algebra import panel_kernels
from bayescan.latent.algebra.bordered import BorderedPattern, leading_diagonal
from bayescan.latent.algebra.factor import DensePattern, Factor, NotPositiveDefiniteError, Pattern
from bayescan.latent.algebra.panels import Panels, panels_of
from bayescan.runtime.arrays import Floats, Ints, sums_by

_DENSE_SIZE = 200  # up to here LAPACK is about as fast, and nothing has to be compiled
_DENSE_SHARE, _FULL_BORDER = 0.1, 0.5  # of the entries that are not zero


def pattern_of(rows: Ints, columns: Ints, size: int) -> Pattern:
    """Choose the bordered, the dense or the sparse algebra for some entries, for speed."""
    leading = leading_diagonal(rows, columns, size)
    if leading > size / 2 and _FULL_BORDER * leading * (size - leading) <= len(rows):
        return BorderedPattern(rows, columns, size, leading)
    most = _DENSE_SHARE * size**2  # of distinct entries, which take long to count
    dense = size <= _DENSE_SIZE or (
        len(rows) > most and len(np.unique(rows * size + columns)) > most
    )
    return (DensePattern if dense else SparsePattern)(rows, columns, size)


class SparsePattern(Pattern):
    """A pattern that is ordered once, and then factored as a sparse matrix."""

    @cached_property
    def panels(self) -> Panels:
        """The layout of every factor."""
        return panels_of(self.rows, self.columns, self.size)

    @cached_property
    def _places(self) -> Ints:
        """Where in L each entry or its mirror image lies."""
        i, j = self.panels.rank[self.rows], self.panels.rank[self.columns]
        return self.panels.places(np.maximum(i, j), np.minimum(i, j))

    @cached_property
    def _shares(self) -> Floats:
        """An entry and its mirror image each give half of their value."""
        return np.where(self.rows == self.columns, 1.0, 0.5)

    @cached_property
    def diagonal(self) -> Ints:
        """Where in L its diagonal lies."""
        return self.panels.places(np.arange(self.size), np.arange(self.size))

    @cached_property
    def _updates(self) -> Ints:
        """The `updates` of `panel_kernels.factor`, which end with one that is of no panel."""
        owner, target = self.panels.owner, self.panels.panel[self.panels.row]
        reach = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(target, prepend=-1))
        runs = np.column_stack([target[reach], owner[reach], reach, np.r_[reach[1:], len(owner)]])
        runs = runs[runs[:, 0] != runs[:, 1]]
        return np.vstack([runs[np.argsort(runs[:, 0], kind="stable")], np.full(4, -1)])

    def factor(self, values: Floats) -> Factor:
        layout, counting = self.panels.layout, np.arange(STRIP, dtype=np.uint32)
        entries = sums_by(self._places, values * self._shares, self.panels.entry_start[-1])
        room = counting, strips(self.size), strips(STRIP)
        if not panel_kernels.factor(*layout, self._updates, entries, *room):
            raise NotPositiveDefiniteError
        return SparseCholesky(self, entries)

    def selected_inverse(self, factor: Factor) -> Floats:
        panels, entries = self.panels, cast(SparseCholesky, factor).entries
        tallest, inverse = np.diff(panels.row_start).max(), np.empty_like(entries)
        room = np.arange(tallest, dtype=np.uint32), *(strips(tallest) for _ in range(3))
        panel_kernels.takahashi(*panels.layout, panels.panel, entries, inverse, *room)
        return inverse[self._places]


@dataclass(frozen=True, eq=False)
class SparseCholesky(Factor):
    """A Cholesky factor that stores only the entries of its panels."""

    pattern: SparsePattern
    entries: Floats

    @property
    def size(self) -> int:
        return self.pattern.size

    @property
    def log_determinant(self) -> float:
        return float(-2 * np.log(self.entries[self.pattern.diagonal]).sum())

    @property
    def _every_panel(self) -> Ints:
        return np.arange(len(self.pattern.panels.first) - 1)

    def forward(self, values: Floats) -> Floats:
        every, rank = self._every_panel, self.pattern.panels.rank
        return self._substituted(every, every[:0], rank, values, np.arange(self.size))

    def backward(self, values: Floats) -> Floats:
        every, rank = self._every_panel, self.pattern.panels.rank
        return self._substituted(every[:0], every, np.arange(self.size), values, rank)

    def solve(self, values: Floats) -> Floats:
        every, rank = self._every_panel, self.pattern.panels.rank
        return self._substituted(every, every, rank, values, rank)

    def solve_at(self, rows: Ints, columns: Ints, values: Floats) -> Floats:
        """Return S^-1[rows, columns] times a matrix, from the panels that those lead to alone."""
        panels = self.pattern.panels
        steps = panels.reached(columns), panels.reached(rows)
        return self._substituted(*steps, panels.rank[columns], values, panels.rank[rows])

    def _substituted(
        self, forward: Ints, backward: Ints, given: Ints, values: Floats, wanted: Ints
    ) -> Floats:
        columns = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, float)
        out = np.empty((len(wanted), columns.shape[1]))
        block = strips(self.size, min(columns.shape[1], LANES))
        factor = *self.pattern.panels.layout, self.entries
        panel_kernels.substitute(*factor, forward, backward, given, columns, wanted, out, block)
        return out.reshape(len(wanted), *values.shape[1:])
