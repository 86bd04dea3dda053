"""The verdict of the classical scans in space and time. Figures are percentages."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayescan as bs
from benchmarks.fields import laplacian
from benchmarks.harness import main
from benchmarks.maps import counties, middle_areas
from benchmarks.survival_designs import LEVEL

PERIODS, LONGEST = 12, 4
DURING = slice(9, 12)


@cache
def california():
    """The map, each county's log-normal share of the people, and a root of a Leroux covariance."""
    areas = counties()
    people = np.random.default_rng(0).lognormal(0, 1, len(areas))
    precision = 0.9 * laplacian(areas) + 0.1 * np.eye(len(areas))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return areas, people / people.sum(), root / np.sqrt((root**2).sum(axis=1).mean())


def effects(rng, trend=0, lasting=0, scatter=0, field=0, slopes=0, ratio=1):
    """The log risk of each area and period. The lasting differences are a smooth field."""
    (areas, _, root), time = california(), np.arange(PERIODS) - (PERIODS - 1) / 2
    by_area, by_cell = rng.standard_normal((2, len(areas), 1)), (len(areas), PERIODS)
    effect = trend * time + lasting * root @ by_area[0] + slopes * by_area[1] * time
    effect += scatter * rng.standard_normal(by_cell) + field * root @ rng.standard_normal(by_cell)
    effect[areas.ids.isin(middle_areas(areas, 5)), DURING] += np.log(ratio)
    return effect


def scanned(kind, cases, truth, rng, prospective=False):
    """One table of about so many cases, and its scan."""
    (areas, share, _), effect = california(), effects(rng, **truth)
    expected = np.outer(share, np.full(PERIODS, cases / PERIODS))
    people = np.ceil(expected / 0.3).astype(int) if kind == "Bernoulli" else 1000 * expected
    if kind == "Bernoulli":
        counts = rng.binomial(people, expit(logit(0.3) + effect))
    else:
        counts = rng.poisson(expected * np.exp(effect))
    cells = pd.MultiIndex.from_product([areas.ids, range(PERIODS)], names=[areas.id, "period"])
    data = pd.DataFrame({"cases": counts.ravel(), "people": people.ravel()}, cells).reset_index()
    model = {
        "Poisson": partial(bs.Poisson, population="people"),
        "Bernoulli": partial(bs.Bernoulli, total="people"),
        "permutation": bs.SpaceTimePermutation,
    }[kind]("cases", time="period", study_period=(0, PERIODS - 1))
    windows = bs.Cylinders(areas, max_duration=LONGEST, prospective=prospective)
    options = {"seed": int(rng.integers(2**63)), "threads": 1, "progress": False}
    result = bs.scan(data, model, windows, replicates=99, **options)
    planted, clusters = set(middle_areas(areas, 5)), result.clusters
    # A window is the planted one if they share a period, and half of the areas of both.
    shared = clusters["areas"].map(lambda own: len(planted & {*own}) / len(planted | {*own}))
    hits = (clusters["end"] >= DURING.start) & (shared >= 0.5)
    significant = clusters["p_scatter"] <= LEVEL
    found = clusters[hits & significant].head(1)
    ends = found.filter(regex="_adjusted_").to_numpy().ravel()
    return {
        "p_value": (clusters["p_value"] <= LEVEL).any(),
        "announced": result.verdict in ("cluster", "region"),
        "cluster": result.verdict == "cluster",
        "any": result.verdict != "none",
        "located by p_value": (clusters["p_value"][hits] <= LEVEL).any(),
        "located": len(found) > 0,
        "stray": significant[(shared == 0) | (clusters["end"] < DURING.start)].any(),
        "covered": 1.0 * (ends[0] <= truth.get("ratio", 1) <= ends[1]) if len(ends) else None,
    }


OF_CLUSTERS = ("located by p_value", "located", "stray", "covered")
ALL = {"trend": 0.05, "lasting": 0.2, "scatter": 0.2}


def _table(run, designs, datasets, dropped=()):
    table = {}
    for name, work in run.chosen(designs):
        runs = run.repeat(name, work, datasets).drop(columns=["dataset", *dropped])
        table[name] = {"datasets": len(runs), **(100 * runs.astype(float).mean())}
    run.show(table, 1)
    return table


def level(run):
    """No cluster, under a shared trend, lasting differences and independent scatter."""
    poisson = partial(scanned, "Poisson", 8000)
    designs = {
        "nothing": partial(poisson, {}),
        "trend": partial(poisson, {"trend": 0.05}),
        "lasting": partial(poisson, {"lasting": 0.2}),
        "scatter": partial(poisson, {"scatter": 0.2}),
        "all three": partial(poisson, ALL),
        "prospective": partial(poisson, ALL, prospective=True),
        "few cases, strong effects": partial(
            scanned, "Poisson", 400, {"trend": 0.1, "lasting": 0.5, "scatter": 0.5}
        ),
        "Bernoulli": partial(scanned, "Bernoulli", 8000, ALL),
        "permutation": partial(scanned, "permutation", 8000, ALL),
    }
    for name, row in _table(run, designs, 1000, OF_CLUSTERS).items():
        run.target(f"announced, {name}", row["announced"], at_most=7.5)


def smooth(run):
    """No cluster, where each period has its own Leroux field, or each area its own trend."""
    truths = {"fields": {"field": 0.2}, "slopes": {"slopes": 0.04}}
    designs = {name: partial(scanned, "Poisson", 8000, one) for name, one in truths.items()}
    for name, row in _table(run, designs, 1000, OF_CLUSTERS).items():
        run.target(f"called a cluster, {name}", row["cluster"], at_most=7.5)


def power(run):
    """Five counties with a raised risk in the last three periods.

    The peer is the permutation scan's `p_value`, which also spends the margins.
    """
    poisson, both = partial(scanned, "Poisson", 8000), {"trend": 0.05, "lasting": 0.2}
    designs = {
        "1.35": partial(poisson, {"ratio": 1.35}),
        "1.35, permutation": partial(scanned, "permutation", 8000, {"ratio": 1.35}),
        "1.6": partial(poisson, {"ratio": 1.6}),
        "1.6, trend and lasting": partial(poisson, both | {"ratio": 1.6}),
        "5, few cases": partial(scanned, "Poisson", 200, {"ratio": 5}),
        "1.7, all three": partial(poisson, ALL | {"ratio": 1.7}),
    }
    table = _table(run, designs, 200)
    if peer := table.get("1.35, permutation"):
        run.target("announced, 1.35", peer["announced"], at_least=peer["p_value"] - 15)


PARTS = [level, smooth, power]

if __name__ == "__main__":
    main(PARTS)
