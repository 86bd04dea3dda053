"""The clock that a baseline hazard runs on: the pooled cumulative hazard, which sees only ranks.

At a time with n patients at risk and d events it jumps by

    1 / n + 1 / (n - 1) + ... + 1 / (n - d + 1)        (Fleming and Harrington 1984).

A censored patient lives through the whole jump. The d events lie at the mean of its partial
sums, which is Efron's rule for ties. See docs/methods.md, "The baseline's clock".
"""

from dataclasses import dataclass

import numpy as np

from bayescan.runtime.arrays import Bools, Floats, searched
from bayescan.survival.estimators.censoring import uncensored
from bayescan.survival.estimators.product_limit import risk_sets


class Clock:
    """A stratum's time scale. This plain one shows real time."""

    def at(self, times: Floats) -> Floats:
        """The clock's readings at the end of some times."""
        return times

    def time_of(self, values: Floats) -> Floats:
        """The times at which the clock reaches some readings, or infinity if it never does."""
        return values

    def last_reading(self, end: float, round_time: float) -> float:
        """Where to say that the last interval ends, so that no patient's own time is stored."""
        return round_time

    def variance(self, readings: Floats, deaths: Floats) -> Floats:
        """The sampling variance of some readings, given the stratum's event times in order."""
        return np.zeros_like(readings)


@dataclass(frozen=True, eq=False)
class PooledClock(Clock):
    """A stratum's pooled cumulative hazard, as a time scale."""

    times: Floats  # the distinct event times
    before: Floats  # the clock before each of them, and then after the last
    at_event: Floats  # the clock at which each one's events lie

    def at(self, times: Floats) -> Floats:
        return self.before[searched(self.times, times, "right")]

    def jump(self, times: Floats) -> Floats:
        """How far the clock moves at each of some times."""
        return self.at(times) - self.before[searched(self.times, times)]

    def at_exit(self, times: Floats, event: Bools) -> Floats:
        """The readings at which some patients leave."""
        own = self.at_event[searched(self.times, times).clip(max=len(self.times) - 1)]
        return np.where(event, own, self.at(times))

    def time_of(self, values: Floats) -> Floats:
        return np.append(self.times, np.inf)[np.searchsorted(self.before[1:], values)]

    def last_reading(self, end: float, round_time: float) -> float:
        return end

    def variance(self, readings: Floats, deaths: Floats) -> Floats:
        """Nelson and Aalen's variance."""
        ties = np.diff(np.searchsorted(deaths, self.times, side="right"), prepend=0).clip(1)
        so_far = np.r_[0, np.cumsum(np.diff(self.before) ** 2 / ties)]
        return np.asarray(np.interp(readings, self.before, so_far))


def pooled_clock(
    time: Floats, event: Bools, entry: Floats, competing: Bools | None = None
) -> PooledClock:
    """The clock of some patients.

    A patient is at risk after a positive entry, and otherwise from before time zero. Those with
    a competing event stay at risk, with the weights of Fine and Gray (1999).
    """
    times, deaths, at_risk = risk_sets(time, event, entry)
    if competing is not None and competing.any():
        g, failed = uncensored(time, ~(event | competing)), np.sort(time[competing])
        staying = np.r_[0, np.cumsum(1 / g.before(failed))][np.searchsorted(failed, times)]
        at_risk = at_risk + g.before(times) * staying
    tie, last = np.repeat(np.arange(len(times)), deaths), np.cumsum(deaths) - 1
    earlier = np.arange(len(tie)) - (last + 1 - deaths)[tie]  # events before each, in its tie
    sums = np.cumsum(1 / (at_risk[tie] - earlier))
    return PooledClock(times, np.r_[0, sums[last]], np.bincount(tie, sums) / deaths)
