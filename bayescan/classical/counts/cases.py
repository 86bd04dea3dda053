"""Cases against what was expected: the data of the Poisson, Bernoulli and permutation scans."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bayescan.classical.counts import maxima
from bayescan.classical.counts.multinomial import MultinomialDraws
from bayescan.classical.counts.scores import Totals, window_scores
from bayescan.classical.counts.tally import Tally, deal
from bayescan.engine.lanes import empty_block, narrowed
from bayescan.engine.profiles import Profile, count_profile
from bayescan.engine.protocol import LANES, Cluster, Contest
from bayescan.engine.selective import count_contest
from bayescan.engine.window_ranking import Lorenz
from bayescan.latent.scatter.interaction import CellCounts
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import stop_if_cancelled
from bayescan.windows.nested import WindowSet

_DRAWN = 1_000_000  # counts drawn at a time
_WRITTEN = 16  # the fewest replicates written to a block at a time, which fill a cache line


def garwood(cases: Ints | Floats) -> tuple[Floats, Floats]:
    """The ends of the exact 95% interval for the mean of each Poisson count."""
    distinct, which = np.unique(cases, return_inverse=True)
    lower = np.where(distinct > 0, gammaincinv(distinct.clip(1), 0.025), 0)
    return lower[which], gammaincinv(distinct + 1, 0.975)[which]


@dataclass(frozen=True, eq=False)
class Counts(Tally):
    """Poisson counts. Windows of the kind "adaptive" get one in `_search(counts, request)`.

    They use `sites`; `cases`, `measure` and `sizes`, one value per site; `totals`, with which
    the kernel `scores.score(cases, measure, totals)` scores any set of sites; `draw(rng)[:, 0]`,
    replicates of `cases` with shape (sites, LANES); `describe(clusters)`; and `without(cluster)`.
    """

    cell_measure: Floats  # (sites, periods): in proportion to the expected cases
    population: Floats | None  # of each site
    fewest: int
    period_groups: Ints | None = field(default=None, kw_only=True)  # replicates keep their totals
    by_stratum: tuple[int, ...] = field(default=(), kw_only=True)  # the cases of each stratum
    rates: pd.DataFrame | None = field(default=None, kw_only=True)  # see `person_time`
    standard: float = field(default=1.0, kw_only=True)  # an outside one's cases, over the map's

    has_ratio = True

    @cached_property
    def cases(self) -> Ints:
        return np.asarray(self.cells.sum(axis=1))

    @cached_property
    def measure(self) -> Floats:
        return np.asarray(self.cell_measure.sum(axis=1))

    @cached_property
    def totals(self) -> Totals:
        cases, measure = float(self.cases.sum()), float(self.measure.sum())
        return Totals(cases, measure, self._risk, self.request.sign, int(self.fewest))

    @property
    def _risk(self) -> float:
        return 0.0

    @cached_property
    def cell_expected(self) -> Floats:
        return self.cell_measure * (self.totals.cases / self.totals.measure)

    @property
    def expected(self) -> Floats:
        return np.asarray(self.cell_expected.sum(axis=1))

    @property
    def sizes(self) -> Floats:
        """The expected cases, or where the population is known, the people who would give them."""
        if self.population is None:
            return self.expected
        return np.asarray(self.measure * (self.population.sum() / self.totals.measure))

    @property
    def varied(self) -> bool:
        return bool(self.cells.any()) and self._risk < 1

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        return self.cells.cumsum(axis=1, dtype=float), self.cell_measure.cumsum(axis=1)

    def scores(
        self, windows: WindowSet, first: int, last: int, intervals: Ints, records: bool
    ) -> tuple[Floats, Ints]:
        chains = windows.order, windows.start[first : last + 1], windows.allowed
        return window_scores(*chains, intervals, records, *self._cumulative, self.totals)

    @cached_property
    def _occupied(self) -> Ints:
        return np.flatnonzero(self.cell_measure)

    def draw(self, rng: np.random.Generator) -> Ints:
        block, step = empty_block(*self.cells.shape), max(1, _DRAWN // len(self._occupied))
        replicates = self._replicates if self.period_groups is None else self._within_groups
        width = step * -(-_WRITTEN // step)
        for first in range(0, LANES, width):
            last = min(first + width, LANES)
            drawn = [replicates(rng, min(step, last - at)) for at in range(first, last, step)]
            block.reshape(-1, LANES)[self._occupied, first:last] = np.vstack(
                drawn, dtype=np.int32
            ).T
        return np.asarray(block)

    def _replicates(self, rng: np.random.Generator, count: int) -> Ints:
        """The cases of the occupied cells, one row per replicate."""
        return self._multinomial(rng, count)

    def _within_groups(self, rng: np.random.Generator, count: int) -> Ints:
        """The same, where each group of periods keeps its own cases."""
        groups = np.broadcast_to(np.asarray(self.period_groups), self.cells.shape)
        cases, measure = (cells.flat[self._occupied] for cells in (self.cells, self.cell_measure))
        drawn = np.empty((count, len(cases)), np.int64)
        for own in pd.Series(cases).groupby(groups.flat[self._occupied]).indices.values():
            total, weights = int(cases[own].sum()), measure[own]
            if self._risk:
                drawn[:, own] = deal(rng, weights.astype(np.int64), total, count)
            else:
                drawn[:, own] = rng.multinomial(total, weights / weights.sum(), count)
        return drawn

    @cached_property
    def _multinomial(self) -> MultinomialDraws:
        shares = self.cell_measure.flat[self._occupied] / self.totals.measure
        return MultinomialDraws(int(self.totals.cases), shares)

    def maxima(self, windows: WindowSet, intervals: Ints, block: Ints) -> Floats:
        chains = windows.order, windows.start, windows.allowed, windows.penalty
        if self.periods is None:
            return maxima.over_windows(*chains, narrowed(block[:, 0]), self.measure, self.totals)
        for period in range(1, block.shape[1]):  # np.cumsum would stride through memory
            block[:, period] += block[:, period - 1]
        return maxima.over_cylinders(*chains, intervals, block, self._cumulative[1], self.totals)

    def _keeping(self, kept: Bools) -> Self:
        population = None if self.population is None else self.population * kept.any(axis=1)
        return replace(
            self,
            cells=self.cells * kept,
            cell_measure=self.cell_measure * kept,
            population=population,
        )

    def ratio_to_map(self, members: Ints) -> float:
        return float(self.cases[members].sum() / self.expected[members].sum())

    def lorenz(self) -> Lorenz:
        return Lorenz.of_sites(self.cases, self.measure, self._risk or 1.0)

    def _cluster_columns(self, inside: Bools) -> dict[str, Any]:
        observed, expected = self.cells[inside].sum(), self.cell_expected[inside].sum()
        total = self.totals.cases
        with np.errstate(divide="ignore", invalid="ignore"):
            risk = observed / expected / ((total - observed) / (total - expected))
        columns = {"observed": observed, "expected": self.standard * expected}
        if self.request.named:
            members = inside.any(axis=1)
            own = self._ratios(
                self.cases[members].sum(keepdims=True), self.measure[members].sum(keepdims=True)
            )
            columns |= {name: values[0] for name, values in own.items()}
        columns["relative_risk"] = risk
        if self.population is not None:
            columns["population"] = self.population[inside.any(axis=1)].sum()
        return columns

    def _ratios(self, cases: Ints, measure: Floats) -> dict[str, Floats]:
        """Standardised incidence ratios, with Garwood's exact 95% intervals."""
        rate = self.standard * self.totals.cases / self.totals.measure
        expected, (lower, upper) = np.where(measure > 0, measure * rate, np.nan), garwood(cases)
        return {
            "sir": cases / expected,
            "sir_lower": lower / expected,
            "sir_upper": upper / expected,
        }

    def _area_columns(self) -> dict[str, Any]:
        return {
            **self._ratios(self.cases, self.measure),
            "observed": self.cases,
            "expected": self.standard * self.expected,
            **({} if self.population is None else {"population": self.population}),
        }

    def _profile(self, inside: Bools) -> Profile | None:
        cases, measure = float(self.cells[inside].sum()), float(self.cell_measure[inside].sum())
        rest = self.totals.measure - measure
        if min(measure, rest) <= 0:
            return None
        return count_profile(cases, self.totals.cases - cases, measure, rest, self._risk > 0)

    def contest(self, rivals: WindowSet, members: Ints) -> Contest | None:
        return count_contest(
            rivals, members, self.cases.astype(float), self.measure, self._risk > 0
        )

    def area_totals(self) -> list[AreaTotals]:
        return [self._area_totals()] if self.varied else []

    def cell_counts(self) -> list[CellCounts]:
        return [CellCounts(self.cells, self.cell_measure, self._risk > 0)] if self.varied else []

    def _area_totals(self) -> AreaTotals:
        return AreaTotals.of_counts(self.sites, self.cases, self.expected)

    def _summary(self) -> dict[str, Any]:
        known = {} if self.population is None else {"population": self.population.sum()}
        return {"cases": int(self.totals.cases), **known}

    def _tables(self, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
        """The cases by stratum; and by period, in all areas (cluster 0) and in each cluster."""
        strata = pd.DataFrame({"observed": self.by_stratum}, dtype=np.int64)
        tables = {"strata": strata} if len(strata) else {}
        tables |= {} if self.rates is None else {"rates": self.rates}
        if self.periods is None:
            return tables
        if self.request.areas is not None and clusters:
            own = [self._during(rank, cluster) for rank, cluster in enumerate(clusters, 1)]
            tables["cluster_areas"] = pd.concat(own, ignore_index=True)
        members = [np.arange(len(self.sites)), *(cluster.sites for cluster in clusters)]
        numbers = np.tile(np.arange(len(self.periods)), len(members))
        columns = {
            "cluster": np.repeat(np.arange(len(members)), len(self.periods)),
            **self.periods.span(numbers, numbers + 1),
            "observed": np.concatenate([self.cells[sites].sum(axis=0) for sites in members]),
            "expected": np.concatenate([self.cell_expected[s].sum(axis=0) for s in members]),
        }
        return tables | {"periods": pd.DataFrame(columns)}

    def _during(self, rank: int, cluster: Cluster) -> pd.DataFrame:
        """The cases of each of a cluster's areas, in the cluster's own periods."""
        inside, sites = self._inside(cluster)[cluster.sites], cluster.sites
        columns = {
            "area": self.sites.ids[sites],
            "observed": (self.cells[sites] * inside).sum(axis=1),
            "expected": (self.cell_expected[sites] * inside).sum(axis=1),
        }
        return pd.DataFrame({"cluster": rank, **columns})


@dataclass(frozen=True, eq=False)
class CasesAndControls(Counts):
    """Bernoulli counts. The measure is the number of people."""

    @property
    def _risk(self) -> float:
        return float(self.cases.sum() / max(self.measure.sum(), 1))

    @property
    def sizes(self) -> Floats:
        return self.measure

    def _area_totals(self) -> AreaTotals:
        return AreaTotals.of_trials(self.sites, self.cases, self.measure)

    def _replicates(self, rng: np.random.Generator, count: int) -> Ints:
        people = self.cell_measure.flat[self._occupied].astype(np.int64)
        return deal(rng, people, int(self.totals.cases), count)

    def _keeping(self, kept: Bools) -> Self:
        people = (self.cell_measure * kept).sum(axis=1)
        return replace(super()._keeping(kept), population=people)

    def _ratios(self, cases: Ints, measure: Floats) -> dict[str, Floats]:
        """The same ratio, with Clopper and Pearson's interval."""
        from scipy.special import betaincinv

        controls = measure - cases
        lower = np.where(cases > 0, betaincinv(cases.clip(1), controls + 1, 0.025), 0)
        upper = np.where(controls > 0, betaincinv(cases + 1, controls.clip(1), 0.975), 1)
        risk = np.where(measure > 0, self._risk, np.nan)
        return super()._ratios(cases, measure) | {
            "sir_lower": lower / risk,
            "sir_upper": upper / risk,
        }


@dataclass(frozen=True, eq=False)
class CasesOnly(Counts):
    """Cases whose dates are exchanged within strata. The margins give the expectation."""

    strata: tuple[Ints, ...]  # each holds the site and the period of its cases, in two rows

    has_ratio = False

    @staticmethod
    def margins(strata: Sequence[Ints], shape: tuple[int, ...]) -> dict[str, Any]:
        """The fields that follow from the cases."""
        cells, expected = np.zeros(shape, np.int64), np.zeros(shape)
        strata = tuple(cases for cases in strata if cases.size)
        for site, period in strata:
            np.add.at(cells, (site, period), 1)
            rows, columns = (
                np.bincount(v, None, n) for v, n in zip((site, period), shape, strict=True)
            )
            expected += np.outer(rows, columns) / len(site)
        return {"cells": cells, "cell_measure": expected, "strata": strata}

    def _replicates(self, rng: np.random.Generator, count: int) -> Ints:
        drawn, periods = np.empty((count, len(self._occupied)), np.int64), self.cells.shape[1]
        for row in drawn:
            stop_if_cancelled()
            cells = [site * periods + rng.permutation(period) for site, period in self.strata]
            row[:] = np.bincount(np.concatenate(cells), None, self.cells.size)[self._occupied]
        return drawn

    def _keeping(self, kept: Bools) -> Self:
        strata = [cases[:, kept[cases[0], cases[1]]] for cases in self.strata]
        return replace(self, **self.margins(strata, kept.shape))

    def _cluster_columns(self, inside: Bools) -> dict[str, Any]:
        """With no population there is no risk to compare."""
        observed, expected = self.cells[inside].sum(), self.cell_expected[inside].sum()
        ratio = observed / expected if expected else np.nan
        return {"observed": observed, "expected": expected, "observed_over_expected": ratio}

    def _area_columns(self) -> dict[str, Any]:
        return {"observed": self.cases}
