"""Allowing for coarse times, such as whole years, where follow-up differs over the map.

A patient who is censored in a year is counted as at risk for all of it, and may have been for
none of it. If a share s of an area's time at risk is of that uncertain kind, its log hazard is
understated by about -log(1 - g s). The unknown g is 1/2 if censoring is spread over
the year, and 0 if it comes at its end. So -2 log(1 - s / 2) enters the model as a covariate whose
coefficient has a prior that covers both. The hazard often falls steeply within the first unit of
time, which therefore has a g of its own.

Times that are known to be rounded count half of that year, which moves the prior's mean by 1/2.
Under interval censoring none of that year is counted, though deaths in it may have been seen. Then
g lies between 1/2 and 1, and the covariate is -2 log((1 - s / 2) / (1 - s)).

See docs/methods.md, "Coarse times".
"""

from dataclasses import replace

import numpy as np

from bayescan.runtime.arrays import Floats, Ints, searched
from bayescan.survival.baselines.clock import PooledClock
from bayescan.survival.baselines.intervals import Intervals, on_pooled_clock
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.visits import IntervalCohort

ROUNDING_VARIANCE = 0.4**2
_USUAL_SHARE = 0.65  # of their last unit that the censored live through: 1 - g
_OWN_SD = 0.2  # of one site's g, about that of the others
_MOST_UNCOUNTED = 0.9  # as a share of 1 would make the covariate infinite
_LEAST_INFORMATION = 1.0  # below it, the error cannot move a z score by more than a half


def rounding_mean(cohort: Cohort) -> float:
    """The prior mean of the allowance's coefficient, given how much of the unit was counted."""
    return _USUAL_SHARE - cohort.resolution.counted


def shares_between_visits(cohort: IntervalCohort) -> Floats:
    """The allowance's columns under interval censoring."""
    seen = replace(cohort, time=cohort.lower)
    return _about_means(*_shares(seen, on_pooled_clock(seen, 1)), _MOST_UNCOUNTED)


def shares_on_clock(cohort: Cohort, intervals: Intervals) -> Floats:
    """The allowance's columns for a baseline on the pooled clock."""
    return _about_means(*_shares(cohort, intervals), 0.0)


def _shares(cohort: Cohort, intervals: Intervals) -> tuple[Floats, Floats]:
    """Each site's s in the first unit of time and after it, and its whole time at risk.

    The censored are counted as a share of those who survive the tie. Otherwise more deaths would
    mean fewer censored, and s would follow the outcome.
    """
    uncertain, first = np.zeros(len(cohort)), np.zeros(len(cohort), bool)
    for own, clock in zip(cohort.by_stratum(), intervals.clocks, strict=True):
        assert isinstance(clock, PooledClock)
        time, event, entry = cohort.time[own], cohort.event[own], cohort.entry_times[own]
        rank, stride = searched(clock.times, time, "right"), len(clock.times) + 1
        tied = cohort.censored[own] & (time == clock.times[rank - 1])
        base = cohort.site[own] * stride
        exits, entries = base + rank, base + np.searchsorted(clock.times, entry, side="right")
        span = exits[tied], base[tied] + stride
        at_risk = _between(exits, *span) - _between(entries[entry > 0], *span)
        deaths = _between(exits[event], exits[tied], exits[tied] + 1)
        first[own] = rank == 1
        jump = np.diff(clock.before)[rank[tied] - 1]
        uncertain[np.flatnonzero(own)[tied]] = jump * at_risk / (at_risk - deaths)
    exposure = cohort.per_site(intervals.integrate(np.ones(len(intervals))))
    parts = np.column_stack([cohort.per_site(uncertain * side) for side in (first, ~first)])
    return parts / np.where(exposure > 0, exposure, 1)[:, None], exposure


def _about_means(shares: Floats, exposure: Floats, most_uncounted: float) -> Floats:
    """The covariates about their means. One that varies too little to matter is left out."""
    whole = shares.sum(axis=1, keepdims=True).clip(1e-9, 1)
    uncounted = np.log1p(-whole.clip(max=most_uncounted))
    shares *= -2 * (np.log1p(-whole / 2) - uncounted) / whole
    shares -= np.average(shares, axis=0, weights=exposure)
    return shares[:, exposure @ shares**2 >= _LEAST_INFORMATION]


def site_errors(shares: Floats) -> Floats | None:
    """The sd of each site's error that the shared coefficients leave."""
    return _OWN_SD * np.abs(shares.sum(axis=1)) if shares.size else None


def _between(keys: Ints, low: Ints, high: Ints) -> Ints:
    """How many keys lie in each range from low up to high."""
    keys = np.sort(keys)
    return np.searchsorted(keys, high) - np.searchsorted(keys, low)
