"""Tests that no effect drifts with time. Each is of the model in which none does."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayescan.latent.fields.independent import Independent
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.laplace.mode import find_mode, hessian_at
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.latent.model.terms import MapTerm, Parameters
from bayescan.latent.scan.variation import no_field
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import listing
from bayescan.runtime.notes import About, Notes
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.time_varying import Course, drift_basis, events_by_span
from bayescan.survival.estimators.partial import PartialLikelihood
from bayescan.survival.likelihoods.family import family_of
from bayescan.survival.likelihoods.hazard_sums import Effects

_DRIFT_LEVEL = 0.01  # for a note, over all the terms together
_WIDE = 25.0  # the prior variance of each effect that is tested


def schoenfeld_test(estimates: Estimates) -> pd.DataFrame:
    """Grambsch and Therneau's test of the covariates, any window, and the frailties."""
    return proportional_hazards(family_of(estimates.grid.model).cohort, _of_areas(estimates))


def proportional_hazards(cohort: Cohort, extra: dict[str, Floats]) -> pd.DataFrame:
    """Grambsch and Therneau's test that no effect drifts with the rank of the event time."""
    likelihood, weights = PartialLikelihood(cohort), np.zeros(len(cohort))
    fit = likelihood.maximum(likelihood.ordered(cohort.design.values, *extra.values()))
    ranks = pd.Series(cohort.time[cohort.event]).rank().to_numpy()
    weights[cohort.event] = ranks - ranks.mean()
    covariance = np.linalg.pinv(fit.information, hermitian=True)
    drift = covariance @ likelihood.drift(fit, weights)
    with np.errstate(divide="ignore", invalid="ignore"):  # Events at one time show no drift.
        z = drift / np.sqrt(covariance.diagonal() * ranks.var())
    return _table(z, [*cohort.design.names, *extra])


def wald_test(estimates: Estimates, steps: Floats) -> pd.DataFrame:
    """The same hypothesis under any likelihood, whose baseline has cuts at some steps.

    The model is refitted with a slope for each term on the share of the events so far.
    """
    model, extra = no_field(estimates.grid.model.with_windows()), _of_areas(estimates)
    family, blocks = (
        family_of(model),
        estimates.grid.model.layout.split(estimates.grid.peak.mode.state),
    )
    cohort, rows = family.cohort, family.rows
    names, own = [*cohort.design.names, *extra], len(cohort.design.names)
    if not (count := len(names)) or not len(steps):
        return _table(np.full(count, np.nan), names)
    design = np.column_stack([rows.design[:, :own], *extra.values(), rows.design[:, own:]])
    trend, width = drift_basis(events_by_span(cohort, steps))[:, :1], design.shape[1]
    shapes = np.hstack([np.ones((len(trend), width)), np.tile(trend, count)])
    effects = Effects.of(steps, np.r_[np.arange(width), np.arange(count)], shapes, width)
    tested = Parameters("tested", Independent((), width + count, _WIDE), "")
    family = replace(family, rows=replace(rows, design=design, effects=effects))
    model = replace(model, family=family, fixed=(model.fixed[0], tested))
    start = [blocks[term.name] for term in model.terms[1:-1]]
    mode = find_mode(model, (), np.concatenate([*start, np.zeros(width + count)]))
    last = np.eye(family.rows.size)[:, -count:]
    covariance = hessian_at(model, mode).solve(np.zeros((model.random.size, count)), last)[1]
    return _table(mode.state[-count:] / np.sqrt(covariance[-count:].diagonal()), names)


def _of_areas(estimates: Estimates) -> dict[str, Floats]:
    """Any selected window, and the estimated fields, as covariates of the rows."""
    model, mean = estimates.grid.model, estimates.mean
    site, frailty, extra = family_of(model).cohort.site, mean[FRAILTY], dict[str, Floats]()
    if len(selected := estimates.selected):
        # Areas on the other side of the mean than most of the selected ones count as -1.
        side, own = np.zeros(len(frailty)), frailty[selected] - frailty.mean()
        side[selected] = np.where(own * own.sum() < 0, -1, 1)
        frailty = frailty - side * np.polyfit(side, frailty, 1)[0]
        extra["cluster"] = side[site]
    if model.field.size:
        extra["frailty"] = ((frailty - frailty.mean()) / max(frailty.std(), 1e-9))[site]
    cell = model.family.row_cells
    extra = {name: one * model.random.scanned.weights[cell] for name, one in extra.items()}
    for term in (one for one in model.terms if isinstance(one, MapTerm)):
        effect = (mean[term.name][term.level] * term.weights)[cell]
        extra[term.name] = effect / max(effect.std(), 1e-9)
    return extra


def _table(z: Floats, names: list[str]) -> pd.DataFrame:
    columns = {"trend": z, "statistic": z**2, "p_value": chdtrc(1, z**2)}
    return pd.DataFrame(columns, index=pd.Index(names, name="term"))


def note_drifts(test: pd.DataFrame, course: Course, notes: Notes) -> None:
    """Say so if an effect drifts, and the model does not let it."""
    flexible = course.source[np.ptp(course.shapes, axis=0) > 0]
    rigid = test[~np.isin(np.arange(len(test)), flexible)]
    if len(drifting := rigid.index[rigid["p_value"] * len(test) < _DRIFT_LEVEL]):
        notes.add(
            f"Hazards are not proportional for {listing(drifting)}: see fit.proportional_hazards. "
            "Such a hazard ratio is an average over time. List a covariate that drifts in "
            "time_varying=, and judge a cluster by its survival curves.",
            About.METHOD,
        )
