"""A nation's atlas: 2,148 areas, 30 cancers, 2 sexes, diagnoses and survival, a million patients.

`--datasets` gives fewer cancers, taken evenly from the commonest to the rarest. Every scan has the
replicates that 120 maps need. One cancer in five has a cluster, and the others a field or nothing.
"""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import shapely

import bayescan as bs
from benchmarks.atlas_size import counties
from benchmarks.harness import main, timed

CANCERS, PATIENTS, REPLICATES = 30, 1_000_000, 2_999
LIFE = bs.LifeTable(bs.datasets.made_up_life_table(), rate="rate", by="sex")
MODELS = {
    "Diagnoses": bs.Poisson("cases", "population", smoothing="leroux"),
    "Survival": bs.ExcessHazard("time", "event", ["age", "severity"], background=LIFE),
}


def _registry(run, cancers):
    """The map, and each measure's rows."""
    rng = np.random.default_rng(1)
    areas = counties(run.size(2_148, 20), rng, 5_000)
    xy, shares = shapely.get_coordinates(areas.geometry.centroid), 1 / np.arange(3, CANCERS + 3)
    people, counts, patients = pd.Series(rng.lognormal(9, 1, len(xy)).round(), areas.ids), [], []
    for cancer in np.linspace(0, CANCERS - 1, cancers).astype(int):
        size = int(run.size(PATIENTS, 15_000) * shares[cancer] / shares.sum())
        near = np.argsort(np.hypot(*(xy - rng.choice(xy)).T))[: len(xy) // 50]
        cluster = areas.ids[near] if cancer % 5 == 0 else ()
        own = bs.simulate.net_survival(areas, size, cluster=cluster, effect=0.5, seed=rng)
        patients.append(own.assign(cancer=f"cancer {cancer}"))
        truth = {
            "cluster": cluster,
            "relative_risk": 1.5,
            "sigma2": 0.03 * (cancer % 2),
            "rho": 0.9,
        }
        for sex in "female", "male":
            rate = size / 2 / people.sum()
            own = bs.simulate.case_counts(areas, people, rate=rate, seed=rng, **truth)
            counts.append(own.assign(cancer=f"cancer {cancer}", sex=sex))
    rows = (pd.concat(parts, ignore_index=True) for parts in (counts, patients))
    return areas, dict(zip(MODELS, rows, strict=True))


def _scans(run, areas, rows, store, **where):
    settings = {"by": ["cancer", "sex"], "replicates": run.size(REPLICATES, 19), "seed": 1}
    return {
        name: bs.scan_each(rows[name], model, areas, store=store / name, **settings, **where)
        for name, model in MODELS.items()
    }


def national(run):
    """The minutes from the rows to the site, on `--processes` processes, and those of resuming."""
    areas, rows = _registry(run, run.datasets or run.size(CANCERS, 1))
    shutil.rmtree(store := run.folder / "store", ignore_errors=True)
    work = partial(_scans, run, areas, rows, store, processes=run.processes)
    scans, scanning = timed(work)
    writing = timed(lambda: bs.Atlas(scans, title="A nation").report(run.folder / "site"))[1]
    kept = sum(file.stat().st_size for file in store.rglob("*.zip")) / 1e9
    row = {"scanning": scanning, "the site": writing, "resuming": timed(work)[1], "GB kept": kept}
    run.show({"seconds": row}, 1)
    run.target("groups that failed", sum(len(one.failures) for one in scans.values()), at_most=0)
    run.target("minutes", (scanning + writing) / 60, at_most=30)


def dask(run):
    """The scans of some of the cancers, on one Dask worker and on two, once they have started."""
    from distributed import Client, LocalCluster

    (areas, rows), seconds = _registry(run, run.datasets or run.size(2, 1)), {}
    for workers in run.size((1, 2), (1,)):
        shutil.rmtree(store := run.folder / "store", ignore_errors=True)
        size = {"n_workers": workers, "threads_per_worker": 1, "processes": not run.tiny}
        with LocalCluster(**size, dashboard_address=None) as cluster, Client(cluster) as client:
            seconds[workers] = timed(partial(_scans, run, areas, rows, store, client=client))[1]
    run.show({"seconds": seconds}, 1)
    run.target("times sooner on two", seconds[1] / seconds[max(seconds)], at_least=1.8)


PARTS = [national, dask]

if __name__ == "__main__":
    main(PARTS)
