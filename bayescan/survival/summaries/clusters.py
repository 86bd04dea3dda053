"""What a frailty scan says of its clusters and areas, whichever likelihood it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.dispersion import excess_dispersion
from bayescan.engine.protocol import Cluster, Findings, Ratios
from bayescan.engine.window_ranking import area_table
from bayescan.latent.fitting.field_model import Tables
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.latent.reporting.found import Found
from bayescan.latent.reporting.summaries import ClusterSummaries
from bayescan.results.fit import Fit
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.notes import About, Notes
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.time_varying import Period
from bayescan.survival.summaries.fit import summaries_of
from bayescan.survival.summaries.impact import cluster_impact
from bayescan.survival.summaries.span_ratios import span_ratios

ClusterTables = Callable[[Cohort, Sequence[Cluster]], Tables]
ClusterColumns = Callable[[Cohort, Found, Floats], pd.DataFrame]  # given the adjusted ratios


def _own_columns(cohort: Cohort, found: Found) -> pd.DataFrame:
    """Each cluster's patients and events, and its hazard ratio with no allowance for the search."""
    table = pd.DataFrame(
        {
            name: np.array([counts[cluster.sites].sum() for cluster in found.clusters], np.int64)
            for name, counts in (("patients", cohort.patients), ("events", cohort.events))
        }
    )
    table[["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]] = np.exp(
        found.own_intervals
    )
    return table


def span_columns(
    spans: dict[str, Period], cohort: Cohort, found: Found, adjusted: Floats
) -> pd.DataFrame:
    """Each cluster's hazard ratio in each of some spans of follow-up."""
    notes = found.estimates.problem.request.notes
    apart = [[s.sites for s in found.significant if s is not one] for one in found.clusters]
    return span_ratios(found.screen.null, _insides(cohort, found), apart, adjusted, spans, notes)


def _insides(cohort: Cohort, found: Found) -> list[Bools]:
    return [np.isin(cohort.site, cluster.sites) for cluster in found.clusters]


@dataclass(frozen=True, eq=False)
class SurvivalClusters(ClusterSummaries):
    """The clusters of a frailty scan. The cohort's sites are those that were scanned."""

    cohort: Cohort
    columns: Sequence[ClusterColumns]
    tables: ClusterTables

    scanned = FRAILTY
    """The reported block whose contrast a cluster's ratio is."""

    ratio = "hazard_ratio"
    """The name of that ratio's column."""

    counts_vary = True
    """Whether the information on a frailty is its expected events, which their spread can check."""

    def describe(self, found: Found) -> Findings:
        cohort, clusters = self.cohort, found.clusters
        if self.counts_vary and not found.screen.null.model.field.hyperparameters:
            notes = found.estimates.problem.request.notes
            note_dependence(cohort, found.form.expected, clusters, notes)
        columns = _own_columns(cohort, found)
        columns.columns = columns.columns.str.replace("hazard_ratio", self.ratio)
        ratios = Ratios(self.ratio, [one.profile for one in found.own])
        tables = self.tables(cohort, clusters)
        return Findings(columns, self.areas(found), self.totals(), tables, found.fit, ratios)

    def areas(self, found: Found) -> pd.DataFrame:
        """The table of areas."""
        return area_table(self.cohort.sites, found.clusters, area_columns(self.cohort, found.fit))

    def totals(self) -> dict[str, Any]:
        """The counts over all the data."""
        return self.cohort.totals

    def with_consequences(self, findings: Findings, found: Found) -> Findings:
        names = [f"{self.ratio}_adjusted{end}" for end in ("", "_lower", "_upper")]
        fitted = summaries_of(found.estimates).fitted(found.estimates)
        outsides = [found.comparison(cluster)[self.cohort.site] for cluster in found.clusters]
        sides = list(zip(_insides(self.cohort, found), outsides, strict=True))
        ratios = findings.clusters[names].to_numpy()
        columns, tables = cluster_impact(fitted, found.fit, sides, ratios, self.scanned)
        further = [one(self.cohort, found, ratios) for one in self.columns]
        clusters = pd.concat([findings.clusters, *further], axis=1).assign(**columns)
        return replace(findings, clusters=clusters, tables={**findings.tables, **tables})


def area_columns(cohort: Cohort, fit: Fit) -> dict[str, Any]:
    """Each site's counts and estimates."""
    frailties = fit.frailties.iloc[cohort.sites.map_rows]
    return {
        "patients": cohort.patients,
        "events": cohort.events,
        "no_data": cohort.per_site() == 0,
        "frailty": frailties["mean"].to_numpy(),
        **{f"frailty_{name}": frailties[name].to_numpy() for name in ("sd", "lower", "upper")},
        "exceedance": frailties["exceedance"].to_numpy(),
    }


def note_dependence(
    cohort: Cohort, expected: Floats, clusters: Sequence[Cluster], notes: Notes
) -> None:
    """Say so if the areas vary more than their `expected` events, with no cluster, allow."""
    if (ratio := excess_dispersion(cohort.events, expected, clusters)) is not None:
        notes.add(
            f"Outside the best cluster, the areas' events vary {ratio:.1f} times as much as those "
            "of independent patients would. Unless other clusters explain that, these p-values are "
            "too small: a frailty allows for it, as in FrailtyCox's default.",
            About.METHOD,
        )
