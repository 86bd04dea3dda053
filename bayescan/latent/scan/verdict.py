"""The two further tests behind a verdict: against smooth trends, and for any variation at all."""

from collections.abc import Sequence

import numpy as np

from bayescan.engine import pvalues
from bayescan.engine.protocol import Request, Tested
from bayescan.engine.replicates import Purpose, simulate_sequentially
from bayescan.engine.verdict import VARIATION_REPLICATES, Verdict, decide, not_ruled_out
from bayescan.latent.scan.calibrated import CalibratedTest
from bayescan.latent.scan.screening import Screen
from bayescan.latent.scan.smooth import fitted_peak, smooth_statistics, smooth_test
from bayescan.latent.scan.variation import variation_test
from bayescan.runtime.arrays import Floats
from bayescan.runtime.progress import progress_bar


def field_verdict(
    screen: Screen, p_values: Floats, smooth: Floats, varies: float, request: Request
) -> Verdict:
    """What the clusters' two p-values and the test of any variation say together."""
    left_open = not_ruled_out(screen.windows, screen.usable, screen.effect, screen.effect_sd)
    return decide(p_values, smooth, varies, left_open, request.level, request.replicates)


def p_smooth(
    screen: Screen, test: CalibratedTest, tested: Sequence[Tested], request: Request, round: int
) -> Floats:
    """Each cluster's p-value against smooth trends.

    The null family includes the fitted field, so none is below the cluster's `p_value`.
    """
    p_values = np.array([found.p_value for found in tested], float)
    if not tested:
        return p_values
    with progress_bar("Preparing smooth fields", None, request.progress):
        peak = fitted_peak(test)
        smooth = smooth_test(test, screen, peak)
    if smooth is test:  # no smooth field comes near
        return p_values
    observed = smooth_statistics(test, smooth, peak, [found.cluster for found in tested])
    null = simulate_sequentially(
        smooth.null_maxima, smooth.block, request, observed.max(), Purpose.SMOOTH, round=round
    )
    return np.maximum([pvalues.sequential(null, statistic) for statistic in observed], p_values)


def p_variation(screen: Screen, test: CalibratedTest, request: Request) -> float:
    """The p-value for the areas not differing at all."""
    own = variation_test(screen.null, test.form, test.points)
    wanted = max(request.replicates, VARIATION_REPLICATES)
    null = simulate_sequentially(
        own.null_maxima, own.block, request, own.statistic, Purpose.VARIATION, wanted
    )
    return pvalues.sequential(null, own.statistic)
