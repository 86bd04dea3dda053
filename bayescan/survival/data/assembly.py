"""From checked rows to a cohort: covariates are coded, strata numbered and rows sorted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.geography.placing import Placed
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import InputError, counted, listing
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.data.columns import Columns
from bayescan.survival.data.outcome import Outcome
from bayescan.survival.data.resolution import Resolution
from bayescan.tables.columns import check_spelling
from bayescan.tables.covariates import Design, check_independent, read_design

_MOST_STRATA = 50
_ROUNDING = 1e-9  # as a share of a time


def with_ties_restored(times: Floats) -> Floats:
    """Make times that differ by rounding error alone equal, as after a change of unit."""
    distinct, which = np.unique(times, return_inverse=True)
    apart = np.r_[True, np.diff(distinct) > _ROUNDING * distinct[1:]]
    return np.asarray(distinct[apart][np.cumsum(apart) - 1][which].reshape(times.shape))


def tied(time: Floats, entry: Floats) -> tuple[Floats, Floats]:
    """Exits and entries with their ties restored, and each entry still before its exit."""
    time, moved = with_ties_restored(np.array([time, entry]))
    return time, np.where(moved < time, moved, np.minimum(entry, np.nextafter(time, 0)))


def assemble(
    placed: Placed,
    outcome: Outcome,
    columns: Columns,
    request: Request,
    ties: Sequence[np.ndarray] = (),
) -> Cohort:
    """Code the covariates and sort the rows, each as one patient. `ties` order equal ones."""
    (frame, site, sites), (time, event, entry), notes = placed, outcome, request.notes
    if not time.any():
        raise InputError(f"Every time in {columns.time!r} is zero. Check the column and its unit.")
    if at_once := int((event & (time == 0)).sum()):
        notes.add(f"{counted(at_once, 'event')} at time zero: kept, as the earliest events.")
    if entry is None:
        time = with_ties_restored(time)
    else:
        time, entry = tied(time, entry)
    design = read_design(frame, columns.covariates, event, notes, columns.formula)
    stratum, strata = _strata(frame, columns, design, time, event)

    occupied = np.bincount(site, minlength=len(sites)) > 0
    if occupied.sum() < 2 and request.windows is not None:
        raise InputError("All patients live in one area, so there is nothing to compare it with.")
    if not occupied.all():
        empty = sites.labels(np.flatnonzero(~occupied))
        if (names := getattr(request.areas, "names", None)) is not None:
            empty = tuple(names.loc[list(empty)])
        notes.add(
            f"No patient lives in {counted((~occupied).sum(), 'area')} "
            f"({listing(empty)}). They stay on the map, and "
            "their estimates rest on no local data."
        )
    keys = [*design.values.T, *([] if entry is None else [entry]), event]
    groups = [pd.factorize(frame[name], sort=True)[0] for name in columns.groups]
    rows = _sorted([*groups, *ties, *keys], [time, stratum, site])
    table = pd.DataFrame(frame[list(dict.fromkeys(columns.names))])
    traits = table[list(dict.fromkeys([*columns.predictors, *columns.strata]))]
    return Cohort(
        sites=sites,
        site=site[rows].astype(np.int64),
        time=time[rows],
        event=event[rows],
        entry=None if entry is None else entry[rows],
        design=design._replace(values=design.values[rows]),
        stratum=stratum[rows],
        strata=strata,
        rows=rows,
        patient=rows,
        index=frame.index.copy(),
        table=table,
        traits=traits.iloc[rows].reset_index(drop=True),
        heads=np.ones(len(rows), np.int64),
        final=np.ones(len(rows), bool),
        columns=columns,
        width=np.zeros(len(rows)),
        resolution=Resolution(),
    )


def _sorted(minor: Sequence[np.ndarray], major: Sequence[np.ndarray]) -> Ints:
    """`np.lexsort` of all the keys. The many minor ones are read only where the major ones tie."""
    rows = np.lexsort(major)
    places, same = np.arange(len(rows)), np.all([_repeats(key[rows]) for key in major], axis=0)
    for key in reversed(minor):
        if not (tied := same | np.r_[same[1:], False]).any():
            break
        places, same = places[tied], same[tied]
        values = key[rows[places]]
        order = np.lexsort((values, np.cumsum(~same)))
        rows[places], same = rows[places[order]], same & _repeats(values[order])
    return rows


def _repeats(values: np.ndarray) -> Bools:
    """Mark the values that equal the one before."""
    return np.r_[False, values[1:] == values[:-1]]


def _strata(
    frame: pd.DataFrame, columns: Columns, design: Design, time: Floats, event: Bools
) -> tuple[Ints, tuple[str, ...]]:
    if not columns.strata:
        return np.zeros(len(frame), np.int64), ("all",)
    for name in columns.strata:
        check_spelling(frame[name])
    groups = pd.DataFrame(frame[list(columns.strata)]).reset_index(drop=True)
    grouped = groups.groupby(list(columns.strata), observed=True)
    stratum = grouped.ngroup().to_numpy(np.int64)
    firsts = groups.iloc[np.unique(stratum, return_index=True)[1]].astype(str)
    names = tuple(", ".join(row) for row in firsts.itertuples(index=False))
    if len(names) > _MOST_STRATA:
        raise InputError(
            f"{listing(columns.strata)} make {len(names):,} strata, and at most {_MOST_STRATA} can "
            "be fitted. Group their values, or use them as covariates."
        )
    empty = (np.bincount(stratum, event) == 0) | (np.bincount(stratum, time) == 0)
    if empty.any():
        raise InputError(
            f"The stratum {listing(np.array(names)[empty])} of {listing(columns.strata)} has no "
            "event or no follow-up, so it has no baseline hazard. Merge it with another."
        )
    means = pd.DataFrame(design.values).groupby(stratum).transform("mean").to_numpy()
    check_independent(design.values - means, design.names, "collinear with the strata")
    return stratum, names
