"""Figures of a regression on the distances between cases."""

from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from bayescan.results.plots import maps, style
from bayescan.results.plots.registry import plot
from bayescan.results.records.scan_record import ScanRecord

_HIGH = style.DIRECTION_COLOURS["high"]
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}


def _has_trajectory(result: ScanRecord) -> bool:
    return "trajectory" in result.tables and "envelopes" in result.tables


def _base(result: ScanRecord, ax: Any) -> tuple[Any, Any, dict[str, Any]]:
    """Draw the region and the cases. Returns the axes, the cases and the projected tables."""
    cases = maps.projected(result.areas)
    layers = {
        name: table if cases.crs is None else table.to_crs(cases.crs)
        for name, table in result.tables.items()
        if name in ("region", "envelopes", "stability")
    }
    ax = maps.map_axes(ax, layers["region"])
    layers["region"].plot(ax=ax, color=style.BACKGROUND, edgecolor=style.BORDER, aspect=1)
    size = np.clip(1500 / len(cases), 1, 12)
    ax.scatter(cases.geometry.x, cases.geometry.y, size, "black", linewidths=0, zorder=3)
    return ax, cases, layers


@plot("clusters", _has_trajectory)
def envelopes(result: ScanRecord, ax: Any) -> Any:
    """The cases, and the envelopes of significant windows; or else the best one, dashed."""
    ax, _, layers = _base(result, ax)
    legend, halo = [], [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for rank, cluster in maps.shown_clusters(result).iterrows():
        solid, shape = cluster["significant"], layers["envelopes"].loc[[rank]]
        look: dict[str, Any] = {
            "facecolor": to_rgba(_HIGH, 0.6 if solid else 0.15),
            "edgecolor": _HIGH,
            "linestyle": "-" if solid else "--",
        }
        legend.append(Patch(label=maps.cluster_label(rank, cluster), **look))
        if not shape.is_empty.all():
            shape.plot(ax=ax, aspect=1, **look)
            corners = shapely.get_coordinates(shape.geometry)
            top = corners[corners[:, 1].argmax()]
            ax.text(*top, rank, ha="center", va="bottom", weight="bold", path_effects=halo)
    if legend:
        ax.legend(handles=legend, ncols=2, fontsize="small", **_BELOW)
    ax.set_title(f"{result.settings['model']['type']} scan" + ("" if legend else ": no cluster"))
    return ax


@plot("trajectory", _has_trajectory)
def trajectory(result: ScanRecord, ax: Any) -> Any:
    """The path from each case to the nearest that it has not yet visited."""
    ax, cases, _ = _base(result, ax)
    path = shapely.get_coordinates(cases.sort_values("order").geometry)
    short = result.tables["trajectory"]["candidate"].to_numpy()
    ax.plot(*path.T, color=style.MUTED, linewidth=0.7)
    pieces = np.stack([path[:-1], path[1:], np.full_like(path[1:], np.nan)], axis=1)[short]
    ax.plot(*pieces.reshape(-1, 2).T, color=_HIGH, linewidth=1.3, label="Candidate segments")
    ax.plot(*path[0], "s", color=style.SERIES_COLOURS[0], zorder=4, label="Start")
    ax.legend(ncols=2, fontsize="small", **_BELOW)
    return ax


@plot("steps", _has_trajectory)
def steps(result: ScanRecord, ax: Any) -> Any:
    """Each step over its expected length, and the means that were fitted between the breaks."""
    ax, table = style.axes(ax), result.tables["trajectory"]
    shown, number = maps.shown_clusters(result), result.areas["cluster"].loc[table["case"]]
    inside = number.isin(shown.index[shown["significant"]]).to_numpy(bool)
    ax.axhline(1, color=style.BORDER, linestyle=":")
    ax.plot(table["weighted"][~inside], ".", color=style.MUTED)
    if inside.any():
        ax.plot(table["weighted"][inside], ".", color=_HIGH, label="In a significant cluster")
    edges = np.arange(len(table) + 1) + 0.5
    ax.stairs(table["fitted"], edges, baseline=None, color="black", linewidth=1.5, label="Fitted")
    ax.set(xlabel="Step of the trajectory", ylabel="Distance / expected distance", ylim=(0, None))
    ax.legend(fontsize="small")
    return ax


@plot("stability", lambda result: _has_trajectory(result) and "stability" in result.tables)
def stability(result: ScanRecord, ax: Any) -> Any:
    """How often each place is in an envelope, as the starting case changes. This is not a test."""
    ax, _, layers = _base(result, ax)
    label = f"Share of {result.totals['starts']:,} starts with the place in an envelope"
    layers["stability"].plot(
        "stability",
        ax=ax,
        cmap="Oranges",
        vmin=0,
        vmax=1,
        aspect=1,
        antialiased=False,
        legend=True,
        legend_kwds={"label": label, "shrink": 0.7},
    )
    layers["region"].boundary.plot(ax=ax, color=style.BORDER, linewidth=1, aspect=1)
    return ax
