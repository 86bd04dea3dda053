"""The search over cylinders: each spatial window during each interval of time."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescan.engine.overlap import OVERLAPS
from bayescan.engine.protocol import Cluster
from bayescan.engine.pvalues import TIE
from bayescan.engine.search import WindowSearch
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import in_order
from bayescan.windows.periods import Periods


@dataclass(frozen=True, eq=False)
class Cylinder(Cluster):
    """A cluster that lasts for some of the periods."""

    during: Any = None  # a slice


class _Candidate(NamedTuple):
    """A centre's best cylinder within a span of the periods."""

    rank: tuple[Any, ...]  # the best sorts first
    span: tuple[int, int]
    chain: int
    position: int
    score: float
    first: int
    last: int


class CylinderSearch(WindowSearch):
    """Finds the clusters of any model that can score its windows during some intervals."""

    periods: Periods

    intervals: Ints
    """Each interval's first period and the one after its last."""

    _scored: Callable[[int, int, Ints], tuple[Floats, Ints]]
    """For the chains from first up to last, each window's best score over some intervals, as
    `scores` gives it, and the number of the interval that has it."""

    def scores(self, first: int, last: int) -> Floats:
        return self._scored(first, last, self.intervals)[0]

    def lorenz(self) -> None:
        return None

    def _cluster(self, chain: int, position: int, score: float) -> Cluster:
        chosen = self._scored(chain, chain + 1, self.intervals)[1]
        first, last = self.intervals[chosen[position - self.windows.start[chain]]].tolist()
        return self._cylinder(chain, position, score, first, last)

    def _cylinder(self, chain: int, position: int, score: float, first: int, last: int) -> Cylinder:
        cluster = super()._cluster(chain, position, score)
        cluster = replace(cluster, shape={**self.periods.span(first, last), **cluster.shape})
        return Cylinder(**vars(cluster), during=slice(first, last))

    def cylinder(self, position: int, interval: int) -> Cylinder:
        """Any one cylinder with its score, by its window's position and its interval's number."""
        chain, own = int(self.windows.chain_of(position)), self.intervals[[interval]]
        score = self._every_score(chain, own)[position - self.windows.start[chain]]
        return self._cylinder(
            chain, position, score * self.windows.penalty[chain], *own[0].tolist()
        )

    def _every_score(self, chain: int, intervals: Ints) -> Floats:
        """The scores of one chain's windows, even of those that a smaller one beats."""
        return self._scored(chain, chain + 1, intervals)[0]

    @cached_property
    def reportable_windows(self) -> Bools:
        """Which windows are candidates, and within the limits on what is reported."""
        allowed = self.windows.allowed
        if self.request.report is None:
            return allowed
        return np.asarray(self._reportable(0, self.windows.chains, allowed * 1.0) > 0)

    def clusters(self) -> Iterator[Cluster]:
        if self.request.secondary in ("centres", *OVERLAPS) or self.request.areas is None:
            return self._episodes()
        return super().clusters()

    def _episodes(self) -> Iterator[Cluster]:
        """Each centre offers its best cylinder, then its best before and after that, and so on.

        Two clusters may share areas if at least one period lies between them.
        """
        origins, count = self.windows.origins, len(self.periods)
        ranked = np.argsort(origins, kind="stable")
        groups = np.split(ranked, np.flatnonzero(np.diff(origins[ranked])) + 1)
        chains_of = {origins[chains[0]]: chains for chains in groups}
        offers = in_order(
            lambda chains: self._offer(chains, 0, count), groups, self.request.threads
        )
        queue = sorted(candidate for offer in offers for candidate in offer)
        reported: list[tuple[set[int], int, int, int]] = []
        while queue:
            _, (low, high), chain, position, score, first, last = heapq.heappop(queue)
            members, centre = (
                set(self.windows.members(position).tolist()),
                self.windows.centre[chain],
            )
            if not any(
                first <= end and start <= last and self._clash(members, centre, others, middle)
                for others, middle, start, end in reported
            ):
                reported.append((members, centre, first, last))
                yield self._cylinder(chain, position, score, first, last)
            for span in (low, first - 1), (last + 1, high):
                for candidate in self._offer(chains_of[origins[chain]], *span):
                    heapq.heappush(queue, candidate)

    def _clash(self, members: set[int], centre: int, better: set[int], its_centre: int) -> bool:
        if (rule := OVERLAPS.get(self.request.secondary)) is None:
            return not members.isdisjoint(better)
        return bool(rule(centre in better, its_centre in members))

    def _offer(self, chains: Ints, low: int, high: int) -> list[_Candidate]:
        """The best cylinder of some chains between two periods, if there is one."""
        if high <= low:
            return []
        intervals = self.intervals[(self.intervals[:, 0] >= low) & (self.intervals[:, 1] <= high)]
        start, found = self.windows.start, []
        for run in np.split(chains, np.flatnonzero(np.diff(chains) > 1) + 1):
            scores, chosen = self._scored(run[0], run[-1] + 1, intervals)
            scores = self._reportable(run[0], run[-1] + 1, scores)
            best, where = self._best(run, start[run + 1], scores, start[run[0]])
            for at in np.flatnonzero(
                (best != 0) & (np.abs(best) >= np.abs(best).max() * (1 - TIE))
            ):
                chain, position, score = run[at], where[at], best[at]
                first, last = intervals[chosen[position - start[run[0]]]].tolist()
                rank = -float(f"{abs(score):.10g}"), *self._preference(chain, position)
                found.append(_Candidate(rank, (low, high), chain, position, score, first, last))
        return sorted(found)[:1]
