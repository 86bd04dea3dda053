"""What a scan of counts or categories knows of its data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan.engine.cylinder_search import Cylinder
from bayescan.engine.profiles import Profile
from bayescan.engine.protocol import Cluster, Contest, Findings, Ratios, Request, Tested
from bayescan.engine.verdict import Verdict
from bayescan.engine.window_ranking import Lorenz, area_table
from bayescan.geography.sites import Sites
from bayescan.latent.scatter.interaction import CellCounts
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.latent.scatter.verdict import scatter_verdict
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.windows.nested import WindowSet
from bayescan.windows.periods import Periods


@dataclass(frozen=True, eq=False)
class Tally(ABC):
    """Counts by site and period. A scan of space alone has one period, and no `periods`."""

    request: Request
    sites: Sites
    periods: Periods | None
    cells: Ints  # the counts, with shape (sites, periods, ...)

    has_ratio: ClassVar[bool] = False
    """Whether a cluster has one relative risk."""

    @property
    def directed(self) -> bool:
        """False where a cluster is neither high nor low, only different."""
        return True

    @property
    @abstractmethod
    def sizes(self) -> Floats:
        """Each site's part of what the limits on a window's size count."""

    @property
    @abstractmethod
    def varied(self) -> bool:
        """Whether any window could differ from the rest."""

    @abstractmethod
    def scores(
        self, windows: WindowSet, first: int, last: int, intervals: Ints, records: bool
    ) -> tuple[Floats, Ints]:
        """For some chains, each window's signed score and the interval that gives it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Ints:
        """One block of replicates of `cells`, with the lanes as a last axis."""

    @abstractmethod
    def maxima(self, windows: WindowSet, intervals: Ints, block: Ints) -> Floats:
        """The largest penalised score in each replicate of a block, which it may overwrite."""

    @abstractmethod
    def _keeping(self, kept: Bools) -> Self:
        """The tally of the cells that are marked, in an array of shape (sites, periods)."""

    @abstractmethod
    def _cluster_columns(self, inside: Bools) -> dict[str, Any]: ...

    @abstractmethod
    def _area_columns(self) -> dict[str, Any]: ...

    @abstractmethod
    def _summary(self) -> dict[str, Any]: ...

    def _tables(self, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
        return {}

    def ratio_to_map(self, members: Ints) -> float | None:
        """Some sites' observed cases over those that the map's rates give, if there are such."""
        return None

    def lorenz(self) -> Lorenz | None:
        return None

    def _profile(self, inside: Bools) -> Profile | None:
        """The likelihood of a cluster's `relative_risk`, if it has one."""
        return None

    def contest(self, rivals: WindowSet, members: Ints) -> Contest | None:
        return None

    def area_totals(self) -> list[AreaTotals]:
        """What a verdict in space is drawn from, for each data set that may support one."""
        return []

    def cell_counts(self) -> list[CellCounts]:
        """What a verdict in space and time is drawn from, for the same data sets."""
        return []

    def verdict(self, tested: Sequence[Tested], windows: WindowSet | None) -> Verdict | None:
        """The verdict of a scan of these counts in space, over any fixed windows."""
        return scatter_verdict(self.area_totals(), tested, windows, self.request)

    def without(self, cluster: Cluster) -> Self:
        """Leave out a cluster's areas, or in a scan of time alone its periods."""
        kept = ~self._inside(cluster)
        if self.request.areas is not None:
            kept[cluster.sites] = False
        return self._keeping(kept)

    def describe(self, clusters: Sequence[Cluster], **columns: Any) -> Findings:
        """The result's tables. `columns` are further ones for the table of areas."""
        rows, profiles, tally = [], [], self
        for cluster in clusters:
            rows.append(tally._cluster_columns(self._inside(cluster)))
            profiles.append(tally._profile(self._inside(cluster)))
            if self.request.secondary == "rescan" and cluster is not clusters[-1]:
                tally = tally.without(cluster)
        if rows:
            table = pd.DataFrame(rows)
        else:
            table = pd.DataFrame([self._cluster_columns(np.zeros(self.cells.shape[:2], bool))])[:0]
        areas = area_table(self.sites, clusters, self._area_columns() | columns)
        if self.request.areas is None:
            areas = pd.DataFrame(areas.drop(columns="geometry"))
        summary = self._summary() | (self.periods.summary() if self.periods else {})
        ratios = Ratios("relative_risk", profiles) if self.has_ratio else None
        return Findings(table, areas, summary, self._tables(clusters), ratios=ratios)

    def _inside(self, cluster: Cluster) -> Bools:
        inside = np.zeros(self.cells.shape[:2], bool)
        inside[cluster.sites, cluster.during if isinstance(cluster, Cylinder) else slice(None)] = (
            True
        )
        return inside


def deal(rng: np.random.Generator, people: Ints, chosen: int, count: int) -> Ints:
    """Choose some of the people at random, `count` times, and say how many are in each cell."""
    one_by_one = people.sum() < 20 * len(people)
    return rng.multivariate_hypergeometric(
        people, chosen, count, method="count" if one_by_one else "marginals"
    )
