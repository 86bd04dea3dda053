"""The calibrated test. Each replicate is a score vector b, treated as the data were:

    T* = max over theta and w of [l(theta; b) + s(w, theta; b)^2 / 2q(w, theta)] - max l(theta; b)

or the same with several windows, if that is larger. See docs/methods.md, "The calibrated test".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from bayescan.engine.kernels import largest_scaled_sum
from bayescan.engine.protocol import LANES
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.axes import locate_peak, theta_at
from bayescan.latent.laplace.grid import DEPTH, Grid, WarmStarts
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.best_window import EveryPoint, Probed
from bayescan.latent.scan.normal_form import NormalForm, Point, normal_form
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.screening import Screen
from bayescan.latent.scan.several import RidgePoint, Several, penalty_given
from bayescan.latent.scan.variation import no_field
from bayescan.latent.scan.window_information import ROUGHLY, is_large
from bayescan.runtime.arrays import Floats, some_columns
from bayescan.runtime.parallel import in_order

PLAUSIBLE = 2.0
"""How far below its peak the log posterior of the null's theta may be."""

_CHANCE_REPLICATES, _PILOTS = 4 * LANES, 32
_IN_CACHE = 16_000  # rows of lanes, beyond which a block's arrays are slow to go through


def cautious_theta(grid: Grid) -> Theta:
    """The highest plausible spatial correlation, with the variance that fits best beside it.

    T grows with the correlation, which the data identify poorly. The variance needs no such
    margin: a chance cluster inflates its estimate, which already errs on the safe side.
    """
    floor = grid.peak.log_posterior - PLAUSIBLE
    plausible = (fit for fit in grid.fits.values() if fit.log_posterior >= floor)
    return max(plausible, key=lambda fit: (fit.mode.theta[1:], fit.log_posterior)).mode.theta


def cautious_correlation(model: LatentModel, fits: WarmStarts) -> tuple[float, float]:
    """The highest plausible correlation's logit, with no grid; and a scale to begin a grid at.

    They come from the profile of the normal form, about the best fit at a middling correlation.
    """
    field, (variance, correlation) = model.field, model.field.hyperparameters
    scale, step = variance.start, variance.spacing.search

    def profile(log_posterior: Callable[[Theta], float], shape: float) -> float:
        nonlocal scale, step
        along = cache(lambda at: log_posterior(theta_at(field, [at, shape])))
        scale, sd = locate_peak(along, scale, step, variance.bounds)
        step = min(2 * sd, variance.spacing.search)
        return along(scale)

    profile(partial(fits.log_posterior, model), correlation.start)
    form = normal_form(fits.quick(model), fits.mode)
    by_shape = partial(profile, lambda theta: form.point(theta).log_posterior(form.observed))
    peak, sd = locate_peak(by_shape, correlation.start, 1.5, correlation.bounds)
    top, reach = by_shape(peak), np.sqrt(2 * PLAUSIBLE) * sd
    for _ in range(2):  # The profile is skewed, but the root of its fall is nearly a line.
        fall = top - by_shape(min(peak + reach, correlation.bounds[1]))
        reach *= np.sqrt(PLAUSIBLE / max(fall, PLAUSIBLE / 4))
    return float(min(peak + reach, correlation.bounds[1])), scale


@dataclass(frozen=True, eq=False)
class CalibratedTest:
    """The source of the calibrated test's replicates."""

    form: NormalForm
    field: Field  # that replicates are drawn from, at theta
    theta: Theta
    search: EveryPoint  # for one window, over the points at which each replicate maximises
    ridge: tuple[RidgePoint, ...]
    penalty: float  # on each window after the first

    @property
    def points(self) -> tuple[Point, ...]:
        """The points over which each replicate maximises."""
        return self.search.points

    @property
    def restriction(self) -> Restriction:
        """The windows, with any restriction on them."""
        return self.search.restriction

    @property
    def block(self) -> int:
        """The replicates in a block: more on a large map, where each search concerns only some."""
        windows = self.restriction.windows
        most = 4 if is_large(windows) else 1
        return LANES * int(np.clip(_IN_CACHE // len(windows.sites), 1, most))

    def scores(self, rng: np.random.Generator) -> Floats:
        """One block of replicates of b."""
        return self.form.scores(self.field, self.theta, rng, self.block)

    def maxima(self, scores: Floats) -> Floats:
        """The largest T of each column of scores."""
        windows, sign, z = self.restriction.windows, self.search.sign, self._z_scores(scores)
        top, best = self.search.heights(scores, z)
        several, single = np.full_like(top, -np.inf), top + windows.penalised(best - top)
        own = np.arange(len(top))
        for one in self.ridge:
            block = some_columns(scores, own), z[:, own], np.maximum(single, several)[own]
            log_posterior, height = one.heights(*block, self.restriction, sign, self.penalty)
            several[own] = np.maximum(several[own], height)
            top[own] = np.maximum(top[own], log_posterior)
            if not len(own := own[height > several[own] - DEPTH]):  # as for the data
                break
        return np.maximum(windows.penalised(best - top), several - top).clip(0)

    def _z_scores(self, scores: Floats) -> Floats:
        """The sites' z scores. Only a restriction reads them, so without one they have no rows."""
        return scores[:0] if self.restriction.level is None else self.form.z_scores(scores)

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        return self.maxima(self.scores(rng))

    def with_probes(self, screen: Screen) -> Self:
        """The same test, which on a large map visits every window at a few points only."""
        if not is_large(screen.windows):
            return self
        pilot = self.form.scores(self.field, self.theta, np.random.default_rng(0), _PILOTS)
        search = Probed.like(self.search, pilot, screen.information.sample, screen.grid.threads)
        return replace(self, search=search)


def chance_roots(screen: Screen, form: NormalForm, rng: np.random.Generator) -> Floats:
    """The largest |estimate - truth| / s over all windows, in replicates with no frailty."""
    point = form.point((), no_field(form.model))
    scale = np.asarray(screen.information.scales([point.matrix], ROUGHLY)[0](), np.float32)
    left = point.residuals(form.scores(point.field, (), rng, _CHANCE_REPLICATES))[1]
    largest = largest_scaled_sum(screen.windows, scale, left, screen.sign)
    return np.asarray(np.sqrt(2) * largest.max(axis=0))


def window_penalty(screen: Screen, form: NormalForm) -> float:
    """The penalty on further windows, from what the best one gains with no field.

    Its replicates have a stream of their own, so that no statistic depends on the seed.
    """
    gains = chance_roots(screen, form, np.random.default_rng(0)) ** 2 / 2
    return penalty_given(gains)


def calibrated_test(
    form: NormalForm, screen: Screen, restriction: Restriction, several: Several
) -> CalibratedTest:
    """The test whose replicates are searched as the data were."""
    fits = {**screen.null.fits, **{node: several.grid.fits[node] for node in several.entries}}
    points = list(in_order(form.point, (f.mode.theta for f in fits.values()), screen.grid.threads))
    scales = screen.information.scales([point.matrix for point in points], ROUGHLY)
    by_node = dict(zip(fits, zip(points, scales, strict=True), strict=True))
    ridge = tuple(RidgePoint(*by_node[node]) for node in several.entries)
    own_points, own_scales = zip(*(by_node[node] for node in screen.null.fits), strict=True)
    search = EveryPoint(own_points, own_scales, restriction, screen.sign)
    null = form.model.field, cautious_theta(screen.grid)
    return CalibratedTest(form, *null, search, ridge, several.penalty).with_probes(screen)
