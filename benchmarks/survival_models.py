"""Each registry model in its own trap, beside a plain FrailtyCox scan; its power; and its cost.

python -m benchmarks.survival_models                     # false alarms and power
python -m benchmarks.survival_models traps --only hospital --datasets 200
python -m benchmarks.survival_models --report            # what is stored so far
python -m benchmarks.survival_models cost --areas 3100 --patients 500000
python -m benchmarks.survival_models engines             # Laplace against NUTS

Each data set is kept under output/ as it is finished, so a run resumes and can be extended.
"""

import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan.simulate.runner import repeat
from benchmarks.survival_designs import parser
from benchmarks.survival_trust import NO_EFFECT, Design, Trial, generator, rates, store_of, work

SIMULATE, RATES = bs.simulate, bs.datasets.made_up_life_table()
COX = bs.FrailtyCox("time", "event", "severity")
NET = bs.ExcessHazard("time", "event", "severity", background="rate")
NATIONAL = replace(NET, background=bs.LifeTable(RATES, "rate", by="sex"))
ALL_DEATHS = replace(COX, covariates=["severity", "age", "sex"])
FINE_GRAY = bs.FineGray("time", "cause", "severity")
ONE_CAUSE = replace(COX, event="cause", event_value=1)
EPISODES = replace(COX, entry="entry", subject="patient")
GAPS = replace(COX, upper="upper")
PERIODS = replace(COX, period="year")
TREND = {"trend": -0.08, "lasting": 0.4}


def lattice(count):
    side = round(np.sqrt(count))
    x, y = np.divmod(np.arange(count), side)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, (2, count))
    points = pd.DataFrame({"area": range(count), "x": x + jitter[0], "y": y + jitter[1]})
    return bs.Areas.from_points(points, id="area")


AREAS = lattice(49)
CLUSTER = [0, 1, 2, 7, 8, 9, 14, 15, 16]


def sparse_visits(areas, patients=4000, *, seed, **options):
    """Events are seen only at visits: yearly in a quarter of the map, and quarterly elsewhere."""
    rng = np.random.default_rng(seed)
    data = SIMULATE.registry(
        areas,
        patients // len(areas.ids),
        rate=0.15,
        shape=0.7,
        seed=rng,
        coefficients={"severity": 0.5},
        **options,
    )
    every, phase = np.where(data["area"] < len(areas.ids) / 4, 1.0, 0.25), rng.random(len(data))
    before = (np.floor(data["time"].clip(upper=5) / every - phase) + phase) * every
    seen = before + every <= 5
    return data.assign(time=before.clip(0), upper=(before + every).where(seen), event=seen)


def common_visits(areas, patients=4000, *, seed, **options):
    """All are seen yearly: up to 2 times in a quarter of the map, and up to 12 elsewhere."""
    rng = np.random.default_rng(seed)
    each, severity = patients // len(areas.ids), {"severity": 0.5}
    data = SIMULATE.registry(areas, each, rate=0.4, seed=rng, coefficients=severity, **options)
    last = rng.integers(np.where(data["area"] < len(areas.ids) / 4, 3, 13))
    before, seen = np.floor(data["time"].clip(upper=last)), data["time"] < last
    return data.assign(time=before, upper=(before + 1).where(seen), event=seen)


def rounded_trend(*arguments, **options):
    data = SIMULATE.diagnosis_years(*arguments, **options)
    return data.assign(time=np.floor(data["time"]))


# Each is a way to draw data, its settings for the trap, the model for it, and the plain model.
TRAPS = {
    "background differs": (SIMULATE.net_survival, {"deprivation": 2}, NET, ALL_DEATHS),
    "national table is right": (SIMULATE.net_survival, {}, NATIONAL, ALL_DEATHS),
    "other cause differs": (SIMULATE.competing_risks, {"competition": 3}, FINE_GRAY, ONE_CAUSE),
    "follow-up differs": (SIMULATE.competing_risks, {"follow_up": 2}, FINE_GRAY, ONE_CAUSE),
    "poor hospital": (SIMULATE.hospitals, {"poor": 0.7}, replace(COX, groups="hospital"), COX),
    "prone to recur": (
        SIMULATE.recurrences,
        {"proneness": 1},
        replace(EPISODES, groups="patient", draws=100),
        EPISODES,
    ),
    "visits differ": (sparse_visits, {}, GAPS, COX),
    "visits end early": (common_visits, {}, GAPS, COX),
    "trend": (SIMULATE.diagnosis_years, TREND, PERIODS, COX),
    "rounded years": (rounded_trend, TREND, PERIODS, COX),
}


def windows_for(model, areas):
    return bs.Cylinders(areas, step=2) if model.period else areas


def trial(name, plain, effect, number):
    (draw, trap, *models), rng = TRAPS[name], generator(f"{name} {effect}", number)
    data, model = draw(AREAS, 4000, cluster=CLUSTER, effect=effect, seed=rng, **trap), models[plain]
    return Trial(data, model, windows_for(model, AREAS), rng.integers(2**63))


def designs(effect):
    return [
        Design(name + ", plain" * plain, partial(trial, name, plain, effect))
        for name in TRAPS
        for plain in (False, True)
    ]


UNITS = {"whole months": 1 / 12, "whole years": 1, "young registry": 1 / 12, "all at once": 1}


def unkind(design, kind, number):
    """Another cause of death, which is alike everywhere, is added to an unkind registry."""
    rng = generator(f"{design}, {kind}", number)
    data = SIMULATE.unkind_registry(AREAS, design, 4000, seed=rng)
    entry = data.get("entry", 0)
    other = entry + rng.exponential(1 / 0.05, len(data))
    if unit := UNITS.get(design):
        other = np.floor(other / unit) * unit
    first = other < data["time"]
    data = data.assign(time=data["time"].mask(first, other), cause=data["event"].mask(first, 2))
    data = data.assign(event=data["cause"] > 0, rate=0.05)
    model = (
        FINE_GRAY
        if kind == "Fine-Gray"
        else replace(NET, entry="entry" if "entry" in data else None)
    )
    return Trial(data, model, AREAS, rng.integers(2**63))


SETTINGS = {
    "groups": replace(COX, groups="hospital"),
    "time_varying": replace(COX, time_varying={"severity": [1]}),
    "upper": GAPS,
    "intervals": replace(COX, intervals=[1, 2, 3, 5]),
}


def unkind_setting(design, setting, number):
    """A death lies within one unit of its rounded time. Hospitals serve regions."""
    rng = generator(f"{design}, {setting}", number)
    data = SIMULATE.unkind_registry(AREAS, design, 4000, seed=rng)
    hospital = (data["area"] // 7 + rng.integers(2, size=len(data))).astype(str)
    upper = data["time"] + UNITS[design]
    data = data.assign(hospital=hospital, upper=upper.where(data["event"] > 0))
    return Trial(data, SETTINGS[setting], AREAS, rng.integers(2**63))


# A sentinel is no time in years, and FineGray takes no delayed entry.
INAPPLICABLE = {("sentinel", "excess"), ("late entry", "Fine-Gray")}
PARTS = {
    "traps": designs(0.0),
    "planted": designs(0.5),
    "unkind-models": [
        Design(f"{design}, {kind}", partial(unkind, design, kind))
        for kind in ("excess", "Fine-Gray")
        for design in NO_EFFECT
        if (design, kind) not in INAPPLICABLE
    ],
    "unkind-settings": [
        Design(f"{design}, {setting}", partial(unkind_setting, design, setting))
        for design in ("whole years", "all at once")
        for setting in SETTINGS
    ],
}


def cost(data, model, areas):
    """CPU seconds of a whole scan, and its peak of memory. Tracing slows only a small scan."""
    scan = partial(
        bs.scan, data, model, windows_for(model, areas), seed=1, threads=1, progress=False
    )

    def seconds():
        begun = time.process_time()
        scan()
        return time.process_time() - begun

    tracemalloc.start()
    traced, peak = seconds(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([traced if len(areas.ids) > 1000 else seconds(), peak / 1e6])


def costs(count, patients, only):
    warnings.simplefilter("ignore", bs.BayescanWarning)
    areas = lattice(count)
    steps = replace(COX, time_varying={"severity": [1, 3]})
    cases = TRAPS | {"effect steps": (SIMULATE.hospitals, {}, steps, COX)}
    for name, (draw, trap, model, plain) in cases.items():
        if only in name:
            small, data = draw(AREAS, 1000, seed=1, **trap), draw(areas, patients, seed=1, **trap)
            bs.scan(small, model, windows_for(model, AREAS), seed=1, replicates=19)  # compiles
            try:
                own = cost(data, model, areas)
            except bs.InputError as refusal:
                print(f"{name}: {refusal}", flush=True)
                continue
            ratio = own / cost(data, plain, areas)
            print(
                f"{name}: {own[0]:.1f} s and {own[1]:.0f} MB, which are {ratio[0]:.1f} and "
                f"{ratio[1]:.1f} times the plain scan's",
                flush=True,
            )


def engines(only):
    """Laplace against NUTS: the largest gap between means, in sds; and the ratios of sds."""
    areas = lattice(16)
    for name in ("background differs", "follow-up differs", "visits differ", "poor hospital"):
        if only in name:
            draw, trap, model, _ = TRAPS[name]
            data = draw(areas, 600, cluster=[0, 1, 4, 5], effect=0.7, seed=1, **trap)
            model = replace(model, priors=bs.Priors.weakly_informative(), chains=2)
            fits = (
                bs.fit(data, replace(model, engine=e), areas, seed=1) for e in ("laplace", "pymc")
            )
            ours, nuts = (pd.concat([f.coefficients, f.frailties, f.hyperparameters]) for f in fits)
            gap, ratio = (ours["mean"] - nuts["mean"]) / nuts["sd"], ours["sd"] / nuts["sd"]
            print(
                f"{name}: {gap.abs().max():.2f}; {ratio.min():.2f} to {ratio.max():.2f}", flush=True
            )


if __name__ == "__main__":
    command = parser(__doc__, 1000)
    command.add_argument(
        "parts", nargs="*", default=list(PARTS), help=", ".join([*PARTS, "cost", "engines"])
    )
    command.add_argument("--only", default="", help="text that a design's name must hold")
    command.add_argument("--plain", type=int, help="data sets for the plain scans, if fewer")
    command.add_argument("--report", action="store_true", help="run nothing")
    command.add_argument("--areas", type=int, default=169, help="for the cost")
    command.add_argument("--patients", type=int, default=5000, help="for the cost")
    arguments = command.parse_args()
    for part in arguments.parts:
        if part == "cost":
            costs(arguments.areas, arguments.patients, arguments.only)
            continue
        if part == "engines":
            engines(arguments.only)
            continue
        chosen = [design for design in PARTS[part] if arguments.only in design.name]
        for design in [] if arguments.report else chosen:
            job, store = partial(work, part, design), store_of(part, design)
            count = ("plain" in design.name and arguments.plain) or arguments.datasets
            repeat(job, count, {"name": design.name}, store, arguments.processes)
        stores = {design.name: store_of(part, design) for design in chosen}
        table = {name: rates(store) for name, store in stores.items() if store.exists()}
        print(
            part, pd.DataFrame.from_dict(table, "index").round(1).to_string(), sep="\n", flush=True
        )
