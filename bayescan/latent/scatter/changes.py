"""A cylinder's ratio, beyond its areas' usual level and beyond the change on the rest of the map.

Its areas' cases are split into those of its periods and those of the others. The rest of the map
gives each period's rate, and so the split to expect. The ratio of ratios has the variance

    sum over the four quarters of the table of 1 / M + sigma^2 (sum of m^2) / M^2,

where m is a cell's fitted mean and M the quarter's total. The counts are scaled down to match it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescan.engine.cylinder_search import Cylinder
from bayescan.engine.profiles import Profile, count_profile
from bayescan.engine.protocol import Cluster, Findings
from bayescan.latent.scatter.interaction import CellCounts, estimated_variance


def with_changes(findings: Findings, clusters: Sequence[Cluster], counts: CellCounts) -> Findings:
    """The findings in which that is the ratio to adjust for the search.

    A cylinder that lasts throughout keeps its ratio to the rest of the map.
    """
    if findings.ratios is None or not counts.followed:
        return findings
    rates = replace(counts, trials=False)
    variance, profiles = estimated_variance(rates), list(findings.ratios.profiles)
    for rank, cluster in enumerate(clusters):
        assert isinstance(cluster, Cylinder)
        if cluster.during != slice(0, counts.cases.shape[1]):
            profiles[rank] = _profile(rates, variance, cluster)
    return replace(findings, ratios=findings.ratios._replace(profiles=profiles))


def _profile(counts: CellCounts, variance: float, cylinder: Cylinder) -> Profile | None:
    inside, during = (np.zeros(count, bool) for count in counts.cases.shape)
    inside[cylinder.sites], during[cylinder.during] = True, True
    sides, spans, mean = np.array([inside, ~inside]), np.array([during, ~during]), counts.fitted[0]
    totals, squares = (sides @ one @ spans.T for one in (mean, mean**2))
    seen, fitted = ~inside @ counts.cases, ~inside @ mean
    due = spans @ (inside @ mean * seen / np.where(fitted > 0, fitted, 1))
    if min(totals.min(), due.min()) <= 0:
        return None
    kept = (1 / totals[0]).sum() / (1 / totals + variance * squares / totals**2).sum()
    return count_profile(*(kept * (inside @ counts.cases @ spans.T)).tolist(), *due.tolist())
