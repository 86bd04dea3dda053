"""Times in whole months or years, each of which stands for an interval.

A row is placed in the middle of its last unit, and keeps that unit's width.
See docs/registry-figures.md, "Whole months and years".
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayescan.engine.protocol import Request
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import About, Notes
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import Outcome
from bayescan.survival.data.resolution import Resolution
from bayescan.survival.data.response import Response

UNIT_ENDS = {"down": 1.0, "up": 0.0, "nearest": 0.5}
"""The distance from a recorded time to the end of its unit, for each way to round."""

Rule = str | bool | None

_MOST_UNITS = 600  # fifty years in months; finer units change no figure
_MONTH = 28  # days; finer steps of days are taken as exact
_MONTH_ERROR = 0.01  # of a month, in a number of years that was written with three decimals


class Unrounded(NamedTuple):
    """Follow-up in real time, with the width of the unit in which each row ends."""

    outcome: Outcome
    width: Floats
    resolution: Resolution


@dataclass(frozen=True)
class Rounded(Response):
    """Another response, whose times are read as intervals if they are whole numbers."""

    recorded: Response
    rule: Rule

    def read(self, data: Any, columns: Columns, request: Request) -> Cohort:
        return in_real_time(self.recorded.read(data, columns, request), self.rule, request.notes)


def in_real_time(cohort: Cohort, rule: Rule, notes: Notes) -> Cohort:
    """The same cohort, with whole times read as intervals."""
    given = Outcome(cohort.time, cohort.event, cohort.entry)
    (time, _, entry), width, resolution = unrounded(
        given, cohort.censored, ~cohort.final & ~cohort.event, rule, cohort.columns, notes
    )
    return replace(cohort, time=time, entry=entry, width=width, resolution=resolution)


def unrounded(
    given: Outcome, censored: Bools, goes_on: Bools, rule: Rule, columns: Columns, notes: Notes
) -> Unrounded:
    """Read whole times as intervals. A row that `goes_on` in another lasts its whole unit."""
    if not (step := _step(given.time, rule, columns)):
        return Unrounded(given, np.zeros(len(given.time)), Resolution())
    units = np.rint(given.time / step)
    rule = rule or ("down" if units.min() == 0 else "up")
    if rule == "up" and units.min() == 0:
        raise InputError(
            f"Column {columns.time!r} holds 0, which no time that was rounded up can be. Give "
            "rounded='down' or rounded='nearest'."
        )
    shift = UNIT_ENDS[str(rule)]
    resolution = Resolution(step, shift % 1 * step)
    ends = (units + shift) * step
    starts = (ends - step).clip(0)
    # An event after the recorded last time shows that follow-up went on past it.
    went_on = shift > 0 and (given.event & (units == units.max())).any()
    closed = _at_close(units, censored) & (not went_on)
    time = np.select([goes_on, closed], [ends, units * step], (starts + ends) / 2)
    entry = given.entry
    if entry is not None:  # Whoever has a row outlived the unit in which they entered.
        entered = (np.floor(entry / step + _MONTH_ERROR) + shift) * step
        entered = np.maximum(entered, resolution.nearest(entry))
        entry = np.where(entry > 0, np.minimum(entered, starts), 0.0)
        time = np.where(time > entry, time, (starts + ends) / 2)
    way = "to the nearest" if rule == "nearest" else f"{rule} to a"
    notes.add(
        f"The times in {columns.time!r} were taken as rounded {way} multiple of {step:.3g}, so "
        "each stands for an interval. If they were rounded another way, or are exact, say so with "
        "rounded='down', 'up', 'nearest' or False.",
        About.METHOD,
    )
    width = np.where(goes_on | closed, 0.0, ends - starts)
    return Unrounded(Outcome(time, given.event, entry), width, resolution)


def _step(time: Floats, rule: Rule, columns: Columns) -> float:
    """The unit that the times are multiples of, or 0 if they are to be taken as exact."""
    if rule is False or (rule is None and columns.start):
        return 0.0
    bases = {1.0: 1e-9} | ({1 / 12: _MONTH_ERROR} if columns.time_unit == "years" else {})
    for base, error in bases.items():
        units = np.rint(time / base)
        if np.abs(time / base - units).max() < error and 0 < units.max() < 2**53:
            step = base * int(np.gcd.reduce(units.astype(np.int64)))
            in_days = columns.time_unit == "days" and step < _MONTH
            return 0.0 if not rule and (in_days or time.max() / step > _MOST_UNITS) else step
    if rule:
        raise InputError(
            f"rounded={rule!r} is for whole numbers, and {columns.time!r} holds others. Give the "
            "times in the unit that they were rounded to, and name it with unit=."
        )
    return 0.0


def _at_close(units: Floats, censored: Bools) -> Bools:
    """Mark those who were censored as all follow-up was cut off, as at exactly five years.

    They show as a heap at the last time: more than twice those censored in the unit before it.
    """
    last = censored & (units == units.max())
    return np.asarray(last & (last.sum() > 2 * (censored & (units == units.max() - 1)).sum()))
