"""The space-time exponential scan: patients in some areas who were diagnosed in some periods."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescan.engine.cylinder_search import Cylinder, CylinderSearch
from bayescan.engine.protocol import LANES, Cluster, Findings, Tested, Tests
from bayescan.latent.scatter.changes import with_changes
from bayescan.latent.scatter.in_time import tests_in_time
from bayescan.latent.scatter.interaction import CellCounts
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.errors import InputError, counted
from bayescan.survival.classical.permutation import PermutationSearch
from bayescan.survival.summaries.cluster_curves import cluster_curves
from bayescan.survival.summaries.hazard_ratios import cluster_columns
from bayescan.tables.columns import refuse_rows
from bayescan.windows.cylinders import Cylinders
from bayescan.windows.nested import chain_runs
from bayescan.windows.periods import read_times, study_periods

MOST_CELLS = 1_000_000  # each takes a kilobyte in every thread
_COST = 20  # of one window in one interval, as `chain_runs` counts work


class PatientCylinderSearch(CylinderSearch):
    """Scans each interval as a spatial search scans the whole study.

    Replicates shuffle the outcomes over the patients, who keep their areas and periods. `score`
    turns rows of events and expected events into signed scores.
    """

    def __init__(
        self,
        spatial: PermutationSearch,
        score: Callable[[Floats], Floats],
        name: str,
        study_period: Any,
    ) -> None:
        super().__init__(spatial.windows, spatial.request)
        column = spatial.cohort.table[name]
        times, dated = read_times(column, spatial.cohort.columns.date_format)
        periods = study_periods(times, dated, study_period, self.request.windows_as(Cylinders))
        assert periods is not None
        period = periods.locate(times)
        cure = "Widen study_period, or leave those rows out."
        outside = (period < 0) | (period >= len(periods))
        refuse_rows(column, outside, "is outside the study period", cure)
        self._spatial, self._score, self._period = spatial, score, period[spatial.cohort.rows]
        self.periods = periods
        self._shape = len(self.windows.sites), len(periods) + 1
        if np.prod(self._shape) > MOST_CELLS:
            raise InputError(
                f"{counted(self._shape[0], 'area')} by {counted(len(periods), 'period')} are more "
                f"than the {MOST_CELLS:,} pairs that this scan holds. Lengthen the periods with "
                "Cylinders(unit=, step=)."
            )
        self._cell = spatial.cohort.site * self._shape[1] + self._period + 1
        self.intervals = self._tight(self.request.windows_as(Cylinders)._intervals(periods))

    def _tight(self, intervals: Ints) -> Ints:
        """Leave out each interval whose patients are those of a shorter one within it."""
        empty = np.bincount(self._period, minlength=len(self.periods)) == 0
        (first, last), cylinders = intervals.T, self.request.windows_as(Cylinders)
        loose = empty[first] | (empty[last - 1] & (not cylinders.prospective))
        fixed = np.isin(last - first, [cylinders.min_duration, len(self.periods)])
        vacant = np.r_[0, np.cumsum(empty)]
        return intervals[(fixed | ~loose) & (vacant[last] - vacant[first] < last - first)]

    def _before(self, cell: Ints) -> Floats:
        """Events and expected events before each period, with shape (sites, periods + 1, 2)."""
        size = self._shape[0] * self._shape[1]
        sums = [np.bincount(cell, values, size) for values in self._spatial.values.T]
        return np.stack(sums, axis=1).reshape(*self._shape, 2).cumsum(axis=1)

    @cached_property
    def _observed(self) -> Floats:
        return self._before(self._cell)

    def _scored(self, first: int, last: int, intervals: Ints) -> tuple[Floats, Ints]:
        start, sign = self.windows.start[first : last + 1], self.request.sign
        best = np.zeros(start[-1] - start[0])
        chosen = np.zeros(len(best), np.int64)
        for a, b in chain_runs(start, _COST * len(intervals)) if len(intervals) else ():
            held = self.windows.sums(self._observed, first + a, first + b)
            sums = held[:, intervals[:, 1]] - held[:, intervals[:, 0]]
            scores = self._score(sums.reshape(-1, 2)).reshape(sums.shape[:2])
            heights = scores * sign if sign else np.abs(scores)
            top = heights.max(axis=1, keepdims=True)
            span = slice(start[a] - start[0], start[b] - start[0])
            chosen[span] = (heights >= top - 1e-12 * np.abs(top)).argmax(axis=1)
            best[span] = scores[np.arange(len(scores)), chosen[span]]
        return best, chosen

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        cell, before = self._cell.copy(), np.empty((self._shape[1], 2, self._shape[0], LANES))
        for lane in range(LANES):
            for own in self._spatial.strata:
                cell[own] = rng.permutation(np.sort(cell[own]))
            before[..., lane] = self._before(cell).transpose(1, 2, 0)
        best = np.zeros(LANES)
        for first, last in self.intervals:
            np.maximum(best, self._spatial.maxima(before[last] - before[first]), out=best)
        return best

    @cached_property
    def _cell_counts(self) -> CellCounts:
        """Each area's events in each period, and those that a Cox model expects."""
        size, by_patient = (
            np.prod(self._shape),
            (self._spatial.cohort.event, self._spatial.cox.expected),
        )
        events, expected = (
            np.bincount(self._cell, values, size).astype(float).reshape(self._shape)[:, 1:]
            for values in by_patient
        )
        return CellCounts(events, expected)

    def _with_verdict(self, tested: Sequence[Tested]) -> Tests:
        return tests_in_time(self, tested, [self._cell_counts], [self._spatial.cox.by_area()])

    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        cohort, expected = self._spatial.cohort, self._spatial.values[:, 1]
        insides = [self._inside(cluster) for cluster in clusters]
        # To the estimates, each pair of area and period is a site.
        by_cell = replace(cohort, site=self._cell)
        in_cells = [
            replace(cluster, sites=np.unique(self._cell[inside]))
            for cluster, inside in zip(clusters, insides, strict=True)
        ]
        columns, ratios = cluster_columns(by_cell, in_cells, self.request)
        columns.insert(2, "expected", [expected[inside].sum() for inside in insides])
        areas = self.area_table(clusters, self._spatial.area_columns())
        totals = {**cohort.totals, **self.periods.summary()}
        curves = cluster_curves(replace(self._spatial.followed, site=self._cell), in_cells)
        findings = Findings(columns, areas, totals, curves, ratios=ratios)
        return with_changes(findings, clusters, self._cell_counts)

    def _inside(self, cluster: Cluster) -> np.ndarray:
        assert isinstance(cluster, Cylinder)
        during = (self._period >= cluster.during.start) & (self._period < cluster.during.stop)
        return np.asarray(np.isin(self._spatial.cohort.site, cluster.sites) & during)
