"""The scan as Frévent (2022) published it: keep one window at most, and test the frailties."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from bayescan.engine.detection import detect
from bayescan.engine.protocol import Findings, Request, Tests
from bayescan.engine.replicates import Purpose, stream
from bayescan.engine.selective import with_adjusted_ratios
from bayescan.latent.field_scan import FieldScan, screened
from bayescan.latent.fitting.estimates import Estimates, estimate
from bayescan.latent.fitting.summarising import fit_grid_of, summarise
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.reporting.evidence import Evidence, WindowFactors, with_evidence
from bayescan.latent.reporting.found import Found
from bayescan.latent.scan.calibrated import chance_roots
from bayescan.latent.scan.contrasts import own_estimates
from bayescan.latent.scan.normal_form import normal_form_at_peak
from bayescan.latent.scan.published import published_test
from bayescan.latent.scan.ranking import FieldRanking
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.selection import Selection, select
from bayescan.runtime.arrays import Floats
from bayescan.runtime.notes import About
from bayescan.runtime.progress import progress_bar
from bayescan.windows.base import Windows


@dataclass(frozen=True, eq=False)
class PublishedScan(FieldScan):
    """A scan whose tests take the estimated frailties as observed."""

    bf_threshold: float = field(kw_only=True)  # from which the best window's effect is kept

    def selected(self, null: Grid) -> tuple[Estimates, Selection]:
        """The posterior with the best window's effect, if its Bayes factor is large enough."""
        screen = screened(self, null)
        with progress_bar("Refitting the best windows", None, self.model.request.progress):
            selection = select(screen)
        kept = selection.selected(self.bf_threshold)
        return estimate(self.model, null if kept is None else selection.refits[kept]), selection

    def ranking(self, estimates: Estimates) -> FieldRanking:
        """The windows in the order of the published statistic."""
        request = self.model.request
        restriction = Restriction(self.windows, request.windows_as(Windows)._restriction)
        test = published_test(estimates, restriction)
        return FieldRanking(self.windows, request, test.statistic(), test, self.summaries.located)

    def _test(self, request: Request, verdict: bool) -> Tests:
        estimates, _ = self.selected(fit_grid_of(self.model))
        return Tests(list(detect(self.ranking(estimates), request)))

    def _run(self, request: Request) -> tuple[Tests, Findings]:
        estimates, selection = self.selected(null := fit_grid_of(self.model))
        ranking, screen = self.ranking(estimates), selection.screen
        tested, form = (
            list(detect(ranking, request)),
            normal_form_at_peak(screen.grid),
        )
        clusters = [one.cluster for one in tested]
        _add_notes(selection, estimates)
        fit = summarise(self.model, estimates, null)
        found = Found(clusters, (), own_estimates(screen, clusters), screen, form, estimates, fit)
        findings = self.summaries.describe(found)
        chance = chance_roots(screen, form, stream(request.seed, Purpose.SELECTION))
        findings = with_adjusted_ratios(findings, ranking, tested, request.level, chance)
        factors = WindowFactors(screen, selection.log_bf, list(selection.refits))
        factors = factors.corrected(clusters, found.own)
        findings = with_evidence(findings, found, factors, _of_one_window(factors))
        return Tests(tested), self.summaries.with_consequences(findings, found)


def _add_notes(selection: Selection, estimates: Estimates) -> None:
    model, notes = estimates.grid.model, estimates.problem.request.notes
    for note in selection.notes:
        notes.add(note, About.METHOD)
    for members in model.windows:
        if not model.random.site_events(model.family.events)[members].any():
            notes.warn(
                "The selected window has no event, so the data only bound its effect from above, "
                "and its frailties depend on the prior's cluster_variance.",
                About.METHOD,
            )


def _of_one_window(factors: WindowFactors) -> Evidence:
    """What the windows say together, if there is one cluster at most and each is as likely:

    BF(some cluster) = mean of BF(w),
    P(site k is in the cluster | there is one) = sum of BF(w) over w that hold k, / sum of BF(w).
    """
    windows, usable = factors.screen.windows, factors.screen.usable
    log_bf, weight = factors.log_bf[usable], np.zeros(len(usable) + 1)
    overall = _log_mean(log_bf)
    weight[:-1][usable] = np.exp(log_bf - overall) / len(log_bf)
    onward = np.cumsum(weight[::-1])[::-1]
    # A site is in every window from its own position to the end of its chain.
    held = onward[:-1] - np.repeat(onward[windows.start[1:]], np.diff(windows.start))
    given = np.bincount(windows.order, held, len(windows.sites)).clip(0, 1)
    count = expit([-overall, overall])
    return Evidence(overall, count, given, lambda variance: _log_mean(factors.under(variance)))


def _log_mean(logs: Floats) -> float:
    """SciPy's logsumexp would hold several copies, each of millions of windows."""
    shifted = logs - logs.max()
    return float(logs.max() + np.log(np.exp(shifted, out=shifted).mean()))
