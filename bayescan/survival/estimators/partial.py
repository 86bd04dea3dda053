"""Cox's partial likelihood with Efron's rule for ties, in time proportional to the patients.

With risks r = exp(X b), the j-th of d tied events (j = 0, ..., d - 1) has the denominator
S = sum(r over the risk set) - j/d sum(r over the tied), and m is the same sum of r x, over S.
Then the score is sum(x - m) over the events, and the information is X' diag(e) X - sum(m m'),
where e is each patient's cumulative hazard (Therneau and Grambsch 2000, chapter 3).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayescan.runtime.arrays import Bools, Floats, Ints, sums_by
from bayescan.survival.data.cohort import Cohort

_LEAST_INFORMATION = 1e-8  # keeps Newton's step finite where a level has no event
_LARGEST_ERROR = 100.0  # of a coefficient that the data determine
_LARGEST_STEP = 0.01  # that is left at a maximum; towards infinity the steps do not shrink
_LOST = 1e-9  # a risk set this small, beside the later entries taken from it, is mostly rounding
_UNDERFLOW = 1e-200
_BATCH = 4096  # patients whose products are added at a time, within the cache


class PartialFit(NamedTuple):
    coefficients: Floats
    information: Floats
    value: float  # minus infinity where the risks are too unequal to add up
    score: Floats
    expected: Floats  # each patient's cumulative hazard; event less this is the martingale residual
    schoenfeld: Floats  # one row per event, in the cohort's order

    @property
    def covariance(self) -> Floats:
        """The inverse information, which is huge along a direction that the data leave open."""
        spread, directions = np.linalg.eigh(self.information)
        return np.asarray(directions / spread.clip(_LEAST_INFORMATION) @ directions.T)

    @property
    def determined(self) -> Bools:
        """Which coefficients have a finite estimate, in a design whose columns spread about 1."""
        covariance = self.covariance
        settled = np.abs(covariance @ self.score) < _LARGEST_STEP
        return np.asarray(settled & (covariance.diagonal() < _LARGEST_ERROR**2))


class PartialLikelihood:
    """The risk sets of a cohort, with its strata and delayed entry.

    Each stratum has a slot for the time before its first event, and one for each distinct event
    time. A patient is at risk in the slots after `first`, up to and with `last`. Patients are held
    in order of `last`, so that every sum runs straight through memory.
    """

    def __init__(self, cohort: Cohort) -> None:
        self.order = order = np.lexsort((cohort.time, cohort.stratum))
        time, self._event = cohort.time[order], cohort.event[order]
        entry = np.zeros(len(cohort)) if cohort.entry is None else cohort.entry[order]
        self._first, self._last = np.empty((2, len(cohort)), np.int64)
        self._strata: list[slice] = []
        slots = 0
        for own in _slices(np.bincount(cohort.stratum)):
            times = np.unique(time[own][self._event[own]])
            self._first[own], self._last[own] = slots, slots
            self._first[own] += (entry[own] > 0) * np.searchsorted(times, entry[own], side="right")
            self._last[own] += np.searchsorted(times, time[own], side="right")
            self._strata.append(slice(slots, slots + len(times) + 1))
            slots += len(times) + 1
        self._dead = np.flatnonzero(self._event)
        self._at = at = self._last[self._dead]
        tied = np.bincount(at, minlength=slots)
        self._fraction = (np.arange(len(at)) - (np.cumsum(tied) - tied)[at]) / tied[at]

        def marks(slot: Ints, patients: Ints) -> sparse.csr_array:
            places = slot[patients], patients
            return sparse.csr_array((np.ones(len(patients)), places), shape=(slots, len(cohort)))

        self._leaving = marks(self._last, np.arange(len(cohort)))
        self._entering = marks(self._first, np.flatnonzero(entry > 0))
        self._dying = marks(self._last, self._dead)

    def at(self, design: Floats, coefficients: Floats) -> PartialFit:
        return self._in_cohort_order(self._evaluate(self.ordered(design), coefficients))

    def fit(self, design: Floats) -> PartialFit:
        return self._in_cohort_order(self.maximum(self.ordered(design)))

    def drift(self, fit: PartialFit, weights: Floats) -> Floats:
        """The Schoenfeld residuals of a `maximum`, added up with a weight for each patient."""
        return np.asarray(weights[self.order[self._dead]] @ fit.schoenfeld)

    def maximum(self, columns: Floats, start: Floats | None = None) -> PartialFit:
        """Newton's method. Where the maximum is at infinity, it goes as far as the sums allow.

        `columns` is a design as `ordered` gives it, and the result's rows are in that order too.
        """
        zero = np.zeros(len(columns))
        here = self._evaluate(columns, zero if start is None else start)
        if here.value == -np.inf:
            here = self._evaluate(columns, zero)
        for _ in range(60):
            step = here.covariance @ here.score
            if step @ here.score < 1e-9:
                break
            step *= min(1.0, 2 / np.abs(step).max())
            last, floor = here.coefficients, here.value - 1e-11 * abs(here.value)
            for _ in range(12):
                del here  # Its residuals take nearly as much memory as the design.
                if (here := self._evaluate(columns, last + step)).value >= floor:
                    break
                step /= 2
            else:
                return self._evaluate(columns, last)
        return here

    def ordered(self, design: Floats, *further: Floats) -> Floats:
        """A design with any further columns, transposed and in order of time."""
        columns = np.empty((design.shape[1] + len(further), len(design)))
        for first in range(0, len(design), _BATCH):
            own = slice(first, first + _BATCH)
            columns[: design.shape[1], own] = design.take(self.order[own], axis=0).T
        for row, column in zip(columns[design.shape[1] :], further, strict=True):
            row[:] = column[self.order]
        return columns

    def _in_cohort_order(self, fit: PartialFit) -> PartialFit:
        expected = np.empty(len(fit.expected))
        expected[self.order] = fit.expected
        events = np.argsort(self.order[self._dead])
        return fit._replace(expected=expected, schoenfeld=fit.schoenfeld.take(events, axis=0))

    def _from_each_event_on(self, by_slot: Floats) -> Floats:
        for own in self._strata:
            np.cumsum(by_slot[own][::-1], out=by_slot[own][::-1])
        return np.asarray(by_slot[self._at])

    def _risk_sums(self, values: Floats) -> tuple[Floats, Floats | float]:
        """Efron's sum of the values at each event, and the sum over those yet to enter."""
        sums = self._from_each_event_on(self._leaving @ values)
        later = self._from_each_event_on(self._entering @ values) if self._entering.nnz else 0.0
        if self._fraction.any():
            sums -= self._fraction * (self._dying @ values)[self._at]
        return sums - later, later

    def _evaluate(self, columns: Floats, coefficients: Floats) -> PartialFit:
        dead, at, slots = self._dead, self._at, self._leaving.shape[0]
        predictor = coefficients @ columns
        predictor -= predictor.max()
        risk = np.exp(predictor)
        total, later = self._risk_sums(risk)
        if (total <= _LOST * later + _UNDERFLOW).any():
            unknown = np.full((len(columns), len(columns)), np.nan)
            residuals = np.full((len(dead), len(columns)), np.nan)
            score, expected = unknown.diagonal(), np.full(len(risk), np.nan)
            return PartialFit(coefficients, unknown, -np.inf, score, expected, residuals)
        means = np.empty((len(columns), len(dead)))
        for column, mean in zip(columns, means, strict=True):
            np.divide(self._risk_sums(risk * column)[0], total, out=mean)
        cumulative = sums_by(at, 1 / total, slots)
        for own in self._strata:
            np.cumsum(cumulative[own], out=cumulative[own])
        expected = cumulative[self._last] - cumulative[self._first]
        expected[dead] -= np.bincount(at, self._fraction / total)[at]
        expected *= risk
        information = -(means @ means.T)
        for first in range(0, len(risk), _BATCH):
            part = columns[:, first : first + _BATCH]
            information += (part * expected[first : first + _BATCH]) @ part.T
        residuals = means
        for column, mean in zip(columns, means, strict=True):
            np.subtract(column[dead], mean, out=mean)
        value = float(predictor[dead].sum() - np.log(total).sum())
        score = residuals.sum(axis=1)
        return PartialFit(coefficients, information, value, score, expected, residuals.T)


def _slices(lengths: Ints) -> list[slice]:
    ends = np.cumsum(lengths)
    return [slice(end - length, end) for length, end in zip(lengths, ends, strict=True)]
