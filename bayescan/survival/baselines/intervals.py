"""The intervals on which the baseline hazard is constant: on the pooled clock, or in real time.

    cumulative baseline of row i = sum over j of exp(c[j]) * (the part of interval j it is at risk)

See docs/methods.md, "The baseline's clock".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.survival.baselines.clock import Clock, pooled_clock
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import DAYS

MOST_INTERVALS = 500
_FEWEST_USUAL, _MOST_USUAL, _EVENTS_EACH = 5, 30, 40
_EVENTS_EACH_UNSMOOTHED = 5


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each stratum's intervals (left, right], laid end to end, and where the patients fall.

    A patient is at risk for the whole of the intervals from `first` to `last - 1`, less `head`
    in the first and plus `tail` in the last. Nothing is ever expanded to patients by intervals.
    """

    left: Floats
    right: Floats
    until: Floats  # the real time at which each ends
    stratum: Ints
    first: Ints
    last: Ints
    head: Floats
    tail: Floats
    spread: Floats  # the width of the unit in which each row ends; zero for an exact time
    clocks: tuple[Clock, ...]  # of each stratum

    def __len__(self) -> int:
        return len(self.left)

    @property
    def width(self) -> Floats:
        """Each interval's length on its clock."""
        return self.right - self.left

    def integrate(self, rate: Floats) -> Floats:
        """Each patient's integral, over the time at risk, of rates of shape (..., intervals)."""
        before = np.cumsum(rate * self.width, axis=-1) - rate * self.width
        upto_exit = before[..., self.last] + rate[..., self.last] * self.tail
        return np.asarray(upto_exit - before[..., self.first] - rate[..., self.first] * self.head)

    def take(self, rows: Ints | Bools) -> Self:
        """The same intervals, with some of the rows."""
        names = "first", "last", "head", "tail", "spread"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def between(self, start: Floats, stop: Floats, stratum: Ints) -> Self:
        """The same intervals of real time, with rows that are at risk at other times."""
        first, last = np.empty((2, len(start)), np.int64)
        for number in range(self.stratum[-1] + 1):
            own, pieces = stratum == number, np.flatnonzero(self.stratum == number)
            cuts = self.right[pieces[:-1]]
            last[own] = pieces[np.searchsorted(cuts, stop[own], side="left")]
            first[own] = pieces[np.searchsorted(cuts, start[own], side="right")]
        first = np.minimum(first, last)  # a row of no length, on a cut
        head, tail = start - self.left[first], stop - self.left[last]
        return replace(self, first=first, last=last, head=head, tail=tail)

    def exposures(self) -> sparse.csr_array:
        """Each row's time at risk in each interval."""
        ends = np.r_[0, np.cumsum(self.last - self.first + 1)]
        interval = np.arange(ends[-1]) + np.repeat(self.first - ends[:-1], np.diff(ends))
        time = self.width[interval]
        time[ends[1:] - 1] = self.tail
        time[ends[:-1]] -= self.head
        return sparse.csr_array((time, interval, ends), (len(self.first), len(self)))


def usual_count(cohort: Cohort, smoothed: bool) -> int:
    """How many intervals a baseline has by default. One that is not smoothed needs finer ones."""
    each = _EVENTS_EACH if smoothed else _EVENTS_EACH_UNSMOOTHED
    return int(np.clip(cohort.event.sum() // each, _FEWEST_USUAL, _MOST_USUAL))


def on_pooled_clock(
    cohort: Cohort, count: int, steps: Sequence[float] = (), fewest: int = 0
) -> Intervals:
    """Cut each stratum at quantiles of its event times, and where a coefficient steps.

    A tie is never split. The `count` of intervals is shared out among the strata, each of which
    has at least the `fewest` that its events allow.
    """
    events, entry = cohort.event.sum(), cohort.entry_times
    cuts, edges, clocks = [], [], []
    start, stop, spread = np.zeros((3, len(cohort)))
    for own in cohort.by_stratum():
        time, event, rounded = cohort.time[own], cohort.event[own], cohort.width[own] > 0
        least = max(min(count, 3), min(fewest, event.sum() // _EVENTS_EACH_UNSMOOTHED))
        share = max(round(count * event.sum() / events), least)
        found = np.unique(np.quantile(time[event], np.arange(1, share) / share, method="lower"))
        clock = pooled_clock(time, event, entry[own], cohort.competing[own])
        passed = np.searchsorted(clock.times, steps, side="right")
        found = np.union1d(found, clock.times[passed[passed > 0] - 1])
        cuts.append(np.r_[found[found < clock.times[-1]], clock.times[-1]])
        edges.append(np.r_[0, clock.at(cuts[-1])])
        clocks.append(clock)
        late = own & (entry > 0)
        start[late] = clock.at(entry[late])
        spread[own & (cohort.width > 0)] = clock.jump(time[rounded])
        stop[own] = clock.at_exit(time, event & ~rounded) - spread[own] / 2
    return _placed(cohort, cohort.time, cuts, edges, (start, stop, spread), tuple(clocks))


def round_quantiles(cohort: Cohort, parts: int) -> Floats:
    """Times that cut the events into equal parts, rounded up so that none is a patient's.

    Where the unit is known they are round in years, so that it changes no estimate.
    """
    time, year = cohort.event_times, DAYS["years"] / DAYS[cohort.columns.time_unit or "years"]
    found = np.quantile(time, np.arange(1, parts) / parts, method="lower") / year
    unit = 10 ** np.floor(np.log10(found[found > 0]) - 1)
    rounded = np.ceil(found[found > 0] / unit - 1e-6) * unit
    rounded = year * np.array([float(f"{t:.2g}") for t in rounded])
    cuts = np.unique(cohort.resolution.ceiling(rounded))
    return cuts[cuts < time.max()]


def in_real_time(cohort: Cohort, times: Floats) -> Intervals:
    """Cut every stratum at given times. An event on a cut ends an interval.

    An event at time zero would have no time at risk, and so no bound on its hazard. It is given
    half of the shortest time that is not zero.
    """
    stop = cohort.positive_times
    ends = [stop[own].max() for own in cohort.by_stratum()]
    cuts = [np.r_[times[times < end], end] for end in ends]
    edges, readings = [np.r_[0, own] for own in cuts], (cohort.entry_times, stop, cohort.width)
    return _placed(cohort, stop, cuts, edges, readings, (Clock(),) * len(cuts))


def _placed(
    cohort: Cohort,
    time: Floats,
    ends: list[Floats],
    edges: list[Floats],
    readings: tuple[Floats, Floats, Floats],
    clocks: tuple[Clock, ...],
) -> Intervals:
    """Place the rows among the intervals. `time` and the intervals' `ends` are real times.

    `edges` are on the clocks, and so are `readings`: each row's start, its stop and its spread.
    """
    (first, last), offset = np.empty((2, len(cohort)), np.int64), 0
    entry, (start, stop, spread) = cohort.entry_times, readings
    for own, times in zip(cohort.by_stratum(), ends, strict=True):
        entered = np.searchsorted(times[:-1], entry[own], side="right")
        first[own] = offset + (entry[own] > 0) * entered
        last[own] = offset + np.searchsorted(times[:-1], time[own], side="left")
        offset += len(times)
    left, right = (np.concatenate([e[part] for e in edges]) for part in (np.s_[:-1], np.s_[1:]))
    stratum = np.repeat(np.arange(len(edges)), [len(e) - 1 for e in edges])
    rows = first, last, start - left[first], stop - left[last], spread
    return Intervals(left, right, np.concatenate(ends), stratum, *rows, clocks)
