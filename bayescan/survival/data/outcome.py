"""Reading events and times."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.geography.ids import label
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.errors import InputError, counted, listing
from bayescan.runtime.notes import About, Notes
from bayescan.survival.data.columns import DAYS, Columns
from bayescan.tables.columns import as_names, check_spelling, numbers, refuse_rows
from bayescan.tables.dates import Clock, check_not_dates, one_date, read_clock
from bayescan.tables.frames import value_labels

_ALIVE = re.compile(
    r"0|false|no|none|a|.*(?:alive|living|censor|lost|\bltfu?\b|migrat|moved|withdr|not dead"
    r"|vivant|\bviv[oa]\b|lebend).*",
    re.IGNORECASE,
)


class Outcome(NamedTuple):
    """The follow-up of each row of a table."""

    time: Floats
    event: Bools
    entry: Floats | None


def read_outcome(frame: pd.DataFrame, columns: Columns, notes: Notes) -> Outcome:
    """Read each row's time, event and entry, from durations or from dates."""
    event = _events(frame[columns.event], columns.event_value)
    if columns.start is None:
        time = durations(frame[columns.time], columns)
        entry = None if columns.entry is None else durations(frame[columns.entry], columns)
        if entry is None and time.min() > max(1800, 3 * np.ptp(time)):
            notes.warn(
                f"Every time in {columns.time!r} lies between {time.min():g} and {time.max():g}, "
                "as years or a spreadsheet's day numbers would. If they are, subtract the start "
                "of each patient's follow-up."
            )
    else:
        time, event, entry = _from_dates(frame, columns, event, notes)
    before = "is negative" if columns.start is None else f"is before {columns.start!r}"
    refuse_rows(frame[columns.time], time < 0, before, "Correct or remove those rows.")
    if entry is not None:
        refuse_rows(frame[columns.entry], entry < 0, before, "Correct or remove those rows.")
        refuse_rows(
            frame[columns.entry],
            (entry >= time) & (entry > 0),
            f"is not before {columns.time!r}",
            "Entry and exit count from one origin, and entry comes first.",
        )
    if not event.any():
        raise InputError(
            f"Column {columns.event!r} shows no event, so there is nothing to compare. 1 or True "
            "must mean the event; otherwise name its value with event_value=."
        )
    return Outcome(time, event, entry)


def _key(value: Any) -> str:
    return label(int(value) if isinstance(value, bool | np.bool_) else value)


def _spellings(column: pd.Series, value: Any) -> set[str]:
    """Return a value's text and, in a labelled column, that of its code or its label."""
    key = _key(value)
    return {key}.union(*(pair for pair in value_labels(column).items() if key in pair))


def is_event(column: pd.Series, event_value: Any) -> Bools:
    """Mark the rows that hold an event, which an empty cell is not."""
    codes, values = pd.factorize(column)
    named = as_names("1" if event_value is None else event_value)
    wanted = set().union(*(_spellings(column, value) for value in named))
    return np.array([*(_key(value) in wanted for value in values), False])[codes]


def means_alive(value: Any) -> bool:
    """Tell whether a value of the event's column says that the patient was last seen alive."""
    return bool(_ALIVE.fullmatch(_key(value)))


def _events(column: pd.Series, event_value: Any) -> Bools:
    values = column.unique()
    if event_value is None:
        if not all(not isinstance(value, str) and value in (0, 1) for value in values):
            raise InputError(
                f"Column {column.name!r} must hold 0 and 1 or booleans, with 1 the event, but it "
                f"holds {listing(values, 8)}. Say which value is the event with event_value=."
            )
        return np.asarray(column == 1, dtype=bool)

    check_spelling(column)
    present = {_key(value) for value in values}
    if absent := [_key(v) for v in as_names(event_value) if not _spellings(column, v) & present]:
        raise InputError(
            f"Column {column.name!r} never holds the event_value {listing(absent)}. "
            f"It holds {listing(values, 8)}."
        )
    return is_event(column, event_value)


def note_other_causes(frame: pd.DataFrame, columns: Columns, request: Request) -> None:
    """Say so if several values of the event's column count as censored, unless it is verified."""
    if columns.event_value is None or columns.event in request.verified:
        return
    column = frame[columns.event]
    others = column[~is_event(column, columns.event_value)]
    if len(censored := {_key(value) for value in others.unique()}) > 1:
        request.notes.add(
            f"The values {listing(sorted(censored), 8)} of {column.name!r} all count as censored, "
            "so hazards are cause-specific if any of them is an event of another kind."
        )


def durations(column: pd.Series, columns: Columns) -> Floats:
    """Return a column of times as numbers. Dates are refused."""
    if pd.api.types.is_timedelta64_dtype(column):
        return numbers(column / pd.Timedelta(days=DAYS[columns.unit or "days"]))
    if pd.api.types.infer_dtype(column) in ("date", "datetime", "datetime64"):
        raise InputError(
            f"Column {column.name!r} holds dates. Name the column of dates that follow-up is "
            "counted from with start=."
        )
    if pd.api.types.infer_dtype(column) == "string" and _zero_padded(column):
        column = pd.to_numeric(column)
    cure = "Name the column of dates that follow-up is counted from with start=, and give the model"
    check_not_dates(column, cure, fewest=10)
    return numbers(column)


def _zero_padded(column: pd.Series) -> bool:
    """Tell whether times are text such as 0012, which is how SEER writes months."""
    return bool(column.str.fullmatch("[0-9]+").all() and column.str.match("0[0-9]").any())


def _from_dates(frame: pd.DataFrame, columns: Columns, event: Bools, notes: Notes) -> Outcome:
    origin = read_clock(frame[columns.start], columns.date_format)

    def on_its_clock(name: str, open_ended: bool = False) -> pd.Series:
        read = read_clock(frame[name], columns.date_format, open_ended)
        return _same_clock(read, origin, notes)

    start, end = origin.local, on_its_clock(columns.time, open_ended=True)
    notes.add(f"Times are in {columns.unit or 'days'} since {columns.start!r}.", About.METHOD)
    unknown = end.isna().to_numpy()
    if columns.study_end is None:
        cure = "If they were alive when follow-up closed, give that date as study_end=."
        refuse_rows(frame[columns.time], unknown, "has no end date", cure)
    else:
        close = one_date("study_end", columns.study_end)
        cure = "An event needs its date."
        refuse_rows(frame[columns.time], unknown & event, "has no date for an event", cure)
        cure = "Remove those rows, or move study_end."
        refuse_rows(frame[columns.start], (start > close).to_numpy(), "is after study_end", cure)
        late = (end > close).to_numpy()
        if (unknown | late).any():
            notes.add(
                f"Censored at {close.date()}: {counted(unknown.sum(), 'patient')} with no end date "
                f"and {late.sum():,} with a later one."
            )
        end, event = end.mask(unknown | late, close), event & ~late

    def since_start(moments: pd.Series) -> Floats:
        return np.asarray(
            (moments.to_numpy() - start.to_numpy())
            / np.timedelta64(1, "D")
            / DAYS[columns.unit or "days"]
        )

    entry = None if columns.entry is None else since_start(on_its_clock(columns.entry))
    return Outcome(since_start(end), event, entry)


def _same_clock(moments: Clock, origin: Clock, notes: Notes) -> pd.Series:
    """Put the moments on the origin's clock, so that their differences are the time passed."""
    if moments.offset is None or origin.offset is None:
        if (moments.offset is None) != (origin.offset is None) and moments.local.notna().any():
            notes.warn(
                f"Only one of {origin.local.name!r} and {moments.local.name!r} has a time zone, so "
                "the other was taken to be in the same. If it is not, give it its own.",
                About.METHOD,
            )
        return moments.local
    shift = (origin.offset - moments.offset).fillna(pd.Timedelta(0))
    if moments.midnights and origin.midnights and shift.abs().max() <= pd.Timedelta(hours=1):
        return moments.local  # days of the calendar, which summer time does not shorten
    return moments.local + shift.to_numpy()
