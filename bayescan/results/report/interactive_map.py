"""The shapes, colours, texts and curves of a report's interactive map, which atlas.js draws."""

import itertools
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_hex

from bayescan.results.plots import style
from bayescan.results.plots.areas import PROBABILITIES
from bayescan.results.plots.maps import (
    cluster_label,
    has_map,
    metres_per_unit,
    projected,
    shown_clusters,
)
from bayescan.results.records.names import labels
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording import measures
from bayescan.results.wording.headline import window_noun
from bayescan.results.wording.measures import Measure
from bayescan.results.wording.reading import describe
from bayescan.results.wording.text import cell, percent_text, ratio_text
from bayescan.results.wording.times import time_label, when

_MOST_AREAS = 20_000
_SIDE = 20_000  # of the map, in the page's whole-number coordinates
_MOST_POINTS = 500_000


def atlas_data(result: ScanRecord) -> dict[str, Any] | None:
    """The data of the map, or None where the areas are no map to explore."""
    if not has_map(result) or not 1 < len(result.areas) <= _MOST_AREAS:
        return None
    areas = projected(result.areas)
    west, south, east, north = areas.total_bounds
    unit = max(east - west, north - south, 1e-12) / _SIDE
    shapes = shapely.transform(areas.geometry.to_numpy(), lambda xy: (xy - [west, south]) / unit)
    for tolerance in (1, 2, 4, 8, 16, 32):
        simple = shapely.simplify(shapes, tolerance)
        if shapely.count_coordinates(simple) <= _MOST_POINTS:
            break
    estimates, metres = measures.estimates(result), metres_per_unit(areas)
    layers = [
        _layer(one, measures.end_words(result, one))
        for one in (*estimates, *measures.observations(result))
    ]
    curved = measures.has_intervals(result) and measures.predicts(result)
    if result._scanned and "cluster" in areas:
        found = _cluster_layer(result)
        layers.insert(0 if any(found["classes"]) else len(layers), found)
    return (
        {
            "names": labels(areas).tolist(),
            "shapes": list(map(_rings, simple)),
            "metres": None if metres is None else metres * unit,
            "layers": layers,
            **_accounts(result, shapes),
            "curves": _curves(result) if curved else None,
        }
        if layers
        else None
    )


def _rings(shape: Any) -> list[Any]:
    """Each ring as [y, x] pairs, or a point as one pair."""
    if shape.geom_type == "Point":
        return [round(shape.y), round(shape.x)]
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring)[:-1, ::-1].round().astype(int).tolist() for ring in rings]


def _layer(measure: Measure, words: tuple[str, str] | None) -> dict[str, Any]:
    """Up to seven classes. Each area has the number of its class, or -1 if it has no value."""
    known, steps = measure.values[np.isfinite(measure.values)], np.array([-5, -3, -1, 1, 3, 5]) / 7
    palette = colormaps[style.DIVERGING]
    spell: Any = {"ratio": ratio_text, "plain": cell}.get(measure.scale, percent_text)
    if measure.scale == "ratio":
        cuts = (measure.average * np.exp(steps * min(measure.reach, np.log(3)))).round(2)
    elif measure.scale == "share":
        cuts = np.unique((measure.average + steps * measure.reach).round(2))
    elif measure.scale == "probability":
        cuts = np.array(PROBABILITIES[1:-1])
        palette = palette if measure.average == 0.5 else colormaps["Oranges"]
    else:
        quantiles = np.quantile(known, [0.2, 0.4, 0.6, 0.8]) if len(known) else [0]
        cuts, palette = (
            np.unique([float(f"{q:.2g}") for q in quantiles]),
            colormaps[style.SEQUENTIAL],
        )
    ends = list(map(spell, cuts))
    keys = [f"under {ends[0]}", *map(" to ".join, itertools.pairwise(ends)), f"{ends[-1]} or more"]
    if words is not None:
        keys[0], keys[-1] = f"{keys[0]} ({words[0]})", f"{keys[-1]} ({words[1]})"
    colours = palette(np.linspace(0.08, 0.92, len(keys))[:: 1 if measure.high_is_bad else -1])
    classes = np.where(np.isnan(measure.values), -1, np.searchsorted(cuts, measure.values, "right"))
    legend = list(zip(map(to_hex, colours), keys, strict=True))
    return {
        "label": measure.label,
        "legend": legend,
        "classes": classes.tolist(),
        "texts": measure.texts,
    }


def _cluster_layer(result: ScanRecord) -> dict[str, Any]:
    """Only a significant window is coloured."""
    clusters, noun = shown_clusters(result), window_noun(result)
    legend = [(style.BACKGROUND, f"in no significant {noun}")]
    classes = np.zeros(len(result.areas), int)
    for rank, cluster in clusters[clusters["significant"]].iterrows():
        classes[(classes == 0) & result.areas.index.isin(cluster["areas"])] = len(legend)
        legend.append((cluster["colour"], cluster_label(rank, cluster)))
    texts = [legend[number][1] for number in classes]
    return {
        "label": f"{noun.capitalize()}s",
        "legend": legend,
        "classes": classes.tolist(),
        "texts": texts,
    }


def _accounts(result: ScanRecord, shapes: Any) -> dict[str, Any]:
    """Each significant cluster's place and sentences, and its areas' counts for any dates."""
    found, ids = [], result.areas.index
    during = result.tables.get("cluster_areas")
    for rank, cluster in result.clusters[result._significant].iterrows():
        members = np.flatnonzero(ids.isin(cluster["areas"]))
        centres = shapely.get_coordinates(shapely.point_on_surface(shapes[members]))
        middle = centres[np.hypot(*(centres - centres.mean(axis=0)).T).argmin()]
        own = dict.fromkeys(members.tolist(), "")
        if during is not None:
            rows = during[during["cluster"] == rank]
            for place, row in zip(
                ids.get_indexer(rows["area"]).tolist(), rows.itertuples(), strict=True
            ):
                own[place] = (
                    f"Here, {when(cluster)}: {cell(row.observed)} observed, where "
                    f"{cell(row.expected)} were expected."
                )
        text = describe(rank, cluster, result)
        found.append({"number": rank, "at": middle[::-1].tolist(), "text": text, "areas": own})
    return {"clusters": found, "timed": "start" in result.clusters}


def _curves(result: ScanRecord) -> dict[str, Any]:
    """Each area's estimate and its two limits, in thousandths, and the average of the areas."""
    assert result.fit is not None
    times, summaries = result.fit._sketched_curves()
    curves = summaries[..., [0, 2, 3]].transpose(0, 2, 1)
    return {
        "x": time_label(result),
        "y": f"Standardised {measures.outcome_of(result).curve}",
        "times": times.tolist(),
        "areas": (1000 * curves).round().astype(int).tolist(),
        "average": (1000 * curves[:, 0].mean(axis=0)).round().tolist(),
    }
