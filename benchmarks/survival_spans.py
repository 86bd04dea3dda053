"""The best window's early and late hazard ratios, against its true ones."""

from functools import cache, partial

import numpy as np
import pandas as pd

import bayescan as bs
from benchmarks.fields import leroux
from benchmarks.harness import main
from benchmarks.maps import districts, middle_areas

PATIENTS, CUT, FOLLOW_UP, HAZARD = 2000, 1.0, 4.0, 0.35

_map = cache(districts)


def scanned(early, late, sigma2, rng):
    """One registry, in which four districts have a ratio before the cut and another after it."""
    areas = _map()
    site, planted = rng.integers(len(areas), size=PATIENTS), areas.ids.isin(middle_areas(areas, 4))
    field = leroux(areas, sigma2, 0.7, rng) if sigma2 else 0
    effects = {"early": field + planted * np.log(early), "late": field + planted * np.log(late)}
    first, second = (rng.exponential(np.exp(-one[site]) / HAZARD) for one in effects.values())
    time = np.where(first < CUT, first, CUT + second)
    data = pd.DataFrame({areas.id: areas.ids[site], "time": time.clip(max=FOLLOW_UP)})
    model = bs.FrailtyCox("time", "event", time_varying={"cluster": [CUT]}, draws=200)
    options = {"seed": int(rng.integers(2**63)), "threads": 1, "progress": False}
    data["event"] = time < FOLLOW_UP
    best = bs.scan(data, model, areas, replicates=19, max_clusters=1, **options).clusters.loc[1]
    inside, side = areas.ids.isin(best["areas"])[site], 1 if best["direction"] == "high" else -1
    row = {}
    for span, effect in effects.items():
        truth = effect[site][inside].mean() - effect[site][~inside].mean()
        names = [f"{span}_hazard_ratio{end}" for end in ("", "_lower", "_upper")]
        estimate, lower, upper = np.log(best[names].to_numpy(float))
        row[f"{span} covered"] = 100.0 * (lower <= truth <= upper)
        row[f"{span} overstated"] = side * (estimate - truth)
    return row


def coverage(run):
    """How often each 95% interval holds the truth, and how far each log ratio is overstated."""
    designs = {
        "no cluster": (1, 1, 0),
        "a field": (1, 1, 0.05),
        "a weak cluster that fades": (1.6, 1, 0),
        "a clear cluster that fades": (2.5, 1.3, 0.02),
    }
    table = {
        name: run.repeat(name, partial(scanned, *truth), 200).drop(columns="dataset").mean()
        for name, truth in run.chosen(designs)
    }
    run.show(table, 2)
    for name, row in table.items():
        run.target(f"covered, {name}", row.filter(like="covered").min(), at_least=90)


PARTS = [coverage]

if __name__ == "__main__":
    main(PARTS)
