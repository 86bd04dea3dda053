"""Ranking a set of nested windows, which most models share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from bayescan.engine.overlap import OVERLAPS
from bayescan.engine.protocol import Cluster, Contest, Ranking, Request, Tested
from bayescan.engine.pvalues import TIE
from bayescan.engine.selective import leading_chains, rival_windows, winning_margins
from bayescan.geography.sites import Sites
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import InputError
from bayescan.runtime.parallel import in_order, kernel
from bayescan.runtime.progress import progress_bar
from bayescan.windows.base import Kind
from bayescan.windows.limits import admitted
from bayescan.windows.neighbour_lists import UnplacedSites
from bayescan.windows.nested import WORK_PER_CALL, WindowSet

_CHUNK = 500_000  # windows scored at a time
_KEPT = 20_000_000  # with more windows, those of a chain are scored again when it is cut short
_PLAIN = ("disjoint", None)  # the rule for secondary clusters, and the limits on what is reported


class Lorenz(NamedTuple):
    """What a Gini coefficient is computed from."""

    shares: Callable[[Cluster], tuple[float, float]]  # of all that was observed, and expected
    scale: float = 1.0  # multiplies the expected shares; SaTScan's Bernoulli scan takes the risk

    @classmethod
    def of_sites(cls, observed: Any, expected: Any, scale: float = 1.0) -> "Lorenz":
        def shares(cluster: Cluster) -> tuple[float, float]:
            inside = cluster.sites
            return observed[inside].sum() / observed.sum(), expected[inside].sum() / expected.sum()

        return cls(shares, scale)


class WindowRanking(Ranking):
    """Finds the clusters of any model that can score a WindowSet."""

    directed: bool = True
    """False where a cluster is neither high nor low, only different."""

    def __init__(self, windows: WindowSet, request: Request) -> None:
        self.windows, self.request = windows, request
        base = getattr(request.windows, "base", None) or request.windows
        if request.secondary in OVERLAPS and getattr(base, "centres", None) is not None:
            raise InputError(
                f"secondary={request.secondary!r} needs windows that are centred on areas. Leave "
                "out centres=, or use secondary='centres'."
            )

    @abstractmethod
    def scores(self, first: int, last: int) -> Floats:
        """The statistic of every window of the chains from first up to last, before any penalty.

        It is negated for a low window, and zero for one that cannot be a cluster. Windows that
        are not allowed may have any value.
        """

    def lorenz(self) -> Lorenz | None:
        """None where a cluster has no observed and expected total to compare."""
        return None

    def clusters(self) -> Iterator[Cluster]:
        request, windows = self.request, self.windows
        yield from self.collections([np.inf])[0]
        if request.named and request.sign and (request.secondary, request.report) == _PLAIN:
            # Named windows on the side that was not sought come last, with a statistic of zero.
            for at in np.flatnonzero(
                windows.allowed & (self.scores(0, windows.chains) * request.sign <= 0)
            ):
                cluster = self._cluster(int(windows.chain_of([at])[0]), int(at), 0.0)
                yield replace(cluster, direction=self._side(cluster.sites))

    def _side(self, members: Ints) -> str:
        """The direction of a window that scores nothing in a one-sided scan."""
        return "low" if self.request.sign > 0 else "high"

    def collections(self, shares: Sequence[float]) -> list[Iterator[Cluster]]:
        """For each share, the clusters among the windows that hold no more than it.

        Gini collections, whose shares are finite, never overlap.
        """
        best, where, kept = self._best_of_each_chain(shares)
        rule = self.request.secondary
        return [
            self._ranked(top, at, kept, "centres" if rule in OVERLAPS and share < np.inf else rule)
            for share, top, at in zip(shares, best, where, strict=True)
        ]

    def still_offered(self, taken: Bools) -> Bools:
        """The windows that could be the next cluster, once some sites are taken."""
        windows = self.windows
        offered = windows.allowed & (windows.sums(taken) == 0)
        if self.request.secondary == "centres":
            (best,), (where,), _ = self._best_of_each_chain([np.inf])
            self._keep_one_per_centre(best, where)
            offered &= np.isin(np.arange(len(offered)), where[best != 0])
        return np.asarray(offered)

    def _shares(self, first: int, last: int) -> Floats:
        """How much of the whole each window of some chains holds."""
        sizes = self.windows.sizes
        return self.windows.sums(sizes / sizes.sum(), first, last)

    def _ranked(
        self, best: Floats, where: Ints, kept: Floats | None, rule: str
    ) -> Iterator[Cluster]:
        windows = self.windows
        taken = np.zeros(len(windows.sites), bool)
        if rule == "centres" or rule in OVERLAPS:
            self._keep_one_per_centre(best, where)
        while (top := np.abs(best).max()) > 0:
            tied = np.flatnonzero(np.abs(best) >= top * (1 - TIE)).tolist()
            chain = min(tied, key=lambda chain: self._preference(chain, where[chain]))
            cluster = self._cluster(chain, where[chain], best[chain])
            yield replace(cluster, rivals=leading_chains(windows, best, chain))
            if rule in OVERLAPS:
                self._part_centres(chain, best, where, rule)
            else:
                taken[windows.members(where[chain])] = True
                self._avoid(taken, best, where, kept, rule)

    def _part_centres(self, chain: int, best: Floats, where: Ints, rule: str) -> None:
        windows, live = self.windows, np.flatnonzero(best)
        within = np.isin(windows.centre[live], windows.members(where[chain]))
        centre = np.arange(len(windows.sites)) == windows.centre[chain]
        first = _first_taken(windows.order, windows.start[live], where[live] + 1, centre)
        best[[chain, *live[OVERLAPS[rule](within, first <= where[live])]]] = 0

    def _best_of_each_chain(self, shares: Sequence[float]) -> tuple[Floats, Ints, Floats | None]:
        """By share, each chain's best score and its position; and all scores, if they are few."""
        windows = self.windows
        edges = np.unique(windows.chain_of(np.arange(0, windows.start[-1], _CHUNK)))
        spans = zip([0, *edges[1:]], [*edges[1:], windows.chains], strict=True)
        best = np.zeros((len(shares), windows.chains))
        where = np.zeros(best.shape, np.int64)
        kept = np.empty(len(windows.order)) if len(windows.order) <= _KEPT else None

        def work(span: tuple[int, int]) -> None:
            chains, scores = np.arange(*span), self._reportable(*span, self.scores(*span))
            first, ends = windows.start[span[0]], windows.start[chains + 1]
            held = self._shares(*span) if min(shares) < np.inf else None
            for row, share in enumerate(shares):
                if held is not None:
                    fitting = np.r_[0, np.cumsum(held <= share * (1 + TIE))]
                    starts = windows.start[span[0] : span[1] + 1]
                    ends = starts[:-1] + np.diff(fitting[starts - first])
                best[row, chains], where[row, chains] = self._best(chains, ends, scores, first)
            if kept is not None:
                kept[first : first + len(scores)] = scores

        show = self.request.progress if len(windows.order) > WORK_PER_CALL else False
        with progress_bar("Scoring windows", len(edges), show) as advance:
            for _ in in_order(work, spans, self.request.threads):
                advance(1)
        return best, where, kept

    def _reportable(self, first: int, last: int, scores: Floats) -> Floats:
        """The scores of some chains, with zero for windows outside the limits on reporting."""
        windows, report = self.windows, self.request.report
        if report is None or len(scores) == 0:
            return np.ascontiguousarray(scores, dtype=float)
        within = windows.sizes, windows.sites, windows.total_size
        fits = [
            admitted(report, windows.chain(c), windows.radii(c), *within)
            for c in range(first, last)
        ]
        return np.where(np.concatenate(fits), scores, 0).astype(float)

    def _best(self, chains: Ints, ends: Ints, scores: Floats, first: int) -> tuple[Floats, Ints]:
        """The best of each chain before its end, given the scores from a first position on."""
        windows, sign = self.windows, self.request.sign
        best, where = np.zeros(len(chains)), windows.start[chains] - first
        _smallest_best(scores, windows.allowed[first:], ends - first, sign, best, where)
        if np.isnan(best).any():
            raise FloatingPointError(f"{type(self).__name__} scored a window as NaN.")
        return best * windows.penalty[chains], where + first

    def _keep_one_per_centre(self, best: Floats, where: Ints) -> None:
        origins, lengths = self.windows.origins, where - self.windows.start[:-1]
        ranked = np.lexsort((lengths, -np.abs(best), origins))
        best[ranked[1:][np.diff(origins[ranked]) == 0]] = 0

    def _avoid(
        self, taken: Bools, best: Floats, where: Ints, kept: Floats | None, rule: str
    ) -> None:
        """Cut chains short of their first taken site, until no overlapping window is on top."""
        windows, live = self.windows, np.flatnonzero(best)
        ends = _first_taken(windows.order, windows.start[live], where[live] + 1, taken)
        overlapping = ends <= where[live]
        stale, ends = live[overlapping], ends[overlapping]
        if rule == "centres":
            best[stale] = 0
        elif kept is not None:
            best[stale], where[stale] = self._best(stale, ends, kept, 0)
        else:
            top = np.abs(best[live[~overlapping]]).max(initial=0)
            best[stale[ends == windows.start[stale]]] = 0
            for at in np.argsort(-np.abs(best[stale])):
                chain = stale[at]
                if best[chain] == 0 or abs(best[chain]) < top * (1 - TIE):
                    break
                scores = self._reportable(chain, chain + 1, self.scores(chain, chain + 1))
                first = windows.start[chain]
                best[[chain]], where[[chain]] = self._best(stale[[at]], ends[[at]], scores, first)
                if abs(best[chain]) > top:
                    top = abs(best[chain])

    def _preference(self, chain: int, position: Any) -> tuple[int, float, int]:
        """Among tied windows take the fewest areas, the smallest radius, the westernmost centre."""
        step = position - self.windows.start[chain]
        radius = float(f"{np.nan_to_num(self.windows.radii(chain)[step]):.9g}")
        return step, radius, self.windows.centre[chain]

    def _cluster(self, chain: int, position: int, score: float) -> Cluster:
        windows = self.windows
        members = windows.members(position)
        return Cluster(
            areas=windows.sites.labels(members),
            centre=windows.sites.labels(windows.centre[[chain]])[0],
            radius=float(windows.radii(chain)[len(members) - 1]),
            direction=("high" if score > 0 else "low") if self.directed else "different",
            statistic=abs(float(score)),
            sites=members,
            position=int(position),
            shape=windows.shape(chain),
        )

    def _contest(self, cluster: Cluster, rivals: WindowSet) -> Contest | None:
        """None where the model cannot say how its scores move."""
        return None

    def _margins(self, tested: Sequence[Tested], level: float) -> tuple[float, float] | None:
        request, found, cluster = self.request, tested[-1], tested[-1].cluster
        fixed = request.kind == Kind.SPATIAL and request.secondary in ("disjoint", "centres")
        if cluster.rivals is None or request.report is not None or not fixed:
            return None
        rivals = rival_windows(self.windows, cluster.rivals, [one.cluster for one in tested[:-1]])
        if (contest := self._contest(cluster, rivals)) is None:
            return None
        winner = cluster.position - self.windows.start[cluster.rivals[0]]
        low, high = winning_margins(contest, rivals, winner, request.sign == 0)
        if found.p_value <= level and len(found.null):
            lead = self._root(cluster.statistic) - self._root(np.quantile(found.null, 1 - level))
            low = max(low, -lead)
        return low, high

    def area_table(self, clusters: Sequence[Cluster], columns: Any) -> gpd.GeoDataFrame:
        """The result's table of areas, given the model's columns in the order of the sites."""
        return area_table(self.windows.sites, clusters, columns)


@kernel
def _smallest_best(
    scores: Floats, allowed: Bools, ends: Ints, sign: int, best: Floats, where: Ints
) -> None:
    """Move `where` from each chain's beginning to its best window, and give that its score."""
    for i in range(len(ends)):
        top = 0.0
        for at in range(where[i], ends[i]):
            height = scores[at] * sign if sign else abs(scores[at])
            if allowed[at] and not height * (1 - TIE) <= top:
                top, best[i], where[i] = height, scores[at], at
                if np.isnan(height):
                    break


@kernel
def _first_taken(order: Ints, begins: Ints, ends: Ints, taken: Bools) -> Ints:
    found = ends.copy()
    for i in range(len(begins)):
        for at in range(begins[i], ends[i]):
            if taken[order[at]]:
                found[i] = at
                break
    return found


def area_table(sites: Sites, clusters: Sequence[Cluster], columns: Any) -> gpd.GeoDataFrame:
    """One row per area, in map order: its best cluster's number, the columns and its shape."""
    number = pd.array([pd.NA] * len(sites), dtype="Int64")
    for rank in range(len(clusters), 0, -1):
        number[clusters[rank - 1].sites] = rank
    table = sites.table({"cluster": number, **columns})
    if isinstance(sites, UnplacedSites):
        return table
    return gpd.GeoDataFrame(table, geometry=sites.geometry.iloc[sites.map_order])


def with_area_columns(table: pd.DataFrame, sites: Sites, columns: Any) -> pd.DataFrame:
    """A table of areas with more columns, given in the order of the sites. Its shapes stay last."""
    wider = table.assign(**sites.table(columns))
    return wider[sorted(wider, key=lambda name: name == "geometry")]
