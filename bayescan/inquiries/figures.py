"""The figures of an inquiry's report."""

import io
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Canvas

from bayescan.inquiries.shown import Distance, Shown
from bayescan.results.plots import style
from bayescan.results.plots.maps import map_axes, map_shape, projected
from bayescan.results.report.document import Figure

_DPI, _SIZE = 150, (6.5, 3.0)
_HERE = style.SERIES_COLOURS[0]


def _axes(size: tuple[float, float] = _SIZE) -> Any:
    return style.axes(Canvas(size, layout="constrained").subplots())


def _finished(ax: Any, caption: str) -> Figure:
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png", dpi=_DPI)
    return Figure(caption, buffer.getvalue())


def where(shown: Shown) -> list[Figure]:
    """The map, with the study area and any source. It shows no outcome."""
    if shown.map is None:
        return []
    areas = projected(shown.map)
    ax = map_axes(_axes((6.5, 4.5 * map_shape(areas) + 0.6)), areas)
    look: dict[str, Any] = {"ax": ax, "aspect": 1, "linewidth": 0.3 if len(areas) < 2000 else 0.05}
    areas.plot(color=style.BACKGROUND, edgecolor=style.BORDER, **look)
    areas[areas["inside"]].plot(color=_HERE, edgecolor="white", **look)
    caption = "The study area is blue."
    if shown.source is not None:
        source = gpd.GeoSeries([shown.source], crs=shown.map.crs)
        source = source if source.crs is None else source.to_crs(areas.crs)
        outline = source.boundary if "Polygon" in shown.source.geom_type else source
        marks = {"marker": "X", "markersize": 60} if "Point" in shown.source.geom_type else {}
        outline.plot(ax=ax, aspect=1, color=style.SERIES_COLOURS[4], edgecolor="black", **marks)
        caption += " The source is marked on it."
    return [_finished(ax, caption)]


def among_others(shown: Shown) -> list[Figure]:
    """The study area's ratio among those of like-sized regions."""
    own = shown.ratio if shown.ratio_to_map is None else shown.ratio_to_map
    if own is None or not len(shown.others):
        return []
    ax = _axes((6.5, 2.4))
    ax.hist(shown.others, bins=int(np.clip(np.sqrt(len(shown.others)), 4, 20)), color=style.BORDER)
    ax.axvline(own["mean"], color=_HERE, lw=3, label="The study area")
    ax.axvline(1, color=style.MUTED, lw=0.8, ls="--", label="The whole map")
    ax.set(xlabel="Observed over expected", ylabel="Regions")
    ax.figure.legend(frameon=False, loc="outside upper right", ncols=2)
    return [_finished(ax, "The ratios to the whole map of other regions of about the same size.")]


def over_time(table: pd.DataFrame, labels: list[str]) -> Figure:
    """The ratio in each span of time."""
    ax = _axes((6.5, 2.6))
    errors = table["mean"] - table["lower"], table["upper"] - table["mean"]
    ax.errorbar(np.arange(len(table)), table["mean"], errors, fmt="o", color="black", lw=1)
    ax.axhline(1, color=style.MUTED, lw=0.8, ls="--")
    ax.set_xticks(np.arange(len(table)), [one.replace(" to ", " to\n") for one in labels])
    ax.set(ylabel="Observed over expected", ylim=(0, None), xlim=(-0.5, len(table) - 0.5))
    return _finished(
        ax, "The ratio over time, with 95% intervals. The dashed line means no excess."
    )


def by_distance(distance: Distance) -> Figure | str:
    """The model's curve with its band, or the reason why there is none."""
    if (curve := distance.curve()) is None:
        return (
            "No curve of the risk against distance is shown, because it would rest on so few "
            "people near the source that they might be identified. Wide rings can hide a rise."
        )
    ax = _axes()
    ax.fill_between(curve.index, curve["lower"], curve["upper"], color=_HERE, alpha=0.2, lw=0)
    ax.plot(curve["mean"], color=_HERE, lw=2)
    ax.axhline(1, color=style.MUTED, lw=0.8, ls="--")
    ax.set(xlabel=f"Distance from the source ({distance.unit})", ylabel="Ratio to places far away")
    ax.set_ylim(0, None)
    caption = (
        "The risk against distance, with its 95% band. The dashed line means no difference. The "
        "test is stricter than the band, since it also allows for smooth trends over the map."
    )
    if not distance.whole:
        caption += (
            " The curve leaves out any rise that is confined to the very nearest homes, which "
            "rests on too few people to show. The test includes it."
        )
    return _finished(ax, caption)
