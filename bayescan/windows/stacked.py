"""Cylinders as ordinary nested windows, on a map that is repeated once for each period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescan.geography.sites import Sites
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.notes import About, Notes
from bayescan.windows.nested import MOST_SCREENED, WindowSet, site_dtype, too_many
from bayescan.windows.periods import Periods
from bayescan.windows.thinning import thinned


@dataclass(frozen=True, eq=False)
class StackedSites(Sites):
    """A map repeated for each period, in which site s in period t is number s * periods + t.

    A site's neighbours are those of the same period.
    """

    periods: int = 1

    def plane(self) -> Floats:
        """The planar coordinates and time, along which the study is as long as the map is wide."""
        xy = super().plane()
        time = np.arange(len(self)) % self.periods / self.periods * np.ptp(xy, axis=0).max()
        return np.column_stack([xy, time])


def stacked_sites(sites: Sites, periods: int) -> StackedSites:
    def link(_: Sites) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sites.adjacency, sparse.eye_array(periods), "csr"))

    site = np.repeat(np.arange(len(sites)), periods)
    geometry = sites.geometry.iloc[site].set_axis(pd.RangeIndex(len(site)))
    rows = np.arange(len(site))
    return StackedSites(geometry, sites.xy[site], rows, link, None, sites.earth, periods)


@dataclass(frozen=True, eq=False)
class StackedWindows(WindowSet):
    """Each chain of the base during each interval. A site joins with all those periods at once."""

    base: WindowSet
    periods: Periods
    intervals: Ints

    def radii(self, chain: int) -> Floats:
        own, interval = divmod(chain, len(self.intervals))
        radii = np.repeat(self.base.radii(own), np.ptp(self.intervals[interval]))
        return radii[: len(self.chain(chain))]

    def shape(self, chain: int) -> dict[str, Any]:
        own, interval = divmod(chain, len(self.intervals))
        return {**self.periods.span(*self.intervals[interval]), **self.base.shape(own)}


def screenable(base: WindowSet, intervals: Ints, notes: Notes) -> WindowSet:
    """A base whose cylinders are few enough to screen, which may take thinning it."""
    most = MOST_SCREENED // int(np.ptp(intervals, axis=1).sum())
    if len(base.order) <= most:
        return base
    if (fewer := thinned(base, most)) is None:
        raise too_many(
            MOST_SCREENED,
            "A cylinder counts once for each of its periods. Lengthen the periods with "
            "Cylinders(step=), lower max_duration, or limit the base's windows.",
        )
    notes.add(
        f"The cylinders were too many to try them all. Those of up to {fewer.whole} areas were "
        f"centred on every area, and larger ones on about {fewer.whole} areas in each, so a large "
        "cluster's edge is approximate. The p-values are for the cylinders that were tried. To "
        f"try all of them, give the base max_areas={max(most // base.chains, 1)}.",
        About.METHOD,
    )
    return fewer.windows


def stacked_windows(
    base: WindowSet, sites: StackedSites, sizes: Floats, periods: Periods, intervals: Ints
) -> StackedWindows:
    """The cylinders of a base. An interval is its first period and the one after its last."""
    intervals = intervals.astype(np.int64)
    order, allowed = [], []
    for chain in range(base.chains):
        own = base.allowed[base.start[chain] : base.start[chain + 1]]
        length = np.flatnonzero(own).max(initial=0) + 1
        members = base.chain(chain)[:length, None].astype(np.int64) * len(periods)
        for first, last in intervals:
            order.append((members + np.arange(first, last)).ravel())
            allowed.append(np.outer(own[:length], np.arange(first, last) == last - 1).ravel())
    return StackedWindows(
        sites,
        sizes,
        np.concatenate(order).astype(site_dtype(sites)),
        np.r_[0, np.cumsum([len(chain) for chain in order])],
        np.concatenate(allowed),
        np.repeat(base.centre.astype(np.int64) * len(periods), len(intervals)),
        np.repeat(base.penalty, len(intervals)),
        base,
        periods,
        intervals,
    )
