"""Interval censoring: an event is known only to lie between two visits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.errors import counted
from bayescan.survival.data.assembly import assemble
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import durations, is_event, note_other_causes
from bayescan.survival.data.patients import check_one_row_each
from bayescan.survival.data.response import JOIN_ROWS, Response, read_rows
from bayescan.tables.columns import as_names, refuse_rows, require_columns


@dataclass(frozen=True, eq=False)
class IntervalCohort(Cohort):
    """A cohort in which each event lies after `lower`, and no later than `time`."""

    lower: Floats

    @property
    def event_times(self) -> Floats:
        return np.asarray((self.time + self.lower)[self.event] / 2)

    @property
    def further_outcomes(self) -> list[np.ndarray]:
        return [self.lower]


@dataclass(frozen=True)
class IntervalCensored(Response):
    """An event lies after the row's time, and no later than its `upper` column."""

    upper: str

    def read(self, data: Any, columns: Columns, request: Request) -> IntervalCohort:
        data = _with_lower_ends(data, self.upper, columns, request)
        placed, outcome = read_rows(data, columns, request, [self.upper])
        note_other_causes(placed.frame, columns, request)
        lower, upper = outcome.time, _upper_ends(placed.frame[self.upper], *outcome[:2], columns)
        outcome = outcome._replace(time=upper)
        check_one_row_each(placed, outcome, columns, request, JOIN_ROWS)
        cohort = assemble(placed, outcome, columns, request, ties=[lower])
        ends = np.where((lower < upper)[cohort.rows], lower[cohort.rows], cohort.time)
        return cohort.extended(IntervalCohort, lower=ends)


def _with_lower_ends(data: Any, upper: str, columns: Columns, request: Request) -> Any:
    """Fill in the lower end of events before the first visit, which R leaves empty."""
    origin = columns.entry or columns.start
    require_columns(data, [columns.time, columns.event, upper, *as_names(origin)])
    bounded = (data[upper].notna() & ~data[upper].isin([np.inf])).to_numpy(bool)
    empty = (data[columns.time].isna() | data[columns.time].isin([-np.inf])).to_numpy(bool)
    empty &= bounded & is_event(data[columns.event], columns.event_value)
    if not empty.any():
        return data
    request.notes.add(
        f"{columns.time!r} is empty in {counted(int(empty.sum()), 'row')} with an event, which "
        f"was taken to lie between the start of follow-up and {upper!r}."
    )
    start = pd.Timedelta(0) if data[columns.time].dtype.kind == "m" else 0
    start = start if origin is None else data[origin].array
    return data.assign(**{columns.time: data[columns.time].mask(empty, start)})


def _upper_ends(column: pd.Series, time: Floats, event: Bools, columns: Columns) -> Floats:
    """Return each row's last time. A censored row keeps its own, with no later upper end."""
    given, upper = (column.notna() & ~column.isin([np.inf])).to_numpy(bool), time.copy()
    cure = f"For an exact time, repeat {columns.time!r}. If none was seen, the row is censored."
    refuse_rows(column, event & ~given, "has no end for an event", cure)
    upper[given] = durations(column[given], columns)
    refuse_rows(column, upper < time, f"is before {columns.time!r}", "Correct those rows.")
    cure = "Leave it empty there, or mark those rows as events."
    refuse_rows(column, ~event & (upper > time), "bounds an event that did not happen", cure)
    return upper
