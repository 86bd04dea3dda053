"""The sparse Cholesky factor, in a minimum-degree order (Rue and Held 2005, chapter 2).

    L[j, j]^2 = S[j, j] - sum_k L[j, k]^2
    L[i, j] = (S[i, j] - sum_k L[i, k] L[j, k]) / L[j, j]

Takahashi's recursion gives S^-1 on the pattern of L, with no dense inverse:

    S^-1[i, j] = [i = j] / L[j, j]^2 - sum_{k > j} S^-1[i, k] L[k, j] / L[j, j]
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from bayescan.engine.lanes import above, empty_block, load, store
from bayescan.engine.protocol import LANES
from bayescan.latent.algebra.bordered import BorderedPattern, leading_diagonal
from bayescan.latent.algebra.factor import DensePattern, Factor, NotPositiveDefiniteError, Pattern
from bayescan.runtime.arrays import Bools, Floats, Ints, sums_by
from bayescan.runtime.parallel import finite_kernel, kernel

_DENSE_SIZE = 200  # up to here LAPACK is about as fast, and nothing has to be compiled
_DENSE_SHARE, _FULL_BORDER = 0.1, 0.5  # of the entries that are not zero
_WORTH_COPYING = 0.7  # the share of a factor, below which a solve is quicker on a copy of it
_ALL = slice(None)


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


class _Symbolic(NamedTuple):
    """The layout of L. Column j has the rows `row[start[j]:start[j + 1]]`, the diagonal first."""

    rank: Ints  # the place in L of each row of S
    start: Ints
    row: Ints
    row_start: Ints  # row i has the entries `entry[row_start[i]:row_start[i + 1]]`
    entry: Ints
    entry_column: Ints


class SparsePattern(Pattern):
    """A pattern that is ordered once, and then factored as a sparse matrix."""

    @cached_property
    def _symbolic(self) -> _Symbolic:
        shape = self.size, self.size
        links = sparse.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)), shape)
        return _analysed(
            *(part.astype(np.int32).tobytes() for part in (links.indptr, links.indices))
        )

    @cached_property
    def _places(self) -> tuple[Ints, Bools]:
        """Where in L each entry or its mirror image lies, and which lie there themselves."""
        s = self._symbolic
        i, j = s.rank[self.rows], s.rank[self.columns]
        keys = np.repeat(np.arange(self.size) * self.size, np.diff(s.start)) + s.row
        return np.searchsorted(keys, np.minimum(i, j) * self.size + np.maximum(i, j)), i >= j

    def factor(self, values: Floats) -> Factor:
        s, (places, lower) = self._symbolic, self._places
        entries = sums_by(places, values * lower, len(s.row))
        if not _factor(s.start, s.row, s.row_start, s.entry, s.entry_column, entries):
            raise NotPositiveDefiniteError
        return SparseCholesky(s, entries)

    def selected_inverse(self, factor: Factor) -> Floats:
        s = self._symbolic
        return _takahashi(s.start, s.row, cast(SparseCholesky, factor).entries)[self._places[0]]


@dataclass(frozen=True, eq=False)
class SparseCholesky(Factor):
    """A Cholesky factor that stores only the entries of its pattern."""

    symbolic: _Symbolic
    entries: Floats

    @property
    def size(self) -> int:
        return len(self.symbolic.rank)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.entries[self.symbolic.start[:-1]]).sum())

    def forward(self, values: Floats) -> Floats:
        s = self.symbolic
        if values.size == len(values):
            out = np.empty(values.shape)
            out[s.rank] = values
            _forward_one(s.start, s.row, self.entries, out.reshape(-1))
            return out
        return _substituted([_forward], (s.start, s.row, self.entries), values, s.rank, _ALL)

    def backward(self, values: Floats) -> Floats:
        s = self.symbolic
        if values.size == len(values):
            out = values.astype(float)
            _backward_one(s.start, s.row, self.entries, out.reshape(-1))
            return out[s.rank]
        return _substituted([_backward], (s.start, s.row, self.entries), values, _ALL, s.rank)

    def solve(self, values: Floats) -> Floats:
        s, both = self.symbolic, [_forward, _backward]
        return _substituted(both, (s.start, s.row, self.entries), values, s.rank, s.rank)

    def solve_at(self, rows: Ints, values: Floats) -> Floats:
        """Return S^-1[rows, rows] times a matrix, from the rows' elimination ancestors alone."""
        s = self.symbolic
        marked = np.zeros(self.size, bool)
        _mark_ancestors(s.start, s.row, s.rank[rows], marked)
        kept, slot = np.flatnonzero(marked), np.cumsum(marked, dtype=np.int64) - 1
        start = np.r_[0, np.cumsum(s.start[kept + 1] - s.start[kept])]
        part, places = (s.start, s.row, self.entries), s.rank[rows]
        if start[-1] < _WORTH_COPYING * len(s.row):
            part = start, np.empty(start[-1], s.row.dtype), np.empty(start[-1])
            _copy_columns(s.start, s.row, self.entries, kept, slot, *part[1:])
            places = slot[places]
        return _substituted([_forward, _backward], part, values, places, places)


def _substituted(
    steps: Sequence[Callable[..., None]],
    factor: Sequence[Any],
    values: Floats,
    given: Any,
    wanted: Any,
) -> Floats:
    """Put values in some rows, substitute a block of their columns at a time, and read others."""
    columns, size = values.reshape(len(values), -1), len(factor[0]) - 1
    block, out = empty_block(size, dtype=float), np.empty(columns.shape)
    for first in range(0, columns.shape[1], LANES):
        own = slice(first, first + LANES)
        lanes = block[:, : out[:, own].shape[1]]
        if first and (lanes.size < block.size or len(values) < size):
            block[:] = 0
        lanes[given] = columns[:, own]
        for step in steps:
            step(*factor, block)
        if out.shape[1] <= LANES:
            return np.ascontiguousarray(lanes[wanted]).reshape(values.shape)
        out[:, own] = lanes[wanted]
    return out.reshape(values.shape)


@lru_cache(maxsize=4)
def _analysed(starts: bytes, neighbours: bytes) -> _Symbolic:
    """The layout of L for a graph in compressed rows. Every model on one map shares it."""
    indptr, indices = np.frombuffer(starts, np.int32), np.frombuffer(neighbours, np.int32)
    size = len(indptr) - 1
    links = sparse.csr_array((np.ones(len(indices)), indices, indptr), (size, size))
    order = _minimum_degree(links)
    ordered = links[order][:, order]
    row_start, column = _row_patterns(ordered.indptr.astype(int), ordered.indices.astype(int))
    by_column = np.argsort(column, kind="stable")
    return _Symbolic(
        rank=np.argsort(order),
        start=np.searchsorted(column[by_column], np.arange(size + 1)),
        row=np.repeat(np.arange(size, dtype=np.uint32), np.diff(row_start))[by_column],
        row_start=row_start,
        entry=np.argsort(by_column),
        entry_column=column,
    )


def _minimum_degree(links: sparse.csr_array) -> Ints:
    """SuperLU's minimum-degree order. Nearly full rows would slow it, and are put last."""
    from scipy.sparse.linalg import spilu

    crowded = np.diff(links.indptr) > 10 * np.sqrt(links.shape[0])
    rest = np.flatnonzero(~crowded)
    part = links[rest][:, rest]
    dominant = sparse.csc_matrix(part + sparse.diags_array(part.sum(axis=1) + 1))
    options = {"SymmetricMode": True}
    # SciPy gives the order only with a factor, so that factor is made as incomplete as can be.
    rank = spilu(dominant, 1, 1, None, "MMD_AT_PLUS_A", 0, options=options).perm_c
    return np.r_[rest[np.argsort(rank)], np.flatnonzero(crowded)]


@kernel
def _row_patterns(start: Ints, neighbour: Ints) -> tuple[Ints, Ints]:
    """The columns of each row i of L: the elimination tree's paths from i's neighbours to i."""
    size = len(start) - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    row_start, columns = np.zeros(size + 1, np.int64), [0][:0]
    for i in range(size):
        seen[i] = i
        for j in neighbour[start[i] : start[i + 1]]:
            while j < i and seen[j] != i:
                columns.append(j)
                seen[j] = i
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        columns.append(i)
        row_start[i + 1] = len(columns)
    return row_start, np.array(columns)


@kernel
def _factor(
    start: Ints, row: Ints, row_start: Ints, entry: Ints, entry_column: Ints, entries: Floats
) -> bool:
    """Overwrite the lower triangle of S with L, one column after another.

    Columns that have the same rows left, a *supernode*, are added up before they are scattered.
    """
    work, dense = np.zeros(len(start) - 1), np.zeros(len(start) - 1)
    for j in range(len(work)):
        for at in range(start[j], start[j + 1]):
            work[row[at]] = entries[at]
        last = row_start[j + 1] - 1
        for k in range(row_start[j], last):
            column, following = entry_column[k], entry_column[k + 1]
            first, count = np.uint64(entry[k]), start[column + 1] - entry[k]
            weight = entries[first]
            same_rows = k + 1 < last and row[start[column] + 1] == following
            if same_rows and start[following + 1] - entry[k + 1] == count:
                for at in range(np.uint64(count)):
                    dense[at] += weight * entries[first + at]
            else:
                for at in range(np.uint64(count)):
                    work[row[first + at]] -= dense[at] + weight * entries[first + at]
                    dense[at] = 0.0
        if not work[j] > 0:
            return False
        pivot = np.sqrt(work[j])
        for at in range(start[j], start[j + 1]):
            entries[at] = work[row[at]] / pivot
    return True


@kernel
def _mark_ancestors(start: Ints, row: Ints, leaves: Ints, marked: Bools) -> None:
    """Mark the columns of L that some columns lead to in the elimination tree."""
    for j in leaves:
        while not marked[j]:
            marked[j] = True
            if start[j] + 1 < start[j + 1]:
                j = np.int64(row[start[j] + 1])


@kernel
def _copy_columns(
    start: Ints, row: Ints, entries: Floats, kept: Ints, slot: Ints, rows: Ints, values: Floats
) -> None:
    """Lay some columns of L end to end, with their rows numbered anew."""
    at = 0
    for j in kept:
        for source in range(start[j], start[j + 1]):
            rows[at], values[at] = slot[row[source]], entries[source]
            at += 1


@finite_kernel
def _forward(start: Ints, row: Ints, entries: Floats, block: Floats) -> None:
    for j in range(len(block)):
        solved = load(block, j) * (1 / entries[start[j]])
        if above(solved * solved, 0.0):
            store(block, j, solved)
            for at in range(np.uint64(start[j] + 1), np.uint64(start[j + 1])):
                store(block, row[at], load(block, row[at]) - solved * entries[at])


@finite_kernel
def _backward(start: Ints, row: Ints, entries: Floats, block: Floats) -> None:
    for j in range(len(block) - 1, -1, -1):
        total = load(block, j)
        for at in range(np.uint64(start[j] + 1), np.uint64(start[j + 1])):
            total = total - load(block, row[at]) * entries[at]
        store(block, j, total * (1 / entries[start[j]]))


@finite_kernel
def _forward_one(start: Ints, row: Ints, entries: Floats, vector: Floats) -> None:
    for j in range(len(vector)):
        vector[j] = solved = vector[j] / entries[start[j]]
        for at in range(np.uint64(start[j] + 1), np.uint64(start[j + 1])):
            vector[row[at]] -= solved * entries[at]


@finite_kernel
def _backward_one(start: Ints, row: Ints, entries: Floats, vector: Floats) -> None:
    for j in range(len(vector) - 1, -1, -1):
        total = vector[j]
        for at in range(np.uint64(start[j] + 1), np.uint64(start[j + 1])):
            total -= vector[row[at]] * entries[at]
        vector[j] = total / entries[start[j]]


@finite_kernel
def _takahashi(start: Ints, row: Ints, entries: Floats) -> Floats:
    size = len(start) - 1
    inverse, weight, total = np.empty(len(entries)), np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        pivot, below = entries[start[j]], range(start[j] + 1, start[j + 1])
        for at in below:
            weight[row[at]], total[row[at]] = entries[at] / pivot, 0.0
        for at in below:
            k = row[at]
            own = inverse[start[k]] * weight[k]
            for other in range(np.uint64(start[k] + 1), np.uint64(start[k + 1])):
                own += inverse[other] * weight[row[other]]  # zero outside column j
                total[row[other]] += inverse[other] * weight[k]
            total[k] += own
        inverse[start[j]] = 1 / pivot**2
        for at in below:
            inverse[at] = -total[row[at]]
            inverse[start[j]] -= inverse[at] * weight[row[at]]
            weight[row[at]] = 0.0
    return inverse
