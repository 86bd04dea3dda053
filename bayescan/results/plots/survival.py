"""Survival curves and posteriors."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from bayescan.results.plots import style
from bayescan.results.plots.registry import plot
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.labels import term
from bayescan.results.wording.measures import outcome_of
from bayescan.results.wording.summary import cluster_titles
from bayescan.results.wording.times import time_label
from bayescan.runtime.errors import InputError


@plot("survival", lambda result: len(result.tables.get("survival", ())) > 0)
def survival_curves(result: ScanRecord, ax: Any, cluster: int | None = None) -> Any:
    """Curves inside a window and elsewhere, with 95% bands. The search overstates the contrast."""
    table = result.tables["survival"]
    cluster = int(table["cluster"].iloc[0]) if cluster is None else cluster
    if cluster not in result.clusters.index:
        raise InputError(f"cluster must be from 1 to {len(result.clusters)}, not {cluster!r}.")
    curves, ax = table[table["cluster"] == cluster], style.axes(ax, (6.5, 4.8))
    if curves.empty:
        raise InputError(f"The curves of cluster {cluster} are suppressed.")
    colour = style.DIRECTION_COLOURS[result.clusters.loc[cluster, "direction"]]
    sides = {
        "inside": (cluster_titles(result)[cluster], colour),
        "outside": ("Elsewhere", style.MUTED),
    }
    marker = "." if "min_count" in result.settings else ""
    for (side, (label, colour)), line in zip(sides.items(), ("-", "--"), strict=True):
        ax.plot(curves["time"], curves[side], ls=line, marker=marker, color=colour, label=label)
        if f"{side}_lower" in curves:
            band = curves[f"{side}_lower"], curves[f"{side}_upper"]
            ax.fill_between(curves["time"], *band, color=colour, alpha=0.18, lw=0)
    outcome, top = outcome_of(result), curves[["inside", "outside"]].max(axis=None)
    label = f"Adjusted {outcome.curve}" if outcome.adjusted else outcome.curve.capitalize()
    ax.set(xlabel=time_label(result), ylabel=label)
    ax.set_ylim(0, None if outcome.rises else 1.02 * max(1, top))  # net survival can pass 1
    ax.legend(frameon=False)
    if "at_risk_inside" in curves:
        _at_risk(ax, _at_round_times(curves), sides)
    return ax


def _at_round_times(curves: pd.DataFrame) -> pd.DataFrame:
    """A few of a curve's rows, which are at round times if it has such."""
    times = curves["time"].to_numpy()
    ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, times[-1])
    rows = curves[np.isclose(times[:, None], ticks, atol=0).any(axis=1)]
    return rows if len(rows) > 2 else curves.iloc[:: max((len(curves) - 1) // 5, 1)]


def _at_risk(ax: Any, rows: pd.DataFrame, sides: dict[str, tuple[str, str]]) -> None:
    """The numbers at risk, under the axis."""
    ax.set_xticks(rows["time"])
    look = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False}
    ax.annotate("At risk", (0, 0), (-14, -40), "axes fraction", ha="right", weight="bold", **look)
    for drop, (side, (_, colour)) in zip((-53, -66), sides.items(), strict=True):
        look["color"] = colour
        ax.annotate(side.capitalize(), (0, 0), (-14, drop), "axes fraction", ha="right", **look)
        for time, count in zip(rows["time"], rows[f"at_risk_{side}"], strict=True):
            ax.annotate(
                f"{count:,.0f}",
                (time, 0),
                (0, drop),
                ("data", "axes fraction"),
                ha="center",
                **look,
            )


def predictive(table: pd.DataFrame, source: str, ax: Any) -> Any:
    """Draw each group's observed survival over the band of its simulated curves."""
    ax = style.axes(ax)
    if (table["group"] != "all").any():
        table = table[table["group"] != "all"]
    colours = itertools.cycle(style.SERIES_COLOURS)
    for (group, rows), colour in zip(table.groupby("group", sort=False), colours, strict=False):
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.25, lw=0)
        ax.plot(rows["time"], rows["observed"], color=colour, label=group)
    ax.set(xlabel="Time", ylabel="Survival", ylim=(0, 1.02))
    ax.set_title(f"Observed survival, and 95% of {source} predictions")
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return ax


@plot(
    "posteriors",
    lambda result: result.fit is not None and len(result.fit.hyperparameters) > 0,
    "checks",
)
def posteriors(result: ScanRecord, ax: Any) -> Any:
    """The posteriors of the field's hyperparameters, and of any window that was kept."""
    assert result.fit is not None
    summaries, draws = result.fit.hyperparameters, result.fit._draws.groups["posterior"]
    grid = style.panels(ax, 1, len(summaries))
    for panel, (name, row) in zip(grid.flat, summaries.iterrows(), strict=True):
        values = draws[name].ravel()
        low, high = np.quantile(values, [0.001, 0.995])
        span = (0 if 0 <= low < high / 10 else low, high)
        panel.hist(values, bins=30, range=span, density=True, color=style.BORDER)
        panel.plot([row["lower"], row["upper"]], [0, 0], color="black", lw=3, clip_on=False)
        panel.plot(row["mean"], 0, "o", color="white", markeredgecolor="black", clip_on=False)
        panel.set(xlabel=term(result, result.fit._values["labels"][name]), yticks=[])
    grid[0, 0].set_ylabel("Posterior density")
    return grid
