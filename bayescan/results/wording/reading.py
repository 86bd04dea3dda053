"""What a result means, in plain words."""

from string import Template
from typing import Any

import numpy as np

from bayescan.engine.verdict import deciding, deciding_column
from bayescan.results.records.names import named
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.headline import headline, is_adjusted, leading_ratio, ratio_sentence
from bayescan.results.wording.p_values import p_text, significance
from bayescan.results.wording.summary import cluster_titles
from bayescan.results.wording.text import cell, spoken
from bayescan.results.wording.times import when
from bayescan.runtime.errors import counted

_DESCRIBED = 5


def reading(result: ScanRecord) -> list[str]:
    clusters = result.clusters
    paragraphs = [*headline(result), significance(result)]
    if clusters.empty or np.isnan(clusters["p_value"].iloc[0]):
        return paragraphs
    significant = clusters[result._significant]
    best = deciding(clusters).min()
    chance = (
        f"If there were no cluster, and the model were right, a search like this one would find "
        f"something as extreme as the best window {_how_often(best)}."
    )
    if significant.empty:
        return [
            *paragraphs,
            *leading_ratio(result),
            f"{chance} Some place always looks worst, so the windows listed are no evidence of a "
            "cluster. Nor do the data prove that there is none: a small or weak one could be "
            "missed.",
        ]
    paragraphs += [describe(k, row, result) for k, row in significant.head(_DESCRIBED).iterrows()]
    return [
        *paragraphs,
        chance,
        "A window's boundary is approximate. Unless it is adjusted, its ratio is overstated, "
        "because the search picks the most extreme of many windows. It shows where to "
        "look, not why: differences in diagnosis, in recording or in unmeasured risk factors can "
        "all produce one.",
    ]


def _how_often(p_value: float) -> str:
    if p_value == 1:
        return "in many data sets"
    if p_value > 0.1:
        return f"in about {p_value:.0%} of data sets"
    return f"in about 1 of {cell(float(f'{1 / p_value:.2g}'))} data sets, or fewer"


def describe(rank: Any, cluster: Any, result: ScanRecord) -> str:
    """Sentences on one significant window: where and when it is, its counts and its ratio."""
    settings, effect = result.settings, result._description.effect
    text = f"{cluster_titles(result)[rank]} ({p_text(cluster, deciding_column(cluster))}) "
    if "areas" in (settings["windows"] or {}):
        places = f" ({spoken(named(cluster['areas'], result.areas), 4)})" * ("names" in cluster)
        text += f"covers {counted(cluster['n_areas'], 'area')}{places} and "
    if "start" in cluster and "end" in cluster:
        text = text.removesuffix(" and ") + ", " * text.endswith(" and ")
        text += f"lasts {when(cluster)}, and in that time "
    if effect is None:
        unlike = {"high": "higher than", "low": "lower than"}.get(cluster["direction"], "unlike")
        return f"{text}is {unlike} the rest."
    values = {str(name): cell(value) for name, value in cluster.items()}
    if any(values.get(name) == "-" for name in effect.columns[:-2]):
        text += "has counts that are not shown."
    else:
        sooner = "sooner" if cluster["direction"] == "high" else "later"
        text += f"has {Template(effect.counts).safe_substitute(values, sooner=sooner)}."
    if is_adjusted(cluster, effect) or 0 < cluster[effect.column] < np.inf:
        text += f" {ratio_sentence(cluster, effect)}"
    if cluster.get("p_smooth", 0) > settings["level"]:
        text += f" It may be part of a smooth trend ({p_text(cluster, 'p_smooth')})."
    return text
