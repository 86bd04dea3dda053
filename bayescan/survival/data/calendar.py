"""Period analysis (Brenner and Gefeller 1996): only the time at risk in some calendar years."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.geography.placing import Placed
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError, counted
from bayescan.runtime.notes import About
from bayescan.survival.data.assembly import assemble
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import DAYS, Columns
from bayescan.survival.data.outcome import Outcome, note_other_causes
from bayescan.survival.data.patients import check_one_row_each
from bayescan.survival.data.response import JOIN_ROWS, Response, read_rows
from bayescan.survival.data.rounded import Rule, unrounded
from bayescan.tables.bands import is_date
from bayescan.tables.columns import numbers
from bayescan.tables.dates import read_clock

_LONGEST_WAIT = 0.25  # years after diagnosis, by which somebody must be at risk


@dataclass(frozen=True)
class During(Response):
    """Patients enter as the first of some calendar years begins, and leave as the last ends."""

    years: tuple[int, int]
    diagnosed: str  # the column of years or dates of diagnosis
    rule: Rule

    def read(self, data: Any, columns: Columns, request: Request) -> Cohort:
        placed, given = read_rows(data, columns, request)
        (frame, site, sites), notes = placed, request.notes
        note_other_causes(frame, columns, request)
        check_one_row_each(placed, given, columns, request, JOIN_ROWS)
        (time, event, entry), width, resolution = unrounded(
            given, ~given.event, np.zeros(len(frame), bool), self.rule, columns, notes
        )
        year = DAYS["years"] / DAYS[str(columns.time_unit)]
        diagnosed, (first, last) = self._diagnosed(frame, columns), self.years
        opens, closes = (resolution.nearest((at - diagnosed) * year) for at in (first, last + 1))
        entry = np.maximum(opens, 0 if entry is None else entry)
        within = time <= closes
        time, event = np.minimum(time, closes), event & within
        kept = (closes > 0) & ((time > entry) | ((entry == 0) & (diagnosed >= first)))
        if not event[kept].any() or entry[kept].min() > _LONGEST_WAIT * year:
            raise InputError(
                f"during={self.years} needs new patients and events in those years. The diagnoses "
                f"in {self.diagnosed!r} run from {int(diagnosed.min())} to {int(diagnosed.max())}."
            )
        notes.add(
            f"Left out {counted(int((~kept).sum()), 'patient')} with no time at risk from {first} "
            f"to {last}.",
            About.EXCLUSION,
        )
        outcome = Outcome(time[kept], event[kept], entry[kept])
        cohort = assemble(Placed(frame[kept], site[kept], sites), outcome, columns, request)
        return replace(cohort, width=(width * within)[kept][cohort.rows], resolution=resolution)

    def _diagnosed(self, frame: pd.DataFrame, columns: Columns) -> Floats:
        """Each patient's moment of diagnosis. Where only the year is known, it is its middle."""
        column = frame[self.diagnosed]
        if column.dtype.kind == "M" or columns.start or is_date(column.iloc[0]):
            return calendar_years(column, columns.date_format)
        years = numbers(column)
        return years if (years % 1).any() else years + 0.5


def calendar_years(dates: pd.Series, date_format: str | None) -> Floats:
    """Return each date as its year, plus the part of that year that has passed."""
    day = read_clock(dates, date_format).local.dt
    return np.asarray(day.year + (day.dayofyear - 1) / (365 + day.is_leap_year), float)
