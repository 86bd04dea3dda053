"""Scanning every group, and keeping each result as soon as it is finished."""

import inspect
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from bayescan.engine.protocol import Model
from bayescan.engine.requests import make_request
from bayescan.groups.digests import digest
from bayescan.groups.replicates import fewest_replicates, usual_replicates
from bayescan.groups.scans import GroupScans, Outcome
from bayescan.groups.splitting import Group, split
from bayescan.groups.store import GroupStore, chosen_seed
from bayescan.pipeline import scan
from bayescan.runtime.errors import (
    BayescanWarning,
    InputError,
    check_keys,
    check_number,
    check_whole,
    counted,
    listing,
)
from bayescan.runtime.notes import About, Notes
from bayescan.runtime.parallel import available_threads
from bayescan.runtime.resuming import run_resumably
from bayescan.runtime.version import __version__
from bayescan.tables.frames import as_pandas

_REPLICATES = inspect.signature(scan).parameters["replicates"].default


def scan_each(
    data: Any,
    model: Model,
    windows: Any = None,
    *,
    by: Any,
    fdr: float = 0.05,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    processes: int = 1,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> GroupScans:
    """Scan each group of rows on its own. The results do not depend on where they are run.

    A group that cannot be scanned is reported, and the others go on.

    Parameters
    ----------
    data, model, windows
        As for `scan`. A `Census` that has a grouping column is cut by it too.
    by
        The column, or columns, whose values make the groups, such as `["site", "sex"]`.
    fdr
        The false discovery rate to control over the groups, by Benjamini and Hochberg's rule.
    seed
        Each group's seed is made from it and the group's values. Without it one is drawn and
        recorded, or taken from the store.
    store
        A folder that keeps each finished result. A later call with it scans only the groups that
        are new, that failed, or whose rows or settings have changed.
    processes, client
        How many local processes to use, or a Dask client to use instead.
    options
        Further arguments of `scan`, such as `direction`. By default there are enough `replicates`
        for a cluster in just one group to be a discovery.
    """
    data, notes, folder = as_pandas(data), Notes(), None if store is None else Path(store)
    check_each(fdr, processes)
    rows = split(data, by, options, notes)
    _check_settings(data.iloc[next(iter(rows.values()))], model, windows, options)
    if options.get("test") != "gumbel":  # whose p-values have no lower limit
        _plan_replicates(len(rows), fdr, options, notes)
    seed = chosen_seed(seed, folder)
    if options.get("threads") is None:
        options["threads"] = 1 if client is not None else max(1, available_threads() // processes)
    work = _Work(model, windows, options, seed)

    files = {}
    if folder is not None:
        settings = work.digest()
        for group, own in rows.items():
            files[group] = folder / f"{group.name}-{digest((settings, data.iloc[own]))}.zip"
    sizes = {group: len(own) for group, own in rows.items()}
    outcomes = run_resumably(
        work,
        sorted(rows, key=lambda group: -sizes[group]),
        GroupStore(sizes, files, notes),
        label="Groups",
        item=lambda group: (group, data.iloc[rows[group]]),
        processes=processes,
        client=client,
        progress=progress,
    )
    outcomes = {group: outcomes[group] for group in rows}
    _note_failures(outcomes, notes)
    return GroupScans(outcomes, fdr, seed, notes)


def check_each(fdr: float = 0.05, processes: int = 1) -> None:
    """Refuse a false discovery rate or a number of processes that is out of range."""
    check_number("fdr", fdr, 0, 1)
    check_whole("processes", processes, 1)


@dataclass(frozen=True)
class _Work:
    """The scan of one group. Its answer is a saved result, so no patient's row comes back."""

    model: Model
    windows: Any
    options: Mapping[str, Any]
    seed: int

    def digest(self) -> str:
        """A digest of all the settings that a group's result depends on."""
        options = {name: value for name, value in self.options.items() if name != "threads"}
        return digest((__version__, self.model, self.windows, options, self.seed))

    def __call__(self, item: tuple[Group, Any]) -> bytes:
        group, rows = item
        options = {**self.options, "seed": group.seed(self.seed), "progress": False}
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore", BayescanWarning)  # They are listed by group, as notes.
            path = Path(folder, "result.zip")
            scan(rows, group.model(self.model), self.windows, **options).save(path)
            return path.read_bytes()


def _check_settings(rows: Any, model: Model, windows: Any, options: Mapping[str, Any]) -> None:
    """Refuse a mistake that every group would share, before any is begun."""
    check_keys(options, list(inspect.signature(scan).parameters)[3:], "scan_each")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayescanWarning)
        make_request(rows, model, windows, **options)


def _plan_replicates(groups: int, fdr: float, options: dict[str, Any], notes: Notes) -> None:
    """Ask for enough replicates, unless the user has chosen their number."""
    fewest = fewest_replicates(groups, fdr)
    if fewest > _REPLICATES:
        options.setdefault("replicates", usual_replicates(groups, fdr))
    if 0 < (replicates := options.get("replicates", _REPLICATES)) < fewest:
        notes.warn(
            f"With {replicates:,} replicates no p-value is below {1 / (replicates + 1):.2g}, so a "
            f"cluster in just one of {groups:,} groups cannot be a discovery, however strong. Use "
            f"at least replicates={fewest}.",
            About.METHOD,
        )


def _note_failures(outcomes: Mapping[Group, Outcome], notes: Notes) -> None:
    failed = {group: outcome.error for group, outcome in outcomes.items() if outcome.error}
    if len(failed) == len(outcomes):
        group, error = next(iter(failed.items()))
        raise InputError(f"No group could be scanned. For {group.title}: {error}")
    if failed:
        text = f"{counted(len(failed), 'group')} could not be scanned: {listing(failed)}."
        notes.warn(text, About.METHOD)
