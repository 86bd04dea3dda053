"""The results of all the groups, which `scan_each` returns."""

import copy
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescan.engine.verdict import deciding, deciding_column
from bayescan.groups.digests import digest
from bayescan.groups.index import DEPARTURE, Index, check_groups_folder, findings
from bayescan.groups.releasing import released_groups
from bayescan.groups.splitting import Group
from bayescan.results.disclosure.notes import released_notes
from bayescan.results.disclosure.suppression import rounded_up
from bayescan.results.folders import Measured
from bayescan.results.loading import load_lazily
from bayescan.results.report.document import Among
from bayescan.results.result import ScanResult
from bayescan.results.wording.text import Section, as_html, as_text
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import counted, listing
from bayescan.runtime.files import together
from bayescan.runtime.notes import warn

_RATIOS = ("relative_risk", "hazard_ratio", "odds_ratio")
_EFFECTS = (*(f"{name}_adjusted" for name in _RATIOS), *_RATIOS, "observed_over_expected")
_BEST = ("verdict", "n_areas", "direction", *_EFFECTS, "statistic", "p_value", "p_scatter")
_SLACK = 1 + 1e-12  # so that a q-value which equals the rate is a discovery
_WITHHELD = "The reason is withheld, since it may count people. See the original result."


@dataclass(frozen=True)
class Outcome:
    """A group's saved result and what the index says of it, or else why there is none."""

    rows: int | None  # None if suppressed
    saved: Path | bytes | None = None
    best: Mapping[str, Any] = field(default_factory=dict)  # of the table of clusters
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None
    q_value: float | None = None  # of a release, whose own p-values may be rounded

    @classmethod
    def of(cls, rows: int | None, saved: Path | bytes, result: ScanResult) -> "Outcome":
        """The outcome of a group that has a result."""
        clusters, settings = result.clusters, result.settings
        best: dict[str, Any] = {"n_areas": 0, "p_value": 1.0 if settings["replicates"] else np.nan}
        if len(clusters):
            row = deciding(clusters).fillna(1).argmin()
            best = {name: clusters[name].iloc[row] for name in _BEST if name in clusters}
        best |= {"verdict": result.verdict} if result.verdict else {}
        return cls(rows, saved, best, result.notes, settings)


def _p_values(table: pd.DataFrame) -> Floats:
    """The p-value that decides each group. One with no window has only a `p_value`."""
    return np.asarray(deciding(table).fillna(table["p_value"]), float)


def q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) adjusted p-values. One that is missing counts as 1."""
    from scipy.stats import false_discovery_control

    adjusted = false_discovery_control(np.nan_to_num(p_values, nan=1.0))
    return np.where(np.isnan(p_values), np.nan, adjusted)


class GroupScans(Mapping[Any, ScanResult]):
    """The result of each group that could be scanned, by its values: `scans["lung", "F"]`.

    Results are kept in their saved form, and opened at each use.
    """

    def __init__(
        self, outcomes: Mapping[Group, Outcome], fdr: float, seed: int, notes: Iterable[str]
    ) -> None:
        self._outcomes, self._notes = dict(outcomes), tuple(notes)
        self._by_key = {group.key: outcome for group, outcome in outcomes.items()}
        self._fdr, self._seed = fdr, seed
        self._wording: list[dict[str, Any]] = []  # the arguments of each call of `labelled`

    def __getitem__(self, key: Any) -> ScanResult:
        outcome = self._by_key[key]
        if outcome.saved is None:
            raise KeyError(f"{key!r} could not be scanned. {outcome.error}")
        result: ScanResult = load_lazily(outcome.saved)
        for wording in self._wording:
            result = result.labelled(**wording)
        return result

    def __contains__(self, key: Any) -> bool:
        return key in self._by_key and self._by_key[key].error is None

    def __iter__(self) -> Iterator[Any]:
        return (key for key in self._by_key if key in self)

    def __len__(self) -> int:
        return len(self._by_key) - len(self.failures)

    @property
    def table(self) -> pd.DataFrame:
        """A table of each group's `rows`, best cluster, `q_value`, `discovery` and `error`."""
        outcomes = self._outcomes.values()
        table = pd.DataFrame([dict(outcome.best) for outcome in outcomes])
        table = table[[name for name in _BEST if name in table]].astype({"n_areas": "Int64"})
        rows = [outcome.rows for outcome in outcomes]
        table.insert(0, "rows", pd.array(rows, "Int64") if None in rows else rows)
        kept = [outcome.q_value for outcome in outcomes]
        table["q_value"] = q_values(_p_values(table)) if None in kept else kept
        table["discovery"] = table["q_value"] <= self._fdr * _SLACK
        table["error"] = pd.Series([outcome.error for outcome in outcomes], dtype=object)
        by = next(iter(self._outcomes)).by
        index = pd.MultiIndex.from_tuples([group.values for group in self._outcomes], names=by)
        return table.set_axis(index if len(by) > 1 else index.get_level_values(0))

    @property
    def discoveries(self) -> tuple[Any, ...]:
        """The groups that have a cluster at the false discovery rate, the strongest first."""
        table = self.table.set_axis(range(len(self._by_key)))
        found = table[table["discovery"]].sort_values(deciding_column(table), kind="stable")
        keys = list(self._by_key)
        return tuple(keys[number] for number in found.index)

    @property
    def failures(self) -> dict[Any, str]:
        """The error of each group that could not be scanned, by the group's values."""
        return {key: one.error for key, one in self._by_key.items() if one.error is not None}

    @property
    def fdr(self) -> float:
        """The false discovery rate that the discoveries are controlled at."""
        return self._fdr

    @property
    def seed(self) -> int:
        """The seed of the whole run. Each result's settings hold the seed that repeats it alone."""
        return self._seed

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on the whole run, then the results', each with the groups that have it."""
        holders: dict[str, list[Group]] = {}
        for group, outcome in self._outcomes.items():
            for note in outcome.notes:
                holders.setdefault(note, []).append(group)
        return self._notes + tuple(
            f"{'All groups' if len(groups) == len(self) else listing(groups)}: {note}"
            for note, groups in sorted(holders.items(), key=lambda item: -len(item[1]))
        )

    def labelled(
        self, labels: Mapping[str, str] | None = None, *, events: str | None = None
    ) -> Self:
        """A copy whose index and results use your own words, as `ScanResult.labelled` describes."""
        other = copy.copy(self)
        other._wording = [*self._wording, {"labels": labels, "events": events}]
        return other

    def suppressed(self, min_count: int) -> "GroupScans":
        """A copy with each result suppressed, so that all can be released together.

        The reason why a group could not be scanned is withheld, since it may count its people.
        """
        outcomes = dict.fromkeys(self._outcomes, Outcome(None, error=_WITHHELD))
        scanned = [group for group in self._outcomes if group.key in self]
        for group, result in released_groups(scanned, lambda one: self[one.key], min_count):
            with tempfile.TemporaryDirectory() as folder:
                result.save(path := Path(folder, "result.zip"))
                outcomes[group] = Outcome.of(result._provenance["rows"], path.read_bytes(), result)
        # A q-value is a multiple of some group's p-value, and is rounded if that one is.
        q, shown = self.table["q_value"], [outcome.best for outcome in outcomes.values()]
        rounded = _p_values(self.table) != [one.get(deciding_column(one), np.nan) for one in shown]
        q = q.mask(q.isin(q[rounded]), rounded_up(q, self._fdr * _SLACK).round(10))
        outcomes = {
            group: replace(outcome, q_value=float(value))
            for (group, outcome), value in zip(outcomes.items(), q, strict=True)
        }
        return GroupScans(outcomes, self._fdr, self._seed, released_notes(self._notes))

    def report(
        self, folder: str | PathLike[str], *, title: str | None = None, replace: bool = False
    ) -> None:
        """Write `index.html` in a folder, with links to each group's report in `groups` there.

        A folder that holds another measure's reports is refused, unless `replace` is True. To
        publish several measures together, use `Atlas`.
        """
        from bayescan.results.report.writing import write_report

        def write(result: ScanResult, own: Path, title: str, among: Among) -> None:
            write_report(result, own / "report.html", title, among=among)

        measure = Measured.of(self._settings["model"], digest(self.table.drop(columns="error")))
        check_groups_folder(Path(folder))
        if replaced := measure.check(Path(folder), replace):
            warn(replaced)
        with together(Path(folder)) as draft:
            self._index(title).write(draft, write)
            measure.mark(draft)

    def _index(self, title: str | None = None) -> Index:
        return Index(
            title=title,
            verdict=self._verdict(),
            groups=tuple(self._outcomes),
            results=self,
            table=self.table,
            discoveries=self.discoveries,
            notes=self.notes,
            settings={**self._settings, "seed": self._seed},
        )

    def _verdict(self) -> str:
        if not self._settings["replicates"]:
            return "No test was run, so these windows may well be due to chance."
        found, groups = len(self.discoveries), counted(len(self._outcomes), "group")
        trends = sum(self._by_key[key].best.get("verdict") == "region" for key in self.discoveries)
        what = "a cluster" if "verdict" in self.table else DEPARTURE
        return (
            f"{found or 'None'} of {groups} {'have' if found > 1 else 'has'} {what}, at a false "
            f"discovery rate of {100 * self._fdr:g}%."
        ) + f" In {trends} of those, a smooth trend over the map could explain it." * (trends > 0)

    @property
    def _settings(self) -> Mapping[str, Any]:
        return next(one.settings for one in self._outcomes.values() if one.error is None)

    @property
    def _title(self) -> str:
        by = next(iter(self._outcomes)).by
        return f"{self._settings['model']['type']} scans by {' and '.join(map(str, by))}"

    def _sections(self) -> list[Section]:
        table = self.table.drop(columns="error").rename_axis(columns=None)
        if "verdict" in table:
            table["verdict"] = findings(table)
        table = table.set_axis([group.title for group in self._outcomes])
        parts = {
            self._title: [f"{self._verdict()} Seed {self._seed}.", table],
            "Not scanned": [
                f"- {g.title}: {o.error}" for g, o in self._outcomes.items() if o.error
            ],
            "Notes": [f"- {note}" for note in self.notes],
        }
        return [(heading, list(lines)) for heading, lines in parts.items() if lines]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())
