"""Checks on the columns of the user's table."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.errors import InputError, counted, listing, suggestion
from bayescan.runtime.notes import About, Notes
from bayescan.tables.text import folded, plain

NOTES = "bayescan notes"
"""The key, in a frame's attrs, of what was detected when its file was read."""

VALUE_LABELS = "bayescan value labels"
"""The key, in a frame's attrs, of each column's labels by code, from a Stata or SPSS file."""
_LARGEST = 1e100  # sums of squares must stay finite
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_BOUND = re.compile(r"[<>\u2264\u2265]=? *\.?\d|\d[\d.]* *(?:\+|(?:[-\u2013]|to) *\d|(?:and|or) )")
_MEASURED = re.compile(r"\d[\d.]* *(?:[^\W\d]+|%)(?: old)?")


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Turn one column name, several or none into a tuple."""
    if names is None:
        return ()
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def require_columns(frame: Any, names: Iterable[str], what: str = "the data") -> None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give {what} as a pandas DataFrame, not a {type(frame).__name__}.")
    for name in names:
        if not isinstance(name, Hashable) or name not in frame.columns:
            raise InputError(
                f"There is no column {name!r} in {what}.{suggestion(name, frame.columns)} "
                f"The columns are {listing(frame.columns, 20)}."
            )
        if list(frame.columns).count(name) > 1:
            raise InputError(f"Several columns of {what} are named {name!r}. Rename all but one.")
    if frame.empty:
        raise InputError(f"There are no rows in {what}.")


def respellings(found: Iterable[Any], wanted: Iterable[Any], what: str) -> dict[Any, Any]:
    """Map each found column to a wanted name that differs from it only by case or spacing."""
    found, wanted, renamed = list(found), list(wanted), {}
    for name in (name for name in wanted if name not in found):
        alike = [own for own in found if folded(own) == folded(name) and own not in wanted]
        if len(alike) > 1:
            raise InputError(f"In {what}, {name!r} could be {listing(alike)}. Spell it exactly.")
        if alike:
            renamed[alike[0]] = name
    return renamed


def with_columns(frame: Any, names: Sequence[str], what: str) -> pd.DataFrame:
    """Return the table with the named columns, which it may spell in another letter case."""
    if isinstance(frame, pd.DataFrame):
        frame = frame.rename(columns=respellings(frame.columns, names, what))
    require_columns(frame, names, what)
    return frame


def complete_rows(frame: pd.DataFrame, names: Sequence[str], missing: str, notes: Notes) -> Bools:
    """Mark the rows with a value in every named column; others are an error unless dropped."""
    gaps = pd.DataFrame({name: frame[name].isna().to_numpy() for name in names}, range(len(frame)))
    complete: Bools = ~gaps.any(axis=1).to_numpy()
    if complete.all():
        return complete
    where = ", ".join(f"{name!r} ({counted(n, 'row')})" for name, n in gaps.sum().items() if n)
    if missing != "drop":
        raise InputError(
            f"Values are missing in {where}; see {located(frame.index[~complete])}. "
            "Fill them in, or leave those rows out with missing='drop'."
        )
    if not complete.any():
        raise InputError(f"Every row has a missing value, in {where}. Use fewer columns.")
    dropped = counted(int((~complete).sum()), "row")
    notes.warn(f"Left out {dropped} with missing values in {where}.", About.EXCLUSION)
    return complete


def located(index: pd.Index) -> str:
    """Name some rows: by their lines, if they came from a file."""
    return f"{'line' if index.name == 'line' else 'index'} {listing(index)}"


def has_more_values(column: pd.Series, count: int) -> bool:
    """Tell whether a column has more distinct values than `count`, from its top if possible."""
    return any(part.nunique(dropna=False) > count for part in (column.iloc[:1000], column))


def check_spelling(column: pd.Series) -> None:
    """Refuse labels that differ only by case, spaces or a full stop."""
    spelled: dict[str, str] = {}
    for label in (value for value in column.unique() if isinstance(value, str)):
        if (first := spelled.setdefault(plain(label), label)) != label:
            raise InputError(
                f"Column {column.name!r} holds both {first!r} and {label!r}, which differ only by "
                "case, spaces or a full stop. Spell them alike, or give them clearly different "
                "names."
            )


def refuse_rows(column: pd.Series, bad: Bools, fault: str, cure: str) -> None:
    """Raise if any row is bad, naming the column, the count and a few values."""
    if bad.any():
        raise InputError(
            f"Column {column.name!r} {fault} in {counted(int(bad.sum()), 'row')}, "
            f"such as {listing(column[bad].unique())} ({located(column.index[bad][:1])}). {cure}"
        )


def cure_for_text(name: Any, texts: Sequence[Any]) -> str:
    """Say what to do about text among numbers. Only words can stand for an unknown value."""
    shown = [str(text).strip() for text in texts[:1000]]
    if any(map(_DATE.match, shown)):
        return "It holds dates. Give numbers, such as the calendar year or the time since a date."
    if any(map(_BOUND.match, shown)):
        return (
            "A bound or a range is not an unknown value, and leaving those rows out would bias the "
            "result. Replace each with a number, or group the whole column into categories."
        )
    if any(map(_MEASURED.fullmatch, shown)):
        return (
            "Give every value in one unit, and remove the unit, as with "
            r".str.extract(r'([\d.]+)')[0].astype(float)."
        )
    return (
        "Correct those values; or, if they stand for unknown ones, say so with "
        f"missing_codes={{{name!r}: [{listing(texts[:3])}]}}."
    )


def numbers(column: pd.Series) -> Floats:
    """Return a copy of the column as finite floats. Text is never converted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
        unreadable = pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
        cure = cure_for_text(column.name, column[unreadable].unique())
        refuse_rows(column, unreadable, "is not a number", cure)
        raise InputError(
            f"Column {column.name!r} holds numbers stored as text, such as "
            f"{listing(column.unique())}. Convert it with pandas.to_numeric."
        )
    values: Floats = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    refuse_rows(column, ~np.isfinite(values), "is not finite", "Correct or remove those rows.")
    size = np.abs(values)
    if size.max(initial=0) > _LARGEST or 0 < size.max(initial=0) < 1 / _LARGEST:
        fault = "is too large or too small to compute with"
        refuse_rows(column, size == size.max(), fault, "Give the column in another unit.")
    return values
