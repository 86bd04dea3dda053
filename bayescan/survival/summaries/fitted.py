"""The patients at the posterior mean, from which standard populations and impacts are made."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayescan.geography.ids import label
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.latent.model.terms import MapTerm
from bayescan.results.records.links import Baselines, Link
from bayescan.results.records.predictor import AreaEffect, covered
from bayescan.runtime.arrays import Floats, Ints
from bayescan.survival.baselines.baseline import BASELINE
from bayescan.survival.baselines.clock import Clock
from bayescan.survival.data.ages import AGE_LABELS, age_column, age_groups
from bayescan.survival.data.background import at_own_times
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.time_varying import Course
from bayescan.survival.likelihoods.family import SurvivalFamily, family_of
from bayescan.survival.summaries.characteristics import FEWEST_AVERAGED, is_measured
from bayescan.survival.summaries.round_times import knots

_RISK_BINS, _GROUPS, _PATIENTS_EACH = 24, 4, 50
_MOST_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Fitted:
    """A survival model's rows, with their hazards at the posterior mean.

    A row's log risk has a part for each span of time. A model with other parts has a subclass.
    """

    estimates: Estimates

    @property
    def family(self) -> SurvivalFamily:
        """The likelihood."""
        return family_of(self.estimates.grid.model)

    @property
    def cohort(self) -> Cohort:
        """The rows that stand for the patients."""
        return self.family.cohort

    @cached_property
    def owner(self) -> Ints:
        """The row of that cohort which each row of the likelihood belongs to."""
        return np.arange(len(self.cohort))

    @property
    def link(self) -> Link:
        """How the parts of a row's log risk make its hazard."""
        return Link()

    def over_parts(self, course: Course) -> Course:
        """How the coefficients act in each part, given how they do in each span of time."""
        return course

    @property
    def frailty_parts(self) -> Floats:
        """1 for each part that the frailties act on, as groups and periods also do."""
        return np.ones(self.slopes.shape[1])

    @property
    def fields(self) -> list[AreaEffect]:
        """The fields on the map other than the frailties."""
        terms = (one for one in self.estimates.grid.model.terms if isinstance(one, MapTerm))
        return [AreaEffect(one.name, self.frailty_parts.tolist(), one.column) for one in terms]

    def on_map(self, field: AreaEffect, blocks: Mapping[str, Floats]) -> Floats:
        """A field's effect in each site, from the blocks of one state or of many."""
        return blocks[field.name] * self._unit(field)

    def _unit(self, field: AreaEffect) -> float:
        """What turns a slope per sd into one per unit of the user's."""
        return 1.0 if field.column is None else float(1 / self.cohort.design.scale[field.column])

    @cached_property
    def levels(self) -> dict[str, Ints]:
        """Each row's level in the frailties, and then in the terms of any groups and periods."""
        (frailties, *others), cell = self.estimates.grid.model.random.terms, self.family.row_cells
        cell = cell[np.searchsorted(self.owner, np.arange(len(self.cohort)))]
        found = {one.name: one.level[cell] for one in others if not isinstance(one, MapTerm)}
        return {FRAILTY: frailties.level[cell], **found}

    @cached_property
    def effects(self) -> dict[str, Floats]:
        """Each row's effect in each of those terms."""
        return {name: self.estimates.mean[name][level] for name, level in self.levels.items()}

    @cached_property
    def slopes(self) -> Floats:
        """The effect of each standardised column of the design, with shape (columns, parts)."""
        return self._over_time

    @cached_property
    def _over_time(self) -> Floats:
        """The effect of each column of the likelihood's design on its hazard, in each span."""
        rows, estimates = self.family.rows, self.estimates
        beta = estimates.grid.model.reported_arguments(estimates.mean_state)[1][-rows.size :]
        count = len(self.family.cohort.design.names)
        return rows.effects.at(beta[len(rows.intervals) :]).T[:count]

    @cached_property
    def log_risk(self) -> Floats:
        """Each row's whole log ratio, with shape (rows, parts)."""
        design, site = self.cohort.design.values, self.cohort.site
        found = design @ self.slopes + np.outer(sum(self.effects.values()), self.frailty_parts)
        for field in self.fields:
            effect = self.on_map(field, self.estimates.mean)[site] / self._unit(field)
            weight = 1.0 if field.column is None else design[:, field.column]
            found += np.outer(effect * weight, field.parts)
        return np.asarray(found)

    def kinds(self, rows: Ints, log_risk: Floats, *others: Floats) -> Ints:
        """Number narrow groups of some rows, given those rows' log risks: see `kinds_of`."""
        sloped = [one.column for one in self.fields if one.column is not None]
        values = (self.cohort.design.values[rows, at] for at in sloped)
        # An indicator that most patients have would lie in one quartile, unless it is negated.
        columns = [-one if np.median(one) == one.max() else one for one in values]
        return kinds_of(self.cohort.stratum[rows], log_risk, *others, *columns)

    @cached_property
    def times(self) -> Floats:
        """Round times from zero to the end of follow-up, and those at which an effect steps."""
        times, steps = knots(self.cohort), self.family.rows.effects.steps
        return np.union1d(times, steps[steps < times[-1]])

    @cached_property
    def right(self) -> Floats:
        """The readings at which the baseline's intervals end. None is a patient's own time."""
        intervals = self.family.rows.intervals
        right, lasts = intervals.right.copy(), np.append(np.diff(intervals.stratum), 1)
        for last, clock in zip(np.flatnonzero(lasts), intervals.clocks, strict=True):
            right[last] = clock.last_reading(right[last], self.times[-1])
        return right

    def readings(self, clock: Clock, times: Floats) -> Floats:
        """A clock's readings at some times. It runs evenly through a unit of rounded times."""
        edges = self.cohort.resolution.edges(times)
        return np.asarray(np.interp(times, edges, clock.at(edges)))

    def baselines(self, times: Floats) -> Baselines:
        """The parts' baselines, for answers at some times."""
        rows, hazard = self.family.rows, np.exp(self.estimates.mean[BASELINE])

        def along(path: Floats) -> Floats:
            found = [
                covered(self.readings(clock, path), rows.intervals.left, self.right)
                @ (rows.in_span * hazard * (rows.intervals.stratum == number)).T
                for number, clock in enumerate(rows.intervals.clocks)
            ]
            return self.link.arranged(np.array(found), self.estimates.mean)

        return Baselines.of(self.link, times, along)

    def hazards(self, times: Floats) -> Floats:
        """Each row's cumulative hazard from diagnosis, with shape (times, rows)."""
        return self.baselines(times).hazards(np.exp(self.log_risk).T, self.cohort.stratum)

    @cached_property
    def newly_diagnosed(self) -> Floats:
        """How many newly diagnosed patients each row stands for."""

        def before_entry() -> Floats:
            entry = self.cohort.entry_times
            times = entry.max() * np.linspace(0, 1, 25) ** 2
            return at_own_times(times, self.hazards(times) + self.family.other_causes(times), entry)

        return self.cohort.newly_diagnosed(before_entry)


def levels_of(column: pd.Series, as_age: bool) -> dict[str, Ints]:
    """The rows of each age group, or of each level of a column that has few."""
    if as_age:
        group = age_groups(column)
        return {AGE_LABELS[at]: np.flatnonzero(group == at) for at in np.unique(group)}
    if is_measured(column) or column.nunique() > _MOST_LEVELS:
        return {}
    levels = pd.Categorical(column).remove_unused_categories()
    return {
        label(one): np.flatnonzero(levels.codes == at) for at, one in enumerate(levels.categories)
    }


def subgroups(cohort: Cohort) -> dict[str, dict[str, Ints]]:
    """The rows of each age group, and of each level of the covariates and strata that have few."""
    age = age_column(cohort.table, cohort.columns.ages)
    names = dict.fromkeys([*([] if age is None else [age]), *cohort.traits])
    found = {str(name): levels_of(cohort.column(name), name == age) for name in names}
    return {name: levels for name, levels in found.items() if levels}


def kinds_of(stratum: Ints, log_risk: Floats, *others: Floats) -> Ints:
    """Number narrow groups of patients, each of which its means can stand for.

    A group has one stratum, and nearly one risk, one drift of that risk over the spans, and one of
    each of the `others`. It has at least three patients wherever that many are alike.
    """
    key, parts = stratum, min(_GROUPS, len(stratum) // _PATIENTS_EACH + 1)
    for values in (log_risk[:, -1] - log_risk[:, 0], *others):
        key = key * parts + np.searchsorted(
            np.quantile(values, np.arange(1, parts) / parts), values
        )
    mean = log_risk.mean(axis=1)
    bins = ((mean - mean.min()) / max(np.ptp(mean), 0.1) * (_RISK_BINS - 1e-6)).astype(np.int64)
    order = np.lexsort((mean, key))
    _, first, run, size = np.unique(key[order], True, True, True)
    block = np.minimum(
        (np.arange(len(key)) - first[run]) // FEWEST_AVERAGED,
        (size // FEWEST_AVERAGED - 1).clip(0)[run],
    )
    leader, kind = order[first[run] + block * FEWEST_AVERAGED], np.empty(len(key), np.int64)
    kind[order] = np.unique((key * _RISK_BINS + bins)[leader], return_inverse=True)[1]
    return kind


def kind_averages(
    kind: Ints, weight: Floats, rows: Ints, count: int
) -> tuple[Floats, sparse.csc_array]:
    """Each kind's total weight among some rising rows, and the matrix that gives its means.

    That matrix has a column for each of all the rows, of which there are `count`.
    """
    total, starts = np.bincount(kind, weight).astype(float), np.bincount(rows + 1, None, count + 1)
    shares = weight / np.where(total > 0, total, 1)[kind]
    return total, sparse.csc_array((shares, kind, starts.cumsum()), (len(total), count))
