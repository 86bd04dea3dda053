"""The search of a tally over cylinders."""

from collections.abc import Sequence

from bayescan.classical.counts.search import CountSearch
from bayescan.classical.counts.tally import Tally
from bayescan.engine.cylinder_search import CylinderSearch
from bayescan.engine.protocol import Cluster, Findings, Tested, Tests
from bayescan.latent.scatter.changes import with_changes
from bayescan.latent.scatter.in_time import tests_in_time
from bayescan.runtime.arrays import Floats, Ints
from bayescan.windows.cylinders import Cylinders


class CountCylinderSearch(CylinderSearch, CountSearch):
    def __init__(self, tally: Tally) -> None:
        assert tally.periods is not None
        self.periods = tally.periods
        self.intervals = tally.request.windows_as(Cylinders)._intervals(tally.periods)
        super().__init__(tally)

    def _every_score(self, chain: int, intervals: Ints) -> Floats:
        return self.tally.scores(self.windows, chain, chain + 1, intervals, False)[0]

    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        findings, tables = super().describe(clusters), self.tally.cell_counts()
        return with_changes(findings, clusters, tables[0]) if tables else findings

    def _with_verdict(self, tested: Sequence[Tested]) -> Tests:
        return tests_in_time(self, tested, self.tally.cell_counts(), self.tally.area_totals())


def fixed_search(tally: Tally) -> CountSearch:
    """The search over windows that do not depend on the cases."""
    return CountSearch(tally) if tally.periods is None else CountCylinderSearch(tally)
