"""Registries with other causes of death, hospitals, relapses, or years of diagnosis.

Each has a trap, which is off by default: something that differs over the map and is no cluster.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescan.geography.areas import Areas
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import check_number
from bayescan.simulate.patients import Seed, draw_patients

_FIRST_YEAR, _YEARS, _FOLLOW_UP = 2010, 10, 5.0
_HOSPITALS = 12


def made_up_rates(age: Any, year: Any, male: Any) -> Floats:
    """Return Gompertz-Makeham death rates that fall by 1.5% a year. No country has them."""
    return np.asarray((0.0003 + 0.00002 * np.exp(0.096 * age)) * 1.5**male * 0.985 ** (year - 2010))


def made_up_life_table() -> pd.DataFrame:
    """Yearly death rates (`rate`) by `sex`, `year` and `age`, from a formula. For examples only."""
    keys = {"sex": ["female", "male"], "year": range(2010, 2022), "age": range(101)}
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    return table.assign(rate=made_up_rates(table["age"], table["year"], table["sex"] == "male"))


def net_survival(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    deprivation: float = 1.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients who die of their disease, or as `datasets.made_up_life_table` has it.

    Parameters
    ----------
    areas, patients
        The map, whose areas get log-normal numbers of patients, and how many in all.
    cluster, effect
        The ids of a planted cluster, and its log ratio of excess hazards.
    deprivation
        Multiplies the background mortality in a compact quarter of the map.

    Returns
    -------
    DataFrame
        The area's id; `time` in years and `event`; `age`, `year` and `sex` at diagnosis;
        `severity`, whose log hazard ratio is 0.5; and `rate`, the true background at the exit.
    """
    check_number("deprivation", deprivation)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, factor = people.rng, np.where(people.region, deprivation, 1.0)
    age = np.rint(rng.normal(70, 10, patients)).clip(20, 95).astype(np.int64)
    year, male = _FIRST_YEAR + rng.integers(_YEARS, size=patients), rng.integers(2, size=patients)
    other = np.full(patients, np.inf)
    for passed in range(int(_FOLLOW_UP)):
        wait = rng.exponential(1 / (factor * made_up_rates(age + passed, year + passed, male)))
        other = np.minimum(other, np.where(wait < 1, passed + wait, np.inf))
    end = np.minimum(_FIRST_YEAR + _YEARS + 1 - year - rng.random(patients), _FOLLOW_UP)
    death = np.minimum(people.deaths(people.planted), other)
    table = people.followed(death, end, age=age, year=year, sex=np.where(male, "male", "female"))
    passed = np.floor(table["time"].to_numpy())
    return table.assign(rate=factor * made_up_rates(age + passed, year + passed, male))


def competing_risks(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    competition: float = 1.0,
    follow_up: float = 10.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients with two causes, of which the first follows the model of `FineGray`.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`. The effect is on the first cause's subdistribution hazard.
    competition
        How many times sooner the second cause strikes in a compact quarter of the map. That leaves
        the first one's incidence as it is, and raises its cause-specific hazard.
    follow_up
        The longest follow-up there, in years. Elsewhere it is 10.

    Returns
    -------
    DataFrame
        The area's id, `severity`, `time`, and `cause`: 1, 2, or 0 if censored.
    """
    check_number("competition", competition)
    check_number("follow_up", follow_up)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, ever = people.rng, 0.35  # the first cause's final incidence at a ratio of 1
    reached = 1 - rng.random(patients) ** np.exp(-people.severity - people.planted)
    first = reached < ever
    time = rng.exponential(4 / np.where(people.region, competition, 1))
    time[first] = -3 * np.log1p(-reached[first] / ever)
    table = people.followed(time, rng.uniform(0, np.where(people.region, follow_up, 10)))
    return table.assign(cause=table["event"] * np.where(first, 1, 2)).drop(columns="event")


def hospitals(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    poor: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients of 12 hospitals. Four in five go to the nearest, and the rest to any.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`.
    poor
        The log hazard ratio of hospital 0.

    Returns
    -------
    DataFrame
        The area's id, `severity`, `time`, `event` and `hospital`.
    """
    check_number("poor", poor, -np.inf)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, count = people.rng, min(_HOSPITALS, len(people.sites))
    towns = rng.choice(len(people.sites), count, replace=False)
    nearest = people.sites.distances(towns).argmin(axis=0)[people.site]
    hospital = np.where(rng.random(patients) < 0.8, nearest, rng.integers(count, size=patients))
    return people.followed(
        people.deaths(people.planted + poor * (hospital == 0)), hospital=hospital
    )


def recurrences(
    areas: Areas,
    patients: int = 1000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    proneness: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw episodes of patients whose events recur, typically once in three years.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`.
    proneness
        The variance of each patient's own gamma frailty, whose mean is 1.

    Returns
    -------
    DataFrame
        One row per episode: the area's id, `severity`, `patient`, `entry`, `time` and `event`.
    """
    check_number("proneness", proneness, closed=True)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, rate = people.rng, np.exp(people.severity + people.planted) / 3
    if proneness:
        rate *= rng.gamma(1 / proneness, proneness, patients)
    end = rng.uniform(1, _FOLLOW_UP, patients)
    who = np.repeat(np.arange(patients), rng.poisson(rate * end))
    patient, time = np.r_[who, np.arange(patients)], np.r_[rng.uniform(0, end[who]), end]
    event = (np.arange(len(time)) < len(who)).astype(np.int64)
    table = people.table.iloc[patient].assign(patient=patient, entry=0.0, time=time, event=event)
    table = table.sort_values(["patient", "time"], ignore_index=True)
    return table.assign(entry=table.groupby("patient")["time"].shift(fill_value=0.0))


def diagnosis_years(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    during: Iterable[int] = (2014, 2015, 2016),
    trend: float = 0.0,
    lasting: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients who were diagnosed from 2010 to 2019, and followed to the end of 2020.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`.
    during
        The years of diagnosis in which the cluster has its effect.
    trend
        The change of the log hazard with each year of diagnosis, everywhere.
    lasting
        The log hazard ratio of a compact quarter of the map, in all years.

    Returns
    -------
    DataFrame
        The area's id, `severity`, `time`, `event` and `year`.
    """
    check_number("trend", trend, -np.inf)
    check_number("lasting", lasting, -np.inf)
    people = draw_patients(areas, patients, cluster, effect, seed)
    passed = people.rng.integers(_YEARS, size=patients)
    planted = people.planted * np.isin(_FIRST_YEAR + passed, list(during))
    death = people.deaths(planted + trend * (passed - passed.mean()) + lasting * people.region)
    end = _YEARS + 1 - passed - people.rng.random(patients)
    return people.followed(death, end, year=_FIRST_YEAR + passed)
