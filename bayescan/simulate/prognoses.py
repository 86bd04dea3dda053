"""Registries in which slopes differ by area, some patients are cured, or illness precedes death.

Like those of `courses`, each has a trap that is off by default.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescan.geography.areas import Areas
from bayescan.runtime.errors import check_number
from bayescan.simulate.patients import Seed, draw_patients


def varying_slopes(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    steeper: float = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients whose `severity` costs more in one region than elsewhere.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`.
    steeper
        What a compact quarter of the map adds to the slope of `severity`, which is 0.5 elsewhere.

    Returns
    -------
    DataFrame
        The area's id, `severity`, `time` and `event`.
    """
    check_number("steeper", steeper, -np.inf)
    people = draw_patients(areas, patients, cluster, effect, seed)
    further = steeper * people.region * people.table["severity"].to_numpy()
    return people.followed(people.deaths(people.planted + further))


def cures(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    sooner: float = 1.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients of whom about half are cured, followed for 5 to 15 years.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`. The effect is on the log odds of not being cured.
    sooner
        How many times sooner the uncured die in a compact quarter of the map, where as many are
        cured as elsewhere.

    Returns
    -------
    DataFrame
        The area's id, `severity`, `time` and `event`.
    """
    check_number("sooner", sooner)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, pace = people.rng, np.exp(people.severity / 2) * np.where(people.region, sooner, 1)
    uncured = rng.random(patients) < expit(people.severity + people.planted)
    death = np.where(uncured, 2 * rng.weibull(1.2, patients) / pace, np.inf)
    return people.followed(death, rng.uniform(5, 15, patients))


def illness_death(
    areas: Areas,
    patients: int = 4000,
    *,
    cluster: Iterable[Any] = (),
    effect: float = 0.0,
    falling_ill: float = 1.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw patients who may fall ill, and may die before that or, more readily, after it.

    Parameters
    ----------
    areas, patients, cluster, effect
        As for `net_survival`. The effect is on all three transitions.
    falling_ill
        The hazard ratio of that one transition, in a compact quarter of the map.

    Returns
    -------
    DataFrame
        One or two rows for each `patient`: the area's id, `severity`, the `time`, and the `state`
        that they entered then, which is "ill", "dead" or "censored".
    """
    check_number("falling_ill", falling_ill)
    people = draw_patients(areas, patients, cluster, effect, seed)
    rng, ratio = people.rng, np.exp(people.planted)
    waits, end = rng.standard_exponential((3, patients)) / ratio, rng.uniform(3, 10, patients)
    ill = waits[0] / (0.15 * np.exp(people.severity) * np.where(people.region, falling_ill, 1))
    dead = waits[1] / (0.05 * np.exp(people.severity / 2))
    falls_ill = ill < np.minimum(dead, end)
    dead = np.where(falls_ill, ill + waits[2] / 0.3, dead)
    table = people.table.assign(patient=np.arange(patients))
    first = table.assign(time=ill, state="ill")[falls_ill]
    last = table.assign(time=np.minimum(dead, end), state=np.where(dead < end, "dead", "censored"))
    return pd.concat([first, last]).sort_values(["patient", "time"], ignore_index=True)
