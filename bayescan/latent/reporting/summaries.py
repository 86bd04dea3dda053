"""What a scan of a field asks of each kind of data."""

from abc import ABC, abstractmethod

import numpy as np

from bayescan.engine.protocol import Cluster, Findings
from bayescan.latent.averaging.estimates import AveragedEstimates
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.posterior import TAILS
from bayescan.latent.reporting.evidence import Evidence, WindowFactors, with_evidence
from bayescan.latent.reporting.found import Found
from bayescan.latent.scan.contrasts import contrast_weights
from bayescan.latent.scan.rounds import Candidates
from bayescan.latent.scan.selection import screened_log_bf
from bayescan.runtime.arrays import Floats
from bayescan.runtime.notes import About

_SEVERAL = (
    "Each adjusted ratio compares a window with the areas that lie in no significant cluster."
)


class ClusterSummaries(Candidates, ABC):
    """What one kind of data says of the clusters and the areas of a scan."""

    @abstractmethod
    def describe(self, found: Found) -> Findings:
        """The tables of the clusters and the areas, and any further ones."""

    def reported(self, averaged: AveragedEstimates, null: Grid) -> Estimates:
        """The posterior that becomes the result's fit."""
        return averaged

    def contrast(self, found: Found, cluster: Cluster, frailties: Floats) -> Floats:
        """For each row of frailties, their mean in a cluster less that in its comparison."""
        sizes, comparison = found.screen.windows.sizes, found.comparison(cluster)
        weights = contrast_weights(sizes, cluster.sites, comparison) @ [1, -1]
        return np.asarray(frailties @ weights.astype(frailties.dtype), float)

    def posterior_contrasts(self, found: Found, averaged: AveragedEstimates) -> Floats:
        """A row for each cluster, of its contrast's mean and 95% interval.

        The interval also covers that of the draws with some cluster. Even odds of none are a
        convention, and should not rule out the ratio of a real cluster that the data barely show.
        """
        rows, some = np.full((len(found.clusters), 3), np.nan), averaged.has_cluster
        for row, cluster in zip(rows, found.clusters, strict=True):
            if found.screen.usable[cluster.position]:
                draws = self.contrast(found, cluster, averaged.frailty_draws)
                ends = [np.quantile(own, TAILS) for own in (draws, draws[some]) if len(own)]
                row[1:] = np.min(ends), np.max(ends)
                row[0] = np.clip(draws.mean(), *row[1:])
        return rows

    def with_contrasts(
        self, findings: Findings, found: Found, averaged: AveragedEstimates
    ) -> Findings:
        """The findings with each cluster's ratio to quote, from draws of the averaged frailties."""
        assert findings.ratios is not None
        if len(found.significant) > 1:
            found.estimates.problem.request.notes.add(_SEVERAL, About.METHOD)
        ratios = np.exp(self.posterior_contrasts(found, averaged))
        return findings.with_ratios(findings.ratios.name, ratios, "averaging")

    def with_evidence(
        self, findings: Findings, found: Found, averaged: AveragedEstimates
    ) -> Findings:
        """The findings with their Bayes factors and probabilities."""
        factors = WindowFactors(found.screen, screened_log_bf(found.screen))
        odds = averaged.posterior.log_bf_any
        evidence = Evidence(odds(), averaged.cluster_count, averaged.membership_if_cluster, odds)
        return with_evidence(
            findings, found, factors.corrected(found.clusters, found.own), evidence
        )

    def with_consequences(self, findings: Findings, found: Found) -> Findings:
        """The findings with whatever follows from the clusters' adjusted ratios."""
        return findings
