"""A national registry, with 10 covariates and 999 replicates.

Peak memory is the whole process's, so run one part at a time.
"""

import time

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.harness import main, peak_gigabytes, timed

NAMES = [f"z{number}" for number in range(10)]
MODEL = bs.FrailtyCox("time", "event", NAMES)


def national(patients, count):
    """The patients, the map, and the 40 areas of a planted cluster."""
    rng = np.random.default_rng(1)
    places = pd.DataFrame(rng.random((count, 2)) * [2, 1], columns=["x", "y"])
    areas, sizes = bs.Areas.from_points(places), rng.lognormal(0, 1, count)
    cluster = np.hypot(places["x"] - 0.6, places["y"] - 0.4).nsmallest(40).index
    data = bs.simulate.registry(
        areas,
        pd.Series(rng.multinomial(patients, sizes / sizes.sum())),
        cluster=cluster,
        effect=0.5,
        sigma2=0.05,
        rho=0.5,
        censoring=0.4,
        coefficients=dict.fromkeys(NAMES, 0.1),
        covariate_trend=0.1,
        seed=rng,
    )
    return data, areas, cluster


def in_periods(patients, count):
    """The same over 10 years of diagnosis, with a cluster from the fourth to the sixth."""
    (data, areas, cluster), rng = national(patients, count), np.random.default_rng(2)
    data["year"] = rng.integers(2010, 2020, len(data))
    outside = data["area"].isin(cluster) & ~data["year"].between(2013, 2015)
    data.loc[outside, "time"] *= np.exp(0.5)
    return data, areas, cluster


def _measured(work):
    """Print the cost of some work. Return its result, and the elapsed seconds."""
    (result, seconds), used = timed(lambda: timed(work), time.process_time)
    print(f"{seconds:.0f} s, {used:.0f} s of CPU, {peak_gigabytes():.2f} GB")
    return result, seconds


def _scan(run, patients, count, max_areas=None):
    data, areas, cluster = national(*run.size((patients, count), (2_000, 100)))
    windows, replicates = bs.Circles(areas, max_areas=max_areas), run.size(999, 19)
    result, seconds = _measured(
        lambda: bs.scan(data, MODEL, windows, replicates=replicates, seed=1)
    )
    run.show(result.clusters[["n_areas", "statistic", "p_value"]].head(1))
    found = set(result.clusters["areas"][1]) & set(cluster)
    run.target("planted areas found, of 40", len(found), at_least=38)
    return seconds


def counties(run):
    """A scan of every circle, for 500,000 patients in 3,100 areas."""
    _scan(run, 500_000, 3_100)


def communes(run):
    """A scan of circles of up to 200 areas, for 2 million patients in 33,000 areas."""
    run.target("minutes on two cores", _scan(run, 2_000_000, 33_000, 200) / 60, at_most=4.5)


def fit(run):
    """The fit alone, for 2 million patients in 33,000 areas."""
    data, areas, _ = national(*run.size((2_000_000, 33_000), (2_000, 100)))
    _measured(lambda: bs.fit(data, MODEL, areas, seed=1))


PARTS = [counties, communes, fit]

if __name__ == "__main__":
    main(PARTS)
