"""The tests behind a classical scan's verdict. See docs/methods.md, "The areas' scatter"."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, logit

from bayescan.engine import pvalues
from bayescan.engine.kernels import largest_scaled_sum
from bayescan.engine.protocol import LANES, Request, Tested
from bayescan.engine.replicates import Purpose, simulate_sequentially
from bayescan.engine.verdict import Missable, Verdict, decide, not_ruled_out
from bayescan.geography.sites import Sites
from bayescan.latent.scan.several import penalty_given
from bayescan.latent.scatter.ladder import Contrasts, Ladder
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.runtime.arrays import Floats
from bayescan.windows.neighbour_lists import UnplacedSites
from bayescan.windows.nested import WindowSet

_CORRELATIONS = (0.7, 0.98)
_NEIGHBOURS = 5
_EVENNESS = 0.75  # scatter gives all areas the same weight, so chance gives about this much more


class Scatter:
    """Some fixed windows, with the areas' totals to second order at the likeliest sigma."""

    def __init__(self, ladder: Ladder, windows: WindowSet, sign: int) -> None:
        self.windows, self.sign, (self.score, self.weight) = windows, sign, ladder.shrunk
        share = windows.sums(self.weight / self.weight.sum())
        variance = self.weight.sum() * share * (1 - share)
        self.usable = windows.allowed & (share > 0) & (share < 1 - 1e-9)
        self.scale = 1 / np.sqrt(2 * np.where(self.usable, variance, np.inf), dtype=np.float32)

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        """The largest log likelihood ratio of each replicate in one block."""
        scores = np.sqrt(self.weight)[:, None] * rng.standard_normal((len(self.weight), LANES))
        scores -= np.outer(self.weight / self.weight.sum(), scores.sum(axis=0))
        largest = largest_scaled_sum(self.windows, self.scale, scores, self.sign)
        return self.windows.penalised(largest**2)

    def missable(self) -> Missable:
        """The ratios that the data leave open."""
        variance = 2 * self.scale**2
        effect = self.windows.sums(self.score) * variance
        return not_ruled_out(self.windows, self.usable, effect, np.sqrt(variance))


def scatter_verdict(
    totals: Sequence[AreaTotals],
    tested: Sequence[Tested],
    windows: WindowSet | None,
    request: Request,
) -> Verdict | None:
    """The verdict on a classical scan's clusters, which any one of some data sets may support.

    Where the data chose the windows there is no fixed set, and the scan's own replicates serve.
    """
    if not request.replicates or not totals or len(totals[0].family.site) < 2:
        return None
    sets = [_DataSet(one, windows, request.sign) for one in totals if len(one.family.site) > 1]
    p_scatter: Floats = np.empty(0)
    p_smooth = p_scatter
    if tested:
        p_scatter, p_smooth = _p_values(sets, tested, request)
    varies = len(sets) * min(_p_variation(one.ladder, one.totals.least_scatter) for one in sets)
    verdict = decide(p_scatter, p_smooth, min(varies, 1), None, request.level, request.replicates)
    scatter = sets[0].scatter
    missable = scatter.missable() if scatter and verdict.name == "none" else None
    return replace(verdict, missable=missable, p_scatter=tuple(p_scatter.tolist()))


class _DataSet:
    """The fits of one data set's totals."""

    def __init__(self, totals: AreaTotals, windows: WindowSet | None, sign: int) -> None:
        self.totals, self.ladder = totals, Ladder.of(totals.independent())
        self.scatter = None if windows is None else Scatter(self.ladder, windows, sign)

    def with_fields(self, heights: Floats, contrasts: Contrasts, penalty: float) -> Floats:
        """The two maxima of each window's T, once they also run over the Leroux fields."""
        windows = self.scatter.windows if self.scatter else None
        model = self.totals.correlated(_nearest(self.totals.sites, windows))
        others = [Ladder.of(model, (logit(rho),)) for rho in _CORRELATIONS]
        return np.max([heights, *(one.heights(contrasts, penalty) for one in others)], axis=0)


def _p_values(
    sets: Sequence[_DataSet], tested: Sequence[Tested], request: Request
) -> tuple[Floats, Floats]:
    """Each cluster's p-values against independent and against correlated effects of the areas."""
    clusters, sites = [one.cluster for one in tested], sets[0].totals.sites
    contrasts, null = Contrasts.of(clusters, len(sites)), tested[0].null
    count, shapes = len(sites) ** 2 / 2, np.ones(len(clusters))
    scatters = [one.scatter for one in sets if one.scatter]

    def null_maxima(rng: np.random.Generator) -> Floats:
        return np.max([one.null_maxima(rng) for one in scatters], axis=0)

    if scatters:
        windows, null = scatters[0].windows, null_maxima(np.random.default_rng(0))
        count = sum(one.usable.sum() for one in scatters)
        shapes = windows.penalty[windows.chain_of([one.position for one in clusters])]
    else:
        null = null + _EVENNESS * sets[0].ladder.scattered_share
    penalty = penalty_given(null)
    heights = [one.ladder.heights(contrasts, penalty) for one in sets]
    statistics = shapes * np.array([together - apart for together, apart in heights])
    if scatters:
        null = simulate_sequentially(null_maxima, LANES, request, statistics.max(), Purpose.SCATTER)

    def ranked(statistic: Floats) -> Floats:
        return np.array([pvalues.sequential(null, one) for one in statistic])

    def bonferroni(statistic: Floats) -> Floats:
        tail = chdtrc(1, 2 * statistic.clip(0)) / (1 + abs(request.sign))
        return np.asarray(np.minimum(count * tail, 1))

    p_scatter = np.maximum(ranked(statistics.max(axis=0)), [one.p_value for one in tested])
    for one, own, statistic in zip(sets, heights, statistics, strict=True):
        if (bonferroni(statistic) < 1).any():
            together, apart = one.with_fields(own, contrasts, penalty)
            statistic[:] = np.minimum(statistic, shapes * (together - apart))
    best = statistics.max(axis=0)
    return p_scatter, np.max([p_scatter, ranked(best), bonferroni(best)], axis=0)


def _p_variation(ladder: Ladder, least: float) -> float:
    """The likelihood ratio test that sigma is no more than `least`, which lies on a boundary."""
    sigma, height = ladder.profile
    ratio = height.max() - height[sigma <= max(least, sigma[0])].max()
    return float(chdtrc(1, 2 * ratio) / 2) if ratio > 0 else 1.0


def _nearest(sites: Sites, windows: WindowSet | None) -> sparse.csr_array:
    """Link each site to its nearest few. With no coordinates, those begin its chain of windows."""
    count = min(_NEIGHBOURS + 1, len(sites))
    if isinstance(sites, UnplacedSites) and windows is not None:
        lists = [windows.chain(chain)[:count] for chain in range(windows.chains)]
    else:
        from scipy.spatial import KDTree

        lists = list(KDTree(xy := sites.plane()).query(xy, count)[1])
    pairs = np.array([(own[0], other) for own in lists for other in own[1:]], int).reshape(-1, 2)
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(sites),) * 2)
    return sparse.csr_array(links + links.T > 0, dtype=float)
