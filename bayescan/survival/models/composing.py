"""From the parts of a survival model to a model on a field.

state = (terms; log baseline; standardised coefficients; their drifts; allowances for coarse times)
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayescan.engine.protocol import Request
from bayescan.latent.fields.hyperparameters import Variance
from bayescan.latent.fields.independent import Independent
from bayescan.latent.fields.priors import PCPrior, Priors
from bayescan.latent.fields.random_walk import RandomWalk
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.fitting.field_model import FieldModel
from bayescan.latent.fitting.problem import (
    COEFFICIENTS,
    FIELD,
    MOST_NUMBERS,
    Coefficients,
    Engine,
    Observations,
    Problem,
    compose,
)
from bayescan.latent.laplace.grid import Grid, fit_grid
from bayescan.latent.model.terms import Parameters, Term
from bayescan.results.records.predictor import DRIFT
from bayescan.runtime.arrays import Ints
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import About, Notes
from bayescan.survival.baselines.baseline import BASELINE, Baseline
from bayescan.survival.baselines.intervals import Intervals
from bayescan.survival.baselines.rounding import ROUNDING_VARIANCE, rounding_mean, site_errors
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.time_varying import TimeEffects
from bayescan.survival.estimators.curve import Estimator
from bayescan.survival.likelihoods.family import SurvivalFamily, family_of
from bayescan.survival.likelihoods.hazard_sums import Effects, Rows
from bayescan.survival.summaries.clusters import ClusterTables, SurvivalClusters, span_columns
from bayescan.survival.summaries.fit import SurvivalSummaries

_DRIFT_PRIOR = PCPrior(0.3, 0.05)  # for the sd over time of a log ratio per sd of its covariate


class Fixed(NamedTuple):
    """The blocks of a likelihood's own parameters, and the coefficients that users see first."""

    fixed: list[Parameters]
    coefficients: Coefficients


def hazard_clusters(parts: "Parts", notes: Notes) -> SurvivalClusters:
    """The summaries of clusters whose frailties multiply the whole hazard."""
    spans = parts.effects.cluster_periods(parts.cohort, notes)
    columns = [partial(span_columns, spans)] if spans else []
    return SurvivalClusters(parts.cohort, columns, parts.likelihood.tables)


class Likelihood(NamedTuple):
    """A likelihood, with the summaries that suit it."""

    family: Callable[[Cohort, Rows], SurvivalFamily]
    tables: ClusterTables
    summaries: Callable[..., SurvivalSummaries] = SurvivalSummaries
    model_free: Sequence[Estimator] = ()  # its curve with no model, where the data allow one
    clusters: Callable[["Parts", Notes], SurvivalClusters] = hazard_clusters
    predictors: int = 1
    blocks: Callable[[Fixed], Fixed] = lambda hazard: hazard
    """Given the blocks of the hazard, it returns all that the family has."""


class Parts(NamedTuple):
    """What a model's keywords stand for, once its response has been read."""

    cohort: Cohort
    baseline: Baseline
    likelihood: Likelihood
    terms: Sequence[Term]
    effects: TimeEffects
    periods: Mapping[str, Sequence[Any]]  # the labels of any periods of diagnosis, by their column


class Extension(ABC):
    """A setting that adds to the parts of any model, such as a cure fraction."""

    @abstractmethod
    def extend(self, parts: Parts, notes: Notes) -> Parts:
        """The parts with this one among them."""


def survival_on_field(
    parts: Parts, priors: Priors, engine: Engine, settings: dict[str, object], request: Request
) -> FieldModel:
    """Put the parts together. `settings` is the model as a result records it."""
    cohort, baseline, likelihood, terms, over_time, periods = parts
    design, course = cohort.design, over_time.course(cohort, baseline.spans(cohort))
    # A covariate that changes with time would take up whatever a smoothed baseline missed.
    smoothed = baseline.smoothed and over_time.smooths_baseline and bool(cohort.final.all())
    intervals = baseline.intervals(cohort, course.steps, smoothed, request.notes)
    named = course.source[: len(course.names)]
    coefficients = Coefficients(course.names, design.centre[named], design.scale[named])
    by_site = baseline.allowances(cohort, intervals)
    shares = by_site[cohort.site]
    fixed = [_walk(intervals, smoothed, priors), *coefficients.parameters(priors)]
    if course.drifts:
        spread = Variance(f"{DRIFT}_sigma2", "Variance of the effects over time", _DRIFT_PRIOR)
        fixed.append(Parameters(DRIFT, Independent((spread,), course.drifts), "drift_term"))
    if count := shares.shape[1]:
        fixed.append(Parameters("rounding", Independent((), count, ROUNDING_VARIANCE), "allowance"))
        request.notes.add(
            "Times are coarse, and it is unknown how much of their last unit the censored lived "
            "through. The model allows for that, so a region whose follow-up differs needs more "
            "evidence. Finer times would remove that uncertainty.",
            About.METHOD,
        )

    fixed, coefficients = likelihood.blocks(Fixed(fixed, coefficients))

    def over_cells(cell: Ints, cells: int) -> tuple[SurvivalFamily, list[Parameters]]:
        columns = np.column_stack([design.values, shares]) if count else design.values
        source = np.r_[course.source, len(design.names) + np.arange(count)]
        shapes = np.pad(course.shapes, [(0, 0), (0, count)], constant_values=1)
        effects = Effects.of(course.steps, source, shapes, columns.shape[1])
        offset = rounding_mean(cohort) * shares.sum(axis=1)
        rows = Rows(cell, cells, intervals, columns, offset, effects)
        family = likelihood.family(cohort, rows)
        crude = float(family.start[-rows.size]) if priors.level_variance else 0.0
        return family, [replace(b, centre=crude) if b.name == BASELINE else b for b in fixed]

    latent = compose(over_cells, terms, priors, FIELD, likelihood.predictors, site_errors(by_site))
    if engine.chains * engine.draws * latent.estimands.size > MOST_NUMBERS:
        raise InputError(
            f"{engine.chains:,} chains of {engine.draws:,} draws would not fit in memory. Give "
            f"draws={MOST_NUMBERS // (engine.chains * latent.estimands.size)} or fewer."
        )
    patients = Observations("patient", cohort.index, cohort.patient)
    summaries = likelihood.summaries(settings, baseline, course, periods, likelihood.model_free)
    return FieldModel(
        latent,
        cohort.sites,
        patients,
        coefficients,
        request,
        summaries,
        engine=engine,
        clock=baseline.scale,
    )


def _walk(intervals: Intervals, smoothed: bool, priors: Priors) -> Parameters:
    """The log baseline hazard, as a random walk within each stratum."""
    label = "Variance of the baseline's steps"
    steps = Variance("baseline_sigma2", label, priors.baseline_precision)
    varies = smoothed and len(intervals) > len(intervals.clocks)
    walk = RandomWalk((steps,) * varies, intervals.stratum, priors.level_variance)
    return Parameters(BASELINE, walk, "interval")


def with_coefficients_fixed(problem: Problem, null: Grid) -> Grid:
    """The fit with no cluster again, with the covariates' estimated effects as an offset."""
    model, family = null.model, family_of(null.model)
    if COEFFICIENTS not in model.layout:
        return null
    rows, coefficients = family.rows, Estimates(problem, null).mean[COEFFICIENTS]
    rows = replace(rows, effects=rows.effects.fixing(coefficients))
    state = np.delete(null.peak.mode.state, model.layout[COEFFICIENTS])
    fixed = tuple(block for block in model.fixed if block.name != COEFFICIENTS)
    model = replace(model, family=replace(family, rows=rows), fixed=fixed)
    return fit_grid(model, state, null.axes.point(null.peak_node), null.threads)
