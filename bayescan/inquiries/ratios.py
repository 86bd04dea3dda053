"""What plain counts say of a place: its ratio, its trend, its rank, and what could be missed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bayescan.classical.counts.cases import garwood
from bayescan.engine.poisson_regression import poisson_regression
from bayescan.engine.profiles import NORMAL_975
from bayescan.geography.sites import Sites
from bayescan.inquiries.observed import ByPeriod
from bayescan.runtime.arrays import Bools, Floats, Ints

TAIL = 0.025
_POWER = 0.8
_MOST_CENTRES, _FEWEST_REGIONS = 1000, 5
_ALIKE = 2.0  # the most by which a like-sized region's expected events differ, as a factor
_DAYS = 365.25


def exact_ratios(observed: Any, expected: Any) -> pd.DataFrame:
    """Observed over expected events, with Garwood's exact 95% interval."""
    observed, expected = np.atleast_1d(observed), np.atleast_1d(expected).astype(float)
    known = np.where(expected > 0, expected, np.nan)
    lower, upper = garwood(observed)
    return pd.DataFrame(
        {
            "mean": observed / known,
            "lower": lower / known,
            "upper": upper / known,
            "observed": np.round(observed).astype(np.int64),
            "expected": expected,
        }
    )


def detectable(expected: float) -> float:
    """The true ratio whose exact interval would lie above 1 four times in five."""
    from scipy.stats import poisson  # slow to load, and every `bayescan run` loads this module

    fewest = poisson.isf(TAIL, expected) + 1
    return float(gammaincinv(fewest, _POWER) / expected)


class Trend(NamedTuple):
    """A place's events in each period, and the rest of the map's."""

    table: pd.DataFrame  # `start`, `end`, `observed`, `expected` and `elsewhere`
    change: pd.Series  # the factor by which its ratio grows in one step: `mean`, `lower`, `upper`
    step: str


def trend_of(by_period: ByPeriod, inside: Bools) -> Trend:
    """The trend of a place's ratio, by a Poisson regression on time.

    Its error is widened if the periods scatter about the line by more than chance allows.
    """
    periods, observed, expected = by_period
    number, own, due = np.arange(len(periods)), observed[inside].sum(0), expected[inside].sum(0)
    columns = {"observed": own, "expected": due, "elsewhere": observed.sum(axis=0) - own}
    table, some = pd.DataFrame(periods.span(number, number + 1) | columns), due > 0
    change = np.full(3, np.nan)
    if (own[some] > 0).sum() >= 2:
        time = (periods.edges[1:] + periods.edges[:-1])[some] / (2 * _DAYS if periods.dated else 2)
        design = ((time - time.mean()) / time.std())[:, None]
        means = poisson_regression(own[some], due[some], design).means
        logs, centred = np.log(means / due[some]), time - np.average(time, weights=means)
        scatter = ((own[some] - means) ** 2 / means).sum() / max(some.sum() - 2, 1)
        error = np.sqrt(max(scatter, 1) / (means @ centred**2))
        slope = (logs[-1] - logs[0]) / (time[-1] - time[0])
        change = np.exp(slope + error * NORMAL_975 * np.array([0, -1, 1]))
    years = periods.dated or 1800 < periods.edges[0] < 2200
    ends = pd.Series(change, ["mean", "lower", "upper"])
    return Trend(table[some].reset_index(drop=True), ends, "year" if years else "period")


def like_sized(sites: Sites, events: Ints, expected: Floats, inside: Bools) -> Floats:
    """The ratios of the compact regions elsewhere that expect about as many events as a place.

    Each grows from one area by distance, and leaves out the place's own areas.
    """
    others, wanted = np.flatnonzero(~inside & (expected > 0)), expected[inside].sum()
    found = {}
    for centre in others[:: -(-len(others) // _MOST_CENTRES)]:
        order = others[np.argsort(sites.distances(centre, others)[0], kind="stable")]
        apart = np.abs(np.log(np.cumsum(expected[order]) / wanted))
        if apart.min() <= np.log(_ALIKE):
            members = np.sort(order[: apart.argmin() + 1])
            found[hash(members.tobytes())] = events[members].sum() / expected[members].sum()
    return np.array(list(found.values()) if len(found) >= _FEWEST_REGIONS else [])
