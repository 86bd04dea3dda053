"""The simulated registries that several benchmarks share."""

from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import pandas as pd

import bayescan as bs
from benchmarks import maps

LEVEL, REPLICATES = 0.05, 199
SMOOTH = bs.simulate.UNKIND_DESIGNS[-4:]
NO_EFFECT = [name for name in bs.simulate.UNKIND_DESIGNS if name not in SMOOTH]


@cache
def map_and_cluster(count):
    """A real map by its number of areas, with a region to plant a cluster in."""
    areas = {24: maps.districts, 58: maps.counties, 94: maps.departements, 169: maps.cantons}[
        count
    ]()
    if count == 94:
        return areas, maps.ILE_DE_FRANCE
    return areas, maps.middle_areas(areas, {24: 4, 58: 6, 169: 14}[count])


@dataclass(frozen=True)
class Design:
    """A registry with Leroux frailties on a real map."""

    areas: int
    patients: int = 10
    size_sd: float = 0
    sigma2: float = 1
    rho: float = 0
    censoring: float = 0
    shape: float = 1
    covariate: bool = False  # half of its variance is a trend across the map
    effect: float = 0

    @property
    def name(self):
        return "_".join(f"{value:g}" for value in asdict(self).values())

    @property
    def columns(self):
        return "time", "event", ["z"] * self.covariate

    @property
    def options(self):
        """The arguments of `bs.simulate.registry`, but for the map and the seed."""
        options = asdict(self) | {"cluster": list(map_and_cluster(self.areas)[1])}
        del options["areas"]
        if options.pop("covariate"):
            options |= {"coefficients": {"z": 0.5}, "covariate_trend": 0.5}
        return options

    def draw(self, seed):
        return bs.simulate.registry(map_and_cluster(self.areas)[0], seed=seed, **self.options)

    def study(self, run, models, datasets, replicates=REPLICATES, **options):
        areas = map_and_cluster(self.areas)[0]
        return run.study(
            self.name, self.draw, models, areas, datasets, replicates=replicates, **options
        )


THESIS = Design(169, rho=0.4)
NULLS = [
    Design(24, 40, sigma2=1, rho=0.9),
    Design(24, 12, 1, sigma2=0, censoring=0.7),
    Design(24, 10, sigma2=1, rho=0, censoring=0.4),
    Design(24, 40, 1, sigma2=0.05, rho=0.5, covariate=True),
    Design(24, 40, 1, sigma2=1, rho=0.5, censoring=0.7, shape=1.5),
    Design(24, 40, sigma2=0, shape=0.7, censoring=0.4, covariate=True),
    Design(94, 10, sigma2=1, rho=0.9),
    Design(94, 12, 1, sigma2=0, censoring=0.4),
    Design(94, 12, 1, sigma2=0.05, rho=0.9, censoring=0.7),
    Design(94, 12, 1, sigma2=1, rho=0.5, censoring=0.4, shape=1.5, covariate=True),
    THESIS,
    Design(24, 100, 1, sigma2=0.05, rho=0.9),
    Design(169, 10, 1, sigma2=0.05, rho=0.5, censoring=0.4, covariate=True),
]
ALTERNATIVES = [
    replace(NULLS[number], effect=effect)
    for number, effect in [(2, 2.5), (3, 0.7), (6, 2.0), (7, 0.6), (9, 1.8), (10, 1.2)]
]


def unkind_model(kind, design):
    """The model that a registry of an unkind design would be given."""
    return kind("time", "event", "severity", entry="entry" if design == "late entry" else None)


def unkind_runs(run, design, models, datasets, replicates=REPLICATES, **options):
    """The runs of an unkind design, half on LeukSurv's districts and half on California."""
    runs, half = [], replace(run, datasets=run.datasets and -(-run.datasets // 2))
    for count in (24, 58):
        areas = map_and_cluster(count)[0]
        draw = partial(bs.simulate.unkind_registry, areas, design, 4000)
        where = f"{design}, {count}", draw, models, areas, datasets // 2
        runs.append(half.study(*where, replicates=replicates, **options).runs)
    return pd.concat(runs)


def rates(runs):
    """The percentage of a study's data sets with each kind of alarm."""
    alarms = {"p_value": runs["p_value"] <= LEVEL}
    if "verdict" in runs:
        alarms |= {"cluster": runs["verdict"] == "cluster", "any": runs["verdict"] != "none"}
    return {"datasets": len(runs)} | {name: 100 * one.mean() for name, one in alarms.items()}
