"""The Bayes factors and the probabilities of a scan. See docs/methods.md, "Bayes factors"."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescan.engine.protocol import Cluster, Findings
from bayescan.engine.window_ranking import with_area_columns
from bayescan.latent.averaging.estimates import AveragedEstimates
from bayescan.latent.averaging.weights import narrowed
from bayescan.latent.reporting.found import Found
from bayescan.latent.scan.contrasts import OwnEstimate
from bayescan.latent.scan.screening import Screen
from bayescan.runtime.arrays import Floats, largest

_TABULATED, _LISTED = 100_000, 1_000  # windows in the table, and those whose areas are spelled out
_VARIANCES = (0.25, 1.0, 10.0, 100.0, 1000.0)


class Evidence(NamedTuple):
    """What all the windows say together."""

    log_bf_any: float
    cluster_count: Floats  # the probability of each number of clusters, from zero up
    membership: Floats  # each site's probability of lying in a cluster, given that there is one
    log_bf_any_under: Callable[[float], float]  # a narrower prior variance of a cluster's effect


@dataclass(frozen=True, eq=False)
class WindowFactors:
    """The log Bayes factor of each window alone, against no cluster."""

    screen: Screen
    log_bf: Floats
    exact: Sequence[int] = ()  # the positions of the windows that were refitted

    def corrected(self, clusters: Sequence[Cluster], own: Sequence[OwnEstimate]) -> Self:
        """The same, with what the clusters' own fits say of their screened values."""
        log_bf, exact = self.log_bf.copy(), list(self.exact)
        for cluster, one in zip(clusters, own, strict=True):
            if (at := cluster.position) not in exact and self.screen.usable[at]:
                log_bf[at] += one.log_bf_error
                exact.append(at)
        return replace(self, log_bf=log_bf, exact=exact)

    def under(self, variance: float) -> Floats:
        """The usable windows' values under a narrower prior variance of the effect."""
        screen, usable = self.screen, self.screen.usable
        if variance == (used := screen.grid.model.cluster_variance):
            return self.log_bf[usable]
        moments = screen.effect[usable], screen.effect_sd[usable] ** 2
        return np.asarray(self.log_bf[usable] + narrowed(*moments, used, variance, screen.sign))

    def table(self) -> pd.DataFrame:
        """The usable windows, best first. Of a large map's millions, only the best are kept."""
        screen, windows = self.screen, self.screen.windows
        ranked = np.flatnonzero(screen.usable)
        ranked = np.sort(ranked[largest(self.log_bf[ranked], _TABULATED)])
        ranked = ranked[np.argsort(-self.log_bf[ranked], kind="stable")]
        chain = windows.chain_of(ranked)
        areas, exact = np.full(len(ranked), None), np.zeros(len(screen.usable), bool)
        for row, position in enumerate(ranked[:_LISTED]):
            areas[row] = windows.sites.labels(windows.members(position))
        exact[list(self.exact)] = True
        columns = {
            "areas": pd.Series(areas, dtype=object, copy=False),
            "n_areas": ranked - (windows.start - 1)[chain],
            "centre": windows.sites.ids[windows.centre][chain],
            "radius": windows.all_radii[ranked],
            "effect": screen.effect[ranked],
            "log_bf": self.log_bf[ranked],
            "exact": exact[ranked],
        }
        return pd.DataFrame(columns, copy=False)


def with_evidence(
    findings: Findings, found: Found, factors: WindowFactors, evidence: Evidence
) -> Findings:
    """The findings with each cluster's Bayes factor, each area's membership, and the fit's own."""
    positions, sites = [one.position for one in found.clusters], found.screen.windows.sites
    log_bf = np.where(
        found.screen.usable[positions], factors.log_bf[positions].astype(float), np.nan
    )
    given = evidence.membership
    membership = {"membership": given * expit(evidence.log_bf_any), "membership_if_cluster": given}
    values = {
        "log_bf_any": evidence.log_bf_any,
        "cluster_count": evidence.cluster_count.tolist(),
        "averaged": isinstance(found.estimates, AveragedEstimates),
        "windows": [list(sites.labels(members)) for members in found.estimates.windows],
        "selected": list(sites.labels(found.estimates.selected)),
    }
    tables = {"sensitivity": _sensitivity(factors, evidence), "bayes_factors": factors.table()}
    return replace(
        findings,
        clusters=findings.clusters.assign(log_bf=log_bf),
        areas=with_area_columns(findings.areas, sites, membership),
        fit=findings.fit._with(tables, values),
    )


def _sensitivity(factors: WindowFactors, evidence: Evidence) -> pd.DataFrame:
    """The Bayes factors under the prior variance of a cluster's effect, and under narrower ones."""
    used, rows = factors.screen.grid.model.cluster_variance, {}
    for variance in sorted({used, *(value for value in _VARIANCES if value < used)}):
        overall = evidence.log_bf_any_under(variance)
        rows[variance] = (float(factors.under(variance).max()), overall, expit(overall))
    columns = ["log_bf_best", "log_bf_any", "cluster_probability"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("cluster_variance")
