"""Area estimates with known standard errors, on a field (Fay and Herriot 1979):

    value[i] ~ N(level + z[i]' beta + frailty[area of i], se[i]^2)

The predictor is in standard deviations of the values, so priors mean the same in any unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan.classical.regression.composing import Settings, regression_on_field, sorted_rows
from bayescan.classical.regression.summaries import RegressionSummaries, family_of, site_means
from bayescan.classical.values.observations import Observations
from bayescan.classical.values.summaries import findings
from bayescan.engine.protocol import Findings, Request
from bayescan.latent.averaging.estimates import AveragedEstimates
from bayescan.latent.field_scan import FieldScan
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.fitting.field_model import FieldModel, Tables
from bayescan.latent.fitting.problem import Coefficients
from bayescan.latent.laplace.posterior import summary_of_draws
from bayescan.latent.model.regression import NormalFamily
from bayescan.latent.reporting.found import Found
from bayescan.latent.reporting.summaries import ClusterSummaries
from bayescan.runtime.errors import InputError, counted, listing
from bayescan.tables.columns import numbers, refuse_rows
from bayescan.tables.covariates import read_design
from bayescan.tables.formulas import columns_of
from bayescan.tables.unknowns import check_codes

_SMALLEST_SE = 1e-5  # in standard deviations of the values


def read_estimates(
    data: Any,
    model: Settings,
    columns: tuple[str, str],
    terms: tuple[Sequence[str], str | None],
    request: Request,
) -> FieldModel:
    """The model of area estimates.

    `columns` hold the values and their errors, and `terms` are the covariates and formula."""
    if isinstance(data, np.ndarray):
        raise InputError("se names a column, so give the data as a DataFrame.")
    predictors, notes = columns_of(*terms), request.notes
    frame, site, sites = request.place(data, [*columns, *predictors], from_map=predictors)
    check_codes(frame, [*columns, *predictors], request.verified, notes, outliers=True)
    values, se = (numbers(frame[name]) for name in columns)
    cure = "Give standard errors: from a 95% interval, its width over 3.92."
    refuse_rows(frame[columns[1]], se <= 0, "is not above zero", cure)
    if len(np.unique(site)) < 3:
        raise InputError("A field needs estimates for at least 3 areas. Check the column of ids.")
    repeated = pd.Series(site).duplicated().to_numpy()
    cure = (
        "Give one estimate for each area: pool independent ones by their inverse variances, or "
        "analyse each year or group on its own."
    )
    if repeated.any():
        raise InputError(
            f"The data repeats {listing(sites.labels(np.unique(site[repeated])))}. {cure}"
        )
    if len(absent := np.setdiff1d(np.arange(len(sites)), site)):
        notes.add(
            f"There is no estimate for {counted(len(absent), 'area')} "
            f"({listing(sites.labels(absent))}). They stay on the map, with no local data."
        )
    design = read_design(frame, terms[0], np.ones(len(frame), bool), notes, terms[1])
    order, matrix = sorted_rows(site, design.values)
    values, se = values[order], se[order]
    unit = float(max(values.std(), np.median(se)))
    cure = "Check that the errors are in the unit of the values."
    refuse_rows(frame[columns[1]].iloc[order], se < _SMALLEST_SE * unit, "is nearly zero", cure)
    family = NormalFamily(
        site[order], len(sites), matrix, order, values, se, centre=float(values.mean()), unit=unit
    )
    rows = family, frame.index.copy(), Coefficients(design.names, design.centre, design.scale)
    return regression_on_field(model, request, sites, *rows, EstimateSummaries(model))


class EstimateSummaries(RegressionSummaries):
    """A fit of area estimates has each area's smoothed value."""

    scale = "differences in the values"

    def of_areas(self, estimates: Estimates) -> tuple[Tables, dict[str, Any]]:
        family = family_of(estimates)
        means = site_means(family, estimates.sample.states, np.ones(len(family.site)), False)
        smoothed = summary_of_draws((family.centre + family.unit * means)[None])
        return {"smoothed": estimates.problem.sites.table(smoothed)}, {
            "observations": len(family.site)
        }


@dataclass(frozen=True)
class EstimateClusters(ClusterSummaries):
    """The clusters of area estimates, each with its difference from the rest."""

    name: str  # of the column of values

    def describe(self, found: Found) -> Findings:
        family, sites = family_of(found.estimates), found.screen.windows.sites
        assert isinstance(family, NormalFamily)
        values, weights = family.outcome[:, None, None], (family.se.min() / family.se) ** 2
        observed = Observations(values, family.site, sites, (self.name,), weights=weights)
        plain = findings(observed, found.clusters, "mean")
        smoothed = found.fit.smoothed[["mean", "lower", "upper"]].to_numpy().T
        names = "smoothed", "smoothed_lower", "smoothed_upper"
        return replace(
            plain,
            clusters=plain.clusters.assign(difference=family.unit * found.own_intervals[:, 0]),
            areas=plain.areas.assign(**dict(zip(names, smoothed, strict=True))),
            fit=found.fit,
        )

    def with_contrasts(
        self, findings: Findings, found: Found, averaged: AveragedEstimates
    ) -> Findings:
        differences = found.estimates.problem.unit * self.posterior_contrasts(found, averaged)
        return findings.with_ratios("difference", differences, "averaging")


def estimate_scan(model: FieldModel, name: str) -> FieldScan:
    """The scan of area estimates, in which a window's size is its number of them."""
    sizes = np.bincount(model.latent.family.row_cells, minlength=len(model.sites))
    return FieldScan(model, model.request.frailty_windows(sizes), EstimateClusters(name))
