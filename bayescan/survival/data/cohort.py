"""The patients, checked and as arrays."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from bayescan.geography.sites import Sites
from bayescan.runtime.arrays import Bools, Floats, Ints, searched
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.resolution import Resolution
from bayescan.tables.covariates import Design

Kind = TypeVar("Kind", bound="Cohort")

_FEWEST_NEW, _LEAST_NEW = 100, 0.1  # the number and the share who must enter at time zero
_LARGEST_LOG_WEIGHT = 4.0


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows sorted by site and then by their values, so that their order changes nothing.

    A row is a patient, an episode of one, or a group of them.
    """

    sites: Sites
    site: Ints
    time: Floats
    event: Bools
    entry: Floats | None
    design: Design
    stratum: Ints
    strata: tuple[str, ...]
    rows: Ints  # each row's position in `table`
    patient: Ints  # each row's position in `index`
    index: pd.Index  # the patients' labels, in the user's order
    table: pd.DataFrame  # the model's columns, in the user's order
    traits: pd.DataFrame  # what the covariates and strata read, in the cohort's order
    heads: Ints  # the patients whose follow-up begins with this row
    final: Bools  # whether no later row follows it
    columns: Columns
    width: Floats  # of the unit of time whose middle `time` is; zero where that is exact
    resolution: Resolution

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints | Bools) -> Self:
        """Some of the rows, which may repeat."""
        arrays = {
            name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(
            self,
            **arrays,  # type: ignore[arg-type]
            design=self.design._replace(values=self.design.values[rows]),
            traits=self.traits.iloc[rows].reset_index(drop=True),
        )

    def extended(self, kind: type[Kind], **arrays: Any) -> Kind:
        """The same rows as a cohort of a kind that knows more of each."""
        return kind(**vars(self), **arrays)

    def column(self, name: str) -> pd.Series:
        """One of the model's columns, in the cohort's order."""
        return self.table[name].iloc[self.rows]

    @property
    def counts(self) -> Floats:
        """Each row's events."""
        return self.event.astype(float)

    @property
    def competing(self) -> Bools:
        """The rows that end in an event of another cause, which is no censoring."""
        return np.zeros(len(self), bool)

    @property
    def censored(self) -> Bools:
        """The rows with which follow-up ends, before any event."""
        return np.asarray(self.final & ~(self.event | self.competing))

    @property
    def entry_times(self) -> Floats:
        """Each row's entry, which is zero unless it was delayed."""
        return np.zeros(len(self)) if self.entry is None else self.entry

    @property
    def positive_times(self) -> Floats:
        """The times, with events at zero moved to half of the shortest time that is not zero."""
        shortest = self.time[self.time > 0].min()
        return np.where(self.event & (self.time == 0), shortest / 2, self.time)

    @property
    def reached(self) -> Floats:
        """The latest time at which each row may have ended."""
        return self.time + self.width / 2

    @property
    def event_times(self) -> Floats:
        """The best guess at the time of each event."""
        return self.time[self.event]

    def newly_diagnosed(self, before_entry: Callable[[], Floats]) -> Floats:
        """How many newly diagnosed patients each row stands for.

        Those who entered late have survived so far, and so are a healthier set. They are left out
        or, if too few others remain, all are weighted by the inverse of that chance. It comes from
        each row's cumulative hazard `before_entry`.
        """
        new, total = self.heads * (self.entry_times == 0), self.heads.sum()
        if new.sum() >= min(total, max(_FEWEST_NEW, _LEAST_NEW * total)):
            return new.astype(float)
        weight = self.heads * np.exp(before_entry().clip(max=_LARGEST_LOG_WEIGHT))
        return np.asarray(weight * total / weight.sum())

    def by_stratum(self) -> list[Bools]:
        """The rows of each stratum."""
        return [self.stratum == number for number in range(len(self.strata))]

    def per_site(self, values: Any = None) -> Any:
        """The sum of some values, or the number of rows, in each site."""
        return np.bincount(self.site, values, len(self.sites))

    @property
    def patients(self) -> Ints:
        """The patients of each site."""
        return np.asarray(self.per_site(self.heads), dtype=np.int64)

    @property
    def events(self) -> Ints:
        """The events of each site."""
        return np.asarray(self.per_site(self.counts), dtype=np.int64)

    @property
    def further_outcomes(self) -> list[np.ndarray]:
        """What is known of each row's outcome, beyond its time, its event and its entry."""
        return []

    def digest(self, ranked: bool, known: Sequence[Floats] = ()) -> str:
        """A text that is equal for the same outcomes, strata and `known` values of each row.

        The times must be in the same unit, unless they are ranked.
        """
        times = np.array([self.time, self.entry_times])
        if ranked:
            times = searched(np.unique(np.append(times, 0)), times)
        keys = [times[0], self.event, times[1], self.stratum, *self.further_outcomes, *known]
        outcomes = np.array(keys + [self.width > 0] * bool(self.width.any()), dtype=float)
        return hashlib.sha256(outcomes[:, np.lexsort(outcomes)].tobytes()).hexdigest()[:16]

    @property
    def endings(self) -> dict[str, Any]:
        """The patients of each row whose follow-up ends in each possible way."""
        return {"event": self.counts, "censored": self.censored}

    @property
    def measurements(self) -> dict[str, Floats]:
        """The figures of each row's patient that a table of the patients averages."""
        followed = np.bincount(self.patient, self.time - self.entry_times)
        return {"follow-up": followed[self.patient].astype(float)}

    @property
    def totals(self) -> dict[str, int]:
        """The numbers of patients, of events and of censored patients."""
        counts = self.heads, self.counts, self.endings["censored"]
        names = "patients", "events", "censored"
        return {name: max(int(own.sum()), 0) for name, own in zip(names, counts, strict=True)}
