"""Every window's quadratic form in a symmetric matrix, at the cost of a sum over its sites."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayescan.engine.lanes import as_block, load, store, strips, zeros
from bayescan.engine.protocol import LANES
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import finite_kernel, in_order
from bayescan.windows.nested import WindowSet, chain_runs

_ROUNDING = 1e-5  # a form below this share of its diagonal's sum is lost in single precision


class QuadraticForms:
    """Computes 1_w' M 1_w for every window w, for any number of symmetric matrices M.

    A window's form exceeds its predecessor's by the new site's column, summed over the window.
    Columns are taken in patches of nearby sites, which a chain reaches at about the same time,
    and a patch's running sums lie side by side in the SIMD lanes.
    """

    def __init__(self, windows: WindowSet) -> None:
        from scipy.spatial import KDTree

        self._windows = windows
        nearby = KDTree(windows.sites.plane(), leafsize=8).indices
        patch, self._lane = np.divmod(np.argsort(nearby), LANES)
        self._patches = np.split(nearby, range(LANES, len(nearby), LANES))
        owner = patch.astype(np.uint16)[windows.order]
        ends = np.bincount(owner, minlength=len(self._patches)).cumsum()[:-1]
        self._positions = np.split(np.argsort(owner, kind="stable").astype(np.uint32), ends)

    def __call__(self, matrix: Floats) -> Floats:
        out = np.empty(len(self._windows.order))
        for number, patch in enumerate(self._patches):
            self._fill(number, as_block(matrix.take(patch, axis=1), float), out)
        _add_up(self._windows.start, out)
        return out

    def by_blocks(
        self, block: Callable[[Ints, Ints], Floats], shared: Floats, signs: Floats, threads: int
    ) -> Floats:
        """The same in single precision, for a matrix N - F diag(s) F' that is never held whole.

        block(rows, columns) gives a part of N. F is `shared`, and s its columns' signs.
        """
        windows, diagonal = self._windows, np.empty(len(self._lane))
        out = np.empty(len(windows.order), np.float32)

        def fill(number: int) -> None:
            patch, rows = self._patches[number], self._reached[number]
            columns = strips(len(diagonal), LANES, np.float32)  # No other row is read.
            columns[rows, len(patch) :] = 0
            columns[rows, : len(patch)] = block(rows, patch)
            diagonal[patch] = columns[patch, np.arange(len(patch))]
            self._fill(number, columns, out)

        list(in_order(fill, range(len(self._patches)), threads))
        shared, signs = (np.ascontiguousarray(one, np.float32) for one in (shared, signs))

        def finish(run: tuple[int, int]) -> None:
            start, sums = windows.start[run[0] : run[1] + 1], np.empty_like(signs)
            _add_up(start, out)
            _take_squares(windows.order, start, diagonal, shared, signs, sums, out)

        list(in_order(finish, chain_runs(windows.start, 20), threads))
        return out

    @cached_property
    def _reached(self) -> list[Ints]:
        """For each patch, its own sites and those that come before one of them in a chain."""
        windows, found = self._windows, list[Ints]()
        for number, patch in enumerate(self._patches):
            reached = np.zeros(len(self._lane), bool)
            reached[patch] = True
            _mark_reached(windows.order, windows.start, self._positions[number], reached)
            found.append(np.flatnonzero(reached))
        return found

    def _fill(self, number: int, columns: Floats, out: Floats) -> None:
        order, start = self._windows.order, self._windows.start
        spare = np.empty(LANES, columns.dtype)
        _increments(order, start, self._positions[number], self._lane, columns, spare, out)


@finite_kernel
def _mark_reached(order: Ints, start: Ints, positions: Ints, reached: Bools) -> None:
    """Mark the sites that come before any of some rising positions, in its chain."""
    chain, done = 0, np.uint64(0)
    for end in positions:
        while start[chain + 1] <= end:
            chain, done = chain + 1, np.uint64(start[chain + 1])
        for at in range(done, np.uint64(end)):
            reached[order[at]] = True
        done = np.uint64(end)


@finite_kernel
def _increments(
    order: Ints,
    start: Ints,
    positions: Ints,
    lane_of: Ints,
    columns: Floats,
    spare: Floats,
    out: Floats,
) -> None:
    """The positions, which rise, are all those of the patch's sites."""
    chain, total, done = 0, zeros(columns), np.uint64(0)
    for end in positions:
        while start[chain + 1] <= end:
            chain, total, done = chain + 1, zeros(columns), np.uint64(start[chain + 1])
        for at in range(done, np.uint64(end)):
            total = total + load(columns, order[at])
        store(spare, 0, total)
        site, done = order[end], np.uint64(end)
        out[end] = 2 * spare[lane_of[site]] + columns[site, lane_of[site]]


@finite_kernel
def _add_up(start: Ints, values: Floats) -> None:
    for chain in range(len(start) - 1):
        total = 0.0
        for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
            total += values[at]
            values[at] = total


@finite_kernel
def _take_squares(
    order: Ints,
    start: Ints,
    diagonal: Floats,
    shared: Floats,
    signs: Floats,
    sums: Floats,
    forms: Floats,
) -> None:
    """Take the signed squares of F's window sums from the forms, and zero those that are lost."""
    for chain in range(len(start) - 1):
        sums[:], own = 0, 0.0
        for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
            site, form = order[at], forms[at]
            for k in range(len(sums)):
                sums[k] += shared[site, k]
                form -= signs[k] * sums[k] * sums[k]
            own += diagonal[site]
            forms[at] = form if form >= _ROUNDING * own else 0.0
