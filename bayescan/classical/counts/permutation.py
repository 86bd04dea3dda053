"""The space-time permutation scan."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescan.classical.counts import trends
from bayescan.classical.counts.cases import CasesOnly
from bayescan.classical.counts.model import CountModel
from bayescan.classical.counts.rows import Rows
from bayescan.classical.counts.sets import check_purpose, set_search
from bayescan.classical.counts.space_time import fixed_search
from bayescan.engine.description import RISK
from bayescan.engine.protocol import Request
from bayescan.engine.search import Search
from bayescan.runtime.errors import InputError, check_whole
from bayescan.tables.columns import as_names
from bayescan.windows.base import Kind

MOST_CASES = 20_000_000  # every replicate shuffles them all


@dataclass(frozen=True)
class SpaceTimePermutation(CountModel):
    """More cases in one place and time than both margins explain (Kulldorff et al. 2005).

    It needs no population, so a population that grows in one place looks like a cluster.

    Parameters
    ----------
    cases
        The column of counts. Leave it out if each row is one case.
    time, study_period, date_format
        See `CountModel`. `time` is required.
    strata
        Columns, such as an age group, within whose values the dates are exchanged.
    min_cases
        The fewest cases that a high cluster may have.
    weekdays
        Exchanges dates only within each day of the week, so that an area may have its own pattern.
    sets, purpose
        See `Poisson`.
    """

    _method = "the space-time permutation model (see Genin 2013)"
    _effect = replace(
        RISK,
        column="observed_over_expected",
        name="ratio of observed to expected cases",
        subject="the number of cases",
        members="cases",
    )

    window_kinds: ClassVar[tuple[str, ...]] = (Kind.SPACE_TIME,)

    cases: str | None = None
    _: KW_ONLY
    strata: Sequence[str] | str = ()
    min_cases: int = 2
    weekdays: bool = False
    sets: str | None = None
    purpose: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "strata", as_names(self.strata))
        if self.time is None:
            raise InputError("SpaceTimePermutation needs time=, the column of the cases' dates.")
        self._check_columns(self.cases, self.sets, *self.strata)
        check_whole("min_cases", self.min_cases, 1)
        trends.check_settings(None, self.weekdays)
        check_purpose(self.sets, self.purpose)

    def prepare(self, data: Any, request: Request) -> Search:
        trends.check_windows(None, self.weekdays, request)
        if self.sets is not None:
            return set_search(data, self, request, SpaceTimePermutation._counts)
        return fixed_search(self._counts(data, request))

    def _counts(self, data: Any, request: Request) -> CasesOnly:
        rows = Rows(data, self, request, [self.cases], self.strata)
        counts = rows.cases(self.cases)
        if counts.sum() > MOST_CASES:
            raise InputError(
                f"There are {counts.sum():,} cases, and this scan shuffles at most {MOST_CASES:,}. "
                "Shorten the study period, or use Poisson."
            )
        stratum = rows.stratum
        if self.weekdays:
            stratum = 7 * stratum + trends.weekday_of(rows.periods)[rows.period]
        ranked = np.lexsort((rows.period, rows.site, stratum))
        row = np.repeat(ranked, counts[ranked])
        cuts = np.flatnonzero(np.diff(stratum[row])) + 1
        strata = np.split(np.array([rows.site[row], rows.period[row]]), cuts, axis=1)
        margins = CasesOnly.margins(strata, rows.shape)
        where = request, rows.sites, rows.periods
        return CasesOnly(*where, population=None, fewest=self.min_cases, **margins)
