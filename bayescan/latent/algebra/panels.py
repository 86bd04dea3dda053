"""Where the entries of a sparse Cholesky factor L lie (Liu 1990).

Columns are taken in a minimum-degree order, and then so that each follows all those that lead to it
in the elimination tree. Neighbouring columns with nearly the same rows make one dense *panel*.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayescan.engine.lanes import STRIP
from bayescan.runtime.arrays import Bools, Ints
from bayescan.runtime.parallel import kernel

_ZEROS, _SHARE_OF_ZEROS = 4, 0.2  # that a column may be padded with, to join a panel


class Panels(NamedTuple):
    """The layout of L. Panel p has the columns from `first[p]` up to `first[p + 1]`.

    Its rows are `row[row_start[p]:row_start[p + 1]]`, which begin with those columns. Its entries
    lie row by row from `entry_start[p]`.
    """

    rank: Ints  # the place in L of each row of S
    panel: Ints  # of each column
    first: Ints
    row_start: Ints
    row: Ints
    entry_start: Ints

    @property
    def layout(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The arrays that every kernel begins with."""
        return self.first, self.row_start, self.row, self.entry_start

    @property
    def owner(self) -> Ints:
        """The panel of each element of `row`."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.row_start))

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Where some entries of the lower triangle lie."""
        size, panel = len(self.rank), self.panel[columns]
        at = np.searchsorted(self.owner * size + self.row, panel * size + rows)
        within = (at - self.row_start[panel]) * np.diff(self.first)[panel]
        return np.asarray(self.entry_start[panel] + within + columns - self.first[panel])

    def reached(self, rows: Ints) -> Ints:
        """The panels that some rows of S lead to in the elimination tree, in order."""
        marked = np.zeros(len(self.first) - 1, bool)
        marked[self.panel[self.rank[rows]]] = True
        _mark_ancestors(self.panel, self.first, self.row_start, self.row, marked)
        return np.flatnonzero(marked)


def panels_of(rows: Ints, columns: Ints, size: int) -> Panels:
    """The layout for a matrix with some entries. Every model on one map shares it."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    return _analysed(*(part.astype(np.int32).tobytes() for part in (links.indptr, links.indices)))


@lru_cache(maxsize=4)
def _analysed(starts: bytes, neighbours: bytes) -> Panels:
    indptr, indices = np.frombuffer(starts, np.int32), np.frombuffer(neighbours, np.int32)
    size = len(indptr) - 1
    links = sparse.csr_array((np.ones(len(indices)), indices, indptr), (size, size))

    def graph(order: Ints) -> tuple[Ints, Ints]:
        ordered = links[order][:, order]
        return ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64)

    order, (parent, count, place) = _minimum_degree(links), np.ones((3, size + 1), np.int64)
    _tree(*graph(order), parent, count, place)
    again = np.argsort(place[:-1])
    order, parent, count = order[again], place[parent[again]], count[again]

    opens = np.zeros(size + 1, bool)
    _mark_panels(parent, count, opens)
    first, panel = np.flatnonzero(opens), np.cumsum(opens, dtype=np.int64) - 1
    width, last = np.diff(first), first[1:] - 1
    height = width + count[last] - 1
    row_start, entry_start = (np.r_[0, np.cumsum(one)] for one in (height, height * width))
    row = np.empty(row_start[-1], np.uint32)
    _list_rows(*graph(order), panel, panel[parent[last]], row_start.copy(), row)
    return Panels(np.argsort(order), panel, first, row_start, row, entry_start)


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
def _tree(start: Ints, neighbour: Ints, parent: Ints, count: Ints, place: Ints) -> None:
    """Fill in, over ones: each column's parent, its number of entries, and its place in postorder.

    Row i of L has the tree's paths from i's neighbours to i. One more column ends all paths.
    """
    size, seen, below = len(start) - 1, place.copy(), place.copy()
    for i in range(size):
        parent[i], seen[i] = size, i
        for at in range(start[i], start[i + 1]):
            j = neighbour[at]
            while j < i and seen[j] != i:
                count[j] += 1
                seen[j] = i
                parent[j] = min(parent[j], i)
                j = parent[j]
    for j in range(size):
        below[parent[j]] += below[j]
    free = seen  # the last place that is left for each column's descendants
    place[size], free[size] = size, size - 1
    for j in range(size - 1, -1, -1):
        place[j], free[j] = free[parent[j]], free[parent[j]] - 1
        free[parent[j]] -= below[j]


@kernel
def _mark_panels(parent: Ints, count: Ints, opens: Bools) -> None:
    """Mark each panel's first column, and the end. A column joins the panel of its parent."""
    last = len(count) - 1
    opens[0] = opens[last + 1] = True
    for j in range(last - 1, -1, -1):
        zeros = last - j + count[last] - count[j]
        if parent[j] > last or last - j == STRIP or zeros > _ZEROS + _SHARE_OF_ZEROS * count[j]:
            opens[j + 1], last = True, j


@kernel
def _list_rows(
    start: Ints, neighbour: Ints, panel: Ints, parent: Ints, cursor: Ints, row: Ints
) -> None:
    """Give each row to its own panel, and to those on the paths from its neighbours' panels."""
    seen = cursor.copy()
    seen[:] = -1
    for i in range(len(start) - 1):
        for at in range(start[i] - 1, start[i + 1]):
            p = panel[i if at < start[i] else neighbour[at]]
            while p <= panel[i] and seen[p] != i:
                row[cursor[p]], seen[p] = i, i
                cursor[p] += 1
                p = parent[p]


@kernel
def _mark_ancestors(panel: Ints, first: Ints, row_start: Ints, row: Ints, marked: Bools) -> None:
    for p in range(len(marked)):
        below = row_start[p] + first[p + 1] - first[p]
        if marked[p] and below < row_start[p + 1]:
            marked[panel[row[below]]] = True
