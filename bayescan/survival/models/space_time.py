"""The frailty scan in space and time: a region during a run of periods of diagnosis.

    effect of area k in period t = frailty[k] + trend[t] + area_period[k, t]

The area-by-period effects are the term that is scanned, with one copy of the map for each period.
The frailties keep the hyperparameters of their fit. See docs/methods.md, "Space and time".
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Cluster, Findings
from bayescan.engine.window_ranking import area_table
from bayescan.geography.sites import Sites
from bayescan.latent.averaging.estimates import AveragedEstimates
from bayescan.latent.field_scan import FieldScan
from bayescan.latent.fields import FRAILTIES
from bayescan.latent.fields.base import AreaField, frailty_variance
from bayescan.latent.fields.hyperparameters import Proportion
from bayescan.latent.fields.leroux import KnownCorrelation, Leroux
from bayescan.latent.fields.priors import Priors
from bayescan.latent.fitting.estimates import Estimates, estimate
from bayescan.latent.fitting.field_model import FieldModel
from bayescan.latent.laplace.grid import Grid, WarmStarts, fit_grid
from bayescan.latent.model.random_effects import crossed
from bayescan.latent.model.terms import Term
from bayescan.latent.reporting.found import Found
from bayescan.latent.scan.calibrated import cautious_correlation
from bayescan.runtime.errors import InputError, counted
from bayescan.runtime.notes import About, Notes
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.likelihoods.family import family_of
from bayescan.survival.models.periods import AREA_PERIOD, read_periods
from bayescan.survival.summaries.clusters import SurvivalClusters, area_columns
from bayescan.windows.cylinders import Cylinders
from bayescan.windows.periods import Periods
from bayescan.windows.stacked import screenable, stacked_sites, stacked_windows

MOST_PAIRS = 40_000  # of an area and a period


@dataclass(frozen=True, eq=False)
class CylinderClusters(SurvivalClusters):
    """The clusters of a scan in which each area in each period is a site."""

    by_area: Cohort  # the same rows, with the map's own sites
    periods: Periods

    scanned = AREA_PERIOD

    def _in_space(self, cluster: Cluster) -> Cluster:
        return replace(cluster, sites=np.unique(cluster.sites // len(self.periods)))

    def located(self, cluster: Cluster) -> Cluster:
        sites, centre = self.by_area.sites, np.array([cluster.centre // len(self.periods)])
        areas = sites.labels(self._in_space(cluster).sites)
        return replace(cluster, areas=areas, centre=sites.labels(centre)[0])

    def reported(self, averaged: AveragedEstimates, null: Grid) -> Estimates:
        """The fit of the areas' lasting frailties, to which no cylinder adds."""
        return estimate(averaged.problem, null)

    def with_evidence(
        self, findings: Findings, found: Found, averaged: AveragedEstimates
    ) -> Findings:
        """The findings as they are, since a map of areas cannot show a cylinder's membership."""
        return findings

    def areas(self, found: Found) -> pd.DataFrame:
        regions = [self._in_space(cluster) for cluster in found.clusters]
        return area_table(self.by_area.sites, regions, area_columns(self.by_area, found.fit))

    def totals(self) -> dict[str, Any]:
        return {**self.cohort.totals, **self.periods.summary()}


def space_time_scan(
    model: FieldModel, in_space: SurvivalClusters, column: str, frailty: str, priors: Priors
) -> FieldScan:
    """The scan of `Cylinders`, whose periods are in a column."""
    cohort, request = in_space.cohort, model.request
    periods, period = read_periods(cohort, column, request)
    if len(cohort.sites) * (count := len(periods)) > MOST_PAIRS:
        raise InputError(
            f"{counted(len(cohort.sites), 'area')} by {counted(count, 'period')} are more than "
            f"the {MOST_PAIRS:,} pairs that this scan takes. Lengthen the periods with "
            "Cylinders(unit=, step=)."
        )
    sites, intervals = (
        stacked_sites(cohort.sites, count),
        request.windows_as(Cylinders)._intervals(periods),
    )
    pairs = replace(cohort, sites=sites, site=cohort.site * count + period)
    base = screenable(request.frailty_windows(cohort.patients), intervals, request.notes)
    windows = stacked_windows(base, sites, pairs.patients.astype(float), periods, intervals)
    request.notes.add(
        "This scan and its verdict concern only differences that come and go. A region that "
        "differs throughout is no cluster here: to find those, scan with no Cylinders.",
        About.METHOD,
    )
    term = Term(AREA_PERIOD, _area_period_field(sites, frailty, priors), "pair", pairs.site)
    clusters = CylinderClusters(pairs, in_space.columns, in_space.tables, cohort, periods)
    return FieldScan(model, windows, clusters, [partial(_scanning, term, request.threads)])


def _area_period_field(sites: Sites, frailty: str, priors: Priors) -> AreaField:
    """A prior under which neighbours are alike in a period, unless the frailties are not."""
    if frailty in ("none", "iid"):
        return FRAILTIES[frailty].on(sites, priors, Notes())
    rho = Proportion("rho", "Spatial correlation", priors.rho)
    return Leroux((frailty_variance(priors), rho), sites.adjacency)


def _scanning(term: Term, threads: int, null: Grid) -> Grid:
    """The fit again, with a term that is scanned in place of the independent one of its name.

    The lasting frailties tie the periods together, which makes each node dear. So rho is held
    where the replicates would take it, and the grid is of the variance alone.
    """
    model, mode, family = null.model, null.peak.mode, family_of(null.model)
    others = (one for one in model.random.terms if one.name != term.name)
    by_row = [one.take(family.rows.cell) for one in others]
    random, cell = crossed([term, *by_row], term.name)
    family = replace(family, rows=replace(family.rows, cell=cell, cells=random.cells))
    held = {**model.held, model.random.scanned.name: mode.theta}
    wider = replace(model, family=family, random=random, held=held)
    blocks = model.layout.split(mode.state) | {term.name: np.zeros(term.prior.size)}
    fits, field = WarmStarts(wider.layout.join(blocks)), term.prior
    near = [one.start for one in field.hyperparameters]
    if isinstance(field, Leroux):
        logit, *near = cautious_correlation(wider, fits)
        field = KnownCorrelation(field.hyperparameters[:1], field.adjacency, logit)
    return fit_grid(fits.quick(wider.with_field(field)), fits.state, near, threads)
