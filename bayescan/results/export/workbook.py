"""A result's tables as an Excel workbook."""

import contextlib
import datetime
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan.results.records.fit_tables import NotScannedError
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording import measures

_LONGEST_CELL, _MOST_ROWS = 32_767, 1_048_576  # Excel's own limits
_FIRST_DAY = pd.Timestamp("1900-03-01")  # before which spreadsheets disagree, or show ####


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as a column, no shapes, and each tuple of ids as one text."""
    plain = pd.DataFrame(table).select_dtypes(exclude="geometry").reset_index(allow_duplicates=True)
    return plain.astype(object).map(lambda v: "; ".join(map(str, v)) if isinstance(v, tuple) else v)


def is_long_number(value: Any) -> bool:
    """Tell whether a whole number has more than the 15 digits that most programs keep."""
    return isinstance(value, Integral) and abs(int(value)) >= 10**15


def _needs_text(value: Any) -> bool:
    """Tell whether a workbook would alter a value, unless it is written as text."""
    if isinstance(value, datetime.date):
        return pd.Timestamp(value).tz is not None or pd.Timestamp(value) < _FIRST_DAY
    return isinstance(value, str) or is_long_number(value) or value in (np.inf, -np.inf)


def _sheets(result: ScanRecord) -> dict[str, pd.DataFrame]:
    sheets = {"clusters": result.clusters} if result._scanned else {}
    sheets["areas"], tables = measures.areas_with_estimates(result), result.tables
    if (fit := result.fit) is not None:
        sheets |= {"coefficients": fit._all_coefficients, "hyperparameters": fit.hyperparameters}
        tables = fit._tables | tables
        with contextlib.suppress(NotScannedError):
            sheets["group effects"] = fit.group_effects
        if measures.has_ratios(result):
            sheets["variation"] = fit.variation
        if measures.predicts(result):
            curves, areas = fit.survival(measures.horizons(result)), result.areas
            if "name" in areas:
                curves.insert(
                    0, "name", areas["name"].loc[curves.index.get_level_values(0)].to_numpy()
                )
            sheets[measures.outcome_of(result).curve] = curves
    for name in ("impact", "patients"):
        if name in tables:
            sheets[name] = tables[name].set_index(tables[name].columns[0])
    if result.notes:
        sheets["notes"] = pd.DataFrame(index=pd.Index(result.notes, name="note"))
    return sheets


def write_workbook(result: ScanRecord, target: Path) -> None:
    """Write a result's tables. Unlike CSV, a workbook can say that 01001 and =A1 are text.

    A table that is too long for one sheet goes on in further ones.
    """
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(page: Any, value: Any) -> Any:
        if pd.isna(value):
            return None
        if not _needs_text(value):
            return value
        if isinstance(value, datetime.date):
            value = str(value).removesuffix(" 00:00:00")
        text = ILLEGAL_CHARACTERS_RE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        typed = WriteOnlyCell(page, text if len(text) <= _LONGEST_CELL else "Too long for Excel.")
        typed.data_type, typed.number_format = "s", "@"
        return typed

    book = Workbook(write_only=True)
    for name, table in _sheets(result).items():
        rows = flat(table)
        for number, first in enumerate(range(0, max(len(rows), 1), _MOST_ROWS - 1), 1):
            page = book.create_sheet(name if number == 1 else f"{name[:27]} {number}")
            page.freeze_panes = "B2"
            part = rows.iloc[first : first + _MOST_ROWS - 1]
            for row in (rows.columns, *part.itertuples(index=False)):
                page.append([cell(page, value) for value in row])
    book.save(target)
