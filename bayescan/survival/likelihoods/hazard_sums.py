"""Sums over rows and intervals, in time proportional to the rows.

Row i in interval j has the design z = (its cell, interval j, its covariates) and the mean

    mu[i, j] = risk[span of j, i] * hazard[j] * (the part of interval j in which i is at risk).

The blocks of sum mu z z' are the curvature of a piecewise exponential likelihood. A row is at risk
for whole intervals but for its first and its last, so running sums give them all. A span is a run
of intervals in which no effect changes, and proportional hazards have only one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayescan.latent.model.family import Blocks
from bayescan.runtime.arrays import Bools, Floats, Ints, sums_by
from bayescan.runtime.parallel import kernel
from bayescan.survival.baselines.intervals import Intervals

_BATCH = 256  # rows whose covariates are laid side by side, so that their products vectorise
_SPARE = 8  # columns that keep the covariates' rows from competing for one set of the cache


class Effects(NamedTuple):
    """The effects of the design's columns in span s, which are `known[s] + loadings[s] @ b`."""

    steps: Floats  # the times at which one span ends and the next begins
    loadings: Floats  # (spans, columns, coefficients)
    known: Floats  # (spans, columns)

    @classmethod
    def of(cls, steps: Floats, source: Ints, shapes: Floats, columns: int) -> Self:
        """The effects of coefficients that each have a column, and a shape over the spans."""
        loadings = shapes[:, None] * (np.arange(columns)[:, None] == source)
        return cls(steps, loadings, np.zeros((len(shapes), columns)))

    def at(self, coefficients: Floats) -> Floats:
        """Each column's effect in each span."""
        return np.asarray(self.known + self.loadings @ coefficients)

    def fixing(self, first: Floats) -> Self:
        """The same effects, with the first coefficients held at some values."""
        held, free = np.split(self.loadings, [len(first)], axis=2)
        return self._replace(loadings=free, known=self.known + held @ first)


@dataclass(frozen=True, eq=False)
class Rows:
    """The patients as a likelihood sees them."""

    cell: Ints
    cells: int
    intervals: Intervals
    design: Floats
    offset: Floats
    effects: Effects

    @property
    def size(self) -> int:
        """The length of beta, which is the log baseline and then the coefficients."""
        return len(self.intervals) + self.effects.loadings.shape[2]

    @cached_property
    def _is_plain(self) -> bool:
        """Whether each column has one coefficient for all of time."""
        return np.array_equal(self.effects.loadings, np.eye(self.design.shape[1])[None])

    @cached_property
    def in_span(self) -> Bools:
        """Mark the intervals of each span, with shape (spans, intervals)."""
        return np.asarray(self.span == np.arange(len(self.effects.known))[:, None])

    @cached_property
    def span(self) -> Ints:
        """Each interval's span."""
        return np.searchsorted(self.effects.steps, self.intervals.until)

    @cached_property
    def places(self) -> tuple[Ints, Floats, Floats]:
        """The kernels' arrays: each row's cell, first and last; its head and tail; the widths."""
        intervals = self.intervals
        places = np.column_stack([self.cell, intervals.first, intervals.last]).astype(np.uint32)
        return places, np.column_stack([intervals.head, intervals.tail]), intervals.width

    @cached_property
    def bounds(self) -> Ints:
        """The first and last intervals of each span, within the stratum of each interval."""
        spans, stratum = len(self.in_span), self.intervals.stratum
        keys, wanted = stratum * spans + self.span, stratum * spans + np.arange(spans)[:, None]
        ends = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, side="right") - 1
        return np.stack(ends, axis=-1).astype(np.int64)

    def take(self, rows: Ints | Bools) -> "Rows":
        """Some of the rows."""
        parts = self.intervals.take(rows), self.design[rows], self.offset[rows]
        return Rows(self.cell[rows], self.cells, *parts, self.effects)

    def widened(self, column: Floats, shapes: Sequence[Floats]) -> Self:
        """The same rows with one more column, which has a last coefficient for each shape."""
        steps, loadings, known = self.effects
        loadings = np.pad(loadings, [(0, 0), (0, 1), (0, len(shapes))])
        loadings[:, -1, -len(shapes) :] = np.transpose(shapes)
        effects = Effects(steps, loadings, np.pad(known, [(0, 0), (0, 1)]))
        return replace(self, design=np.column_stack([self.design, column]), effects=effects)

    def log_risks(self, eta: Floats, beta: Floats) -> Floats:
        """Each row's log hazard ratio in each span, with shape (spans, rows)."""
        found = self.effects.at(beta[len(self.intervals) :]) @ self.design.T
        found += eta[self.cell] + self.offset
        return found

    def risks(self, eta: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """The baseline hazards, and each row's hazard ratio in each span."""
        ratios = self.log_risks(eta, beta)
        return np.exp(beta[: len(self.intervals)]), np.exp(ratios, out=ratios)

    def cumulative(self, eta: Floats, beta: Floats) -> Floats:
        """Each row's hazard, added up from its entry to its exit."""
        hazard, risk = self.risks(eta, beta)
        return np.asarray((risk * self.intervals.integrate(hazard * self.in_span)).sum(axis=0))

    @cached_property
    def exit_design(self) -> tuple[Floats, Floats]:
        """What each coefficient multiplies at each row's exit, and the offset there."""
        _, loadings, known = self.effects
        if self._is_plain:
            return self.design, self.offset + self.design @ known[0]
        span = self.span[self.intervals.last]
        design, offset = np.empty((len(span), loadings.shape[2])), self.offset.copy()
        for number, (loading, effects) in enumerate(zip(loadings, known, strict=True)):
            own = self.design[rows := span == number]
            design[rows], offset[rows] = own @ loading, offset[rows] + own @ effects
        return design, offset

    def log_hazard_at_exit(self, eta: Floats, beta: Floats) -> Floats:
        """Each row's log hazard as it ends."""
        (design, offset), count = self.exit_design, len(self.intervals)
        return np.asarray(
            beta[self.intervals.last] + eta[self.cell] + design @ beta[count:] + offset
        )

    def at_exit(self, weights: Floats) -> tuple[Floats, Floats]:
        """The sum of weight * z at each row's exit: by cell, and by element of beta."""
        by_interval = sums_by(self.intervals.last, weights, len(self.intervals))
        by_cell = sums_by(self.cell, weights, self.cells)
        return by_cell, np.append(by_interval, weights @ self.exit_design[0])

    @cached_property
    def _exit_sums(self) -> sparse.csc_array:
        """The matrix that adds the rows up by cell, and then by the interval of their exit."""
        count, places = len(self.cell), np.column_stack([self.cell, self.intervals.last])
        parts = np.ones(2 * count), (places + np.array([0, self.cells])).ravel()
        shape = self.cells + len(self.intervals), count
        return sparse.csc_array((*parts, 2 * np.arange(count + 1)), shape)

    def squares_at_exit(self, weights: Floats) -> Blocks:
        """The sum of weight * z z' at each row's exit."""
        design, count = self.exit_design[0], len(self.intervals)
        weighted, pair = design * weights[:, None], self.cell * count + self.intervals.last
        by_cell, by_interval = np.split(self._exit_sums @ weighted, [self.cells])
        both = sums_by(pair, weights, self.cells * count).reshape(self.cells, count)
        fixed = np.diag(np.r_[both.sum(axis=0), np.zeros(design.shape[1])])
        fixed[:count, count:], fixed[count:, :count] = by_interval, by_interval.T
        fixed[count:, count:] = design.T @ weighted
        return Blocks(both.sum(axis=1), np.hstack([both, by_cell]), fixed)

    def no_sums(self) -> Blocks:
        """Blocks of zeros, over the intervals and the design's columns."""
        count = len(self.intervals) + self.design.shape[1]
        return Blocks(np.zeros(self.cells), np.zeros((self.cells, count)), np.zeros((count, count)))

    def over_time(self, hazard: Floats, risk: Floats) -> Blocks:
        """The sum of mu z z'. Its `cells` and the column sums of its `cross` are those of mu z."""
        return self.joined(self.over_span(span, hazard, own) for span, own in enumerate(risk))

    def joined(self, by_span: Iterable[Blocks]) -> Blocks:
        """Add up the spans' sums over the design's columns, as sums over the coefficients."""
        if self._is_plain:
            (sums,) = by_span
            return sums
        count, size = len(self.intervals), self.size
        cells, cross = np.zeros(self.cells), np.zeros((self.cells, size))
        fixed = np.zeros((size, size))
        for sums, loading in zip(by_span, self.effects.loadings, strict=True):
            cells += sums.cells
            cross[:, :count] += sums.cross[:, :count]
            cross[:, count:] += sums.cross[:, count:] @ loading
            fixed[:count, :count] += sums.fixed[:count, :count]
            fixed[count:, :count] += loading.T @ sums.fixed[count:, :count]
            fixed[count:, count:] += loading.T @ sums.fixed[count:, count:] @ loading
        fixed[:count, count:] = fixed[count:, :count].T
        return Blocks(cells, cross, fixed)

    def over_span(self, span: int, hazard: Floats, risk: Floats) -> Blocks:
        """The sum of mu z z' in one span, over the design's columns."""
        (places, parts, width), sums = self.places, self.no_sums()
        count, covariates = len(hazard), self.design.shape[1]
        rates = width, hazard, np.dot(self.whole_intervals, hazard), self._goes_on
        # For each interval: the risk that leaves in it, and the time that it first spends there.
        leaving, by_covariate = np.zeros((self.cells, count)), np.zeros((2, count, covariates))
        scratch = np.empty((2, covariates, _BATCH + _SPARE)), leaving, by_covariate, np.zeros(count)
        _add_rows(places, parts, self.bounds[span], *rates, risk, self.design, *scratch, *sums)
        cells, cross, fixed = sums
        fixed[np.diag_indices(count)] = scratch[-1]
        time = np.dot(by_covariate[0].T, self.whole_intervals) + by_covariate[1].T
        fixed[count:, :count] = time * (hazard * self.in_span[span])
        fixed[:count, count:] = fixed[count:, :count].T
        return Blocks(np.maximum(cells, 0), cross, fixed)  # rounding can leave one below zero

    @cached_property
    def _goes_on(self) -> Floats:
        return np.r_[0.0, (np.diff(self.span) == 0) & (np.diff(self.intervals.stratum) == 0)]

    @cached_property
    def whole_intervals(self) -> Floats:
        """Row j holds the widths of the intervals before interval j in its span and stratum."""
        span, stratum = self.span, self.intervals.stratum
        together = (span[:, None] == span) & (stratum[:, None] == stratum)
        return np.asarray(np.tril(together, k=-1) * self.intervals.width)


@kernel
def _add_rows(
    places: Ints,
    parts: Floats,
    bounds: Ints,
    width: Floats,
    hazard: Floats,
    before: Floats,
    goes_on: Floats,
    risk: Floats,
    design: Floats,
    batch: Floats,
    leaving: Floats,
    by_covariate: Floats,
    totals: Floats,
    expected: Floats,
    cross: Floats,
    fixed: Floats,
) -> None:
    """Add all but the blocks by interval, whose diagonal goes to `totals`.

    `before` is the span's hazard up to each start. `goes_on` is 1 for an interval that follows
    another of its span and stratum.
    """
    count, covariates, place = len(hazard), design.shape[1], 0
    for i in range(len(risk) + 1):
        if place == _BATCH or i == len(risk):
            for a in range(covariates):
                for b in range(a + 1):
                    product = fixed[count + a, count + b]
                    for row in range(place):
                        product += batch[0, a, row] * batch[1, b, row]
                    fixed[count + a, count + b] = fixed[count + b, count + a] = product
            place = 0
        if i == len(risk):
            break
        cell, enters, exits = places[i, 0], places[i, 1], places[i, 2]
        low, high = bounds[enters, 0], bounds[enters, 1]
        if low > high or exits < low or enters > high:
            continue
        first, last, own = np.uint64(max(enters, low)), np.uint64(min(exits, high)), risk[i]
        head = own * parts[i, 0] if enters >= low else 0.0
        tail = own * (parts[i, 1] if exits <= high else width[last])
        mean = own * (before[last] - before[first]) + tail * hazard[last] - head * hazard[first]
        expected[cell] += mean
        leaving[cell, last] += own
        cross[cell, last] += tail
        for a in range(covariates):
            batch[0, a, place] = value = design[i, a]
            batch[1, a, place] = mean * value
            cross[cell, np.uint64(count + a)] += mean * value
            by_covariate[0, last, a] += own * value
            by_covariate[1, last, a] += tail * value
        if enters > low or head > 0:
            leaving[cell, first] -= own
            cross[cell, first] -= head
            for a in range(covariates):
                by_covariate[0, first, a] -= own * design[i, a]
                by_covariate[1, first, a] -= head * design[i, a]
        place += 1
    for c in range(len(leaving)):
        later = 0.0
        for back in range(count):
            j = np.uint64(count - 1 - back)
            cross[c, j] = (cross[c, j] + later * width[j]) * hazard[j]
            totals[j] += cross[c, j]
            later = (later + leaving[c, j]) * goes_on[j]
