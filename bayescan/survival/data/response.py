"""A response is a way in which rows record follow-up. The usual one is an exact time each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.geography.placing import Placed
from bayescan.runtime.errors import InputError
from bayescan.survival.data.assembly import assemble
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import Outcome, note_other_causes, read_outcome
from bayescan.survival.data.patients import check_dropped, check_one_row_each, check_values

MOST_PATIENTS = 5_000_000
JOIN_ROWS = "This model takes one row per patient, so join each patient's rows"
NAME_SUBJECT = "Name the column that identifies patients with subject="


class Response(ABC):
    """A way in which a table's rows record follow-up."""

    @abstractmethod
    def read(self, data: Any, columns: Columns, request: Request) -> Cohort:
        """Check the rows, and return them as a cohort."""


@dataclass(frozen=True)
class Exact(Response):
    """Each patient has one row, with the time of the event or of censoring."""

    cure: str = JOIN_ROWS  # for follow-up that turns out to be split into episodes

    def read(self, data: Any, columns: Columns, request: Request) -> Cohort:
        placed, outcome = read_rows(data, columns, request)
        note_other_causes(placed.frame, columns, request)
        check_one_row_each(placed, outcome, columns, request, self.cure)
        return assemble(placed, outcome, columns, request)


def place_rows(
    data: Any, columns: Columns, request: Request, open_ended: Sequence[str] = ()
) -> Placed:
    """Check that patients' rows have their columns, and place them on the map."""
    if isinstance(data, pd.DataFrame) and len(data) > MOST_PATIENTS:
        raise InputError(
            f"The data has {len(data):,} rows, and a survival scan takes at most "
            f"{MOST_PATIENTS:,}. Analyse one period or region at a time."
        )
    # An empty end date is a patient who is still alive, and no missing value.
    optional = [*[columns.time] * (columns.start is not None), *open_ended]
    required = [name for name in columns.names if name not in optional]
    return request.place(data, required, optional, columns.predictors)


def read_rows(
    data: Any, columns: Columns, request: Request, open_ended: Sequence[str] = ()
) -> tuple[Placed, Outcome]:
    """Place patients' rows on the map, and read their times. `open_ended` columns may be empty."""
    placed = place_rows(data, columns, request, open_ended)
    check_dropped(data, placed.frame, columns, request, open_ended)
    outcome = read_outcome(placed.frame, columns, request.notes)
    check_values(placed.frame, columns, request)
    return placed, outcome
