"""The one road of every scan: validate, build windows, score, test, prune."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from bayescan.engine.description import Description
from bayescan.engine.protocol import Model, Request, Tested, check_model, describe
from bayescan.engine.pvalues import beyond_reach
from bayescan.engine.requests import make_request
from bayescan.engine.verdict import Verdict, deciding
from bayescan.latent.fitting.summarising import fit_field
from bayescan.latent.model_on_field import ModelOnField
from bayescan.results.fit import Fit
from bayescan.results.records.names import with_names
from bayescan.results.records.provenance import provenance
from bayescan.results.result import ScanResult
from bayescan.runtime.errors import InputError
from bayescan.runtime.parallel import serial_blas
from bayescan.runtime.settings import plain
from bayescan.runtime.version import __version__
from bayescan.windows.base import Windows
from bayescan.windows.cylinders import Cylinders
from bayescan.windows.limits import Limits

_RECORDED = (
    *("windows", "area", "direction", "test", "replicates", "seed", "report", "secondary"),
    *("missing", "missing_codes", "verified", "level", "max_clusters"),
)


def scan(
    data: Any,
    model: Model,
    windows: Any = None,
    *,
    area: str | None = None,
    direction: str | None = None,
    test: str | None = None,
    replicates: int = 999,
    seed: int | None = None,
    level: float = 0.05,
    max_clusters: int | None = None,
    report: Limits | None = None,
    secondary: str | None = None,
    missing: str = "error",
    missing_codes: Mapping[str, Any] | None = None,
    verified: Sequence[str] | str = (),
    threads: int | None = None,
    progress: bool | None = None,
) -> ScanResult:
    """Find the clusters in the data, and test them.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table, which is never changed. Points in a GeoDataFrame with no
        id column are placed in the map's polygons; with no map they are their own locations.
    model
        What scores a window, such as `FrailtyCox("time", "died")`.
    windows
        The candidates, such as `Circles(areas)`. Areas or a GeoDataFrame mean default circles.
    area
        The data's column of area ids. By default it has the name of the map's.
    direction
        "high", "low" or "both"; for survival, high means high hazard. The default is "high" for
        counts and "both" otherwise.
    test
        How p-values are obtained. The default is the model's soundest.
    replicates
        How many data sets to simulate under the null hypothesis; 0 skips the test.
    seed
        Gives the same result for any number of threads. Without it one is drawn and recorded.
    level
        The p-value up to which a cluster counts as significant.
    max_clusters
        The most clusters to report. By default the best ten, and every other significant one.
    report
        `Limits` on the windows that are reported, or `Gini` to let the data choose their size. The
        test still covers all windows.
    secondary
        "disjoint" takes the next best windows that overlap no better cluster. "centres" does the
        same among each centre's best window only, as SaTScan does; there, clusters at
        different times may share areas. "rescan" removes each
        significant cluster's data and scans again. Most classical scans also take SaTScan's rules
        that allow overlap, such as "no-centres-in-other".
    missing
        "error", or "drop" to leave out rows with a missing value and say so in the notes.
    missing_codes
        Each column's codes for an unknown value, such as `{"age": [999], "stage": "Unknown"}`.
    verified
        Columns that you have checked, and that are right although they seem to hold such codes,
        repeated patients or a total among strata.
    threads
        By default all the cores.
    progress
        Whether to show progress. By default it is shown in a terminal or a notebook.

    Returns
    -------
    ScanResult
        The clusters, best first, with their p-values; each area's estimates; and any verdict.

    Examples
    --------
    >>> import bayescan as bs
    >>> model = bs.Poisson("deaths", population="births", strata="period")
    >>> result = bs.scan(bs.datasets.sids(), model, bs.datasets.north_carolina(), seed=1)
    >>> bool(result.clusters["p_value"][1] <= 0.05)
    True

    References
    ----------
    Kulldorff M (1997). A spatial scan statistic. Communications in Statistics: Theory and Methods
    26:1481-1496.
    """
    data, request = make_request(
        data,
        model,
        windows,
        area=area,
        direction=direction,
        test=test,
        replicates=replicates,
        seed=seed,
        level=level,
        max_clusters=max_clusters,
        report=report,
        secondary=secondary,
        missing=missing,
        missing_codes=missing_codes,
        verified=verified,
        threads=threads,
        progress=progress,
    )
    with serial_blas():
        (tested, verdict), findings = model.prepare(data, request)._run(request)
    clusters = _cluster_table(tested, findings.clusters)
    clusters = _with_further_p_values(clusters, tested, verdict, request)
    recorded = {name: getattr(request, name) for name in _RECORDED}
    settings = {"version": __version__, "model": model, **recorded}
    settings["adjustment"] = findings.adjustment
    settings, shapes = plain(settings), type(request.windows or Windows())
    description = describe(type(model), shapes, settings, clusters.columns)
    sources = provenance(data, request.areas, getattr(model, "engine", None))
    areas = _with_verdicts(findings.areas, clusters, level)
    clusters, areas = with_names(clusters, areas, getattr(request.areas, "names", None))
    if isinstance(fitted := findings.fit, Fit):
        fitted = _described(fitted, request, description, sources)
    return ScanResult(
        clusters=clusters,
        areas=areas,
        null=tested[0].null if tested else np.empty(0),
        settings=settings,
        notes=request.notes,
        totals=plain(findings.totals),
        tables={**findings.tables, **(tested[0].tables if tested else {})},
        fit=fitted,
        description=description,
        verdict=verdict,
        provenance=sources,
    )


def fit(
    data: Any,
    model: Model,
    areas: Any = None,
    *,
    area: str | None = None,
    seed: int | None = None,
    missing: str = "error",
    missing_codes: Mapping[str, Any] | None = None,
    verified: Sequence[str] | str = (),
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model with no cluster and no scan. The arguments are those of `scan`.

    With `frailty="none"` there need be no map.

    Returns
    -------
    Fit
        The posterior of the coefficients, the frailties and their hyperparameters.

    Examples
    --------
    >>> import bayescan as bs
    >>> model = bs.FrailtyCox("time", "event", "age", frailty="bym2")
    >>> fit = bs.fit(bs.datasets.georgia_registry(), model, bs.datasets.georgia())
    >>> fit.hyperparameters.index.tolist()
    ['sigma2', 'mixing']

    References
    ----------
    Rue H, Martino S, Chopin N (2009). Approximate Bayesian inference for latent Gaussian models by
    using integrated nested Laplace approximations. Journal of the Royal Statistical Society B
    71:319-392.
    """
    check_model(model)
    if not isinstance(model, ModelOnField):
        raise InputError(f"{type(model).__name__} has nothing to fit without a scan. Use scan().")
    data, request = make_request(
        data,
        model,
        areas,
        area=area,
        seed=seed,
        missing=missing,
        missing_codes=missing_codes,
        verified=verified,
        threads=threads,
        progress=progress,
        map_optional=not model._needs_map,
    )
    with serial_blas():
        fitted = fit_field(model._compose(data, request))
    ratio = [effect.column] if (effect := model._effect_of(plain(model))) else []
    description = describe(type(model), Windows, {"model": plain(model), "windows": None}, ratio)
    sources = provenance(data, request.areas, getattr(model, "engine", None))
    return _described(fitted, request, description, sources)


def _described(
    fitted: Fit, request: Request, description: Description, sources: Mapping[str, Any]
) -> Fit:
    """Give a fit what its own figures and report need: its words, its inputs and its map."""
    values = {"description": asdict(description), "provenance": sources, "version": __version__}
    values["notes"] = list(request.notes)
    if (areas := request.areas) is None:
        return fitted._with({}, values)
    names = {} if areas.names is None else {"name": areas.names}
    return fitted._with(
        {"map": gpd.GeoDataFrame(names, areas.ids, geometry=areas.geometry)}, values
    )


def _cluster_table(tested: Sequence[Tested], own: pd.DataFrame) -> pd.DataFrame:
    clusters = [found.cluster for found in tested]
    common = pd.DataFrame(
        {
            "areas": pd.Series([cluster.areas for cluster in clusters], dtype=object),
            "n_areas": np.array([len(cluster.areas) for cluster in clusters], dtype=np.int64),
            "centre": pd.Series([cluster.centre for cluster in clusters], dtype=object),
            "radius": np.array([cluster.radius for cluster in clusters], dtype=float),
            "direction": pd.Series([cluster.direction for cluster in clusters], dtype=object),
            "statistic": np.array([cluster.statistic for cluster in clusters], dtype=float),
            "p_value": np.array([found.p_value for found in tested], dtype=float),
        }
    )
    shapes = pd.DataFrame([dict(cluster.shape) for cluster in clusters])
    table = pd.concat([common, own.reset_index(drop=True), shapes], axis=1)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="cluster"))


def _with_further_p_values(
    clusters: pd.DataFrame, tested: Sequence[Tested], verdict: Verdict | None, request: Request
) -> pd.DataFrame:
    """The table with the verdict's p-values, and estimates of any beyond the replicates' reach."""
    further: dict[str, Any] = {}
    if request.test != "gumbel" and any(len(one.null) for one in tested):
        further["p_gumbel"] = [
            beyond_reach(one.null, one.cluster.statistic, one.p_value) for one in tested
        ]
    if verdict is not None and verdict.p_scatter is not None:
        further["p_scatter"] = verdict.p_scatter
    if verdict is not None:
        further["p_smooth"] = verdict.p_smooth
    table, after = clusters.copy(), clusters.columns.get_loc("p_value")
    for step, (name, values) in enumerate(further.items(), 1):
        table.insert(after + step, name, np.array(values, float))
    if isinstance(request.windows, Cylinders) and request.windows.prospective:
        table["recurrence_interval"] = 1 / table["p_value"]
        if "p_gumbel" in table:
            table["recurrence_interval_gumbel"] = 1 / table["p_gumbel"]
    return table


def _with_verdicts(areas: pd.DataFrame, clusters: pd.DataFrame, level: float) -> pd.DataFrame:
    """The column `cluster` also numbers windows that are not significant, so say which are."""
    if "cluster" not in areas:
        return areas
    marked, significant = areas.copy(), clusters["areas"][deciding(clusters) <= level]
    for rank, members in significant[::-1].items():  # Where windows overlap, these come first.
        marked.loc[areas.index.isin(members), "cluster"] = rank
    inside = marked["cluster"].isin(significant.index).to_numpy(bool)
    marked.insert(areas.columns.get_loc("cluster") + 1, "significant", inside)
    return marked
