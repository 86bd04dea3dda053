"""The verdict of the classical scans, where areas differ at random. Figures are percentages."""

from functools import cache, partial

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.fields import leroux
from benchmarks.harness import main
from benchmarks.maps import middle_areas
from benchmarks.programs import in_turn, python
from benchmarks.survival_designs import LEVEL, NO_EFFECT, unkind_model, unkind_runs

CASES = 8000


@cache
def georgia():
    """The map, and log-normal populations for it."""
    areas = bs.datasets.georgia()
    return areas, np.random.default_rng(0).lognormal(9, 1, len(areas)).astype(int)


def _independent(sd, rng):
    return sd * rng.standard_normal(len(georgia()[0]))


def _field(sigma2, rho, rng):
    return leroux(georgia()[0], sigma2, rho, rng)


def _planted(log_ratio, rng):
    areas = georgia()[0]
    return log_ratio * areas.ids.isin(middle_areas(areas, 8))


def counts(kind, windows, effects, rng):
    """One table of cases, and its scan."""
    (areas, people), effect = georgia(), effects(rng)
    if kind is bs.Poisson:
        cases = rng.poisson(CASES * people / people.sum() * np.exp(effect))
    else:  # One in five is a case.
        people = rng.poisson(5 * CASES * people / people.sum())
        cases = rng.binomial(people, 1 / (1 + 4 * np.exp(-effect)))
    data = pd.DataFrame({areas.id: areas.ids, "cases": cases, "people": people})
    model = (
        bs.Poisson("cases", "people")
        if kind is bs.Poisson
        else bs.Bernoulli("cases", total="people")
    )
    return _outcome(data, model, windows(areas), rng)


def _outcome(data, model, windows, rng):
    options = {"seed": int(rng.integers(2**63)), "threads": 1, "progress": False}
    result = bs.scan(data, model, windows, replicates=199, **options)
    return {
        "p_value": (result.clusters["p_value"] <= LEVEL).any(),
        "announced": result.verdict in ("cluster", "region"),
        "cluster": result.verdict == "cluster",
        "any": result.verdict != "none",
    }


def _table(run, designs, datasets):
    table = {}
    for name, work in run.chosen(designs):
        runs = run.repeat(name, work, datasets).drop(columns="dataset", errors="ignore")
        table[name] = {"datasets": len(runs), **(100 * runs.mean())}
    run.show(table, 1)
    return table


def _of_counts(effects):
    restricted = partial(bs.Flexible, nearest=10, restrict=0.2)
    scans = {
        "Poisson": (bs.Poisson, bs.Circles),
        "Bernoulli": (bs.Bernoulli, bs.Circles),
        "restricted": (bs.Poisson, restricted),
    }
    return {
        f"{scan}, {name}": partial(counts, *how, one)
        for scan, how in scans.items()
        for name, one in effects.items()
    }


def scatter(run):
    """Counts whose areas differ independently, by 0%, 10% and 20%."""
    effects = {f"sd {sd}": partial(_independent, sd) for sd in (0, 0.1, 0.2)}
    for name, row in _table(run, _of_counts(effects), 1000).items():
        run.target(f"announced, {name}", row["announced"], at_most=7.5)


def fields(run):
    """Counts with a Leroux field."""
    effects = {f"rho {rho}": partial(_field, 0.05, rho) for rho in (0.5, 0.9, 0.99)}
    for name, row in _table(run, _of_counts(effects), 1000).items():
        run.target(f"called a cluster, {name}", row["cluster"], at_most=7.5)


def strong(run):
    """Counts whose areas differ by 40% and 100%, independently or as a Leroux field."""
    effects = {f"sd {sd}": partial(_independent, sd) for sd in (0.4, 1)}
    effects |= {f"field {sigma2}": partial(_field, sigma2, 0.9) for sigma2 in (0.5, 3)}
    for name, row in _table(run, _of_counts(effects), 200).items():
        kind = "cluster" if "field" in name else "announced"
        run.target(f"{kind}, {name}", row[kind], at_most=7.5)


def power(run):
    """Counts with a cluster of 8 counties, which the classical test finds 95% of the time."""
    effects = {"ratio 1.33": partial(_planted, np.log(1.33))}
    for name, row in _table(run, _of_counts(effects), 200).items():
        run.target(f"announced, {name}", row["announced"], at_least=row["p_value"] - 15)


def registries(run):
    """The classical survival scans, on the unkind registries with no area effect."""
    kinds = {
        "Exponential": bs.Exponential,
        "Weibull": partial(bs.Weibull, shape=0.8),
        "LogRank": bs.LogRank,
    }
    parts = []
    for design, _ in run.chosen(dict.fromkeys(NO_EFFECT)):
        models = {name: unkind_model(kind, design) for name, kind in kinds.items()}
        runs = unkind_runs(run, design, models, 1000, verdicts=True, max_clusters=None)
        parts.append(runs.assign(design=design))
    runs = pd.concat(parts)
    alarms = runs[["analysis", "design"]].assign(
        p_value=100 * (runs["p_value"] <= LEVEL),
        announced=100 * runs["verdict"].isin(["cluster", "region"]),
        cluster=100 * (runs["verdict"] == "cluster"),
    )
    by_design = alarms.groupby(["analysis", "design"], sort=False).mean()
    run.show(by_design, 1)
    run.show(by_design.groupby("analysis").agg(["mean", "max"]), 1)
    for name, own in by_design.groupby("analysis"):
        run.target(f"announced in the worst design, {name}", own["announced"].max(), at_most=7.5)
    run.target("LogRank's p_value", by_design.loc["LogRank", "p_value"].mean(), at_most=6.5)


TIMED = """
import sys, time
import numpy as np, pandas as pd, bayescan as bs

count, sd, ratio = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"]).rename_axis("id").reset_index()
data["people"] = rng.lognormal(8, 1, count).round()
risk = np.exp(sd * rng.standard_normal(count)) * np.where(data.eval("x + y < 0.2"), ratio, 1)
data["cases"] = rng.poisson(0.003 * risk * data["people"])
model, areas = bs.Poisson("cases", "people"), bs.Areas.from_points(data, "id")
for _ in range(2):  # The first loads the kernels.
    start = time.process_time()
    bs.scan(data, model, areas, seed=1, threads=1, progress=False)
print(time.process_time() - start)
"""


def speed(run):
    """CPU seconds of a Poisson scan of 3,000 areas, beside a release that has no verdict."""
    times = {}
    for name, truth in run.chosen({"nothing": (0, 1), "scatter and a cluster": (0.1, 1.6)}):

        def seconds(checkout, truth=truth):
            return float(python("-c", TIMED, run.size(3000, 50), *truth, checkout=checkout).printed)

        times[name] = in_turn(run, seconds, 2)
    run.show(pd.DataFrame(times).T, 2)
    for name, own in times.items() if run.release else ():
        run.target(f"{name}, over the release", own["now"] / own["release"], at_most=2)


PARTS = [scatter, fields, strong, power, registries, speed]

if __name__ == "__main__":
    main(PARTS)
