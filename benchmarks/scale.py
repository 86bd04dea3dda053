"""Start-up time beside an earlier release, and the growth of time and memory with size.

`--release` names a folder that holds the release's `bayescan`, as `git archive` unpacks it. Times
are CPU seconds, and each is the least of a few runs.
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.counts_speed import parameter_file
from benchmarks.harness import main, timed
from benchmarks.programs import bayescan_run, in_turn, no_slower, python, sooner

README = """
import bayescan as bs
model = bs.FrailtyCox("time", "event", ["age", "sex"])
print(bs.scan(bs.datasets.georgia_registry(), model, bs.datasets.georgia(), seed=1))
"""

# Prints the CPU seconds of the last parameter file's p-values. An earlier one loads the kernels.
# A study of one data set tests its clusters, and gives no verdict.
WARM = """
import sys, time
import bayescan as bs
from bayescan.io.satscan import read_parameters

for path in sys.argv[1:]:
    job = read_parameters(path)
    begun = time.process_time()
    options = {name: job.options[name] for name in ("replicates", "direction", "seed")}
    bs.simulate.study(lambda seed: job.data, job.model, job.windows, datasets=1, **options)
print(time.process_time() - begun)
"""


def imports(run):
    """Importing the package, which loads nothing, and then the names that a scan needs."""

    def timing(code):
        return in_turn(run, lambda checkout: python("-c", code, checkout=checkout).cpu, 4)

    numpy, bare = (timing(f"import {name}")["now"] for name in ("numpy", "bayescan"))
    run.target("import bayescan, over import numpy", bare / numpy, at_most=1)
    code = "from bayescan import scan, Poisson"
    no_slower(run, {code: timing(code)})


def command(run):
    """`bayescan run` of a Poisson scan of 245 counties, with its report and without."""
    path = parameter_file(run.folder, "poisson-245")

    def seconds(flag, checkout):
        return bayescan_run(path, run.folder / "output", flag, checkout=checkout).cpu

    flags = run.chosen({"without a report": "--no-report", "with a report": "--report"})
    no_slower(run, {name: in_turn(run, partial(seconds, flag), 4) for name, flag in flags})


def first_scan(run):
    """The README's scan with nothing compiled, in the elapsed seconds that a new user waits."""

    def seconds(checkout):
        with tempfile.TemporaryDirectory() as cache:
            cold = run.size({"NUMBA_CACHE_DIR": cache}, {})
            return python("-c", README, checkout=checkout, **cold).elapsed

    sooner(run, "the first scan", in_turn(run, seconds, 3), 2)


def demo(run):
    """`make demo` once installed, with nothing compiled: an atlas, or a release's one analysis."""

    def seconds(checkout):
        files = [checkout / "models" / name for name in ("atlas.toml", "demo.toml")]
        command = "-m", "bayescan", run.size("run", "check"), next(filter(Path.exists, files))
        with tempfile.TemporaryDirectory() as empty:
            cold = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
            output = run.size(["--output", Path(empty, "output")], [])
            return python(*command, *output, checkout=checkout, **cold).elapsed

    sooner(run, "the demonstration", in_turn(run, seconds, 1), 2)


def counts(run):
    """Poisson and Bernoulli p-values for 3,000 and 10,000 areas, once the kernels are loaded."""

    def seconds(paths, checkout):
        return float(python("-c", WARM, *paths, checkout=checkout).printed)

    sizes, times = run.size((3_000, 10_000), (100,)), {}
    designs = {f"{model}-{size}": model for size in sizes for model in ("poisson", "bernoulli")}
    for name, model in run.chosen(designs):
        paths = [parameter_file(run.folder, one) for one in (f"{model}-100", name)]
        times[name] = in_turn(run, partial(seconds, paths), 2)
    no_slower(run, times)


def _points(count):
    x, y = np.random.default_rng(0).random((2, count))
    return bs.Areas.from_points(pd.DataFrame({"area": range(count), "x": x, "y": y}), "area")


def _small_windows(count):
    areas = _points(count)
    cases = bs.simulate.case_counts(areas, seed=1)
    return cases, bs.Poisson("cases", "population"), bs.Circles(areas, max_areas=20)


def _log_rank(patients):
    areas, effects = _points(50), {"age": 0.3, "sex": 0.2}
    data = bs.simulate.registry(areas, patients // 50, censoring=0.3, coefficients=effects, seed=1)
    return data, bs.LogRank("time", "event", list(effects)), areas


def _prospective(count, periods):
    areas = _points(count)
    cases = bs.simulate.case_counts(areas, periods=periods, rate=1e-4, seed=1)
    model = bs.Poisson("cases", "population", time="period")
    return cases, model, bs.Cylinders(areas, prospective=True)


SIZES = {  # The second size of each is ten times the work.
    "small_windows": (_small_windows, 3_000, 30_000),
    "log_rank": (_log_rank, 50_000, 500_000),
    "prospective_days": (partial(_prospective, 200), 50, 500),
    "prospective_areas": (partial(_prospective, periods=50), 400, 1_265),
}


def _cost(arguments):
    """A scan's CPU seconds, and the peak of the megabytes that 64 replicates allocate."""
    scan = partial(bs.scan, *arguments, seed=1, threads=1)
    seconds = min(timed(scan, time.process_time)[1] for _ in range(3))
    tracemalloc.start()
    scan(replicates=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"time": seconds, "memory": peak / 1e6}


def growth(run):
    """The time and the memory of ten times the work, on one thread."""
    for name, (make, *sizes) in run.chosen(SIZES):
        costs = pd.DataFrame({size: _cost(make(size)) for size in run.size(sizes, (50, 500))}).T
        run.show(costs.rename_axis(name), 2)
        for cost, ratio in (costs.iloc[1] / costs.iloc[0]).items():
            run.target(f"{name}, times the {cost}", ratio, at_most=15)


PARTS = [imports, command, first_scan, demo, counts, growth]

if __name__ == "__main__":
    main(PARTS)
