"""Who the patients are: in all, and inside and outside each cluster."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Cluster
from bayescan.geography.ids import label
from bayescan.runtime.arrays import Bools, Floats
from bayescan.survival.data.cohort import Cohort
from bayescan.tables.columns import has_more_values

FEWEST_AVERAGED = 3  # The mean and sd of fewer patients would give their own values.
_MOST_CODES = 5  # distinct numbers, up to which a column is counted and not averaged


def is_measured(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column)
    numeric = kind in ("integer", "floating", "mixed-integer-float", "decimal")
    return numeric and has_more_values(column, _MOST_CODES)


def is_of_area(cohort: Cohort, column: pd.Series) -> bool:
    """Whether all the patients of an area share its value."""
    codes = column.to_numpy() if column.dtype == float else pd.factorize(column)[0]
    return bool((np.diff(codes)[np.diff(cohort.site) == 0] == 0).all())


def characteristics(cohort: Cohort, sides: Sequence[Mapping[str, Bools]]) -> list[pd.DataFrame]:
    """Tabulate each way to part the sites' patients, with a row per figure and a column per part.

    A patient with several rows counts once, with the covariates of the first.
    """
    parts = [own for side in sides for own in side.values()]
    people = cohort.per_site(cohort.heads)
    keys: list[tuple[str, str, str]] = []
    figures: list[Sequence[float]] = []

    def count(name: str, level: str, numbers: Any) -> None:
        keys.append((name, level, "count"))
        by_site = cohort.per_site(numbers)
        figures.append([by_site[own].sum() for own in parts])

    def average(name: str, values: Floats) -> None:
        keys.extend([(name, "", "mean"), (name, "", "sd")])
        scale = np.abs(values).max() or 1.0  # so that squares stay in range
        values = values / scale
        means = cohort.per_site(cohort.heads * values) / np.where(people > 0, people, 1)
        squares = cohort.per_site(cohort.heads * np.square(values - means[cohort.site]))
        pooled = [_pooled(people[own], means[own], squares[own]) for own in parts]
        figures.extend(scale * np.transpose(pooled))

    count("patients", "", cohort.heads)
    for ending, numbers in cohort.endings.items():
        count("outcome", ending, numbers)
    for name, values in cohort.measurements.items():
        average(name, values)
    for name, column in cohort.traits.items():
        if is_measured(column):
            average(str(name), column.to_numpy(float))
        else:
            levels = pd.Categorical(column).remove_unused_categories()
            for code, level in enumerate(levels.categories):
                count(str(name), label(level), cohort.heads * (levels.codes == code))
    names = pd.DataFrame(keys, columns=["characteristic", "level", "statistic"])
    shared = [str(name) for name, column in cohort.traits.items() if is_of_area(cohort, column)]
    names["of_area"] = names["characteristic"].isin(shared)
    found = iter(np.array(figures, float).T)
    return [names.assign(**{name: next(found) for name in side}) for side in sides]


def _pooled(people: Floats, means: Floats, squares: Floats) -> tuple[float, float]:
    """The mean and the sd over some sites, given each one's sum of squares about its own mean."""
    if (total := people.sum()) < FEWEST_AVERAGED:
        return np.nan, np.nan
    mean = people @ means / total
    return mean, np.sqrt((squares.sum() + people @ (means - mean) ** 2) / (total - 1))


def all_patients(cohort: Cohort) -> pd.DataFrame:
    return characteristics(cohort, [{"all": np.ones(len(cohort.patients), bool)}])[0]


def cluster_patients(cohort: Cohort, clusters: Sequence[Cluster]) -> pd.DataFrame:
    sites = np.arange(len(cohort.patients))
    insides = [np.isin(sites, cluster.sites) for cluster in clusters]
    tables = characteristics(cohort, [{"inside": own, "outside": ~own} for own in insides])
    ranked = pd.concat(dict(enumerate(tables, 1)), names=["cluster", None])
    return ranked.reset_index("cluster").reset_index(drop=True)
