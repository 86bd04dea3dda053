"""Clusters in a sequence, an image or a volume, and among event times or points."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch, Rectangle

from bayescan.results.plots import style
from bayescan.results.plots.maps import cluster_label, shown_clusters
from bayescan.results.plots.registry import plot
from bayescan.results.records.scan_record import ScanRecord

_NAMED = 8
_COLOUR = style.DIRECTION_COLOURS["high"]


@plot("clusters", lambda result: "view 1" in result.tables)
def lattice_clusters(result: ScanRecord, ax: Any) -> Any:
    """The window sums or the events, and the significant windows or else the best one."""
    tables, clusters = result.tables, shown_clusters(result)
    views = [table for name, table in tables.items() if name.startswith("view ")]
    on_cells = "cells" in result.totals
    if len(views) == 3:
        axes = list(style.panels(ax, 1, 3, (3.8, 3.8)).flat)
    else:
        axes = [style.axes(ax, (7.0, 3.8 if views[0].shape[1] == 2 else 6.0))]
    for panel, view in zip(axes, views, strict=True):
        if view.shape[1] == 2:
            _profile(panel, view, clusters, on_cells)
            continue
        image = _image(panel, view, clusters, tables.get("window"), on_cells)
        image.set_clim(min(v.iloc[:, 2].min() for v in views), view.iloc[:, 2].max())
        if panel is axes[-1]:
            label = view.columns[2] + (", largest in line of sight" if len(views) == 3 else "")
            panel.figure.colorbar(image, ax=axes, label=label, shrink=0.7)
    handles = [
        Patch(fill=False, edgecolor=_COLOUR, linestyle=_line(row), label=cluster_label(rank, row))
        for rank, row in clusters.head(_NAMED).iterrows()
    ]
    if handles:
        axes[len(axes) // 2].legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1.02),
            ncols=2,
            fontsize="small",
            frameon=False,
        )
    return axes[0] if len(axes) == 1 else np.array(axes)


def _line(cluster: pd.Series) -> Any:
    return "-" if cluster["significant"] else "--"


def _ends(cluster: pd.Series, axis: str, on_cells: bool) -> tuple[Any, Any]:
    start, stop = cluster[f"{axis}_from"], cluster[f"{axis}_to"]
    return (start - 0.5, stop + 0.5) if on_cells else (start, stop)


def _number(ax: Any, rank: int, where: tuple[Any, Any], **options: Any) -> None:
    if rank <= _NAMED:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
        ax.annotate(
            str(rank),
            where,
            (4, -9),
            textcoords="offset points",
            color=_COLOUR,
            bbox=box,
            **options,
        )


def _profile(ax: Any, view: pd.DataFrame, clusters: pd.DataFrame, on_cells: bool) -> None:
    axis, label = view.columns
    ax.plot(view[axis], view[label], drawstyle="steps-mid", color=style.MUTED, linewidth=0.8)
    for rank, cluster in clusters.iterrows():
        start, stop = _ends(cluster, axis, on_cells)
        ax.axvspan(start, stop, facecolor=(_COLOUR, 0.2), edgecolor=_COLOUR, ls=_line(cluster))
        _number(ax, rank, (stop, 1), xycoords=("data", "axes fraction"))
    ax.set(xlabel=axis, ylabel=label)


def _image(ax: Any, view: pd.DataFrame, clusters: pd.DataFrame, window: Any, on_cells: bool) -> Any:
    down, across, label = view.columns
    grid = view.pivot(index=down, columns=across, values=label)
    image = ax.pcolormesh(_edges(grid.columns), _edges(grid.index), grid, cmap="Greys")
    for rank, cluster in clusters.iterrows():
        (west, east), (start, stop) = (_ends(cluster, axis, on_cells) for axis in (across, down))
        if window is None:
            frame = Rectangle((west, start), east - west, stop - start, fill=False, lw=1.5)
            ax.add_patch(frame).set(edgecolor=_COLOUR, linestyle=_line(cluster))
        else:
            inside = np.pad(pd.crosstab(window[down], window[across]).pipe(_filled) > 0, 1)
            y, x = (np.arange(4 * size) / 4 - 0.875 for size in inside.shape)
            fine = np.kron(inside, np.ones((4, 4)))
            ax.contour(west + x, start + y, fine, [0.5], colors=_COLOUR, linestyles=_line(cluster))
        _number(ax, rank, (east, start if on_cells else stop))
    ax.set(xlabel=across, ylabel=down)
    if on_cells:
        ax.invert_yaxis()
    if all(pd.api.types.is_numeric_dtype(view[axis]) for axis in (down, across)):
        sides = np.abs([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
        ax.set_aspect("equal" if sides.max() < 4 * sides.min() else "auto")
    return image


def _filled(counts: pd.DataFrame) -> pd.DataFrame:
    rows, columns = range(counts.index.max() + 1), range(counts.columns.max() + 1)
    return counts.reindex(index=rows, columns=columns, fill_value=0)


def _edges(middles: pd.Index) -> Any:
    half = (middles[1] - middles[0]) / 2 if len(middles) > 1 else 0.5
    return [*(middles - half), middles[-1] + half]
