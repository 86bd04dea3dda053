"""Scans that sum a value per patient, and shuffle the patients over the map for their null."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayescan.engine.protocol import LANES, Cluster, Findings, Request, Tested
from bayescan.engine.search import WindowSearch
from bayescan.engine.shuffling import Shuffler
from bayescan.engine.verdict import Verdict
from bayescan.engine.window_ranking import Lorenz
from bayescan.latent.scatter.verdict import scatter_verdict
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import kernel
from bayescan.survival.classical.cox_totals import CoxTotals
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.rounded import in_real_time
from bayescan.survival.summaries.cluster_curves import cluster_curves
from bayescan.survival.summaries.hazard_ratios import cluster_columns


class PermutationSearch(WindowSearch):
    """Each patient has an event indicator, and a number of events expected with no cluster."""

    def __init__(self, cohort: Cohort, expected: Floats, request: Request) -> None:
        super().__init__(request.window_set(cohort.patients), request)
        self.cohort = cohort
        # The statistics take the times as recorded, as they were published. The curves must not.
        self.followed = in_real_time(cohort, cohort.columns.rounded, request.notes)
        self.values = np.column_stack([cohort.event, expected])
        self.per_site = np.column_stack([cohort.events, cohort.per_site(expected)])
        self.strata = [np.flatnonzero(own) for own in cohort.by_stratum()]

    @cached_property
    def cox(self) -> CoxTotals:
        """The Cox model with no cluster."""
        return CoxTotals.of(self.cohort)

    def verdict(self, tested: Sequence[Tested]) -> Verdict | None:
        return scatter_verdict([self.cox.by_area()], tested, self.windows, self.request)

    @abstractmethod
    def maxima(self, sums: Floats) -> Floats:
        """The largest statistic of each replicate, from sums of shape (2, sites, LANES)."""

    def lorenz(self) -> Lorenz | None:
        return Lorenz.of_sites(*self.per_site.T)

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        sums = np.zeros((LANES, len(self.per_site), 2))
        shuffler = Shuffler(rng, len(self.cohort))
        for own in self.strata:
            site, values = self.cohort.site[own].astype(self.windows.order.dtype), self.values[own]
            for lane in range(LANES):
                shuffler.shuffle(site)
                _add_by_site(site, values, sums[lane])
        return self.maxima(np.ascontiguousarray(sums.T))

    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        cohort = self.cohort
        columns, ratios = cluster_columns(cohort, clusters, self.request)
        expected = self.per_site[:, 1]
        columns.insert(2, "expected", [expected[cluster.sites].sum() for cluster in clusters])
        areas = self.area_table(clusters, self.area_columns())
        curves = cluster_curves(self.followed, clusters)
        return Findings(columns, areas, cohort.totals, curves, ratios=ratios)

    def area_columns(self) -> dict[str, Floats | Ints]:
        cohort = self.cohort
        return {
            "patients": cohort.patients,
            "events": cohort.events,
            "expected": self.per_site[:, 1],
        }


@kernel
def _add_by_site(site: Ints, values: Floats, sums: Floats) -> None:
    for i in range(len(site)):
        sums[site[i], 0] += values[i, 0]
        sums[site[i], 1] += values[i, 1]
