"""How often a scan raises an alarm, and how well it finds a planted cluster."""

import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Model, Prepared, Request
from bayescan.engine.replicates import Purpose, stream
from bayescan.engine.requests import make_request
from bayescan.geography.ids import match
from bayescan.results.wording.text import Section, as_html, as_text
from bayescan.runtime.errors import (
    BayescanWarning,
    InputError,
    check_keys,
    check_number,
    check_whole,
)
from bayescan.runtime.parallel import in_order, serial_blas
from bayescan.runtime.settings import plain
from bayescan.simulate.runner import Rows, repeat, stored_design
from bayescan.windows.nested import WindowSet

_OPTIONS = (
    *("area", "direction", "test", "replicates", "report", "secondary", "missing", "threads"),
    *("max_clusters", "missing_codes", "verified"),
)
_VERDICTS = ("cluster", "region", "variation", "none")
_RATES = ("tpr", "fpr", "ppv")


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The outcome of a simulation study.

    Attributes
    ----------
    runs
        One row per data set and analysis: the best cluster's `p_value`, `statistic` and `n_areas`,
        and against the planted cluster its `tpr`, `fpr` and `ppv`.
    level, seed
        The significance level, and the seed that repeats the study.
    """

    runs: pd.DataFrame
    level: float
    seed: int

    @property
    def summary(self) -> pd.DataFrame:
        """A table of each analysis's rates, with their 95% intervals.

        `rejected` is the share of data sets with a significant cluster: the test's size if none
        was planted, and its power otherwise. The other rates are means over those data sets.
        """
        from scipy import stats

        rows = {}
        for name, runs in self.runs.groupby("analysis", sort=False):
            alarms = runs[runs["p_value"] <= self.level]
            exact = stats.binomtest(len(alarms), len(runs)).proportion_ci()
            row = {"datasets": len(runs), "rejected": len(alarms) / len(runs)}
            row |= {"rejected_lower": exact.low, "rejected_upper": exact.high}
            for rate in (rate for rate in _RATES if rate in runs):
                mean, error = alarms[rate].mean(), alarms[rate].sem()
                lower, upper = np.clip(
                    mean + error * stats.t.ppf([0.025, 0.975], len(alarms) - 1), 0, 1
                )
                row |= {rate: mean, f"{rate}_lower": lower, f"{rate}_upper": upper}
            if "verdict" in runs and runs["verdict"].notna().any():
                row |= {one: (runs["verdict"] == one).mean() for one in _VERDICTS}
            rows[name] = row
        return pd.DataFrame.from_dict(rows, "index").rename_axis("analysis")

    def _sections(self) -> list[Section]:
        return [(f"Study at the {100 * self.level:g}% level, seed {self.seed}", [self.summary])]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def study(
    generate: Callable[..., Any],
    model: Model | Mapping[str, Model | tuple[Model, Mapping[str, Any]]],
    windows: Any = None,
    *,
    cluster: Iterable[Any] = (),
    datasets: int = 100,
    level: float = 0.05,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    processes: int = 1,
    client: Any = None,
    progress: bool | None = None,
    verdicts: bool = False,
    **options: Any,
) -> Study:
    """Scan many simulated data sets. The result does not depend on where they are run.

    Parameters
    ----------
    generate
        Called as generate(seed=rng) for each data set, such as
        `functools.partial(registry, areas, 20, cluster=ids, effect=0.5)`.
    model
        A model, or several by name, each alone or paired with options of its own. All see the
        same data sets.
    windows
        As for `scan`.
    cluster
        The ids of the planted cluster. Rates count what the model's windows count: patients,
        people or observations.
    store
        A file that keeps each finished data set. Calling again with it resumes the study, or
        extends it to more data sets.
    processes, client
        How many local processes to use, or a Dask client to use instead.
    verdicts
        Also keep the best cluster's `p_scatter`, `p_smooth` and `verdict`, where there are such.
    options
        Further arguments of `scan`, such as `replicates` or `test`. `max_clusters` is 1 unless it
        is given, which saves testing the others.
    """
    if not callable(generate):
        raise InputError("generate must be a function that takes seed= and returns a data set.")
    check_whole("datasets", datasets, 1)
    check_whole("processes", processes, 1)
    check_number("level", level, 0, 1)
    path = None if store is None else Path(store)
    if seed is None:
        seed = int((stored_design(path) or {}).get("seed", secrets.randbits(32)))
    check_whole("seed", seed)
    analyses = {}
    for name, one in (
        model if isinstance(model, Mapping) else {type(model).__name__: model}
    ).items():
        one, own = one if isinstance(one, tuple) else (one, {})
        check_keys(options | dict(own), _OPTIONS, "a study's scans")
        analyses[name] = one, {"threads": 1, **options, **own, "progress": False}
    work = _Work(generate, analyses, windows, tuple(cluster), seed, level if verdicts else None)
    runs = repeat(work, datasets, work.design(), path, processes, client, progress)
    return Study(pd.DataFrame(runs), level, seed)


@dataclass(frozen=True)
class _Work:
    generate: Callable[..., Any]
    analyses: dict[str, tuple[Model, dict[str, Any]]]
    windows: Any
    cluster: tuple[Any, ...]
    seed: int
    verdict_level: float | None

    def design(self) -> dict[str, Any]:
        """Check the settings on the first data set, and return all that the results depend on."""
        data, settings = self.generate(seed=stream(self.seed, Purpose.STUDY, 0)), {}
        for name, (model, options) in self.analyses.items():
            request = make_request(data, model, self.windows, **options)[1]
            if request.replicates == 0:
                raise InputError("A study counts significant clusters, so it needs replicates.")
            counted = {key: value for key, value in options.items() if key != "threads"}
            settings[name] = [model, request.windows, counted]
        table = data if isinstance(data, pd.DataFrame) else pd.DataFrame(np.ravel(data))
        # Sums stand for the generator. They are rounded, as its last digits vary by machine.
        sums = [f"{total:.9g}" for total in table.select_dtypes(["number", "bool"]).abs().sum()]
        design = {"seed": self.seed, "model": settings, "cluster": self.cluster}
        if self.verdict_level is not None:
            design["verdicts"] = self.verdict_level
        return dict(plain(design | {"generator": [len(table), *sums]}))

    def __call__(self, number: int) -> Rows:
        """Analyse one data set. Off the main thread, its many short steps need no hand-over.

        The first stays on this thread, so that its warnings point at the user's line.
        """
        (rows,) = in_order(self._analysed, [number], min(number, 1))
        return rows

    def _analysed(self, number: int) -> Rows:
        rng = stream(self.seed, Purpose.STUDY, number)
        data, seed, rows = self.generate(seed=rng), int(rng.integers(2**63)), []
        with warnings.catch_warnings(), serial_blas():
            if number:  # the first data set has warned of whatever they all share
                warnings.simplefilter("ignore", BayescanWarning)
            for name, (model, options) in self.analyses.items():
                best = {"max_clusters": 1, **options, "level": self.verdict_level or 0.05}
                ready, request = make_request(data, model, self.windows, seed=seed, **best)
                search, verdict = model.prepare(ready, request), self.verdict_level is not None
                rows.append({"analysis": name, **outcome(search, request, self.cluster, verdict)})
        return rows


def outcome(
    search: Prepared, request: Request, planted: tuple[Any, ...], with_verdict: bool = False
) -> dict[str, Any]:
    """Test the best cluster, and measure it against the planted one."""
    tested, verdict = search._test(request, with_verdict)
    best = next(iter(tested), None)
    found = () if best is None else best.cluster.areas
    row: dict[str, Any] = {
        "p_value": 1.0 if best is None else float(best.p_value),
        "statistic": 0.0 if best is None else float(best.cluster.statistic),
        "n_areas": len(found),
    }
    if verdict is not None:
        row |= {"p_smooth": min(verdict.p_smooth, default=1.0), "verdict": verdict.name}
        if verdict.p_scatter is not None:
            row["p_scatter"] = min(verdict.p_scatter, default=1.0)
    if not planted:
        return row
    windows = getattr(search, "windows", None)
    if isinstance(windows, WindowSet):
        sizes = dict(enumerate(windows.sizes.tolist()))
        truth, claimed = (
            set(match(ids, windows.sites.ids, "the cluster")) for ids in (planted, found)
        )
        outside = sum(size for site, size in sizes.items() if site not in truth)
    else:
        truth, claimed = set(planted), set(found)
        sizes, outside = dict.fromkeys(truth | claimed, 1.0), np.nan

    def size_of(sites: set[Any]) -> float:
        return float(sum(sizes[site] for site in sites))

    def share(part: set[Any], whole: float) -> float:
        return size_of(part) / whole if whole else np.nan

    hit = truth & claimed
    rates = (
        share(hit, size_of(truth)),
        share(claimed - truth, outside),
        share(hit, size_of(claimed)),
    )
    return row | dict(zip(_RATES, rates, strict=True))
