"""Survival curves inside and outside a cluster."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.profiles import NORMAL_975
from bayescan.engine.protocol import Cluster
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.survival.data.cohort import Cohort
from bayescan.survival.estimators.curve import Estimator
from bayescan.survival.estimators.partial import PartialLikelihood
from bayescan.survival.estimators.product_limit import risk_sets
from bayescan.survival.summaries.characteristics import FEWEST_AVERAGED, cluster_patients
from bayescan.survival.summaries.round_times import two_digits

_MOST_TIMES = 100  # evenly spaced, so that no patient's own time is stored
_PARTS = (50, 25, 10, 5)  # of a step of 0.5, 5 or the like, which all keep the times round
_RISK_GROUPS = 200


def time_grid(cohort: Cohort) -> Floats:
    """Round, even times, up to one that a twentieth of the patients reach."""
    end = float(np.quantile(cohort.time, 0.95)) or cohort.time.max()
    step = 10 ** np.floor(np.log10(end)) / 2
    steps = int(end / step + 1e-9)
    count = steps * next(parts for parts in _PARTS if steps * parts <= _MOST_TIMES)
    return np.linspace(0, two_digits(steps * step), count + 1)


def cumulative_hazard(
    cohort: Cohort, own: Bools, risk: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """Breslow's estimate among some patients, and its variance if their risks are known.

    Whoever leaves within a unit of rounded times is at risk for half of it.
    """
    sets = risk_sets(cohort.time[own], cohort.event[own], cohort.entry_times[own], risk[own])
    within = own & (cohort.width > 0)
    leaving = pd.Series(risk[within]).groupby(cohort.time[within]).sum()
    at_risk = sets.at_risk - leaving.reindex(sets.times, fill_value=0.0).to_numpy() / 2
    edges, jumps = cohort.resolution.edges(times), sets.events / at_risk
    hazard, variance = (sets.cumulative(one).at(edges) for one in (jumps, jumps / at_risk))
    return np.interp(times, edges, hazard), np.interp(times, edges, variance)


def counts_over_time(cohort: Cohort, inside: Bools, times: Floats) -> dict[str, Any]:
    """On each side of a cluster, the patients at risk at each time and the events so far."""

    def so_far(steps: Ints) -> Ints:
        return np.bincount(steps, minlength=len(times) + 1).cumsum()[:-1]

    columns, entry = dict[str, Any](), np.searchsorted(times, cohort.entry_times)
    left, ended = (np.searchsorted(times, cohort.time, side) for side in ("right", "left"))
    for name, side in (("inside", inside), ("outside", ~inside)):
        columns[f"at_risk_{name}"] = so_far(entry[side]) - so_far(left[side])
        columns[f"events_{name}"] = so_far(ended[side & cohort.event])
    return columns


def _band(survival: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The 95% interval that is symmetric in log(-log survival)."""
    within = survival.clip(1e-12, 1 - 1e-12)
    power = np.exp((NORMAL_975 * np.sqrt(variance) / (-within * np.log(within))).clip(max=50))
    return survival**power, survival ** (1 / power)


def patient_tables(cohort: Cohort, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
    """The tables of each cluster's patients and of their follow-up."""
    if not clusters:
        return {}
    return {
        "follow_up": follow_up(cohort, clusters),
        "patients": cluster_patients(cohort, clusters),
    }


def cluster_curves(cohort: Cohort, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
    """The tables of the patients, and each cluster's survival as adjusted by a Cox model."""
    if not clusters:
        return {}
    likelihood, design = PartialLikelihood(cohort), cohort.design
    coefficients = likelihood.maximum(likelihood.ordered(design.values)).coefficients
    risk, none = np.exp(design.values @ coefficients), design._replace(values=design.values[:, :0])
    bare = replace(cohort, design=none, traits=cohort.traits[[]])  # which is quick to sort by time
    curves = _standardised_curves(bare.take(likelihood.order), risk[likelihood.order], clusters)
    return {"survival": curves, **patient_tables(cohort, clusters)}


def model_free_curves(
    estimator: Estimator, cohort: Cohort, clusters: Sequence[Cluster]
) -> dict[str, pd.DataFrame]:
    """The tables of the patients, and an estimator's curves inside and outside each cluster."""
    if not clusters:
        return {}
    times, insides = time_grid(cohort), [np.isin(cohort.site, one.sites) for one in clusters]
    sides = [np.flatnonzero(side) for inside in insides for side in (inside, ~inside)]
    curves, parts = estimator(cohort, times, sides), []
    for rank, pair in enumerate(zip(curves[::2], curves[1::2], strict=True), 1):
        columns = {
            side + end: values
            for side, curve in zip(("inside", "outside"), pair, strict=True)
            for end, values in (
                ("", curve.estimate),
                ("_lower", curve.lower),
                ("_upper", curve.upper),
            )
        }
        counts = counts_over_time(cohort, insides[rank - 1], times)
        parts.append(pd.DataFrame({"cluster": rank, "time": times, **columns, **counts}))
    return {"survival": pd.concat(parts, ignore_index=True), **patient_tables(cohort, clusters)}


def grouped_tables(cohort: Cohort, clusters: Sequence[Cluster]) -> dict[str, pd.DataFrame]:
    """The table of each cluster's patients. Grouped rows hold no patient's own follow-up."""
    return {"patients": cluster_patients(cohort, clusters)} if clusters else {}


def _standardised_curves(cohort: Cohort, risk: Floats, clusters: Sequence[Cluster]) -> pd.DataFrame:
    """The survival that the newly diagnosed would have inside each cluster, and outside it.

    Each side has its own baseline, so the curves need not be proportional. A curve stops where
    its side's follow-up does, and rests on the strata that both sides have.
    """
    times, parts = time_grid(cohort), []
    strata, first = cohort.by_stratum(), _newly_diagnosed(cohort, risk)
    typical = [
        _representatives(risk[own & (first > 0)], first[own & (first > 0)]) for own in strata
    ]
    for rank, cluster in enumerate(clusters, 1):
        inside = np.isin(cohort.site, cluster.sites)
        shared = [
            k
            for k, own in enumerate(strata)
            if 0 < inside[own].sum() < own.sum() and first[own].any()
        ]
        curves = {}
        for name, side in (("inside", inside), ("outside", ~inside)):
            alive, variance = np.zeros((2, len(times)))
            for k in shared:
                hazard, spread = cumulative_hazard(cohort, side & strata[k], risk, times)
                risks, sizes = typical[k]
                each = np.exp(-np.outer(hazard, risks))
                alive += each @ sizes
                variance += (each * sizes @ risks) ** 2 * spread
            total = sum(first[strata[k]].sum() for k in shared) or np.nan
            curves[name] = np.where(times <= cohort.reached[side].max(), alive / total, np.nan)
            band = _band(curves[name], variance / total**2)
            curves[f"{name}_lower"], curves[f"{name}_upper"] = band
        counts = counts_over_time(cohort, inside, times)
        parts.append(pd.DataFrame({"cluster": rank, "time": times, **curves, **counts}))
    return pd.concat(parts, ignore_index=True)


def follow_up(cohort: Cohort, clusters: Sequence[Cluster]) -> pd.DataFrame:
    """On each side of each cluster: the share who are censored, and their mean follow-up.

    No test can absorb a region that misses deaths, but it shows here.
    """
    counts = cohort.final, cohort.censored, cohort.censored * cohort.time
    per_site = np.array([cohort.per_site(values) for values in counts])
    inside = np.array([per_site[:, cluster.sites].sum(axis=1) for cluster in clusters]).T
    sides = {"inside": inside, "outside": per_site.sum(axis=1, keepdims=True) - inside}
    columns = {}
    for name, row in (("share_censored", 1), ("mean_time_to_censoring", 2)):
        for side, sums in sides.items():
            enough = sums[row - 1] >= (FEWEST_AVERAGED if row == 2 else 1)
            columns[f"{name}_{side}"] = sums[row] / np.where(enough, sums[row - 1], np.nan)
    return pd.DataFrame(columns, pd.RangeIndex(1, len(clusters) + 1, name="cluster"))


def _newly_diagnosed(cohort: Cohort, risk: Floats) -> Floats:
    """How many newly diagnosed patients each row stands for, under a Cox model."""

    def before_entry() -> Floats:
        found = np.empty(len(cohort))
        for own in cohort.by_stratum():
            found[own] = cumulative_hazard(cohort, own, risk, cohort.entry_times[own])[0]
        return found * risk

    return cohort.newly_diagnosed(before_entry)


def _representatives(risk: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The mean risk and the weight of each of some narrow groups of patients."""
    rank = np.empty(len(risk), np.int64)
    rank[np.argsort(risk)] = np.arange(len(risk))
    group = rank * min(len(risk), _RISK_GROUPS) // max(len(risk), 1)
    sizes = np.bincount(group, weight).astype(float)
    return np.bincount(group, weight * risk) / sizes, sizes
