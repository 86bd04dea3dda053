"""Several rows for one patient: each is an episode (entry, time] of their follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.geography.placing import Placed
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.survival.data.assembly import assemble, tied
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import Outcome, note_other_causes
from bayescan.survival.data.response import Response, read_rows
from bayescan.tables.columns import check_spelling, refuse_rows


@dataclass(frozen=True)
class Episodes(Response):
    """A patient, whom the column `subject` identifies, may have several rows."""

    subject: str

    def read(self, data: Any, columns: Columns, request: Request) -> Cohort:
        (frame, site, sites), (time, event, entry) = read_rows(data, columns, request)
        note_other_causes(frame, columns, request)
        time, entry = tied(time, np.zeros(len(time)) if entry is None else entry)
        kept, entry, first, final = _joined(
            frame, self.subject, columns.traits, site, (time, event, entry)
        )
        placed, outcome = (
            Placed(frame.iloc[kept], site[kept], sites),
            Outcome(time[kept], event[kept], entry),
        )
        cohort = assemble(placed, outcome, columns, request, ties=[first, final])
        patient, labels = pd.factorize(placed.frame[self.subject])
        return replace(
            cohort,
            heads=first[cohort.rows].astype(np.int64),
            final=final[cohort.rows],
            patient=patient[cohort.rows],
            index=pd.Index(np.asarray(labels), name=self.subject),
        )


class _Joined(NamedTuple):
    """The episodes that are left after joining, with one element for each."""

    kept: Ints  # its position in the table
    entry: Floats
    first: Bools  # of its patient
    final: Bools


def _joined(
    frame: pd.DataFrame,
    subject: str,
    traits: Sequence[str],
    site: Ints,
    outcome: tuple[Floats, Bools, Floats],
) -> _Joined:
    """Join each episode to the next where nothing happened or changed between them.

    So splitting a row changes nothing, not even a spline's knots. `outcome` holds each row's
    time, event and entry.
    """
    check_spelling(frame[subject])
    patient = pd.factorize(frame[subject])[0]
    order = np.lexsort((outcome[0], outcome[2], patient))
    time, event, entry = outcome[0][order], outcome[1][order], outcome[2][order]
    again = np.diff(patient[order]) == 0
    refuse_rows(
        frame[subject].iloc[order[1:]],
        again & (entry[1:] < time[:-1]),
        "has episodes that overlap",
        "Each row of a patient must begin, by entry=, no sooner than the one before it ends, with "
        "all times counted from the patient's one origin.",
    )
    joined = again & (entry[1:] == time[:-1]) & ~event[:-1] & (np.diff(site[order]) == 0)
    for name in traits:
        joined &= np.diff(pd.factorize(frame[name])[0][order]) == 0
    begins, ends = np.r_[True, ~joined], np.r_[~joined, True]
    first, final = np.r_[True, ~again][begins], np.r_[~again, True][ends]
    back = np.argsort(order[ends])
    return _Joined(order[ends][back], entry[begins][back], first[back], final[back])
