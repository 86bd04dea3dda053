"""Every window's information q = 1_w' M 1_w, at many values of theta.

On a small map each M is formed whole. On a large one q is computed, from blocks of M, at a few
*anchors* only. With E the window's own information, which is a plain sum,

    1 / q = 1 / E + v,

where v is the variance that the field and the coefficients add. That is smooth in theta, so
elsewhere it is a weighted sum of the anchors' v. The weights are fitted to a sample of windows
whose q is exact. A theta at which they miss any of those by more than a tolerance becomes an anchor
itself, and the windows that were missed most join the sample. See docs/methods.md, "Large maps".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from bayescan.engine.kernels import sums_at
from bayescan.engine.quadratic_forms import QuadraticForms
from bayescan.latent.scan.gains import IN_CACHE
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.runtime.arrays import Bools, Floats, Ints, largest
from bayescan.runtime.parallel import finite_kernel, in_order
from bayescan.windows.nested import WindowSet, chain_runs

NO_INFORMATION = 1e-9  # as a share of a window's expected events
WHOLE_AREAS = 400  # up to here M is formed whole
_TOLERANCE = 0.004
_ROOM = 16  # anchors
_RANDOM, _EXTREME = 96, 8  # of the sample: windows at random, and at each end of two rankings

ROUGHLY = 0.01
"""The tolerance for replicates, in which errors of either sign cancel."""


class Scale(Protocol):
    """1 / sqrt(2 q) for each candidate that the data say something of, and zero for the others."""

    def __call__(self, first: int = 0, last: int | None = None) -> Floats:
        """The scales of the windows of the chains from first up to last."""

    def at(self, positions: Ints) -> Floats:
        """The scales of some windows."""


@dataclass(frozen=True, eq=False)
class _Exact:
    windows: WindowSet
    values: Floats

    def __call__(self, first: int = 0, last: int | None = None) -> Floats:
        start = self.windows.start
        return self.values[start[first] : start[-1 if last is None else last]]

    def at(self, positions: Ints) -> Floats:
        return self.values[positions]


@dataclass(frozen=True, eq=False)
class _Interpolated:
    """Scales that are worked out when they are asked for: a grid's worth would fill the memory."""

    source: "WindowInformation"
    weights: Floats
    expected: Floats

    def __call__(self, first: int = 0, last: int | None = None) -> Floats:
        windows, anchors = self.source.windows, self.source.anchors[: len(self.weights)]
        start = windows.start[first : None if last is None else last + 1]
        values = np.asarray(self.weights @ anchors[:, start[0] : start[-1]])
        usable, room = self.source.usable[start[0] : start[-1]], np.diff(start).max(initial=0)
        _scales(windows.order, start, self.expected, usable, np.empty(room, np.float32), values)
        return values

    def at(self, positions: Ints) -> Floats:
        source, first = self.source, np.zeros(len(positions), np.int64)
        added = self.weights @ source.anchors[: len(self.weights), positions]
        own = sums_at(source.windows, positions, self.expected[:, None], first).clip(1e-30)
        return np.asarray(source.usable[positions] * np.sqrt((1 / own + added.clip(0)) / 2))


def is_large(windows: WindowSet) -> bool:
    return len(windows.sites) > WHOLE_AREAS


class WindowInformation:
    """The source of one model's scales. It keeps the anchors that it has had to compute."""

    def __init__(self, windows: WindowSet, threads: int, earlier: Self | None = None) -> None:
        """`earlier` is of a like model, with the same chains, which may be longer."""
        self.windows, self.threads, self.forms = windows, threads, QuadraticForms(windows)
        self.dtype = np.float32 if is_large(windows) else np.float64
        self.usable = windows.allowed
        self.sample: Ints = np.arange(0)  # the positions of varied windows
        self._room: Floats = np.empty((0, len(windows.order)), np.float32)
        self.anchors = self._room  # a row of v for each
        if earlier is not None and len(earlier.anchors):
            kept = earlier.windows.beginnings(np.diff(windows.start))
            self._room = np.empty((len(earlier.anchors) + _ROOM, len(windows.order)), np.float32)
            self.anchors = self._room[: len(earlier.anchors)]

            def copy(at: int) -> None:
                self.anchors[at] = earlier.anchors[at][kept]

            list(in_order(copy, range(len(self.anchors)), threads))

    def scales(
        self, matrices: Sequence[SiteInformation], tolerance: float = _TOLERANCE
    ) -> list[Scale]:
        """The scales of each matrix M, within a relative tolerance."""
        if not (matrices and is_large(self.windows)):
            return [_Exact(self.windows, 1 / np.sqrt(2 * self._exact(one))) for one in matrices]
        if not len(self.sample):
            self._anchor(matrices[0])
        known = np.empty((len(matrices), 2, 0))  # the sample's q and E
        for _ in range(len(matrices) + 1):  # Each can become an anchor only once.
            if len(new := self.sample[known.shape[2] :]):
                work = partial(_informations, self.windows.indicator_rows(new))
                known = np.dstack([known, list(in_order(work, matrices, self.threads))])
            weights, misses = zip(*(self._fitted(*one) for one in known), strict=True)
            if max(misses) <= tolerance:
                break
            self._anchor(matrices[worst := int(np.argmax(misses))], weights[worst])
        pairs = zip(weights, matrices, strict=True)
        return [_Interpolated(self, own, one.expected) for own, one in pairs]

    def _exact(self, matrix: SiteInformation) -> Floats:
        """Every window's q, or infinity for one that is no candidate or has no information."""
        if is_large(self.windows):
            information = self.forms.by_blocks(matrix.block, *matrix.low_rank(), self.threads)
        else:
            information = self.forms(matrix.whole())

        def mark(own: slice, expected: Floats) -> None:
            known = (information[own] > NO_INFORMATION * expected) & self.windows.allowed[own]
            information[own] = np.where(known, information[own], np.inf)

        self._by_runs(mark, matrix)
        return information

    def _by_runs(self, work: Callable[[slice, Floats], None], matrix: SiteInformation) -> None:
        """Do some work on each run of windows that the cache holds, given their E."""
        windows = self.windows

        def on_run(run: tuple[int, int]) -> None:
            work(slice(*windows.start[list(run)]), windows.sums(matrix.expected, *run))

        threads = self.threads * is_large(windows)
        list(in_order(on_run, chain_runs(windows.start, IN_CACHE), threads))

    def _anchor(self, matrix: SiteInformation, weights: Floats | None = None) -> None:
        """Add an anchor. Its `weights` on those before it show where they fall short."""
        information = self._exact(matrix)
        if not len(self.sample):
            own = self.windows.sums(matrix.expected).astype(np.float32)
            self.usable = information < np.inf
            self.sample = _varied_sample(self.windows, self.usable, information, own)
            if len(self.anchors):
                inside = self.windows.indicator_rows(self.sample)
                weights = self._fitted(*_informations(inside, matrix))[0]
        before, added, errors = self.anchors, self._new_anchor(), np.zeros_like(information)

        def fill(own: slice, expected: Floats) -> None:
            usable = self.usable[own] & (information[own] < np.inf)
            known, expected = (np.where(usable, one, 1) for one in (information[own], expected))
            added[own] = 1 / known - 1 / expected
            if weights is not None:
                errors[own] = np.abs(weights @ before[:, own] - added[own]) * known * usable

        self._by_runs(fill, matrix)
        missed = _largest(errors, np.flatnonzero(errors > 2 * _TOLERANCE))
        self.sample = np.r_[self.sample, np.setdiff1d(missed, self.sample)]

    def _new_anchor(self) -> Floats:
        """The row of one more anchor, which is yet to be written."""
        if (count := len(self.anchors)) == len(self._room):  # Rows take no memory until written.
            self._room = np.empty((count + _ROOM, self._room.shape[1]), np.float32)
            self._room[:count] = self.anchors
        self.anchors = self._room[: count + 1]
        return np.asarray(self.anchors[-1])

    def _fitted(self, information: Floats, own: Floats) -> tuple[Floats, float]:
        """Weights for the sample's q and E, and their largest relative error in a scale."""
        design, share = (self.anchors[:, self.sample] * information).T, 1 - information / own
        weights = np.linalg.lstsq(design, share, rcond=1e-6)[0]
        miss = np.abs(design @ weights - share).max(initial=0) / 2
        return weights.astype(np.float32), float(miss)


def _informations(inside: sparse.csr_array, matrix: SiteInformation) -> tuple[Floats, Floats]:
    """The q and the E of the windows with some indicators."""
    return matrix.quadratic_forms(inside).clip(1e-300), inside @ matrix.expected


def _largest(values: Floats, among: Ints) -> Ints:
    """The few of some positions at which the values are largest."""
    return among[largest(values[among], _EXTREME)] if len(among) else among


def _varied_sample(windows: WindowSet, usable: Bools, information: Floats, own: Floats) -> Ints:
    """The positions of windows of all sizes, and of those that are least like the rest."""
    if not len(among := np.flatnonzero(usable)):
        return among
    rng = np.random.default_rng(0)
    some = rng.choice(among, min(len(among), 100_000), replace=False)
    odds = 1 / (some + 1 - windows.start[windows.chain_of(some)])
    sample = [rng.choice(some, _RANDOM, p=odds / odds.sum())]
    for ranking in (own, own / information):
        sample += [_largest(ranking, among), _largest(-ranking, among)]
    return np.unique(np.concatenate(sample))


@finite_kernel
def _scales(
    order: Ints, start: Ints, by_site: Floats, usable: Bools, own: Floats, values: Floats
) -> None:
    """Overwrite the v of some chains' windows with the root of (1 / E + v) / 2, or with zero."""
    one, zero = np.float32(1), np.float32(0)
    for chain in range(len(start) - 1):
        total, first = 1e-30, np.uint64(start[chain])
        count, place = np.uint64(start[chain + 1]) - first, first - np.uint64(start[0])
        for at in range(count):
            total += by_site[order[first + at]]
            own[at] = total
        for at in range(count):
            variance = one / own[at] + max(values[place + at], zero)
            values[place + at] = np.sqrt(variance / (one + one)) if usable[place + at] else zero
