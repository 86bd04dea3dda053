"""Figures of the values and curves inside and outside a cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from bayescan.results.plots import style
from bayescan.results.plots.maps import cluster_label
from bayescan.results.plots.registry import plot
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.text import cell
from bayescan.runtime.errors import InputError, check_choice, check_whole

_MEASURES = ("median", "mean")


def _has(table: str) -> Callable[[ScanRecord], bool]:
    """A test of whether a result has clusters, and a table that describes them."""
    return lambda result: not result.clusters.empty and len(result.tables.get(table, ())) > 0


def _chosen(
    result: ScanRecord, table: str, rank: int, measure: str
) -> tuple[pd.Series, pd.DataFrame, dict[str, dict[str, str]]]:
    """A cluster's row, its part of a table, and how to draw each group."""
    clusters, rows = result.clusters, result.tables[table]
    check_choice("measure", measure, _MEASURES)
    check_whole("cluster", rank, 1)
    if rank > len(clusters):
        raise InputError(f"cluster must be between 1 and {len(clusters)}, not {rank}.")
    cluster = clusters.assign(significant=result._significant).loc[rank]
    pens = {
        "inside": {"color": style.DIRECTION_COLOURS[cluster["direction"]]},
        "outside": {"color": style.MUTED},
        "overall": {"color": "black", "linestyle": ":"},
    }
    return cluster, rows[rows["cluster"] == rank], pens


def _panels(ax: Any, rows: pd.DataFrame, size: tuple[float, float]) -> dict[str, Any]:
    """One labelled panel for each variable."""
    names = rows["variable"].unique()
    if len(names) == 1:
        panels = [style.axes(ax)]
    else:
        panels = list(style.panels(ax, -(-len(names) // 2), 2, size).flat)
    for spare in panels[len(names) :]:
        spare.set_axis_off()
    for name, panel in zip(names, panels, strict=False):
        panel.set_ylabel(name)
    return dict(zip(names, panels, strict=False))


def _finish(panels: dict[str, Any], cluster: pd.Series, handles: Any = None) -> Any:
    first, *others = panels.values()
    first.set_title(f"Window {cluster_label(cluster.name, cluster)}", loc="left")
    if handles is not False:
        low, high = first.get_ylim()
        first.set_ylim(low, high + 0.25 * (high - low))  # room for the legend
        first.legend(handles=handles, fontsize="small", loc="upper center", ncols=2, frameon=False)
    return np.array([first, *others]) if others else first


def _abscissae(times: Any) -> Any:
    times = pd.Index(times)
    if isinstance(times, pd.DatetimeIndex):
        return dates.date2num(times)
    return np.asarray(times / pd.Timedelta(days=1) if times.dtype.kind == "m" else times, float)


def _time_axis(panel: Any, peak: Any) -> None:
    panel.axvline(_abscissae([peak])[0], color="black", linewidth=0.7, ls="--", label="peak")
    if isinstance(peak, pd.Timestamp):
        panel.xaxis.set_major_locator(ticks := dates.AutoDateLocator(minticks=3, maxticks=7))
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    else:
        panel.set_xlabel("Days" if isinstance(peak, pd.Timedelta) else "Time")


@plot("curves", _has("curves"))
def curves(result: ScanRecord, ax: Any, cluster: int = 1, measure: str = "median") -> Any:
    """Every area's curve, with those of one window in colour."""
    found, profiles, pens = _chosen(result, "profiles", cluster, measure)
    table, panels = result.tables["curves"], _panels(ax, profiles, (4.4, 2.8))
    for name, panel in panels.items():
        overall = profiles[(profiles["variable"] == name) & (profiles["group"] == "overall")]
        rows, times = table[table["variable"] == name], _abscissae(overall["time"])
        heights = rows["mean"].to_numpy().reshape(-1, len(times))
        lines = np.stack(np.broadcast_arrays(times, heights), axis=-1)
        inside = rows["area"].iloc[:: len(times)].isin(found["areas"]).to_numpy()
        panel.add_collection(LineCollection(list(lines[~inside]), color=style.BORDER, lw=0.4))
        panel.add_collection(
            LineCollection(list(lines[inside]), lw=0.8, color=pens["inside"]["color"])
        )
        panel.plot(times, overall[measure], **pens["overall"])
        _time_axis(panel, found["peak_time"])
    legend = [
        Line2D([], [], color=pens["inside"]["color"], label="inside"),
        Line2D([], [], color=style.BORDER, label="outside"),
        Line2D([], [], color="black", linestyle=":", label=f"overall {measure}"),
        Line2D([], [], color="black", linestyle="--", linewidth=0.7, label="peak"),
    ]
    return _finish(panels, found, legend)


@plot("profile", _has("profiles"))
def curve_profile(result: ScanRecord, ax: Any, cluster: int = 1, measure: str = "median") -> Any:
    """The typical curve inside and outside one cluster, with bands between the quartiles."""
    found, profiles, pens = _chosen(result, "profiles", cluster, measure)
    panels = _panels(ax, profiles, (4.4, 2.8))
    for (name, group), rows in profiles.groupby(["variable", "group"], sort=False):
        panel, times = panels[name], _abscissae(rows["time"])
        panel.plot(times, rows[measure], label=f"{measure} {group}", **pens[group])
        if group != "overall":
            panel.fill_between(times, rows["q25"], rows["q75"], alpha=0.2, lw=0, **pens[group])
    for panel in panels.values():
        _time_axis(panel, found["peak_time"])
    return _finish(panels, found)


@plot("profile", _has("summary"))
def value_profile(result: ScanRecord, ax: Any, cluster: int = 1, measure: str = "median") -> Any:
    """The typical value inside and outside one cluster, with bars between the quartiles."""
    found, summary, pens = _chosen(result, "summary", cluster, measure)
    panels = _panels(ax, summary, (3.4, 2.4))
    for row in summary.itertuples():
        panel, colour = panels[row.variable], pens[row.group]["color"]
        panel.vlines([row.group], row.q25, row.q75, color=colour, linewidth=9, alpha=0.3)
        panel.plot([row.group], [getattr(row, measure)], "o", color=colour)
        panel.margins(x=0.25, y=0.1)
    return _finish(panels, found, False)


@plot("spider", lambda result: _has("summary")(result) and result.totals["variables"] >= 3)
def spider(result: ScanRecord, ax: Any, cluster: int = 1, measure: str = "median") -> Any:
    """Typical values inside and outside one cluster. Each spoke spans its variable's range."""
    found, summary, pens = _chosen(result, "summary", cluster, measure)
    ax, names = style.axes(ax, (6.0, 5.0)), summary["variable"].unique()
    typical = summary[measure].to_numpy().reshape(len(pens), len(names))
    known = np.vstack([result.areas[[f"mean_{name}" for name in names]], typical])
    low, high = np.nanmin(known, axis=0), np.nanmax(known, axis=0)
    angles = 2 * np.pi * np.arange(len(names)) / len(names)
    spokes, closed = np.array([np.sin(angles), np.cos(angles)]), [*range(len(names)), 0]
    for ring in (0.25, 0.5, 0.75, 1):
        ax.plot(*ring * spokes[:, closed], color=style.BORDER, linewidth=0.4)
    for name, (x, y), least, most in zip(names, spokes.T, low, high, strict=True):
        ax.plot([0, x], [0, y], color=style.BORDER, linewidth=0.4)
        label = f"{name}\n{cell(least)} to {cell(most)}"
        ax.text(1.35 * x, 1.15 * y, label, ha="center", va="center", fontsize="small")
    for (group, pen), values in zip(pens.items(), typical, strict=True):
        reach = (values - low) / np.where(high > low, high - low, 1)
        ax.plot(*(reach * spokes)[:, closed], label=f"{measure} {group}", **pen)
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.3, 1.3), aspect=1)
    ax.set_axis_off()
    return _finish({"spider": ax}, found)
