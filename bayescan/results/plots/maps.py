"""Maps of the clusters and of the areas' estimates."""

import textwrap
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from matplotlib import patheffects
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from bayescan.engine import quantities
from bayescan.engine.verdict import deciding_column
from bayescan.geography.distances import centres
from bayescan.results.plots import style
from bayescan.results.plots.registry import plot
from bayescan.results.records.names import named
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.measures import direction_words
from bayescan.results.wording.p_values import p_text
from bayescan.results.wording.text import cell, spoken
from bayescan.runtime.errors import check_choice

_IN_LEGEND = 8


def has_map(result: ScanRecord) -> bool:
    return isinstance(result.areas, gpd.GeoDataFrame)


def projected(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Longitude and latitude become an equal-area projection about the map's own middle."""
    if areas.crs is None or not areas.crs.is_geographic:
        return areas
    east, north = centres(areas.geometry).T
    middle = np.degrees(np.angle(np.exp(1j * np.radians(east)).sum()))
    earth = areas.crs.get_geod()
    return areas.to_crs(
        f"+proj=laea +lon_0={middle} +lat_0={north.mean()} +a={earth.a} +b={earth.b}"
    )


def shown_clusters(result: ScanRecord) -> Any:
    """The significant clusters, or failing that the best one, with their words and colours."""
    clusters = result.clusters
    clusters["significant"] = result._significant
    if "p_smooth" in clusters:
        trend = clusters["p_smooth"] > result.settings["level"]
        clusters["may_be_trend"] = clusters["significant"] & trend
    shown = clusters[clusters["significant"]] if clusters["significant"].any() else clusters.head(1)
    directions = shown["direction"]
    return shown.assign(
        finding=[direction_words(result, direction) for direction in directions],
        colour=list(
            map(style.cluster_colour, directions, directions.groupby(directions).cumcount())
        ),
    )


def cluster_label(rank: int, cluster: Any) -> str:
    label = f"{rank}: {cluster.get('finding', cluster['direction'])}"
    if "start" in cluster and "end" in cluster:
        label += f", {cell(cluster['start'], 'start')} to {cell(cluster['end'], 'end')}"
    if np.isnan(cluster["p_value"]):
        return f"{label}, not tested"
    caution = "" if cluster["significant"] else ", not significant"
    caution += ", may be a trend" if cluster.get("may_be_trend") else ""
    return f"{label}, {p_text(cluster, deciding_column(cluster))}{caution}"


def map_shape(areas: gpd.GeoDataFrame) -> float:
    """A map's height over its width, within what suits a page."""
    west, south, east, north = areas.total_bounds
    return float(np.clip((north - south) / max(east - west, 1e-12), 0.3, 0.92))


def map_axes(ax: Any, areas: gpd.GeoDataFrame) -> Any:
    ax = style.axes(ax, (7.0, 6.5 * map_shape(areas) + 1.0))
    ax.set_axis_off()
    _scale_bar(ax, areas)
    return ax


def metres_per_unit(areas: gpd.GeoDataFrame) -> float | None:
    """On the ground, from west to east in the middle of a projected map. None with no CRS."""
    if areas.crs is None or areas.crs.geodetic_crs is None:
        return None
    west, south, east, north = areas.total_bounds
    x, y, step = (west + east) / 2, (south + north) / 2, max(east - west, north - south, 1) / 100
    to_earth = pyproj.Transformer.from_crs(areas.crs, areas.crs.geodetic_crs, always_xy=True)
    degrees = np.degrees(areas.crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    ends = degrees * np.array(to_earth.transform([x, x + step], [y, y]))
    metres = areas.crs.get_geod().line_length(*ends) / step
    return float(metres) if 0 < metres < np.inf else None


def _scale_bar(ax: Any, areas: gpd.GeoDataFrame) -> None:
    west, _, east, _ = areas.total_bounds
    if east <= west:
        return
    metres = metres_per_unit(areas)
    most = (east - west) * (metres or 1) / 4
    length = max(n for n in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if n <= most)
    text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    bar = AnchoredSizeBar(
        ax.transData,
        length / (metres or 1),
        text if metres else f"{length:,g} map units",
        "upper left",
        frameon=False,
        bbox_to_anchor=(0, 0.035),
        bbox_transform=ax.transAxes,
        fontproperties={"size": 8},
    )
    ax.add_artist(bar)


def _marks(areas: gpd.GeoDataFrame) -> dict[str, Any]:
    if areas.geom_type.iloc[0] == "Point":
        return {
            "markersize": float(np.clip(6000 / len(areas), 3, 60)),
            "linewidth": 0.4,
            "aspect": 1,
        }
    return {"linewidth": 0.4 if len(areas) < 500 else 0.1, "aspect": 1}


def _shapes(shapes: Any, ax: Any, *column: str, **look: Any) -> None:
    """GeoPandas renders the whole figure after each layer, unless the figure is hidden."""
    figure = ax.get_figure(root=True)
    figure.set_visible(False)
    try:
        shapes.plot(*column, ax=ax, **look)
    finally:
        figure.set_visible(True)


def _outline(ax: Any, members: gpd.GeoDataFrame, rank: int, colour: str, solid: bool) -> None:
    whole = members.union_all()
    if members.geom_type.iloc[0] == "Point":
        whole = whole.convex_hull.buffer(0.015 * max(ax.dataLim.size))
    line = "-" if solid else "--"
    _shapes(
        gpd.GeoSeries([whole.boundary]), ax, color=colour, linestyle=line, linewidth=1.3, aspect=1
    )
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    spot = shapely.point_on_surface(whole)
    ax.text(spot.x, spot.y, rank, ha="center", va="center", weight="bold", path_effects=halo)


@plot("clusters", lambda result: has_map(result) and result._scanned)
def cluster_map(result: ScanRecord, ax: Any) -> Any:
    """Significant windows are filled; a best window that is not significant is only tinted."""
    areas = projected(result.areas)
    ax, marks, legend = map_axes(ax, areas), _marks(areas), []
    _shapes(areas, ax, color=style.BACKGROUND, edgecolor=style.BORDER, **marks)
    for rank, cluster in shown_clusters(result).iterrows():
        members, solid = areas.loc[list(cluster["areas"])], cluster["significant"]
        colour = cluster["colour"]
        face = to_rgba(colour, 0.85 if solid else 0.15)
        _shapes(members, ax, color=face, edgecolor="white" if solid else colour, **marks)
        _outline(ax, members, rank, "black" if solid else colour, solid)
        label = cluster_label(rank, cluster)
        if "name" in areas:
            label += "\n" + textwrap.fill(spoken(named(cluster["areas"], areas), 2), 45)
        legend.append(Patch(facecolor=face, edgecolor=colour, label=label))
    if legend:
        ax.legend(
            handles=legend[:_IN_LEGEND],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.03),
            ncols=1 if len(legend) < 3 else 2,
            frameon=False,
            fontsize="small",
        )
    if not result.verdict:  # Otherwise that is the title.
        ax.set_title("The most unusual windows" if legend else "The scan found no window")
    return ax


def fill(ax: Any, areas: gpd.GeoDataFrame, values: Any, size: float = 1.0, **look: Any) -> None:
    """Colour the areas, with marks that suit a map of this share of the usual size."""
    marks = _marks(areas)
    marks["linewidth"] *= size if len(areas) < 500 else size == 1
    if "markersize" in marks:
        marks["markersize"] *= size**2
    coloured = gpd.GeoDataFrame({"value": values}, geometry=areas.geometry.to_numpy())
    missing = {"color": "white", "hatch": "////", "edgecolor": style.BORDER}
    _shapes(coloured, ax, "value", edgecolor=style.BORDER, missing_kwds=missing, **look, **marks)


def choropleth(result: ScanRecord, ax: Any, column: Any, label: str | None, **colours: Any) -> Any:
    """Colour the areas by a column or by values, and outline the significant clusters."""
    areas = projected(result.areas)
    ax, values = map_axes(ax, areas), column
    if not isinstance(column, np.ndarray):
        values = areas[column].to_numpy(float, na_value=np.nan)
    bar = {"label": textwrap.fill(label or "", 32), "shrink": 0.7}  # a wide map has a short bar
    fill(ax, areas, values, legend=label is not None, legend_kwds=bar, **colours)
    for rank, cluster in shown_clusters(result).iterrows():
        if cluster["significant"]:
            _outline(ax, areas.loc[list(cluster["areas"])], rank, "black", True)
    return ax


@plot("frailties", lambda result: has_map(result) and "frailty" in result.areas, "areas")
def frailty_map(result: ScanRecord, ax: Any) -> Any:
    """Each area's posterior mean frailty, on the log scale and about the mean of all areas."""
    reach = max(result.areas["frailty"].abs().max(), 1e-3)
    label = "Frailty (log ratio to the mean area)"
    return choropleth(result, ax, "frailty", label, cmap=style.DIVERGING, vmin=-reach, vmax=reach)


@plot("membership", lambda result: has_map(result) and "membership" in result.areas, "checks")
def membership_map(result: ScanRecord, ax: Any) -> Any:
    """Each area's posterior probability of lying in a cluster, from even odds that one exists."""
    label = "Probability of lying in a cluster"
    return choropleth(result, ax, "membership", label, cmap="Oranges", vmin=0, vmax=1)


def _estimates(result: ScanRecord) -> list[str]:
    known = result.areas.select_dtypes("number").dropna(axis=1, how="all")
    return [name for name in known if name != "cluster"]


@plot("areas", lambda result: has_map(result) and bool(_estimates(result)))
def column_map(result: ScanRecord, ax: Any, column: str | None = None) -> Any:
    """A column of the table of areas."""
    column = _estimates(result)[0] if column is None else column
    check_choice("column", column, _estimates(result))
    return choropleth(result, ax, column, quantities.column(column).title, cmap=style.SEQUENTIAL)
