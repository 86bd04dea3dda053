"""Windows as nested neighbour orders, the one form that the kernels read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayescan.geography.sites import Sites
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import InputError
from bayescan.runtime.parallel import in_order, kernel
from bayescan.windows.members import indicator_rows

MOST_WINDOWS = 1_200_000_000  # three bytes each
MOST_SCREENED = 20_000_000  # against a field, each takes about 270 bytes
WORK_PER_CALL = 10_000_000  # windows that a kernel visits in about a tenth of a second
_SAMPLE = 64
_BATCH, _MOST_BATCHES = 256, 8192


class NoWindowError(InputError):
    """The limits leave no candidate."""


@dataclass(frozen=True, eq=False)
class WindowSet:
    """Chains of sites laid end to end. A window is the beginning of a chain.

    Chain c is `order[start[c]:start[c + 1]]`. A window is known by its *position*, the place of
    its last site in `order`, and it is a candidate where `allowed` is true. A quantity of every
    window is an array as long as `order`.
    """

    sites: Sites
    sizes: Floats  # the patients, people or observations of each site
    order: Ints  # of dtype site_dtype(sites)
    start: Ints
    allowed: Bools
    centre: Ints  # each chain's central site
    penalty: Floats  # multiplies the statistic of a chain's windows; equal values are adjacent

    def __post_init__(self) -> None:
        if not self.allowed.any():
            held = self.sizes[self.sizes > 0]
            share = held.min() / held.sum() if len(held) else 1.0
            raise NoWindowError(
                "No window meets the limits. max_share is a share of all patients, people or "
                f"observations, and the smallest area that has any holds {share:.3g} of them. "
                "Loosen the limits; a window must also leave some of them outside."
            )

    @property
    def chains(self) -> int:
        return len(self.centre)

    @cached_property
    def total_size(self) -> float:
        return float(self.sizes.sum())

    @property
    def origins(self) -> Ints:
        """A number for each chain, which is equal for the chains that grow from one centre."""
        return self.centre

    def chain_of(self, position: Any) -> Any:
        """The chain that holds a position."""
        return np.searchsorted(self.start, position, side="right") - 1

    def chain(self, chain: int) -> Ints:
        """The sites of a chain, in order."""
        return self.order[self.start[chain] : self.start[chain + 1]]

    def members(self, position: int) -> Ints:
        """The sites of the window at a position."""
        return self.order[self.start[self.chain_of(position)] : position + 1].astype(np.int64)

    def radii(self, chain: int) -> Floats:
        """The radius of each window of a chain: how far it reaches from its centre."""
        return np.maximum.accumulate(self._reach(chain, self.chain(chain)))

    def shape(self, chain: int) -> dict[str, Any]:
        """Further columns of the cluster table that describe a chain's windows."""
        return {}

    @cached_property
    def groups(self) -> Ints:
        """The first chain of each run that shares a penalty, and then the number of chains."""
        return np.r_[0, np.flatnonzero(np.diff(self.penalty)) + 1, self.chains]

    def penalised(self, maxima: Floats) -> Floats:
        """Reduce maxima of shape (groups, replicates) to one per replicate."""
        return np.asarray((maxima * self.penalty[self.groups[:-1], None]).max(axis=0))

    def weighed(self, values: Floats, power: float = 1.0) -> Floats:
        """Every window's value, times a power of its penalty."""
        if (self.penalty == 1).all():
            return values
        return values * np.repeat((self.penalty**power).astype(values.dtype), np.diff(self.start))

    @cached_property
    def batches(self) -> Ints:
        """The first chain of each of some short runs, and then the number of chains."""
        step = max(_BATCH, len(self.order) // _MOST_BATCHES)
        return np.union1d(self.chain_of(np.arange(0, len(self.order), step)), [0, self.chains])

    def sums(self, values: Any, first: int = 0, last: int | None = None) -> Floats:
        """Sum values of shape (sites, ...) over each window of the chains from first up to last."""
        values = np.asarray(values, dtype=float)
        start = self.start[first : (self.chains if last is None else last) + 1]
        flat = np.ascontiguousarray(values.reshape(len(values), -1))
        out = np.empty((start[-1] - start[0], flat.shape[1]))
        _running_sums(self.order, start, flat, out)
        return out.reshape(-1, *values.shape[1:])

    def indicators(self, positions: Any) -> Floats:
        """A column for each of some windows, with 1 for the sites inside it."""
        columns = np.zeros((len(self.sites), len(positions)))
        firsts = self.start[self.chain_of(positions)]
        for column, first, last in zip(columns.T, firsts, positions, strict=True):
            column[self.order[first : last + 1]] = 1
        return columns

    def indicator_rows(self, positions: Ints) -> sparse.csr_array:
        """The same as the rows of a sparse matrix."""
        spans = zip(self.start[self.chain_of(positions)], positions + 1, strict=True)
        return indicator_rows([self.order[first:last] for first, last in spans], len(self.sites))

    @cached_property
    def all_radii(self) -> Floats:
        """The radius of every window."""
        radii = np.empty(len(self.order))

        def fill(run: tuple[int, int]) -> None:
            for first, last in self._same_distance(*run):
                span = slice(self.start[first], self.start[last])
                radii[span] = self._reach(first, self.order[span])
            _running_maxima(self.start[run[0] : run[1] + 1], radii)

        list(in_order(fill, chain_runs(self.start, 10), 1))
        return radii

    def _reach(self, chain: int, members: Ints) -> Floats:
        """The distance of some sites from a chain's centre."""
        return np.asarray(self.sites.distances(self.centre[chain], members)[0])

    def _same_distance(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Cut some chains into runs that share their `_reach`."""
        changes = first + 1 + np.flatnonzero(np.diff(self.centre[first:last]))
        return pairwise([first, *changes.tolist(), last])

    def beginnings(self, lengths: Ints) -> Bools:
        """Mark so many of the first windows of each chain."""
        runs = np.column_stack([lengths, np.diff(self.start) - lengths])
        return np.repeat(np.tile([True, False], self.chains), runs.ravel())

    def only(self, allowed: Bools) -> Self:
        """The same chains with fewer candidates, each cut short after its last."""
        last = np.r_[0, np.flatnonzero(allowed) + 1]
        ends = np.maximum(last[np.searchsorted(last, self.start[1:], "right") - 1], self.start[:-1])
        kept, start = self.beginnings(ends - self.start[:-1]), np.r_[0, ends - self.start[:-1]]
        return replace(self, order=self.order[kept], start=start.cumsum(), allowed=allowed[kept])

    def positions_in(self, whole: "WindowSet", positions: Any) -> Any:
        """Where some windows lie in a set of the same chains, which may be longer."""
        return positions + (whole.start - self.start)[self.chain_of(positions)]

    def distinct(self) -> Self:
        """Allow each set of sites once: where its penalty is mildest, then its radius smallest."""
        keys = np.random.default_rng(0).integers(2**64, size=len(self.sites), dtype=np.uint64)
        running = np.cumsum(keys[self.order])  # wraps around, which a hash may
        running -= np.repeat(np.r_[np.uint64(0), running][self.start[:-1]], np.diff(self.start))
        ranked = np.sort(running[self.allowed])
        repeated = pd.Series(running, copy=False).isin(ranked[1:][np.diff(ranked) == 0])
        shared = np.flatnonzero(repeated.to_numpy() & self.allowed)
        rivals = shared, self.all_radii[shared], -self.penalty[self.chain_of(shared)]
        shared = shared[np.lexsort((*rivals, running[shared]))]
        allowed = self.allowed.copy()
        allowed[shared[1:][np.diff(running[shared]) == 0]] = False
        unique = replace(self, allowed=allowed)
        unique.__dict__["all_radii"] = self.all_radii
        return unique


def too_many(most: int, cure: str) -> InputError:
    return InputError(
        f"These limits give more than {most:,} windows, the most that this scan takes. {cure}"
    )


def sampled(count: int) -> Ints:
    """Choose some of the numbers below a count, from which to estimate a total before the work."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))


def surely_above(most: int, sample: Ints, count: int) -> bool:
    """Whether `count` values sum to more than `most`, by six standard errors of a sample's mean."""
    error = sample.std() * np.sqrt(1 / len(sample) - 1 / count)
    return bool(count * (sample.mean() - 6 * error) > most)


def chain_runs(start: Ints, cost: int = 1) -> Iterator[tuple[int, int]]:
    """Cut chains into runs (first, one after last) that a kernel finishes soon enough for Ctrl-C.

    `cost` is the work on each window, beside that of adding one site to a block of sums.
    """
    first, chains, step = 0, len(start) - 1, max(1, WORK_PER_CALL // cost)
    while first < chains:
        last = max(first + 1, int(np.searchsorted(start, start[first] + step, side="right")) - 1)
        yield first, last
        first = last


def site_dtype(sites: Sites) -> type[np.unsignedinteger[Any]]:
    return np.uint16 if len(sites) <= 2**16 else np.uint32


@kernel
def _running_maxima(start: Ints, values: Floats) -> None:
    for chain in range(len(start) - 1):
        for position in range(start[chain] + 1, start[chain + 1]):
            if values[position] < values[position - 1]:
                values[position] = values[position - 1]


@kernel
def _running_sums(order: Ints, start: Ints, values: Floats, out: Floats) -> None:
    for chain in range(len(start) - 1):
        for column in range(values.shape[1]):
            total = 0.0
            for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
                total += values[order[at], column]
                out[at - np.uint64(start[0]), column] = total
