"""What each survival model costs beside a plain scan, and what predictions for many rows cost.

Each scan runs in a process of its own, so that its peak memory is its alone. It is timed after a
small scan has loaded the kernels.
"""

import multiprocessing
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import bayescan as bs
from bayescan import simulate
from benchmarks.harness import main, peak_gigabytes, timed
from benchmarks.survival_models import sparse_visits

LIFE = bs.LifeTable(bs.datasets.made_up_life_table(), rate="rate", by="sex")
COX = partial(bs.FrailtyCox, "time", "event", "severity")
STATES = partial(bs.MultiState, "time", "state", "severity", subject="patient")
FINE_GRAY = partial(bs.FineGray, "time", "cause", "severity")


def competing(areas, patients, seed):
    """Two causes, among the patients of twelve hospitals."""
    hospital = simulate.hospitals(areas, patients, seed=seed)["hospital"]
    return simulate.competing_risks(areas, patients, seed=seed).assign(hospital=hospital)


MODELS = {
    "plain": (simulate.hospitals, COX()),
    "groups": (simulate.hospitals, COX(groups="hospital")),
    "BYM2": (simulate.hospitals, COX(frailty="bym2")),
    "Fine and Gray": (competing, FINE_GRAY()),
    "Fine and Gray, groups": (competing, FINE_GRAY(groups="hospital")),
    "Fine and Gray, groups, BYM2": (competing, FINE_GRAY(groups="hospital", frailty="bym2")),
    "net": (simulate.net_survival, bs.ExcessHazard("time", "event", "severity", background=LIFE)),
    "between visits": (sparse_visits, COX(upper="upper")),
    "steps in time": (simulate.hospitals, COX(time_varying={"severity": [1, 3]})),
    "patients": (simulate.recurrences, COX(entry="entry", subject="patient", groups="patient")),
    "slopes": (simulate.varying_slopes, COX(space_varying="severity")),
    "cure": (simulate.cures, COX(cure=True)),
    "states": (simulate.illness_death, STATES()),
    "states, one transition": (simulate.illness_death, STATES(transition="start -> ill")),
}


def lattice(side):
    x, y = np.divmod(np.arange(side**2), side)
    return bs.Areas(gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 1, y + 1)).rename_axis("area"))


def scan(name, side, patients, replicates):
    draw, model = MODELS[name]
    data = draw(areas := lattice(side), patients, seed=1)
    return partial(bs.scan, data, model, areas, replicates=replicates, seed=1, threads=1)


def _cost(name, *size):
    warnings.simplefilter("ignore", bs.BayescanWarning)
    scan(name, 3, 600, 19)()
    return {"seconds": timed(scan(name, *size), time.process_time)[1], "GB": peak_gigabytes()}


def models(run):
    """The processor time and the memory of scans of 1,681 areas and 50,000 patients."""
    size, found = run.size((41, 50_000, 999), (3, 600, 19)), {}
    for name in dict.fromkeys(["plain", *dict(run.chosen(MODELS))]):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found[name] = pool.submit(_cost, name, *size).result()
    run.show(table := pd.DataFrame(found).T)
    for name, row in (table / table.loc["plain"]).iloc[1:].iterrows():
        run.target(f"{name}: time over the plain scan's", row["seconds"], at_most=3)
        run.target(f"{name}: memory over the plain scan's", row["GB"], at_most=1.5)


def predictions(run):
    """Predictions at one time, for 20,000 distinct rows and for ten times as many."""
    data = simulate.hospitals(areas := lattice(run.size(13, 3)), run.size(5000, 600), seed=1)
    fit, found = bs.fit(data, COX(), areas, seed=1), {}
    fit.predict(data[:1], 5)
    for count in run.size((20_000, 200_000), (20, 200)):
        new = simulate.hospitals(areas, count, seed=2)
        tracemalloc.start()
        seconds = timed(partial(fit.predict, new, 5), time.process_time)[1]
        found[count] = {"seconds": seconds, "GB": tracemalloc.get_traced_memory()[1] / 1e9}
        tracemalloc.stop()
    run.show(table := pd.DataFrame(found).T)
    run.target("time, over a tenth's", table["seconds"].iloc[1] / table["seconds"].iloc[0], 0, 12)
    run.target("gigabytes", table["GB"].iloc[1], at_most=0.2)


PARTS = [models, predictions]

if __name__ == "__main__":
    main(PARTS)
