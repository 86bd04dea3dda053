"""The page that lists every group, and links to its report."""

import base64
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayescan.engine.verdict import deciding_column
from bayescan.groups.splitting import Group
from bayescan.results.report.document import Among
from bayescan.results.report.templating import template
from bayescan.results.result import ScanResult
from bayescan.results.wording.labels import heading, term
from bayescan.results.wording.measures import direction_words
from bayescan.results.wording.methods import model_words
from bayescan.results.wording.notes import for_readers
from bayescan.results.wording.text import cell, spoken
from bayescan.runtime.errors import InputError, counted
from bayescan.runtime.progress import progress_bar

_MOST_MAPS = 24
_MARK = ".bayescan"  # the file by which a folder of groups is known, which lists them
DEPARTURE = "a departure from pure chance"  # what a scan with no verdict can find
_FINDINGS = {
    "region": "a region, perhaps part of a trend",
    "variation": "the areas differ; no cluster",
    "none": "no evidence of a difference",
}


def check_groups_folder(folder: Path) -> None:
    """Refuse a `groups` folder that is not an earlier run's, since a run replaces all of it."""
    if (folder / "groups").exists() and not (folder / "groups" / _MARK).exists():
        raise InputError(
            f"{str(folder / 'groups')!r} exists already, and is not bayescan's. Move it, or choose "
            "another folder."
        )


def written_groups(folder: Path) -> list[tuple[dict[str, str], Path | None]] | None:
    """Each group that a run wrote in a folder, with any saved result. None if it has no groups."""
    if not (mark := folder / "groups" / _MARK).exists():
        return None
    try:
        found = [
            (dict(group), name and folder / "groups" / name / "result.zip")
            for group, name in json.loads(mark.read_bytes())
        ]
    except (ValueError, TypeError):
        found = []
    if not found or not all(path.exists() for _, path in found if path):
        raise InputError(
            f"{str(folder)!r} does not list a saved result for each group. Write it again with "
            "`bayescan run`, which resumes."
        )
    return found


def findings(table: pd.DataFrame) -> pd.Series:
    """What each group shows, in words. Only a discovery is said to have a cluster."""
    verdicts = table.get("verdict", pd.Series(None, table.index, object))
    words = verdicts.map(_FINDINGS)
    found, nothing = ("a cluster", "no cluster") if "verdict" in table else (DEPARTURE, "nothing")
    words = words.mask(table["discovery"], words.where(verdicts == "region", found))
    words = words.mask(~table["discovery"] & (verdicts == "region")).fillna(nothing)
    return words.where(table["q_value"].notna())


@dataclass(frozen=True)
class Index:
    """The contents of the page of groups. `groups` and the rows of `table` are in one order."""

    title: str | None
    verdict: str
    groups: tuple[Group, ...]
    results: Mapping[Any, ScanResult]
    table: pd.DataFrame
    discoveries: tuple[Any, ...]
    notes: tuple[str, ...]
    settings: Mapping[str, Any]

    def write(
        self,
        folder: Path,
        write_group: Callable[[ScanResult, Path, str, Among], None],
        maps: bool = True,
    ) -> None:
        """Call write_group(result, its folder, its title, its place), and then write the page."""
        mapped, rows, images = self.discoveries[: _MOST_MAPS if maps else 0], {}, {}
        first, table = next(iter(self.results.values())), self.table
        table = table.assign(finding=findings(table))
        (folder / "groups").mkdir()
        self._list(folder / "groups" / _MARK)
        with progress_bar("Reports", len(self.results), None) as advance:
            for group, values in zip(self.groups, table.to_dict("records"), strict=True):
                names = _names(group, first)
                title = ", ".join(
                    f"{term(first, n)}: {v}" for n, v in zip(group.by, names, strict=True)
                )
                rows[group.key] = {"values": values, "names": names, "title": title}
                if group.key not in self.results:
                    continue
                result, own = self.results[group.key], folder / "groups" / group.name
                own.mkdir()
                if isinstance(values.get("direction"), str):
                    values["direction"] = direction_words(result, values["direction"])
                write_group(result, own, title, _among(result, values, len(self.groups)))
                page = "report.html" if (own / "report.html").exists() else "summary.txt"
                rows[group.key]["link"] = f"groups/{group.name}/{page}"
                images[group.key] = _small_map(result) if group.key in mapped else []
                advance(1)
        shown = [rows[key] | {"image": image} for key in mapped for image in images[key]]
        page = self._page(first, list(rows.values()), shown)
        (folder / "index.html").write_text(page, encoding="utf-8")

    def _list(self, path: Path) -> None:
        listed = [
            [
                list(zip(map(str, group.by), group.labels, strict=True)),
                group.name if group.key in self.results else None,
            ]
            for group in self.groups
        ]
        path.write_text(json.dumps(listed), encoding="utf-8")

    def _page(
        self, first: ScanResult, rows: list[dict[str, Any]], maps: list[dict[str, Any]]
    ) -> str:
        by = [term(first, name) for name in self.groups[0].by]
        effect, deciding = first._description.effect, deciding_column(self.table)
        ratios = [f"{effect.column}_adjusted", effect.column] if effect else []
        ratio = [name for name in (*ratios, "observed_over_expected") if name in self.table][:1]
        names = [n for n in ("n_areas", "direction", *ratio, deciding) if n in self.table]
        values = {
            "title": self.title or f"The search for clusters, by {spoken(by)}",
            "by": by,
            "columns": {name: heading(first, name) for name in names},
            "notes": for_readers(self.notes, first._description.labels),
            "model": model_words(first),
            "windows": first._description.windows,
        }
        return template("groups.html").render(vars(self) | values, rows=rows, maps=maps)


def _names(group: Group, result: ScanResult) -> list[str]:
    labels = result._description.labels
    return [labels.get(f"{n}[{v}]", v) for n, v in zip(group.by, group.labels, strict=True)]


def _among(result: ScanResult, row: dict[str, Any], groups: int) -> Among:
    """What a group's report says of the others, since it may be read alone."""
    link, among = "../../index.html", f"This is one of {counted(groups, 'group')}"
    if math.isnan(row["q_value"]):
        return Among(link, f"{among}.", overruled=False)
    noun = "cluster" if result.verdict else "significant window"
    found = "its finding stands" if row["discovery"] else f"it has no {noun}"
    text = f"{among}. Allowing for their number, {found} (q = {cell(row['q_value'])})."
    return Among(link, text, overruled=bool(result._significant.any()) and not row["discovery"])


def _small_map(result: ScanResult) -> list[str]:
    from bayescan.results.report.writing import leading_figure

    return [base64.b64encode(image).decode()] if (image := leading_figure(result, 80)) else []
