"""The scan of a field, for any likelihood. `scan_field` is the whole of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bayescan.engine.protocol import Findings, Prepared, Request, Tests
from bayescan.latent.averaging.estimates import average
from bayescan.latent.averaging.weights import set_posterior
from bayescan.latent.fitting.field_model import FieldModel
from bayescan.latent.fitting.summarising import fit_grid_of, summarise
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.reporting.found import Found
from bayescan.latent.reporting.summaries import ClusterSummaries
from bayescan.latent.scan.contrasts import own_estimates
from bayescan.latent.scan.rounds import search_round, tested_clusters
from bayescan.latent.scan.screening import Screen, screen_windows
from bayescan.latent.scan.window_information import WindowInformation
from bayescan.runtime.progress import progress_bar
from bayescan.windows.nested import WindowSet


@dataclass(frozen=True, eq=False)
class FieldScan(Prepared):
    """A model on a field with its windows, checked and ready to scan."""

    model: FieldModel
    windows: WindowSet
    summaries: ClusterSummaries
    refits: Sequence[Callable[[Grid], Grid]] = ()  # turn the fit into the one that is screened

    def _test(self, request: Request, verdict: bool) -> Tests:
        first = search_round(screened(self, fit_grid_of(self.model)), request)
        return tested_clusters(first, self.summaries, request, verdict)

    def _run(self, request: Request) -> tuple[Tests, Findings]:
        return scan_field(self)


def scan_field(scan: FieldScan) -> tuple[Tests, Findings]:
    """Fit the model, screen the windows, test the best, average over them all, and summarise."""
    model, request, summaries = scan.model, scan.model.request, scan.summaries
    null = fit_grid_of(model)
    screen = screened(scan, null)

    first = search_round(screen, request)
    tests = tested_clusters(first, summaries, request, verdict=True)
    clusters = [one.cluster for one in tests.tested]
    significant = [one.cluster for one in tests.tested if one.p_value <= request.level]

    with progress_bar("Averaging over the windows", None, request.progress):
        averaged = average(model, set_posterior(screen, first.several, request.seed))
        estimates = summaries.reported(averaged, null)
        fit = summarise(model, estimates, null)

    own = own_estimates(screen, clusters, significant, first.several.best_mode)
    found = Found(clusters, significant, own, screen, first.form, estimates, fit)
    findings = summaries.describe(found)
    findings = summaries.with_contrasts(findings, found, averaged)
    findings = summaries.with_evidence(findings, found, averaged)
    return tests, summaries.with_consequences(findings, found)


def screened(scan: FieldScan, null: Grid) -> Screen:
    """Every window's statistic and Bayes factor, from the fit with no cluster."""
    request = scan.model.request
    for refit in scan.refits:
        null = refit(null)
    with progress_bar("Screening windows", None, request.progress) as advance:
        information = WindowInformation(scan.windows, null.threads)
        return screen_windows(null, information, request.sign, advance)
