"""The map, the ratio and the count of clusters, against a known truth on Georgia's counties.

The data come from NumPy alone: Weibull times, a covariate and uniform censoring.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.fields import leroux
from benchmarks.harness import main

LEVEL = 0.05
CENTRES = ("13129", "13301", "13071")  # in the north-west, the east and the south


class Truth(NamedTuple):
    clusters: int = 0
    size: int = 8  # counties in each
    ratio: float = 1.8
    sigma2: float = 0.0  # of a Leroux field whose rho is 0.8
    patients: int = 25  # in each county


TRUTHS = {
    "nothing": Truth(patients=15),
    "field": Truth(sigma2=0.1),
    "one": Truth(1),
    "three": Truth(3),
    "three and a field": Truth(3, sigma2=0.03),
    "two lone areas": Truth(2, size=1, ratio=3),
    "three patients an area": Truth(1, 16, 2.5, sigma2=0.1, patients=3),
}


@cache
def georgia():
    """The map, and for each centre the counties in order of their distance from it."""
    areas = bs.datasets.georgia()
    middles = areas.geometry.centroid
    return areas, [np.argsort(middles.distance(middles[id]).to_numpy()) for id in CENTRES]


def draw(truth, rng):
    """A registry, each county's true log hazard ratio, and the counties of each cluster."""
    areas, nearest = georgia()
    planted = [own[: truth.size] for own in nearest[: truth.clusters]]
    effect = leroux(areas, truth.sigma2, 0.8, rng) if truth.sigma2 else np.zeros(len(areas))
    for members in planted:
        effect[members] += np.log(truth.ratio)
    county = np.repeat(np.arange(len(areas)), truth.patients)
    age = rng.standard_normal(len(county))
    death = rng.weibull(0.8, len(county)) / np.exp((effect[county] + 0.4 * age) / 0.8)
    end = rng.uniform(0, 4, len(county))
    columns = {"time": np.minimum(death, end), "event": death <= end, "age": age}
    return pd.DataFrame({areas.id: areas.ids[county], **columns}), effect - effect.mean(), planted


def _of_map(result, alone, effect, planted):
    frailties, inside = result.fit.frailties, np.concatenate([np.arange(0), *planted])
    covered = ((frailties["lower"] <= effect) & (effect <= frailties["upper"])).to_numpy()
    return {
        "areas covered": covered.mean(),
        "covered inside": covered[inside].mean() if planted else np.nan,
        "error": np.mean((frailties["mean"] - effect) ** 2),
        "error alone": np.mean((alone.frailties["mean"] - effect) ** 2),
    }


def _of_clusters(result, effect, planted):
    clusters, ids = result.clusters, georgia()[0].ids
    significant = [ids.isin(own) for own in clusters["areas"][clusters["p_value"] <= LEVEL]]
    best, inside = clusters.iloc[0], ids.isin(clusters["areas"].iloc[0])
    ratio, lower, upper = (best[f"hazard_ratio_adjusted{end}"] for end in ("", "_lower", "_upper"))
    rest = ~np.any([inside, *significant], axis=0)
    found = [any(own[members].mean() >= 0.5 for own in significant) for members in planted]
    sides = (clusters["hazard_ratio_adjusted"] > 1) == (clusters["direction"] == "high")
    return {
        "found": np.mean(found) if planted else np.nan,
        "false": any(not any(own[members].any() for members in planted) for own in significant),
        "ratio covered": lower <= np.exp(effect[inside].mean() - effect[rest].mean()) <= upper,
        "coherent": lower <= ratio <= upper and sides[clusters["p_value"] <= LEVEL].all(),
        "count": result.fit.cluster_count.idxmax() == len(planted),
    }


def analyse(truth, rng):
    data, effect, planted = draw(truth, rng)
    model, areas = bs.FrailtyCox("time", "event", "age"), georgia()[0]
    options = {"seed": int(rng.integers(2**63)), "threads": 1, "progress": False}
    result = bs.scan(data, model, areas, replicates=199, max_clusters=5, **options)
    alone = bs.fit(data, model, areas, **options)
    return _of_map(result, alone, effect, planted) | _of_clusters(result, effect, planted)


def truths(run):
    """Coverage, error and detection under each truth. Errors are relative to those of `bs.fit`."""
    table = {}
    for name, truth in run.chosen(TRUTHS):
        runs = run.repeat(name, partial(analyse, truth), 200)
        row = runs.drop(columns="dataset", errors="ignore").astype(float).mean().to_dict()
        row["error"] = np.sqrt(row["error"] / row.pop("error alone"))
        shown = runs[runs["found"] == 1]  # the data sets in which every cluster is significant
        row["all found"], row["covered there"] = len(shown), shown["covered inside"].mean()
        row["error there"] = np.sqrt(shown["error"].mean() / shown["error alone"].mean())
        table[name] = {"datasets": len(runs), **row}
        _targets(run, name, truth, row)
    run.show(table)


def _targets(run, name, truth, row):
    clear = truth.clusters and truth.patients >= 25
    run.target(f"{name}: areas covered", row["areas covered"], 0.92 if truth.patients > 3 else 0.88)
    run.target(f"{name}: ratio covered", row["ratio covered"], at_least=0.9)
    run.target(f"{name}: ratio inside its interval and on its side", row["coherent"], at_least=1)
    if clear:
        run.target(f"{name}: covered inside", row["covered inside"], at_least=0.85)
        run.target(f"{name}: error", row["error"], at_most=0.7)
    if name == "field":
        run.target(f"{name}: error", row["error"], at_most=1.1)
    if name == "three":
        run.target(f"{name}: found", row["found"], at_least=0.75)
        run.target(f"{name}: a false one added", row["false"], at_most=0.07)


PARTS = [truths]

if __name__ == "__main__":
    main(PARTS)
