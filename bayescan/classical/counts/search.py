"""The search of a tally over fixed windows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayescan.classical.counts.tally import Tally
from bayescan.engine.protocol import Cluster, Contest, Findings, Tested
from bayescan.engine.search import Search, WindowSearch
from bayescan.engine.verdict import Verdict
from bayescan.engine.window_ranking import Lorenz
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.windows.base import Kind
from bayescan.windows.nested import NoWindowError, WindowSet


class CountSearch(WindowSearch):
    intervals: Ints = np.array([[0, 1]], np.uint32)
    """Each interval's first period and the one after its last. Space alone has one period."""

    def __init__(self, tally: Tally, windows: WindowSet | None = None) -> None:
        request = tally.request
        super().__init__(request.window_set(tally.sizes) if windows is None else windows, request)
        self.tally, self.directed = tally, tally.directed
        self._removed: Bools = np.zeros(len(tally.sites), bool)

    def _scored(self, first: int, last: int, intervals: Ints) -> tuple[Floats, Ints]:
        # Only a limit on what is reported can prefer a window to a better one that it contains.
        records = self.request.report is None
        return self.tally.scores(self.windows, first, last, intervals, records)

    def scores(self, first: int, last: int) -> Floats:
        return self._scored(first, last, self.intervals)[0]

    def _cluster(self, chain: int, position: int, score: float) -> Cluster:
        cluster = super()._cluster(chain, position, score)
        if not self._removed.any():
            return cluster
        members = cluster.sites[~self._removed[cluster.sites]]
        return replace(cluster, sites=members, areas=self.tally.sites.labels(members))

    def _side(self, members: Ints) -> str:
        """A high window also scores nothing if it has fewer cases than a cluster needs."""
        ratio = self.tally.ratio_to_map(members)
        return super()._side(members) if ratio is None else "high" if ratio > 1 else "low"

    def lorenz(self) -> Lorenz | None:
        return self.tally.lorenz()

    def _contest(self, cluster: Cluster, rivals: WindowSet) -> Contest | None:
        return self.tally.contest(rivals, cluster.sites)

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        return self.tally.maxima(self.windows, self.intervals, self.tally.draw(rng))

    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        return self.tally.describe(clusters)

    def verdict(self, tested: Sequence[Tested]) -> Verdict | None:
        fixed = self.request.kind == Kind.SPATIAL
        return self.tally.verdict(tested, self.windows if fixed else None)

    def without(self, cluster: Cluster) -> Search:
        tally = self.tally.without(cluster)
        if not tally.varied:
            return EmptySearch(tally)
        try:
            rest = type(self)(tally)
        except NoWindowError:
            return EmptySearch(tally)
        rest._removed = self._removed.copy()
        rest._removed[cluster.sites] = self.request.areas is not None
        return rest


class EmptySearch(Search):
    """No window is a candidate."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally

    def clusters(self) -> Iterator[Cluster]:
        return iter(())

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        return np.zeros(self.block)

    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        return self.tally.describe(clusters)

    def verdict(self, tested: Sequence[Tested]) -> Verdict | None:
        return self.tally.verdict(tested, None)
