"""The standard populations that a fit keeps in place of its patients.

Each is a table of kinds of patient, with their means. See `results.records.standardised`.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayescan.latent.model.latent_model import FRAILTY
from bayescan.results.records.standardised import (
    AGE_GROUPS,
    AGE_WEIGHTS,
    PERIOD_TERMS,
    RESIDENTS,
    population_name,
)
from bayescan.runtime.arrays import Floats, Ints
from bayescan.survival.data.ages import age_column, age_groups
from bayescan.survival.summaries.fitted import Fitted, kind_averages, subgroups
from bayescan.survival.summaries.own_covariates import AreaFactors

_EXPECTED_TIMES = 21


def standard_populations(
    fitted: Fitted, factors: AreaFactors, own: list[Any], periods: list[str]
) -> tuple[dict[str, pd.DataFrame], dict[str, list[str]]]:
    """The tables of kinds, and the levels of each covariate that has populations of its own.

    Every patient has the areas' `own` covariates at their means. Those of the `periods`, which are
    columns, also lack the effects of their period.
    """
    cohort, weight = fitted.cohort, fitted.newly_diagnosed
    design, scale = cohort.design.values, cohort.design.scale
    of_area = factors.of_patient * factors.of_site[cohort.site] / scale[factors.columns]
    others = {
        name: np.outer(effect - np.average(effect, weights=cohort.heads), fitted.frailty_parts)
        for name, effect in fitted.effects.items()
        if name != FRAILTY
    }
    log_risk = design @ fitted.slopes - of_area @ fitted.slopes[factors.columns]
    log_risk += sum(others.values())
    undated = log_risk - sum(others.get(name, 0) for name in PERIOD_TERMS)
    names = [f"log_risk_{span}" for span in range(log_risk.shape[1])]
    names += [f"design_{at}" for at in range(design.shape[1])]
    names += [f"factor_{at}" for at in factors.columns]
    blocks, labels = [], list[str]()

    def add(name: str, rows: Ints, risk: Floats, kind: Ints, weights: Floats) -> None:
        total, averaging = kind_averages(kind, weights / weights.sum(), rows, len(cohort))
        covariates = averaging @ design
        covariates[:, factors.columns] -= averaging @ of_area
        stratum, log_risks = averaging @ cohort.stratum, averaging @ risk
        means = stratum, log_risks, covariates * scale, averaging @ factors.of_patient
        blocks.append(np.column_stack([total, *means])[total > 0])
        labels.extend([name] * len(blocks[-1]))

    age = age_column(cohort.traits, cohort.columns.ages)
    group = np.zeros(len(cohort), np.int64) if age is None else age_groups(cohort.traits[age])
    new, levels = np.flatnonzero(weight), dict[str, list[str]]()
    sets = {(): (new, log_risk)} | {(name,): (new, undated) for name in periods}
    for name, members in subgroups(cohort).items():
        if name in map(str, cohort.traits) and name not in [*map(str, own), *periods]:
            kept = {level: rows[weight[rows] > 0] for level, rows in members.items()}
            levels[name] = [level for level, rows in kept.items() if len(rows)]
            sets |= {(name, level): (kept[level], log_risk) for level in levels[name]}  # type: ignore[misc]
    for key, (rows, risk) in sets.items():
        kind = fitted.kinds(rows, risk[rows])
        add(population_name(None, *key), rows, risk, kind, weight[rows])
        sizes = np.bincount(group[rows], weight[rows], len(AGE_GROUPS) + 1)[1:]
        for standard, shares in AGE_WEIGHTS.items() if sizes.all() else ():
            weights = weight[rows] * np.r_[0, shares / sizes][group[rows]]
            add(population_name(standard, *key), rows, risk, kind, weights)

    times = np.linspace(0, fitted.times[-1], _EXPECTED_TIMES)
    expected = fitted.family.other_causes(times)
    kind = fitted.kinds(new, log_risk[new], expected[_EXPECTED_TIMES // 4, new])
    add(RESIDENTS, new, log_risk, kind, weight[new])
    homes = {"area": cohort.sites.map_rows[cohort.site[new]], "kind": kind, "weight": weight[new]}
    standard = pd.DataFrame(np.vstack(blocks), columns=["weight", "stratum", *names])
    standard = standard.assign(stratum=standard["stratum"].round().astype(np.int64))
    averaging = kind_averages(kind, weight[new], np.arange(len(new)), len(new))[1]
    surviving = np.column_stack([averaging @ np.exp(-one[new]) for one in expected])
    return {
        "standard": standard.assign(population=pd.Categorical(labels)),
        "residents": pd.DataFrame(homes).groupby(["area", "kind"], as_index=False).sum(),
        "expected": pd.DataFrame(surviving).add_prefix("time_"),
    }, levels
