"""Times the count scans beside SaTScan, on the same files, with 999 replicates and 2 threads.

The environment variable SATSCAN names SaTScan's batch program.
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan.io.satscan import read_parameters
from benchmarks import counts_satscan as satscan
from benchmarks.harness import main, peak_gigabytes, shared, timed
from benchmarks.programs import process, python

THREADS = 2
# The designs, and how many times faster than SaTScan the warm call should be. "everyone" is a
# Bernoulli scan with 29 million controls.
DESIGNS = {
    **dict.fromkeys(["poisson-245", "bernoulli-245", "everyone-245"], 1),
    **{f"{model}-{count}": 10 for count in (3000, 10000) for model in ("poisson", "bernoulli")},
    "space-time": 10,
}
WHOLE_PROCESS = """
import sys
import bayescan as bs
from bayescan.io.satscan import read_parameters

job = read_parameters(sys.argv[1])
print(bs.scan(job.data, job.model, job.windows, **job.options))
"""


def counts(count):
    """The 245 counties' own deaths; on other maps, about five cases an area and no cluster."""
    if count == 245:
        table = pd.read_csv(shared("data/neast-breast-cancer/counties.csv"))
        return table.rename(columns={"population": "people"})
    rng = np.random.default_rng(count)
    table = satscan.random_map(count, rng)
    return table.assign(cases=rng.binomial(table["people"], 0.0025))


def inputs(name):
    model, _, count = name.partition("-")
    table = counts(200 if name == "space-time" else int(count))
    files = {"CoordinatesFile": table[["id", "x", "y"]], "CaseFile": table[["id", "cases"]]}
    if model in ("bernoulli", "everyone"):
        well = table["people"] - table["cases"]
        sampled = np.ceil(well * table["cases"].sum() / well.sum()).astype(int)
        controls = table.assign(controls=sampled if model == "bernoulli" else well)
        return files | {"ControlFile": controls[["id", "controls"]]}, {"ModelType": 1}
    files["PopulationFile"] = table.assign(year=1980)[["id", "year", "people"]]
    if model == "poisson":
        return files, {}
    days = pd.DataFrame({"day": pd.date_range("1980-01-01", periods=100).strftime("%Y/%m/%d")})
    cells = table.merge(days, how="cross")
    cells["cases"] = np.random.default_rng(0).poisson(cells["people"] * 0.0005)
    files["CaseFile"] = cells.loc[cells["cases"] > 0, ["id", "cases", "day"]]
    dates = {"StartDate": "1980/1/1", "EndDate": "1980/4/9", "PrecisionCaseTimes": 3}
    return files, {"AnalysisType": 3, "TimeAggregationUnits": 3, **dates}


def parameter_file(folder, name):
    """Write a design's data and parameters into a folder of its name."""
    files, settings = inputs(name)
    return satscan.write(folder / name, files, NumberParallelProcesses=THREADS, **settings)


def beside(run):
    """CPU seconds of the warm call, of the whole process and of SaTScan."""
    ours = []
    for name, wanted in run.chosen(DESIGNS):
        job = read_parameters(path := parameter_file(run.folder, name))
        # A study of one data set gives the p-values, with no verdict, which SaTScan lacks.
        inputs = lambda seed, data=job.data: data, job.model, job.windows
        test = partial(bs.simulate.study, *inputs, datasets=1, **job.options)
        test(replicates=1)
        results = [timed(test, time.process_time) for _ in range(5 if "245" in name else 1)]
        warm = np.median([seconds for _, seconds in results])
        whole = python("-c", WHOLE_PROCESS, path).cpu
        print(f"{name}: warm call {warm:.3f} s, whole process {whole:.2f} s", flush=True)
        ours.append((name, wanted, path, results[0][0].runs["statistic"][0], warm, whole))
    for name, wanted, path, best, warm, whole in ours:
        theirs = process(satscan.program(), path).cpu
        error = abs(best / satscan.clusters(path.parent)["statistic"].iloc[0] - 1)
        print(f"{name}: SaTScan {theirs:.2f} s, or {theirs / whole:.2f} times our whole process")
        run.target(f"{name}, relative error of the best score", error, at_most=1e-6)
        run.target(f"{name}, times faster when warm", theirs / warm, at_least=wanted)


def _alone(count, replicates):
    table = counts(count)
    model, areas = bs.Poisson("cases", "people"), bs.Areas.from_points(table, "id")
    scan = partial(bs.scan, table, model, areas, replicates=replicates, seed=0, threads=THREADS)
    (_, elapsed), used = timed(partial(timed, scan), time.process_time)
    print(f"{elapsed:.1f} s, {used:.1f} s of CPU, {peak_gigabytes():.2f} GB", flush=True)


def million(run):
    """999,999 replicates on the 245 counties."""
    _alone(245, run.size(999_999, 99))


def communes(run):
    """999 replicates on 36,700 areas, as many as France has communes."""
    _alone(run.size(36_700, 100), 999)


PARTS = [beside, million, communes]

if __name__ == "__main__":
    main(PARTS)
