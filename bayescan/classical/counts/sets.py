"""Several sets of counts on one map, scanned together; and counts whose periods are strata."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescan.classical.counts.cases import CasesAndControls, CasesOnly, Counts
from bayescan.classical.counts.model import CountModel
from bayescan.classical.counts.rows import Rows
from bayescan.classical.counts.set_scores import Rule, set_maxima, set_scores
from bayescan.classical.counts.space_time import fixed_search
from bayescan.classical.counts.tally import Tally
from bayescan.classical.counts.trends import follow_groups
from bayescan.engine.protocol import LANES, Cluster, Request
from bayescan.engine.search import Search
from bayescan.engine.window_ranking import Lorenz
from bayescan.geography.ids import label
from bayescan.latent.scatter.interaction import CellCounts
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import InputError, check_choice
from bayescan.tables.columns import check_spelling
from bayescan.windows.nested import WindowSet

MOST_SETS = 50
_PURPOSES = ("multivariate", "adjustment")


def check_purpose(sets: str | None, purpose: str | None) -> None:
    if purpose is not None:
        check_choice("purpose", purpose, _PURPOSES)
        if sets is None:
            raise InputError("purpose= says how data sets are combined. Name their column: sets=.")


def set_search(
    data: Any, model: Any, request: Request, count: Callable[[Any, Any, Request], Counts]
) -> Search:
    """Count each of a model's sets with `count(model, data, request)`, and search them together."""
    if request.kind not in CountModel.window_kinds or request.test not in CountModel.tests:
        raise InputError(
            "Several data sets take fixed windows, such as Circles, and a Monte Carlo test. Use "
            "those, or name the column in strata= to pool the sets."
        )
    parts = {"": count(model, data, request)} if model.sets is None else {}
    if model.sets is not None:
        rows = Rows(data, model, request, [model.sets], parts=[model.sets])
        check_spelling(rows.frame[model.sets])
        names = rows.frame[model.sets].map(label).to_numpy(object)
        if len(distinct := sorted(set(names))) > MOST_SETS:
            raise InputError(
                f"Column {model.sets!r} names {len(distinct):,} data sets, and a scan takes at "
                f"most {MOST_SETS}. Group them, or adjust for the column with strata=."
            )
        rows.check_cells(len(distinct))
        if rows.study is not None:
            ends = rows.study.span(0, len(rows.study)).values()
            model = replace(model, study_period=tuple(ends))
        for name in distinct:
            try:
                parts[name] = count(model, rows.frame[names == name], request)
            except InputError as error:
                raise InputError(f"In the data set {name!r}: {error}") from None
    stratified = getattr(model, "trend", None) == "stratified"
    return fixed_search(Sets.of(parts, model.purpose == "adjustment", stratified))


@dataclass(frozen=True, eq=False)
class Sets(Tally):
    """`cells` holds the cases of all the parts together."""

    parts: dict[str, Counts]
    adjust: bool
    by_interval: bool

    @classmethod
    def of(cls, parts: dict[str, Counts], adjust: bool, by_interval: bool) -> Self:
        one, cells = next(iter(parts.values())), np.sum([p.cells for p in parts.values()], axis=0)
        return cls(one.request, one.sites, one.periods, cells, parts, adjust, by_interval)

    @cached_property
    def _rule(self) -> Rule:
        one = next(iter(self.parts.values()))
        bernoulli = isinstance(one, CasesAndControls)
        return Rule(self.adjust, bernoulli, self.by_interval, self.request.sign, int(one.fewest))

    @cached_property
    def _cumulative(self) -> Floats:
        cells = np.stack([[part.cells, part.cell_measure] for part in self.parts.values()], -1)
        before = np.pad(cells.cumsum(axis=2, dtype=float), [(0, 0), (0, 0), (1, 0), (0, 0)])
        return np.ascontiguousarray(before.swapaxes(0, 1))

    @cached_property
    def _reported(self) -> dict[str, Counts]:
        """The parts with the expected counts that the tables show."""
        if not self.by_interval:
            return self.parts
        periods = np.arange(self.cells.shape[1])
        return {
            name: self._poisson(
                part.cells, follow_groups(part.cell_measure, part.cells, periods), part.population
            )
            for name, part in self.parts.items()
        }

    @cached_property
    def _pooled(self) -> Counts:
        one, *others = parts = list(self._reported.values())
        if not others:
            return one
        expected = np.sum([part.cell_expected for part in parts if part.varied], axis=0)
        if isinstance(one, CasesOnly):
            return replace(one, cells=self.cells, cell_measure=expected)
        return self._poisson(self.cells, expected, None)

    def _poisson(self, cells: Ints, expected: Floats, population: Floats | None) -> Counts:
        where = self.request, self.sites, self.periods
        return Counts(*where, cells, expected, population, self._rule.fewest)

    @property
    def sizes(self) -> Floats:
        one, *others = self.parts.values()
        return np.sum([part.measure for part in (one, *others)], axis=0) if others else one.sizes

    @property
    def varied(self) -> bool:
        return all(part.varied for part in self.parts.values())

    def scores(
        self, windows: WindowSet, first: int, last: int, intervals: Ints, records: bool
    ) -> tuple[Floats, Ints]:
        return set_scores(windows, first, last, intervals, self._cumulative, self._rule)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Shape (sites, periods + 1, sets, LANES), with nothing in the first period."""
        block = np.zeros((*self._cumulative[:, 0].shape, LANES), np.int32)
        for k, part in enumerate(self.parts.values()):
            block[:, 1:, k] = part.draw(rng)
        return block

    def maxima(self, windows: WindowSet, intervals: Ints, block: Ints) -> Floats:
        np.cumsum(block, axis=1, out=block)
        return set_maxima(windows, intervals, block, self._cumulative, self._rule)

    def lorenz(self) -> Lorenz | None:
        if not self.adjust:
            return None
        pooled = self._pooled
        return Lorenz.of_sites(pooled.cases, pooled.measure, pooled.cases.sum() / self.sizes.sum())

    def area_totals(self) -> list[AreaTotals]:
        own = [totals for part in self.parts.values() for totals in part.area_totals()]
        return own if len(own) < 2 else self._pooled.area_totals() + own * (not self.adjust)

    def cell_counts(self) -> list[CellCounts]:
        own = [counts for part in self.parts.values() for counts in part.cell_counts()]
        if len(own) < 2:
            return own
        cases, means = np.sum([(one.cases, one.fitted[0]) for one in own], axis=0)
        return [CellCounts(cases, means), *own * (not self.adjust)]

    def _keeping(self, kept: Bools) -> Self:
        parts = {name: part._keeping(kept) for name, part in self.parts.items()}
        varied = {name: part for name, part in parts.items() if part.varied}
        return self.of(varied or parts, self.adjust, self.by_interval)

    def _cluster_columns(self, inside: Bools) -> dict[str, Any]:
        def columns(part: Counts) -> dict[str, Any]:
            during = np.broadcast_to(inside.any(axis=0), inside.shape)
            if self.by_interval and part.cells[during].any():
                part = part._keeping(during)
            return part._cluster_columns(inside)

        return columns(self._pooled) | self._by_set(columns)

    def _area_columns(self) -> dict[str, Any]:
        return self._pooled._area_columns() | self._by_set(
            lambda part: {"observed": part.cases, "expected": part.expected}
        )

    def _by_set(self, columns: Callable[[Counts], dict[str, Any]]) -> dict[str, Any]:
        return {
            f"{quantity}[{name}]": value
            for name, part in self._reported.items()
            if name and part.varied
            for quantity, value in columns(part).items()
        }

    def _summary(self) -> dict[str, Any]:
        return self._pooled._summary() | ({} if "" in self.parts else {"sets": len(self.parts)})

    def _tables(self, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
        by_stratum = tuple(count for part in self.parts.values() for count in part.by_stratum)
        return replace(self._pooled, by_stratum=by_stratum)._tables(clusters)
