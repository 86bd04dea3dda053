"""The verdict of a classical scan of cylinders.

A cylinder must stand out from its own areas at other times, from the rest of the map at the same
time, and from the cells' own scatter. See docs/methods.md, "The scatter in space and time".
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescan.engine import pvalues
from bayescan.engine.cylinder_search import Cylinder, CylinderSearch
from bayescan.engine.protocol import LANES, Tested, Tests
from bayescan.engine.replicates import Purpose, simulate_sequentially
from bayescan.engine.verdict import decide
from bayescan.latent.scatter.cylinder_gains import CylinderGains
from bayescan.latent.scatter.interaction import CellCounts, Interaction, estimated_variance
from bayescan.latent.scatter.totals import AreaTotals
from bayescan.latent.scatter.verdict import scatter_verdict
from bayescan.runtime.arrays import Floats, Ints

_MOST_ROUNDS = 10
_STANDS_FOR = 0.5  # of the best cylinder's gain, at which a reported one is announced in its place


class _Remainder:
    """The cells that lie in no cylinder found so far, in each of some tables of counts.

    A likelihood ratio estimates the scatter both with and without a cylinder's effect. It is close
    to the gain at the variance halfway between the two, which is the one taken here.
    """

    def __init__(self, search: CylinderSearch, tables: Sequence[CellCounts]) -> None:
        self.search, self.tables = search, tables
        variances = np.array([estimated_variance(one) for one in tables])
        self._search_at(variances)
        if variances.any():
            inside = _cells(self.best[1])
            variances += [estimated_variance(one.without(inside)) for one in tables]
            self._search_at(variances / 2)

    def _search_at(self, variances: Floats) -> None:
        interactions = map(Interaction, self.tables, variances.tolist())
        cylinders = self.search.windows, self.search.intervals
        self.gains = [CylinderGains(one, *cylinders) for one in interactions]
        self.best = self._best()

    def without(self, cylinder: Cylinder) -> "_Remainder":
        """The same, fitted again with a cylinder's cells left out."""
        return _Remainder(self.search, [one.without(_cells(cylinder)) for one in self.tables])

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        """The largest gain in any table, for each replicate of one block."""
        return np.max([one.null_maxima(rng, self.search.request.sign) for one in self.gains], 0)

    def _best(self) -> tuple[float, Cylinder]:
        """The largest gain of any cylinder that may be reported, with that cylinder."""
        search = self.search
        allowed, sign = search.reportable_windows, search.request.sign
        found, gains = max(
            ((one.best(allowed, sign), one) for one in self.gains), key=lambda pair: pair[0].gain
        )
        cylinder = search.cylinder(found.position, found.interval)
        high = gains.interaction.scores[_cells(cylinder)].sum() > 0
        if high != (cylinder.direction == "high"):
            cylinder = replace(cylinder, direction="high" if high else "low", statistic=0.0)
        return found.gain, cylinder

    def of(self, cylinder: Cylinder) -> Floats:
        """A cylinder's gain in each table."""
        return np.array([one.of(cylinder) for one in self.gains])

    def deflated(self, gains: Floats, cylinder: Cylinder) -> tuple[float, float]:
        """The largest of a cylinder's gains, before and after allowing for correlated cells."""
        return gains.max(), (gains / [one.inflation(cylinder) for one in self.gains]).max()


def tests_in_time(
    search: CylinderSearch,
    tested: Sequence[Tested],
    tables: Sequence[CellCounts],
    totals: Sequence[AreaTotals],
) -> Tests:
    """The scan's cylinders with their verdict, which any one of some tables of counts may support.

    A shared trend or a lasting difference can fill the scan's own list, so a cylinder that only
    this test finds is added to it. `totals` serve the cylinders that last throughout.
    """
    request, whole = search.request, len(search.periods)
    if not (request.replicates and tables and tables[0].followed):
        return Tests(tested)
    first = _Remainder(search, tables)
    highest = first.best[0]
    null = simulate_sequentially(first.null_maxima, LANES, request, highest, Purpose.SCATTER)
    tested, gains = _rounds(first, list(tested), null)
    p_values = np.reshape([pvalues.sequential(null, float(one)) for one in gains.flat], (-1, 2))
    if (np.diff(search.intervals) == whole).any():
        # The lasting cylinders are windows in space, and take half of the level.
        rows = [at for at, one in enumerate(tested) if _cylinder(one).during == slice(0, whole)]
        if lasting := scatter_verdict(totals, [tested[at] for at in rows], search.windows, request):
            p_values[rows] = np.transpose([lasting.p_scatter, lasting.p_smooth])
        p_values = np.minimum(2 * p_values, 1)
    p_scatter, p_smooth = np.maximum(p_values.T, [one.p_value for one in tested])
    scattered = len(tables) * min(Interaction(one).p_variation for one in tables)
    varies = min(2 * scattered, 2 * pvalues.sequential(null, highest), 1.0)
    verdict = decide(p_scatter, p_smooth, varies, None, request.level, request.replicates)
    return Tests(tested, replace(verdict, p_scatter=tuple(p_scatter.tolist())))


def _rounds(rest: _Remainder, tested: list[Tested], null: Floats) -> tuple[list[Tested], Floats]:
    """Take out the significant cylinders in turn, so that each is tested given those before it.

    Each cylinder gets a row, of its gain and of that gain deflated.
    """
    request, gains = rest.search.request, dict[int, tuple[float, float]]()
    extends = request.secondary == "disjoint" and request.max_clusters is None
    taken = np.zeros(rest.tables[0].cases.shape, bool)

    def significant(gain: float) -> bool:
        return pvalues.sequential(null, gain) <= request.level

    for _ in range(_MOST_ROUNDS if tested else 0):
        highest, cylinder = rest.best
        if not significant(highest):
            break
        p_value = pvalues.p_value(request.test, tested[0].null, cylinder.statistic)
        new = extends and p_value <= request.level and not taken[_cells(cylinder)].any()
        own = {
            row: rest.of(_cylinder(one)).max()
            for row, one in enumerate(tested)
            if row not in gains and one.p_value <= request.level
        }
        row = max(own, key=own.__getitem__, default=-1)
        if row >= 0 and significant(own[row]) and not (new and own[row] < _STANDS_FOR * highest):
            cylinder = _cylinder(tested[row])
        elif new:
            row = len(tested)
            tested.append(replace(tested[0], cluster=cylinder, p_value=p_value))
        else:  # It cannot be announced, but it must not distort the tests of the others.
            rest = rest.without(cylinder)
            continue
        before, rest = rest.of(cylinder), rest.without(cylinder)
        gains[row], taken[_cells(cylinder)] = rest.deflated(before, cylinder), True
    for row in set(range(len(tested))) - set(gains):
        gains[row] = rest.deflated(rest.of(cylinder := _cylinder(tested[row])), cylinder)
    return tested, np.reshape([gains[row] for row in range(len(tested))], (-1, 2))


def _cylinder(found: Tested) -> Cylinder:
    assert isinstance(found.cluster, Cylinder)
    return found.cluster


def _cells(cylinder: Cylinder) -> tuple[Ints, slice]:
    return cylinder.sites, cylinder.during
