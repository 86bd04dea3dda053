"""A scan that needs no fit: rank the windows, test the best, and describe them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayescan.engine.detection import detect
from bayescan.engine.protocol import Cluster, Findings, Prepared, Ranking, Request, Tested, Tests
from bayescan.engine.replicates import Purpose, stream
from bayescan.engine.selective import with_adjusted_ratios
from bayescan.engine.verdict import Verdict
from bayescan.engine.window_ranking import WindowRanking
from bayescan.runtime.arrays import Floats


class Search(Ranking, Prepared):
    """A model bound to its data and windows."""

    @abstractmethod
    def describe(self, clusters: Sequence[Cluster]) -> Findings:
        """Estimate what the result's tables show."""

    def from_p_values(self, p_values: Floats) -> dict[str, Any]:
        """Further columns of the cluster table, which follow from the p-values."""
        return {}

    def verdict(self, tested: Sequence[Tested]) -> Verdict | None:
        """What the clusters amount to, if the model can allow for the areas' own scatter."""
        return None

    def _with_verdict(self, tested: Sequence[Tested]) -> Tests:
        """The clusters to report and their verdict, whose own test may add to them."""
        return Tests(tested, self.verdict(tested))

    def _test(self, request: Request, verdict: bool) -> Tests:
        tested = list(detect(self, request))
        return self._with_verdict(tested) if verdict else Tests(tested)

    def _run(self, request: Request) -> tuple[Tests, Findings]:
        tests = self._test(request, verdict=True)
        findings = self.describe([found.cluster for found in tests.tested])
        if findings.ratios is not None:
            chance = self._chance_roots(tests.tested, stream(request.seed, Purpose.SELECTION))
            findings = with_adjusted_ratios(findings, self, tests.tested, request.level, chance)
        more = self.from_p_values(np.array([found.p_value for found in tests.tested], float))
        return tests, replace(findings, clusters=findings.clusters.assign(**more))


class WindowSearch(WindowRanking, Search):
    """A search that scores every window of a WindowSet. The engine finds and tests the best."""
