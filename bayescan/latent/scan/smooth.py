"""The calibrated test again, with smooth surfaces among the fields that could explain a window.

    T_smooth(w) = max over fields and theta of [l + LLR(w)] - max over fields and theta of l

Six smooth fields share even prior odds with the fitted one. Replicates come from the smoothest
that is plausible. See docs/methods.md, "A cluster or a trend".
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag

from bayescan.engine.protocol import Cluster
from bayescan.geography.sites import Sites
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.smooth_trend import SmoothTrend, matern_bases
from bayescan.latent.laplace.axes import locate_peak, trace_profile
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.hessian import factorise
from bayescan.latent.model.latent_model import LOG_2PI
from bayescan.latent.scan.best_window import EveryPoint
from bayescan.latent.scan.calibrated import PLAUSIBLE, CalibratedTest
from bayescan.latent.scan.gains import signed_roots
from bayescan.latent.scan.normal_form import NormalForm, Point
from bayescan.latent.scan.screening import Screen
from bayescan.latent.scan.site_information import Links, SiteInformation
from bayescan.latent.scan.window_information import ROUGHLY
from bayescan.runtime.arrays import Floats
from bayescan.runtime.parallel import in_order

_LENGTHS = (0.4, 0.16, 0.07)  # as shares of the map's width
_OWN_SHARES = (0.03, 0.3)
_LOG_ODDS = -np.log(len(_LENGTHS) * len(_OWN_SHARES))
_DEPTH = 4.0  # how far below the highest log posterior a field's variances are followed


def _bases(sites: Sites) -> list[Floats]:
    xy = sites.plane()
    return matern_bases(xy, np.ptp(xy, axis=0).max() * np.array(_LENGTHS))


def smooth_fields(sites: Sites, fitted: Field) -> Iterator[SmoothTrend]:
    """The smoothest first. Their variance has the prior of the fitted field's."""
    bases = sites.prepared(_bases)
    for own in _OWN_SHARES:
        yield from (SmoothTrend(fitted.hyperparameters[:1], basis, own) for basis in bases)


@dataclass(frozen=True, eq=False)
class _TrendPoint(Point):
    """The normal form under a smooth field, whose coefficients are the last fixed ones."""

    field: SmoothTrend

    def fixed_scores(self, scores: Floats) -> Floats:
        own = self.field.basis.T @ self.hessian.random.by_site(scores)
        return np.vstack([np.zeros((self.hessian.schur.size - len(own), own.shape[1])), own])

    def predictors(self, effects: Floats, fixed: Floats) -> Floats:
        surface = self.field.basis @ fixed[len(fixed) - self.field.basis.shape[1] :]
        by_cell = self.hessian.random.from_sites(surface)
        return np.asarray(super().predictors(effects, fixed) + by_cell)


def trend_points(form: NormalForm, field: SmoothTrend) -> Callable[[float], Point]:
    """The normal form under a smooth field, as a function of its log precision."""
    model = form.model.with_field(field.own_part)
    information = form.information.widened(model.random.from_sites(field.basis))
    links, count = Links.of(model.random, information), field.basis.shape[1]

    def point(log_tau: float) -> Point:
        prior = model.prior(theta := (log_tau,))
        fixed = block_diag(prior.fixed, np.exp(log_tau) * np.eye(count))
        hessian = factorise(model.random, prior._replace(fixed=fixed), information)
        log_evidence = prior.log_constant + count * (log_tau - LOG_2PI) / 2 + hessian.log_volume
        log_prior = _LOG_ODDS + float(field.log_hyperprior(theta))
        return _TrendPoint(field, theta, SiteInformation(hessian, links), log_evidence, log_prior)

    return point


def _profile(
    form: NormalForm, field: SmoothTrend, start: float, floor: float
) -> dict[float, Point]:
    """One field's points that reach a floor, by their log posteriors."""
    point_at, bounds = trend_points(form, field), field.hyperparameters[0].bounds
    points = dict[float, Point]()

    @cache
    def log_posterior(log_tau: float) -> float:
        if (height := (point := point_at(log_tau)).log_posterior(form.observed)) >= floor:
            points[log_tau] = point
        return height

    peak, sd = locate_peak(log_posterior, start, 1.0, bounds)
    if (depth := min(_DEPTH, log_posterior(peak) - floor)) < -_DEPTH:
        return {}
    heights = trace_profile(log_posterior, peak, min(1.5 * sd, 1.2), bounds, depth)
    return {height: points[at] for at, height in heights.items() if height >= floor}


def smooth_points(
    form: NormalForm, grid: Grid, sites: Sites, top: float
) -> tuple[list[Point], Point | None]:
    """The smooth fields' points that come near the top, and the smoothest that is plausible."""
    trace = partial(_profile, form, start=grid.peak.mode.theta[0], floor=top - _DEPTH)
    profiles = list(in_order(trace, smooth_fields(sites, form.model.field), grid.threads))
    top = max(top, *(height for profile in profiles for height in profile), -np.inf)
    added = [point for one in profiles for height, point in one.items() if height >= top - _DEPTH]
    plausible = (one[max(one)] for one in profiles if one and max(one) >= top - PLAUSIBLE)
    return added, next(plausible, None)


def smooth_test(test: CalibratedTest, screen: Screen, top: float) -> CalibratedTest:
    """The test with its added points last. `top` is the `fitted_peak`."""
    added, smoothest = smooth_points(test.form, screen.grid, screen.windows.sites, top)
    if not added:
        return test
    null, own = smoothest or test, test.search
    scales = screen.information.scales([point.matrix for point in added], ROUGHLY)
    search = EveryPoint((*own.points, *added), (*own.scales, *scales), own.restriction, own.sign)
    return replace(test, field=null.field, theta=null.theta, search=search).with_probes(screen)


def fitted_peak(test: CalibratedTest) -> float:
    """The highest log posterior of the fitted field, in the normal form."""
    return max(one.log_posterior(test.form.observed) for one in test.points)


def smooth_statistics(
    test: CalibratedTest, smooth: CalibratedTest, top: float, clusters: Sequence[Cluster]
) -> Floats:
    """Each cluster's T_smooth. Under the fitted field it keeps its exact T."""
    form, windows, count = test.form, test.restriction.windows, len(test.points)
    positions = np.array([cluster.position for cluster in clusters])
    penalty = windows.penalty[windows.chain_of(positions)]
    side = np.array([1 if cluster.direction == "high" else -1 for cluster in clusters])
    best = top + np.array([cluster.statistic for cluster in clusters]) / penalty
    for point, scale in zip(smooth.points[count:], smooth.search.scales[count:], strict=True):
        (log_posterior,), left = point.residuals(form.observed)
        per_site = np.column_stack([left, form.expected])
        sums = np.array([per_site[cluster.sites].sum(axis=0) for cluster in clusters])
        own = scale.at(positions)
        roots = signed_roots(sums, own, form.expected.sum(), form.model.family.skewness)
        best = np.maximum(best, log_posterior + (side * roots).clip(0) ** 2 / 2)
        top = max(top, log_posterior)
    return np.asarray((best - top) * penalty)
