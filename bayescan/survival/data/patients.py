"""Checks that the rows are all the patients, each once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from bayescan.engine.protocol import Request
from bayescan.geography.placing import Placed
from bayescan.runtime.arrays import Ints
from bayescan.runtime.errors import InputError, counted, listing
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import Outcome, is_event, means_alive
from bayescan.tables import repeats
from bayescan.tables.columns import located
from bayescan.tables.unknowns import check_codes, check_levels, without_words

_FEWEST = 5  # coincidences, below which nothing is concluded
_NEARLY_ALL = 0.9
_BEYOND_CHANCE = 1e-6
_SAME_ORDER = 0.99  # a rank correlation


def check_dropped(
    data: pd.DataFrame,
    kept: pd.DataFrame,
    columns: Columns,
    request: Request,
    open_ended: Sequence[str],
) -> None:
    """Refuse to drop missing values where being missing means being alive, or dead.

    An empty cell in one of the `open_ended` columns is no missing value.
    """
    if len(kept) == len(data):
        return
    own = [name for name in columns.names if name in data and name not in open_ended]
    data = without_words(data, own, request.verified, request.notes)
    gaps = [name for name in own if data[name].isna().any()]
    if not gaps or set(gaps) & set(request.verified):
        return
    if columns.event in gaps and columns.event_value is not None:
        _check_empty_causes(data[columns.event])
    events = [
        int(is_event(table[columns.event], columns.event_value).sum()) for table in (data, kept)
    ]
    others = [len(data) - events[0], len(kept) - events[1]]
    where = listing(gaps)
    for (before, after), (rest, left), who in (
        (others, events, "censored patients"),
        (events, others, "events"),
    ):
        if before < min(_FEWEST, 0.1 * len(data)) or not left:
            continue
        cure = (
            "Fill them in: a survivor needs the time last seen alive, and 0 as the event. If "
            f"the empty cells have nothing to do with survival, say so with verified=[{where}]."
        )
        if not after:
            raise InputError(
                f"Leaving out the rows with missing values in {where} would remove all "
                f"{before:,} {who}, and bias every hazard. {cure}"
            )
        if before >= 4 * _FEWEST and after / before < left / rest / 2:
            request.notes.warn(
                f"Leaving out missing values in {where} removed {1 - after / before:.0%} of the "
                f"{who} but {1 - left / rest:.0%} of the others, which biases the hazards. {cure}"
            )


def _check_empty_causes(column: pd.Series) -> None:
    """Refuse to drop empty causes where no other value stands for the survivors."""
    empty, values = column.isna(), column.dropna().unique()
    many = empty.mean() >= 0.05 or (empty.sum() >= _FEWEST and len(values) > 2)
    if many and not any(map(means_alive, values)):
        raise InputError(
            f"Column {column.name!r} is empty in {counted(int(empty.sum()), 'row')}, and otherwise "
            f"holds {listing(values)}. Survivors have no cause of death, and leaving them out "
            "would bias every hazard. Fill those cells with a value that counts as censored, such "
            f"as 0 or 'alive'. If their outcome is unknown, say so with verified=[{column.name!r}]."
        )


def check_values(frame: pd.DataFrame, columns: Columns, request: Request) -> None:
    """Look for codes that stand for unknown values among the times and the covariates."""
    durations = [columns.time, columns.entry] if columns.start is None else []
    # To a Cox model the longest time is only the last, however long it is.
    check_codes(frame, durations, request.verified, request.notes, refuse=False)
    check_codes(frame, columns.predictors, request.verified, request.notes)
    check_levels(frame, [columns.event, *columns.strata], request.verified, request.notes)


def check_one_row_each(
    placed: Placed, outcome: Outcome, columns: Columns, request: Request, cure: str
) -> None:
    """Look for patients with several rows. `cure` says what to do with split follow-up."""
    frame, site, _ = placed
    if columns.time in request.verified:
        return
    rows = pd.DataFrame({"site": site, "time": outcome.time, "event": outcome.event})
    rows["entry"] = 0.0 if outcome.entry is None else outcome.entry
    for name, person in repeats.identifiers(frame, columns.names, site):
        if name in request.verified:
            return
        if _check_identified(frame, rows.assign(person=person), name, columns, request, cure):
            return
    if outcome.entry is not None and _continued(rows):
        raise _split(columns, "the rows", columns.time, cure)
    traits = frame[list(dict.fromkeys([*columns.predictors, *columns.strata]))].reset_index(
        drop=True
    )
    fate, who = _groups(rows.drop(columns="site")), _groups(traits.assign(**{" site": site}))
    if len(copies := _copies(fate, who, outcome.event)):
        request.notes.warn(
            f"{counted(len(copies), 'row')} repeat another's area, time, event and covariates, "
            f"more than chance would give: see {located(frame.index[copies])}. "
            + repeats.cure(columns.time)
        )


def _split(columns: Columns, whose: str, name: Any, cure: str) -> InputError:
    return InputError(
        f"Follow-up is split into episodes: in {whose}, {columns.entry!r} takes up where another "
        f"row's {columns.time!r} left off. {cure}. If they are different people, say so with "
        f"verified=[{name!r}]."
    )


def _check_identified(
    frame: pd.DataFrame,
    rows: pd.DataFrame,
    name: Any,
    columns: Columns,
    request: Request,
    cure: str,
) -> bool:
    """Tell whether the column identifies patients, by its name or by how its repeats agree."""
    named = repeats.names_people(name)
    shared = rows[rows["person"].duplicated(keep=False) & (rows["person"] >= 0)]
    shared = shared.sort_values(["person", "entry", "time"])
    again = shared["person"].duplicated()
    later, earlier = shared[again], shared.shift()[again]
    if later.empty:
        return named

    def usually(agree: pd.Series) -> bool:
        return len(agree) >= _FEWEST and agree.mean() >= _NEARLY_ALL

    chained = (later["entry"] == earlier["time"]) & (later["entry"] > 0)
    if usually(chained) or (named and chained.any()):
        raise _split(
            columns, f"{counted(int(chained.sum()), 'row')} of the same {name!r}", name, cure
        )
    same = ["site", "time", "event"]
    copies = usually((later[same] == earlier[same]).all(axis=1))
    if not (named or (copies and not _follows_time(frame[name], rows["time"]))):
        return False
    request.notes.warn(repeats.repeated(name, frame.index[np.sort(later.index)]))
    return True


def _follows_time(column: pd.Series, time: pd.Series) -> bool:
    """Tell whether a column is the time in another unit, whose repeats are only ties."""
    if column.dtype.kind not in "iuf" or min(column.nunique(), time.nunique()) < 2:
        return False
    return bool(column.reset_index(drop=True).rank().corr(time.rank()) > _SAME_ORDER)


def _continued(rows: pd.DataFrame) -> bool:
    """Tell whether late entries pair off, area by area, with rows censored at those times."""
    entries = rows[rows["entry"] > 0].groupby(["site", "entry"]).size()
    exits = rows[~rows["event"]].groupby(["site", "time"]).size()
    paired = exits.reindex(entries.index, fill_value=0)
    return bool(
        len(entries) >= _FEWEST and (paired >= entries).all() and (paired == entries).mean() > 0.5
    )


def _groups(table: pd.DataFrame) -> Ints:
    return np.asarray(pd.factorize(pd.util.hash_pandas_object(table, index=False))[0], np.int64)


def _copies(fate: Ints, who: Ints, event: Any) -> Ints:
    """Find the rows that repeat another, if there are too many to be ties.

    Were fates dealt to patients at random, the share of pairs of rows that agree in both would be
    the product of the shares that agree in each. Only events are counted, since a whole area may
    be censored on one day. Three times that many pairs are allowed, since covariates affect fates.
    """
    both = pd.factorize(fate * len(who) + who)[0]
    copies = np.flatnonzero(pd.Index(both).duplicated())

    def pairs(group: Ints) -> float:
        sizes = np.bincount(group[event]).astype(float)
        return float(sizes @ (sizes - 1) / 2)

    expected = pairs(fate) * pairs(who) / max(pairs(np.zeros_like(who)), 1)
    sizes = np.bincount(both)
    every_one = len(sizes) >= 4 * _FEWEST and np.gcd.reduce(sizes) > 1
    too_many = pairs(both) > 1 and pdtrc(pairs(both) - 1, 3 * expected) < _BEYOND_CHANCE
    return copies if every_one or too_many else copies[:0]
