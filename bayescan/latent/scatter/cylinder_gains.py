"""Each cylinder's log likelihood ratio for an effect that its areas have in its periods alone.

A site with the weight W, of which U falls in an interval, gives that interval the information
v = U (1 - U / W). A window's is then V (1 - V / total), where V sums v over the window, and the
total sums it over the map. Its score is the sum of its cells'.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayescan.engine.cylinder_search import Cylinder
from bayescan.engine.lanes import above, empty_block, first_lane, load, store, zeros
from bayescan.engine.protocol import LANES
from bayescan.latent.scan.gains import window_gain
from bayescan.latent.scatter.interaction import Interaction
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import finite_kernel
from bayescan.windows.members import indicator_rows
from bayescan.windows.nested import WORK_PER_CALL, WindowSet, chain_runs

_TINY = 1e-9
_ROUNDING = 1e-5  # of a gain, from sums in float32
_MOST_CHAINS = 200  # whose windows measure the correlation among cells


class Best(NamedTuple):
    """The cylinder with the largest gain."""

    gain: float
    position: int
    interval: int


class CylinderGains:
    """The gains of cylinders, in the observed cells of an interaction and in its replicates."""

    def __init__(self, interaction: Interaction, windows: WindowSet, intervals: Ints) -> None:
        self.interaction, self.windows, self.intervals = interaction, windows, intervals
        self._weights = _before(np.dstack([interaction.weights, interaction.counts.fitted[1]]))

    @cached_property
    def _observed(self) -> Floats:
        """The observed scores before each period, in the first lane of a block."""
        block = empty_block(*self._weights.shape[:2], dtype=np.float32)
        block[..., 0] = _before(self.interaction.scores)
        return np.asarray(block)

    def null_maxima(self, rng: np.random.Generator, sign: int) -> Floats:
        """The largest gain of each replicate in one block."""
        block = empty_block(*self._weights.shape[:2], dtype=np.float32)
        for period, scores in enumerate(self.interaction.replicates(rng).swapaxes(0, 1)):
            block[:, period + 1] = block[:, period] + scores
        return self._search(block, self.windows.allowed, 1.0, sign)[0]

    def best(self, allowed: Bools, sign: int) -> Best:
        """The best of the observed cylinders whose windows are allowed."""
        gains, where = self._search(self._observed, allowed, self.interaction.skewness, sign)
        return Best(float(gains[0]), *where[0].tolist())

    def of(self, cylinder: Cylinder) -> float:
        """One cylinder's gain, which is zero if it departs to the other side."""
        windows, chain = self.windows, self.windows.chain_of([cylinder.position])
        order, during = cylinder.sites.astype(windows.order.dtype), cylinder.during
        start = np.array([0, len(order)], windows.start.dtype)
        window = order, start, np.arange(len(order)) == len(order) - 1, windows.penalty[chain]
        interval = np.array([[during.start, during.stop]], self.intervals.dtype)
        shape = self.interaction.skewness, 1 if cylinder.direction == "high" else -1
        found = np.zeros(LANES), np.zeros((LANES, 2), np.int64)
        _raise_best(*window, interval, 0, self._observed, self._weights, *shape, *found)
        return float(found[0][0])

    def inflation(self, cylinder: Cylinder) -> float:
        """How much more than independent cells the cylinders of this size and duration vary.

        It is the largest ratio of squared scores to information among all of them, among those
        of the same periods, and among those of the same areas. It is at least 1.
        """
        windows, size, first = self.windows, len(cylinder.sites), cylinder.during.start
        chains = np.flatnonzero(np.diff(windows.start) >= size)
        others = [windows.chain(c)[:size] for c in chains[:: len(chains) // _MOST_CHAINS + 1]]
        members = indicator_rows([cylinder.sites, *others], len(windows.sites))
        length, weights = cylinder.during.stop - first, self._weights[..., 0]
        scores, during = (
            one[:, length:] - one[:, :-length] for one in (self._observed[..., 0], weights)
        )
        by_site = during * (1 - during / weights[:, -1:].clip(_TINY))
        inside, squares = members @ by_site, (members @ scores) ** 2
        information = inside * (1 - inside / by_site.sum(axis=0).clip(_TINY))
        alike = np.s_[:], np.s_[:, first], np.s_[0]
        return max(1.0, *(squares[at].sum() / max(information[at].sum(), _TINY) for at in alike))

    def _search(
        self, scores: Floats, allowed: Bools, skewness: float, sign: int
    ) -> tuple[Floats, Ints]:
        windows, found = self.windows, (np.zeros(LANES), np.zeros((LANES, 2), np.int64))
        step = max(1, WORK_PER_CALL // (len(windows.order) + len(scores)))
        for a, b in chain_runs(windows.start):
            chains = windows.order, windows.start[a : b + 1], allowed, windows.penalty[a:b]
            for first in range(0, len(self.intervals), step):
                some = self.intervals[first : first + step]
                _raise_best(*chains, some, first, scores, self._weights, skewness, sign, *found)
        return found


def _before(cells: Floats) -> Floats:
    """Each site's total before each period, and after the last."""
    return np.concatenate([np.zeros_like(cells[:, :1]), cells.cumsum(axis=1)], axis=1)


@register_jitable
def _confirm(
    bits: Any,
    scores: Floats,
    shape: tuple[float, float, float, float],
    penalty: float,
    place: tuple[Any, int],
    best: Floats,
    inverses: Floats,
    where: Ints,
) -> None:
    """Score one cylinder in the lanes that are marked. A tie goes to the one that came first."""
    while bits:
        lane = first_lane(bits)
        bits &= bits - np.uint64(1)
        gain = penalty * window_gain(np.float64(scores[lane]), *shape)[0]
        if gain > best[lane] * (1 + _ROUNDING):
            best[lane], inverses[lane] = gain, 1 / max(gain, _TINY)
            where[lane, 0], where[lane, 1] = place


@finite_kernel
def _raise_best(
    order: Ints,
    start: Ints,
    allowed: Bools,
    penalty: Floats,
    intervals: Ints,
    skipped: int,
    scores: Floats,
    weights: Floats,
    skewness: float,
    sign: int,
    best: Floats,
    where: Ints,
) -> None:
    """Raise each lane's best gain, and keep its position and interval in `where`.

    `scores` and `weights` are cumulative in time. The last axis of `weights` holds the weight and
    the sampling variance. Skew at most doubles a normal gain, which clears most cylinders at once.
    """
    sites, edges, _ = weights.shape
    during, own = np.empty((sites, LANES), np.float32), np.empty((sites, 2))
    spare, inverses = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for lane in range(LANES):
        inverses[lane] = 1 / max(best[lane], _TINY)
    for number in range(len(intervals)):
        first, last = np.int64(intervals[number, 0]), np.int64(intervals[number, 1])
        known = total = held = 0.0
        for site in range(sites):
            store(
                during, site, load(scores, site * edges + last) - load(scores, site * edges + first)
            )
            for kind in range(2):
                part = weights[site, last, kind] - weights[site, first, kind]
                own[site, kind] = part * (1 - part / max(weights[site, edges - 1, kind], _TINY))
            known, total, held = known + own[site, 0], total + own[site, 1], held + part
        if known < _TINY:
            continue
        # A site's cases in the interval are binomial, with a share q and so a skew of 1 - 2q.
        skew, scale = skewness * (2 * total / held - 1), 1 / known
        for chain in range(len(start) - 1):
            inside, weight, expected = zeros(scores), 0.0, 0.0
            inverse = load(inverses, 0) * penalty[chain]
            for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
                inside = inside + load(during, order[at])
                weight, expected = weight + own[order[at], 0], expected + own[order[at], 1]
                information = weight * (1 - weight * scale)
                towards = inside * float(sign) if sign else abs(inside)
                bits = above(towards * abs(inside) * inverse, information)
                if bits and allowed[at] and information > _TINY * known:
                    store(spare, 0, inside)
                    shape, place = (information, expected, total, skew), (at, skipped + number)
                    _confirm(bits, spare, shape, penalty[chain], place, best, inverses, where)
                    inverse = load(inverses, 0) * penalty[chain]
