"""Each kind of data as an inquiry sees it: observed and expected events, and a model on a field."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from bayescan.classical.counts.bernoulli import Bernoulli
from bayescan.classical.counts.cases import Counts
from bayescan.classical.counts.poisson import Poisson
from bayescan.engine.protocol import Request
from bayescan.geography.sites import Sites
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.null_fit import fit_null
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.runtime.arrays import Floats, Ints, sums_by
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import About, Notes
from bayescan.runtime.settings import plain
from bayescan.survival.data.background import at_own_times
from bayescan.survival.likelihoods.family import SurvivalFamily, family_of
from bayescan.survival.models.frailty_model import FrailtyModel
from bayescan.survival.models.multi_state import MultiState
from bayescan.survival.models.periods import read_periods
from bayescan.tables.columns import as_names
from bayescan.windows.cylinders import Cylinders
from bayescan.windows.periods import Periods, read_times

_SAME_TOTAL = 1e-3  # within which given expected cases were surely made from the map's own
_TIMES = 40  # at which the general population's hazard is added up


class Words(NamedTuple):
    """How to speak of one kind of data."""

    events: str  # such as "cases"
    among: str  # follows a count of them, such as " among the patients"
    basis: str  # completes "The expected number is what there would be ..."
    smoothed: str  # what the model's ratio is of
    period: str = "Period"


class ByPeriod(NamedTuple):
    """Observed and expected events, with shape (sites, periods)."""

    periods: Periods
    observed: Floats
    expected: Floats  # against the map in the same period, or else the outside standard


@dataclass(frozen=True, eq=False)
class Observed:
    """Each site's events, and the fit of how the sites differ."""

    sites: Sites
    events: Ints
    expected: Floats  # at the map's own rates
    people: Floats | None  # of whom the events are some, where a row is a person or counts them
    null: Grid
    words: Words
    allowed_for: tuple[str, ...]
    by_period: ByPeriod | None
    standard: float = 1.0  # what an outside standard expects, over what the map's rates do


@dataclass(frozen=True, eq=False)
class Checked:
    """Data that have been read and checked. `fitted` does the long work."""

    sites: Sites
    latent: LatentModel

    def fitted(self, threads: int) -> Observed:
        """Fit the field, and count the events."""
        return self._observed(fit_null(self.latent, threads))

    def _observed(self, null: Grid) -> Observed:
        raise NotImplementedError


@singledispatch
def read(model: Any, data: Any, request: Request) -> Checked:
    """Check the data of an inquiry."""
    raise InputError(
        f"An inquiry takes Poisson, Bernoulli, FrailtyCox, ExcessHazard or FineGray, not "
        f"{type(model).__name__}."
    )


read.register(MultiState, read.dispatch(object))


def _check_field(name: str | None) -> None:
    if name == "none":
        raise InputError(
            "An inquiry asks whether a place differs by more than places usually do, so it needs a "
            "field. Leave out frailty='none' or smoothing='none'."
        )


@dataclass(frozen=True, eq=False)
class _CheckedCounts(Checked):
    counts: Counts
    people: Floats | None
    basis: str
    allowed_for: tuple[str, ...]
    by_period: ByPeriod | None
    standard: float = 1.0

    def _observed(self, null: Grid) -> Observed:
        counts, words = self.counts, Words("cases", "", self.basis, "risk")
        own = self.people, null, words, self.allowed_for, self.by_period, self.standard
        return Observed(self.sites, counts.cases, counts.expected, *own)


@read.register
def _poisson(model: Poisson, data: Any, request: Request) -> Checked:
    _check_field(model.smoothing)
    latent, counts = model._compose(data, request).latent, model._counts(data, request)
    outside = abs(counts.standard - 1) > _SAME_TOTAL
    if model.expected is not None and model._predictors:
        request.notes.add(
            "The covariates were fitted to this map, so the comparison is with the map and not "
            "with the standard behind the expected cases.",
            About.METHOD,
        )
    basis = "at the rates of the " + ("outside standard" if outside else "whole map")
    names = (*as_names(model.strata), *model._predictors)
    by_period = _counts_by_period(model, data, request, outside)
    own = counts, None, basis, names, by_period, counts.standard if outside else 1.0
    return _CheckedCounts(counts.sites, latent, *own)


@read.register
def _bernoulli(model: Bernoulli, data: Any, request: Request) -> Checked:
    if model.sets is not None or model.trend is not None or model.weekdays:
        raise InputError("An inquiry takes none of sets=, trend= and weekdays=. Leave those out.")
    counts = model._counts(data, request)
    sites = counts.sites
    latent = AreaTotals.of_trials(sites, counts.cases, counts.measure).correlated(sites.adjacency)
    basis = "if cases were as common among the people in the data there as on the whole map"
    by_period = _counts_by_period(model, data, request, False)
    return _CheckedCounts(sites, latent, counts, counts.measure, basis, (), by_period)


def _counts_by_period(
    model: Poisson | Bernoulli, data: Any, request: Request, outside: bool
) -> ByPeriod | None:
    """The counts by year, or by numbered period, if the model has times."""
    if model.time is None:
        return None
    try:
        dated = read_times(data[model.time].dropna(), model.date_format)[1]
        steps = Cylinders(request.areas, unit="years" if dated else None)
        counts = model._counts(data, replace(request, windows=steps, notes=Notes(request.notes)))
    except InputError:
        request.notes.add(
            "No change over time is shown. That needs consecutive years or numbered periods, each "
            "with rows for every area.",
            About.METHOD,
        )
        return None
    assert counts.periods is not None
    expected = counts.cell_measure if outside else _to_each_total(counts.cell_measure, counts.cells)
    return ByPeriod(counts.periods, counts.cells.astype(float), expected)


def _to_each_total(measure: Floats, observed: Floats | Ints) -> Floats:
    """Expected events that add up to each period's observed ones."""
    return np.asarray(measure * observed.sum(axis=0) / measure.sum(axis=0).clip(1e-300))


@dataclass(frozen=True, eq=False)
class _CheckedSurvival(Checked):
    words: Words
    allowed_for: tuple[str, ...]
    periods: tuple[Periods, Ints] | None  # and each row's
    no_field: LatentModel  # with no effect of an area or a patient, which would take up an excess

    def _observed(self, null: Grid) -> Observed:
        cohort, count = family_of(null.model).cohort, len(self.sites)
        by_row, by_period = _expected_events(fit_null(self.no_field, null.threads)), None
        if self.periods is not None:
            periods, period = self.periods
            cell, shape = cohort.site * len(periods) + period, (count, len(periods))
            events, expected = (
                sums_by(cell, own, count * len(periods)).reshape(shape)
                for own in (cohort.counts, by_row)
            )
            by_period = ByPeriod(periods, events, _to_each_total(expected, events))
        # With recurring events, no number of patients is a whole that they are a part of.
        people = cohort.patients * 1.0 if (cohort.events <= cohort.patients).all() else None
        own = people, null, self.words, self.allowed_for, by_period
        return Observed(self.sites, cohort.events, cohort.per_site(by_row), *own)


@read.register
def _survival(model: FrailtyModel, data: Any, request: Request) -> Checked:
    _check_field(model.frailty)
    if model.cure or model.space_varying:
        raise InputError("An inquiry counts all deaths alike. Leave out cure= and space_varying=.")
    groups = [name for name in model.groups if name != model.subject]
    alike = replace(model, frailty="none", groups=groups)
    composed, outcome = model._compose(data, request), model._outcome_of(plain(model))
    family, periods = family_of(composed.latent), None
    for column in as_names(model.period or model.start):
        with suppress(InputError):  # All were diagnosed in one year.
            periods = read_periods(family.cohort, column, request)
    excess = bool(family.other_hazard.any())
    words = Words(
        "deaths" if excess else outcome.events.removeprefix("first "),
        " among patients",
        "if those patients, for as long as they were followed, had fared like similar patients on "
        "the whole map",
        "excess hazard" if excess else "hazard",
        "Diagnosed",
    )
    names = (*model._predictors, *as_names(model.strata), *groups, *as_names(model.period))
    no_field = alike._compose(data, replace(request, notes=Notes(request.notes))).latent
    return _CheckedSurvival(composed.sites, composed.latent, words, names, periods, no_field)


def _expected_events(fit: Grid) -> Floats:
    """Each row's expected events with no frailty, which is its events less its score."""
    model, mode = fit.model, fit.peak.mode
    family, (eta, beta) = family_of(model), model.arguments(mode.state)
    cohort = family.cohort
    expected = cohort.counts - family.by_row().expand(eta[family.row_cells], beta).score
    if family.other_hazard.any():  # That would count a share of the row's own death as expected.
        excess, others = family.rows.cumulative(eta, beta), _background(family)
        expected = excess + others * (expected.sum() - excess.sum()) / others.sum()
    return np.asarray(expected * cohort.counts.sum() / expected.sum())


def _background(family: SurvivalFamily) -> Floats:
    """The general population's hazard, added up over each row's follow-up."""
    cohort = family.cohort
    curves = family.other_causes(times := np.linspace(0, cohort.time.max(), _TIMES))
    return at_own_times(times, curves, cohort.time) - at_own_times(
        times, curves, cohort.entry_times
    )
