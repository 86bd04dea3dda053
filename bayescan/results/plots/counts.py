"""Figures of count scans: incidence ratios on the map, and cases over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.colors import SymLogNorm

from bayescan.results.plots import style
from bayescan.results.plots.maps import choropleth, cluster_label, has_map
from bayescan.results.plots.registry import plot
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.headline import leading
from bayescan.results.wording.measures import direction_words
from bayescan.runtime.errors import InputError


def _ratio_map(result: ScanRecord, ax: Any, column: str, label: str) -> Any:
    """Halving and doubling take colours of equal strength."""
    ratios = result.areas[column].to_numpy(float)
    logs = np.abs(np.log(ratios[ratios > 0]))
    reach = float(np.exp(max(np.quantile(logs, 0.98) if len(logs) else 0, 0.05)))
    norm = SymLogNorm(1e-3 / reach, vmin=1 / reach, vmax=reach)  # a log scale that takes zero
    ax = choropleth(result, ax, column, label, cmap=style.DIVERGING, norm=norm)
    ticks = [
        float(f"{tick:.{2 if reach > 1.5 else 3}g}") for tick in reach ** np.linspace(-0.9, 0.9, 5)
    ]
    bar = ax.figure.axes[-1]
    bar.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return ax


@plot(
    "sir",
    lambda result: has_map(result) and "sir" in result.areas.dropna(axis=1, how="all"),
    "areas",
)
def ratio_map(result: ScanRecord, ax: Any) -> Any:
    """Each area's observed over expected cases. Small areas reach the extremes by chance."""
    return _ratio_map(result, ax, "sir", "Standardised incidence ratio")


@plot("smoothed_sir", lambda result: has_map(result) and "smoothed_sir" in result.areas, "areas")
def smoothed_ratio_map(result: ScanRecord, ax: Any) -> Any:
    """Each area's incidence ratio, smoothed by a spatial field."""
    return _ratio_map(result, ax, "smoothed_sir", "Smoothed incidence ratio")


def _has_periods(result: ScanRecord) -> bool:
    return "periods" in result.tables


@plot("clusters", lambda result: _has_periods(result) and not has_map(result))
@plot("timeline", lambda result: _has_periods(result) and has_map(result))
def timeline(result: ScanRecord, ax: Any, cluster: int | None = None) -> Any:
    """Observed and expected cases in a window's areas, with its time shaded."""
    clusters, table = result.clusters, result.tables["periods"]
    number = (len(clusters) and leading(result).name) if cluster is None else cluster
    if number not in range(len(clusters) + 1):
        raise InputError(f"cluster must be from 1 to {len(clusters)}, or 0 for all areas.")
    ax, series = style.axes(ax), table[table["cluster"] == number]
    dated = pd.api.types.is_datetime64_any_dtype(series["start"])

    def edges(starts: Any, last: Any) -> Any:
        if dated:
            return dates.date2num([*starts, last + pd.Timedelta(days=1)])
        return np.array([*starts, last + 1]) - 0.5

    steps = edges(series["start"], series["end"].iloc[-1])
    ax.stairs(series["observed"], steps, baseline=None, color="black", label="Observed")
    ax.stairs(
        series["expected"], steps, baseline=None, color=style.MUTED, ls="--", label="Expected"
    )
    if number:
        found = clusters.loc[number].to_dict()
        found["significant"] = result._significant[number]
        found["finding"] = direction_words(result, found["direction"])
        colour, label = style.DIRECTION_COLOURS[found["direction"]], cluster_label(number, found)
        ax.axvspan(
            *edges([found["start"]], found["end"]), color=colour, alpha=0.2, lw=0, label=label
        )
    locator = dates.AutoDateLocator() if dated else ticker.MaxNLocator(integer=True)
    ax.xaxis.set_major_locator(locator)
    if dated:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    where = f" in the areas of window {number}" if number and has_map(result) else ""
    ax.set(ylabel=f"Cases per period{where}", ylim=(0, None))
    ax.legend(fontsize="small")
    return ax
