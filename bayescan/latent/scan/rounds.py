"""The clusters of the calibrated test, each tested given the significant ones before it.

After a significant cluster the model is fitted again with an effect there, and the windows that
do not overlap it are searched as the first were. No p-value is below an earlier one, so a false
cluster is added to true ones no more often than the level says.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayescan.engine import pvalues
from bayescan.engine.detection import to_report
from bayescan.engine.protocol import Cluster, Request, Tested, Tests
from bayescan.engine.replicates import Purpose, simulate_null, simulate_sequentially
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.scan.calibrated import CalibratedTest, calibrated_test, window_penalty
from bayescan.latent.scan.normal_form import NormalForm, normal_form_at_peak
from bayescan.latent.scan.ranking import FieldRanking
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.screening import Screen, screen_windows
from bayescan.latent.scan.selection import refit
from bayescan.latent.scan.several import Several, most_windows, several_windows
from bayescan.latent.scan.verdict import field_verdict, p_smooth, p_variation
from bayescan.latent.scan.window_information import WindowInformation
from bayescan.runtime.arrays import Floats
from bayescan.runtime.progress import progress_bar
from bayescan.windows.base import Windows
from bayescan.windows.nested import NoWindowError, WindowSet

_THREADED_WINDOWS = 30_000  # with fewer on a small map, replicates' threads only queue


class Candidates:
    """Which windows one kind of data lets be clusters, and how it names their places."""

    def candidates(self, screen: Screen, statistic: Floats) -> Floats:
        """The windows' statistics, with zero for any that may not be a cluster."""
        return statistic

    def located(self, cluster: Cluster) -> Cluster:
        """A cluster with its places named as the user knows them."""
        return cluster


@dataclass(frozen=True, eq=False)
class Round:
    """One search of the windows, given any clusters that are in the screened model."""

    screen: Screen
    form: NormalForm
    restriction: Restriction
    several: Several

    def test(self) -> CalibratedTest:
        """The replicates' search. It holds a factor for each node, so it is not kept."""
        return calibrated_test(self.form, self.screen, self.restriction, self.several)

    def ranking(self, test: CalibratedTest, rules: Candidates, request: Request) -> FieldRanking:
        """The windows in order, where the first of several has the statistic of them all."""
        screen, z = self.screen, self.form.z_scores(self.form.observed)[:, 0]
        statistic = self.restriction.applied(screen.statistic, z)
        statistic = rules.candidates(screen, self.several.with_statistic(statistic, screen.windows))
        return FieldRanking(screen.windows, request, statistic, test, rules.located)


class _Outcome(NamedTuple):
    """What a round finds."""

    tested: list[Tested]
    smooth: list[float]  # their p-values against smooth trends, if there is to be a verdict
    variation: float | None  # the p-value of any variation, from the first round of a verdict
    left: WindowSet | None  # the windows of the next round, if there is one


def search_round(screen: Screen, request: Request, penalty: float | None = None) -> Round:
    """Let windows enter together."""
    form = normal_form_at_peak(screen.grid)
    restriction = Restriction(screen.windows, request.windows_as(Windows)._restriction)
    z = form.z_scores(form.observed)[:, 0]
    with progress_bar("Seeking several clusters", None, request.progress):
        several = several_windows(screen, restriction, z, penalty or window_penalty(screen, form))
    return Round(screen, form, restriction, several)


def tested_clusters(first: Round, rules: Candidates, request: Request, verdict: bool) -> Tests:
    """The clusters to report with their p-values and, on request, the verdict."""
    verdict &= bool(first.screen.grid.model.field.hyperparameters and request.replicates)
    if len(first.screen.windows.order) < _THREADED_WINDOWS and not first.screen.grid.threads:
        request = replace(request, threads=1)
    outcomes, tested = list[_Outcome](), list[Tested]()
    current: Round | None = first
    while current is not None:
        outcomes.append(found := _outcome(current, tested, rules, request, verdict))
        tested += [_renumbered(one, current, first) for one in found.tested]
        if found.left is None:
            break
        with progress_bar("Fitting the cluster", None, request.progress):
            null = refit(current.screen, found.tested[0].cluster.position)
        information = current.screen.information
        del current  # Its screen takes as much memory as the next will.
        information = WindowInformation(found.left, null.threads, information)
        current = _next_round(null, information, first.several.penalty, request)
    if (variation := outcomes[0].variation) is None:
        return Tests(tested)
    p_values = np.array([one.p_value for one in tested])
    smooth = np.array([p_value for one in outcomes for p_value in one.smooth])
    return Tests(tested, field_verdict(first.screen, p_values, smooth, variation, request))


def _outcome(
    current: Round, before: list[Tested], rules: Candidates, request: Request, verdict: bool
) -> _Outcome:
    """A round's best window if it is significant and may have successors; or else all to report."""
    screen, left = current.screen, None
    with progress_bar("Preparing replicates", None, request.progress):
        ranking = current.ranking(test := current.test(), rules, request)
    most = min(most_windows(screen.windows), request.max_clusters or np.inf)
    ranked = _ranked(ranking, before, request)
    own = list(itertools.islice(ranked, 1))
    if own and own[0].p_value <= request.level and len(before) + 1 < most:
        taken = screen.windows.indicators([own[0].cluster.position])[:, 0] > 0
        offered = ranking.still_offered(taken)
        left = screen.windows.only(offered) if offered.any() else None
    if left is None:
        own = list(to_report(itertools.chain(own, ranked), request, len(before)))
    smooth = p_smooth(screen, test, own, request, len(before)).tolist() if verdict else []
    variation = p_variation(screen, test, request) if verdict and not before else None
    return _Outcome(own, smooth, variation, left)


def _renumbered(found: Tested, current: Round, first: Round) -> Tested:
    """A later round's cluster, with its position among all the windows."""
    position = current.screen.windows.positions_in(first.screen.windows, found.cluster.position)
    return replace(found, cluster=replace(found.cluster, position=int(position)))


def _ranked(ranking: FieldRanking, before: list[Tested], request: Request) -> Iterator[Tested]:
    """A round's windows, best first, each ranked among its replicates.

    Only the first round's replicates are kept in the result, so later ones may stop early.
    """
    clusters = ranking.clusters()
    if (best := next(clusters, None)) is None:
        return
    if before:
        further = best.statistic, Purpose.REPLICATES, None, len(before)
        null = simulate_sequentially(ranking.null_maxima, ranking.block, request, *further)
    else:
        null = simulate_null(ranking, request, best.statistic)
    rule, floor = ("sequential", before[-1].p_value) if before else (request.test, 0.0)
    for cluster in itertools.chain([best], clusters):
        p_value = np.maximum(pvalues.p_value(rule, null, cluster.statistic), floor)
        yield Tested(cluster, float(p_value), null)


def _next_round(
    null: Grid, information: WindowInformation, penalty: float, request: Request
) -> Round | None:
    """The search of the windows that are left. None if the data say nothing more."""
    try:
        with progress_bar("Screening the other windows", None, request.progress) as advance:
            screen = screen_windows(null, information, request.sign, advance)
    except NoWindowError:
        return None
    return search_round(screen, request, penalty)
