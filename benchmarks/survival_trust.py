"""The default survival scan's false alarms and power, in percent of the data sets."""

import pickle
from functools import partial

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks import maps
from benchmarks.harness import main, shared
from benchmarks.programs import python
from benchmarks.survival_designs import (
    ALTERNATIVES,
    LEVEL,
    NO_EFFECT,
    NULLS,
    REPLICATES,
    SMOOTH,
    map_and_cluster,
    rates,
    unkind_model,
    unkind_runs,
)

REAL = {
    "districts": ("leuksurv/patients.csv", "cens", ["age", "sex", "wbc", "tpi"]),
    "counties": ("california-ovarian/patients.csv", "event", ["age"]),
    "boroughs": ("london-fire/incidents.csv", "event", []),
}
FEW = 99  # replicates, which is enough for a level of 5%
# A release scans the same data sets, since both versions draw them from the same seed.
RELEASE_STUDY = """
import functools, pickle, sys
import bayescan as bs
(frame, id, pairs), options, columns, settings = pickle.load(open(sys.argv[1], "rb"))
areas = bs.Areas(frame, id, neighbours=pairs)
draw = functools.partial(bs.simulate.registry, areas, **options)
print(*bs.simulate.study(draw, bs.FrailtyCox(*columns), areas, **settings).runs["p_value"])
"""


def _judged(run, table, column, most):
    run.show(table, 1)
    for name, row in table.items():
        run.target(f"{name}: {column}", row[column], at_most=most)


def _unkind(run, designs, **options):
    return {
        name: rates(unkind_runs(run, name, unkind_model(bs.FrailtyCox, name), 1000, FEW, **options))
        for name, _ in run.chosen(dict.fromkeys(designs))
    }


def unkind(run):
    """Registries with no area effect, which no model here describes."""
    _judged(run, _unkind(run, NO_EFFECT), "p_value", 6.5)


def real(run):
    """Real patients dealt over their own map, and a map in pieces."""
    broken, table = maps.in_pieces(maps.districts()), {}
    designs = {
        "broken map": (
            broken,
            partial(bs.simulate.unkind_registry, broken, "uneven follow-up", 4000),
            ("event", "severity"),
        )
    }
    for where, (path, *columns) in REAL.items():
        areas, patients = getattr(maps, where)(), pd.read_csv(shared(f"data/{path}"))
        designs[f"shuffled, {where}"] = (
            areas,
            partial(bs.simulate.shuffled, patients, areas.id),
            columns,
        )
    for name, (areas, draw, columns) in run.chosen(designs):
        model = bs.FrailtyCox("time", *columns)
        table[name] = rates(run.study(name, draw, model, areas, 1000, replicates=FEW).runs)
    _judged(run, table, "p_value", 6.5)


def leroux(run):
    """Registries with a Leroux field and no cluster."""
    table = {
        name: rates(design.study(run, bs.FrailtyCox(*design.columns), 1000, FEW).runs)
        for name, design in run.chosen({one.name: one for one in NULLS})
    }
    _judged(run, table, "p_value", 6.5)


def large(run):
    """A Leroux field on a map that is large enough for anchors, probes and condensed rows."""
    places = np.random.default_rng(0).random((run.size(1_200, 20), 2))
    areas = bs.Areas.from_points(pd.DataFrame(places, columns=["x", "y"]))
    truth = {"sigma2": 0.05, "rho": 0.5, "coefficients": {"z": 0.3}, "covariate_trend": 0.1}
    draw = partial(bs.simulate.registry, areas, 100, size_sd=1, censoring=0.4, **truth)
    name, model = "1,200 areas", bs.FrailtyCox("time", "event", "z")
    runs = run.study(name, draw, model, areas, 300, replicates=FEW).runs
    _judged(run, {name: rates(runs)}, "p_value", 6.5)


def smooth(run):
    """Registries with a smooth field and no cluster."""
    _judged(run, _unkind(run, SMOOTH, verdicts=True), "cluster", 7)


def _released_p_values(run, design, study):
    areas, inputs = map_and_cluster(design.areas)[0], run.folder / f"{design.name}.pickle"
    on_map = areas.geometry.to_frame().reset_index(), areas.id, areas.neighbours
    settings = {"datasets": len(study.runs), "seed": study.seed, "replicates": REPLICATES}
    inputs.write_bytes(pickle.dumps((on_map, design.options, design.columns, settings)))
    printed = python("-c", RELEASE_STUDY, inputs, checkout=run.release.resolve()).printed
    return np.array(printed.split(), float)


def power(run):
    """One planted cluster, in six of the Leroux designs, beside any release on the same data."""
    table = {}
    for name, design in run.chosen({one.name: one for one in ALTERNATIVES}):
        study = design.study(run, bs.FrailtyCox(*design.columns), 200, verdicts=True)
        row = table[name] = rates(study.runs)
        if run.release:
            before = _released_p_values(run, design, study)
            row["release"] = 100 * np.mean(before <= LEVEL)
            row["correlation"] = np.corrcoef(np.log([before, study.runs["p_value"]]))[0, 1]
            run.target(f"power, {name}", row["p_value"], at_least=row["release"] - 3)
    run.show(table, 2)


PARTS = [unkind, real, leroux, large, smooth, power]

if __name__ == "__main__":
    main(PARTS)
