"""`bs.fit` beside mgcv's `bam`, with a Markov random field on the same map.

It needs `Rscript` on the PATH, with mgcv and survival. `bam` fits a Poisson model to follow-up that
is split into ten intervals. Times are CPU seconds on one thread, without reading or splitting.
"""

import io
import os
import shutil
import time
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.harness import UnavailableError, main, timed
from benchmarks.programs import process

BAM = """
suppressMessages({library(mgcv); library(survival)})
folder <- commandArgs(TRUE)[1]
patients <- read.csv(file.path(folder, "patients.csv"))
pairs <- read.csv(file.path(folder, "pairs.csv"))
places <- seq_len(max(pairs))
neighbours <- split(c(pairs$b, pairs$a), factor(c(pairs$a, pairs$b), places))
cuts <- quantile(patients$time[patients$event == 1], seq(0.1, 0.9, 0.1))
rows <- survSplit(Surv(time, event) ~ ., patients, cut = cuts, episode = "interval")
rows <- transform(rows, place = factor(place, places), interval = factor(interval))
formula <- event ~ interval + u + v + s(place, bs = "mrf", xt = list(nb = neighbours))
used <- system.time(
  fit <- bam(formula, poisson, rows, offset = log(time - tstart), discrete = TRUE)
)
new <- data.frame(place = factor(places), interval = factor(1), u = 0, v = 0)
cat(sum(used[1:2]), coef(fit)[c("u", "v")], predict(fit, new))
"""
DESIGNS = {"159 areas": (159, 5_000, 3), "900 areas": (900, 50_000, 20)}


def _registry(count, patients):
    grid = pd.DataFrame(np.ndindex(30, 30), columns=["x", "y"])
    areas = bs.datasets.georgia() if count == 159 else bs.Areas.from_points(grid)
    design = {"sigma2": 0.15, "rho": 0.8, "censoring": 0.35, "shape": 0.9}
    effects = {"u": 0.3, "v": 0.1}
    return bs.simulate.registry(
        areas, patients // count, coefficients=effects, seed=1, **design
    ), areas


def _bam(run, data, areas):
    place = pd.Series(np.arange(1, len(areas) + 1), areas.ids)
    rows = data.assign(place=data[areas.id].map(place), event=data["event"].astype(int))
    rows.to_csv(run.folder / "patients.csv", index=False)
    areas.neighbours[["a", "b"]].map(place.get).to_csv(run.folder / "pairs.csv", index=False)
    (script := run.folder / "bam.R").write_text(BAM)
    alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    numbers = np.loadtxt(io.StringIO(process("Rscript", script, run.folder, env=alone).printed))
    return numbers[0], numbers[1:3], numbers[3:]


def bam(run):
    """The seconds of each fit, and how far their coefficients and frailties agree."""
    if shutil.which("Rscript") is None:
        raise UnavailableError("it needs R, with mgcv")
    model, table = bs.FrailtyCox("time", "event", ["u", "v"]), {}
    for name, (count, patients, wanted) in run.chosen(DESIGNS):
        data, areas = _registry(count, patients)
        work = partial(bs.fit, data, model, areas, seed=1, threads=1)
        fit, seconds = min((timed(work, time.process_time) for _ in range(3)), key=itemgetter(1))
        theirs, coefficients, frailties = _bam(run, data, areas)
        table[name] = {
            "bayescan": seconds,
            "bam": theirs,
            "coefficients apart": np.abs(fit.coefficients["mean"] - coefficients).max(),
            "frailties' correlation": np.corrcoef(fit.frailties["mean"], frailties)[0, 1],
        }
        run.target(f"{name}, times sooner", theirs / seconds, at_least=wanted)
    run.show(table)


PARTS = [bam]

if __name__ == "__main__":
    main(PARTS)
