"""Each registry model in its own trap, beside a plain FrailtyCox scan, and its power."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan.simulate.cancers import Cancer
from benchmarks.fields import leroux
from benchmarks.harness import main

SIMULATE, RATES = bs.simulate, bs.datasets.made_up_life_table()
MOST_FALSE_ALARMS, PRIORS = 0.065, bs.Priors.weakly_informative()
COX = bs.FrailtyCox("time", "event", "severity", priors=PRIORS)
NET = bs.ExcessHazard("time", "event", "severity", background="rate", priors=PRIORS)
NATIONAL = replace(NET, background=bs.LifeTable(RATES, "rate", by="sex"))
ALL_DEATHS = replace(COX, covariates=["severity", "age", "sex"])
FINE_GRAY = bs.FineGray("time", "cause", "severity", priors=PRIORS)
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


def _studied(run, name, generate, model, datasets):
    """The shares of the data sets with a significant cluster, and with any verdict but "none"."""
    options = {"replicates": run.size(199, 19), "verdicts": True}
    row = run.study(name, generate, model, windows_for(model, AREAS), datasets, **options).summary
    return {"rejected": row["rejected"].iloc[0], "any verdict": 1 - row["none"].iloc[0]}


def _in_traps(run, effect, datasets):
    found = {}
    for name, (draw, trap, model, plain) in run.chosen(TRAPS):
        generate = partial(draw, AREAS, run.size(4000, 600), cluster=CLUSTER, effect=effect, **trap)
        for label, one in (name, model), (f"{name}, plain", plain):
            found[label] = _studied(run, label, generate, one, datasets)
    run.show(found)
    return {name: row for name, row in found.items() if name in TRAPS}


def traps(run):
    """False alarms of each model in its trap, and of the plain scan."""
    for name, row in _in_traps(run, 0.0, 1000).items():
        run.target(f"false alarms, {name}", row["rejected"], at_most=MOST_FALSE_ALARMS)


def planted(run):
    """The power of the same scans, with a hazard ratio of 1.65 in 9 areas."""
    _in_traps(run, 0.5, 100)


def passing_differences(sigma2, rho, seed):
    """Five years, each with a Leroux field of its own, on top of one that lasts."""
    lasting = np.exp(leroux(AREAS, 0.1, 0.8, seed))
    draw = partial(SIMULATE.registry, AREAS, 16, sigma2=sigma2, rho=rho, censoring=0.3, seed=seed)
    data = pd.concat([draw().assign(year=year) for year in range(5)], ignore_index=True)
    return data.assign(time=data["time"] / lasting[data["area"]])


def passing(run):
    """False alarms of the scan in space and time, where areas differ at random in each year."""
    fields = {f"rho {rho}": (sigma2, rho) for sigma2, rho in [(0.1, 0), (0.1, 0.6), (0.15, 0.98)]}
    model = bs.FrailtyCox("time", "event", period="year")
    for name, field in run.chosen(fields):
        draw = partial(passing_differences, *field)
        runs = run.study(name, draw, model, bs.Cylinders(AREAS), 500, replicates=99).runs
        run.target(f"false alarms, {name}", (runs["p_value"] <= 0.05).mean(), 0, MOST_FALSE_ALARMS)


UNITS = {"whole months": 1 / 12, "whole years": 1, "young registry": 1 / 12, "all at once": 1}


def with_other_cause(design, seed):
    """Another cause of death, which is alike everywhere, is added to an unkind registry."""
    data = SIMULATE.unkind_registry(AREAS, design, 4000, seed=seed)
    other = data.get("entry", 0) + seed.exponential(1 / 0.05, len(data))
    if unit := UNITS.get(design):
        other = np.floor(other / unit) * unit
    first = other < data["time"]
    data = data.assign(time=data["time"].mask(first, other), cause=data["event"].mask(first, 2))
    return data.assign(event=data["cause"] > 0, rate=0.05)


def with_hospitals(design, seed):
    """A death lies within one unit of its rounded time. Hospitals serve regions."""
    data = SIMULATE.unkind_registry(AREAS, design, 4000, seed=seed)
    hospital = (data["area"] // 7 + seed.integers(2, size=len(data))).astype(str)
    upper = data["time"] + UNITS[design]
    return data.assign(hospital=hospital, upper=upper.where(data["event"] > 0))


def fading_cancer(seed):
    """Age and stage act mostly in the first year, and a corner's patients are older."""
    cancer = Cancer(0.1, fades=True)
    patients = cancer.patients(pd.Series(0.0, AREAS.ids), 4000, seed)
    older = (patients["age"] + 8 * patients["area"].isin(CLUSTER)).clip(upper=99)
    return cancer.followed(patients.assign(age=older), seed)


SETTINGS = {
    "Cox": COX,
    "groups": replace(COX, groups="hospital"),
    "time_varying": replace(COX, time_varying={"severity": [1]}),
    "upper": GAPS,
    "intervals": replace(COX, intervals=[1, 2, 3, 5]),
}
FADING = replace(NATIONAL, time="years", event="died", covariates=["age", "stage"])
NO_EFFECT = SIMULATE.UNKIND_DESIGNS[:-4]
UNKIND = {
    "fading cancer, excess": (fading_cancer, FADING),
    "fading cancer, during": (fading_cancer, replace(FADING, during=(2016, 2021))),
    **{
        f"{design}, excess": (
            partial(with_other_cause, design),
            replace(NET, entry="entry" if design == "late entry" else None),
        )
        for design in NO_EFFECT
        if design != "sentinel"  # which is no time in years
    },
    **{
        f"{design}, Fine-Gray": (partial(with_other_cause, design), FINE_GRAY)
        for design in NO_EFFECT
        if design != "late entry"
    },
    **{
        f"{design}, {setting}": (partial(with_hospitals, design), model)
        for design in ("whole years", "all at once")
        for setting, model in SETTINGS.items()
    },
}


def unkind(run):
    """False alarms of the registry models in registries that none of them describes."""
    found = {name: _studied(run, name, *design, 1000) for name, design in run.chosen(UNKIND)}
    run.show(found)
    for name, row in found.items():
        run.target(f"false alarms, {name}", row["rejected"], at_most=MOST_FALSE_ALARMS)


def engines(run):
    """Laplace against NUTS: the largest difference of means, in sds; and the ratios of sds."""
    areas, found = lattice(16), {}
    names = "background differs", "follow-up differs", "visits differ", "poor hospital"
    for name, (draw, trap, model, _) in run.chosen({name: TRAPS[name] for name in names}):
        data = draw(areas, 600, cluster=[0, 1, 4, 5], effect=0.7, seed=1, **trap)
        model = replace(
            model, priors=bs.Priors.weakly_informative(), chains=2, draws=run.size(1000, 20)
        )
        fits = (bs.fit(data, replace(model, engine=e), areas, seed=1) for e in ("laplace", "pymc"))
        ours, nuts = (pd.concat([f.coefficients, f.frailties, f.hyperparameters]) for f in fits)
        apart, ratio = (ours["mean"] - nuts["mean"]) / nuts["sd"], ours["sd"] / nuts["sd"]
        found[name] = {"difference": apart.abs().max(), "least": ratio.min(), "most": ratio.max()}
    run.show(found, 2)


PARTS = [traps, planted, passing, unkind, engines]

if __name__ == "__main__":
    main(PARTS)
