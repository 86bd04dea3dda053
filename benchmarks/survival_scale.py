"""A national registry, with 10 covariates and 999 replicates, beside an earlier release.

Each scan has a process of its own, whose peak memory includes the data and the libraries.
"""

import pickle
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.harness import ROOT, UnavailableError, main, peak_gigabytes, timed
from benchmarks.programs import python, sooner

NAMES = [f"z{number}" for number in range(10)]
MODEL = bs.FrailtyCox("time", "event", NAMES)

# Linux gives a new process its parent's `ru_maxrss`, so the peak is read from /proc.
SCAN = r"""
import pickle, re, sys, time
import bayescan as bs
data, frame, id, pairs, settings = pickle.load(open(sys.argv[1], "rb"))
names, most, period, replicates, planted = settings
windows = bs.Circles(bs.Areas(frame, id, neighbours=pairs), max_areas=most)
windows = bs.Cylinders(windows) if period else windows
model, scan = bs.FrailtyCox("time", "event", names, period=period), bs.scan
begun = time.perf_counter(), time.process_time()
clusters = scan(data, model, windows, replicates=replicates, seed=1).clusters
print(time.perf_counter() - begun[0], time.process_time() - begun[1])
print(int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9)
found = {area for own in clusters["areas"][clusters["p_value"] <= 0.05] for area in own}
print(clusters["statistic"].iloc[0], len(found & planted))
"""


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


class Cost(NamedTuple):
    """What a scan took, and how many of the planted areas its significant clusters hold."""

    seconds: float
    cpu: float
    gigabytes: float
    statistic: float
    found: int


def _cost(run, registry, checkout, max_areas=None, period=None):
    if sys.platform != "linux":
        raise UnavailableError("the peak memory is read from Linux's /proc")
    data, areas, cluster = registry
    inputs, on_map = run.folder / "inputs.pickle", areas.geometry.to_frame().reset_index()
    settings = NAMES, max_areas, period, run.size(999, 19), set(cluster)
    inputs.write_bytes(pickle.dumps((data, on_map, areas.id, areas.neighbours, settings)))
    printed = python("-c", SCAN, inputs, checkout=checkout).printed
    return Cost(*map(float, printed.split()))


def _beside_release(run, patients, count, gigabytes, max_areas=None):
    registry = national(*run.size((patients, count), (2_000, 100)))
    checkouts = {"now": ROOT} | ({"release": run.release.resolve()} if run.release else {})
    for checkout in run.size(checkouts.values(), ()):  # compiles the kernels
        _cost(run, national(20_000, 450), checkout)
    costs = {name: _cost(run, registry, one, max_areas) for name, one in checkouts.items()}
    run.show({name: one._asdict() for name, one in costs.items()}, 2)
    run.target("planted areas found, of 40", costs["now"].found, at_least=38)
    run.target("gigabytes", costs["now"].gigabytes, at_most=gigabytes)
    sooner(run, "the scan", pd.Series({name: one.seconds for name, one in costs.items()}), 2)


def counties(run):
    """A scan of every circle, for 500,000 patients in 3,100 areas."""
    _beside_release(run, 500_000, 3_100, 1.5)


def communes(run):
    """A scan of circles of up to 200 areas, for 2 million patients in 33,000 areas."""
    _beside_release(run, 2_000_000, 33_000, 4, 200)


def cylinders(run):
    """A scan of 3,100 areas in 10 periods, beside the plain scan of the same patients."""
    registry = in_periods(*run.size((500_000, 3_100), (1_000, 45)))
    costs = {name: _cost(run, registry, ROOT, period=name) for name in (None, "year")}
    run.show({name or "plain": one._asdict() for name, one in costs.items()}, 2)
    run.target("planted areas found, of 40", costs["year"].found, at_least=32)
    run.target("gigabytes", costs["year"].gigabytes, at_most=8)
    run.target("plain scans", costs["year"].seconds / costs[None].seconds, at_most=10)


def fit(run):
    """The fit alone, for 2 million patients in 33,000 areas."""
    data, areas, _ = national(*run.size((2_000_000, 33_000), (2_000, 100)))
    seconds = timed(lambda: bs.fit(data, MODEL, areas, seed=1))[1]
    print(f"{seconds:.0f} s, {peak_gigabytes():.2f} GB")


PARTS = [counties, communes, cylinders, fit]

if __name__ == "__main__":
    main(PARTS)
