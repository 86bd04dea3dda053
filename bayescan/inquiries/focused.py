"""Tests of an effect in a place that was named beforehand, against the field.

An *exposure* w gives each site a share of the effect: 1 in a study area and 0 elsewhere, or a
share that falls with distance from a source. With s = w' (the sites' scores) and q = w' M w,

    T = max over fields, theta and w of [l + s^2 / 2q, if s > 0] - max over fields and theta of l

The fields are those of a scan's test against smooth trends, and replicates come from the
smoothest that is plausible. See docs/inquiry.md, "Method".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import softmax

from bayescan.engine import pvalues
from bayescan.engine.protocol import Request
from bayescan.engine.replicates import Purpose, stream
from bayescan.geography.sites import Sites
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.grid import Grid, fit_grid
from bayescan.latent.laplace.posterior import posterior_of
from bayescan.latent.model.latent_model import EFFECT, LatentModel
from bayescan.latent.scan.calibrated import cautious_theta
from bayescan.latent.scan.gains import signed_roots
from bayescan.latent.scan.normal_form import NormalForm, Point, normal_form_at_peak
from bayescan.latent.scan.smooth import smooth_points
from bayescan.runtime.arrays import Floats

_BLOCK = 128  # replicates, after each of which a clearly large p-value stops the test
_REACHES = 5
_LEAST_EVENTS, _WIDEST_SHARE = 0.25, 0.3  # expected within the shortest reach, and the longest
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class FocusedTest:
    """The fields that could explain an effect, and the one that replicates are drawn from."""

    form: NormalForm
    points: tuple[Point, ...]
    field: Field
    theta: Theta

    @classmethod
    def of(cls, null: Grid, sites: Sites) -> Self:
        """The test of a fit with no effect, on a map."""
        form = normal_form_at_peak(null)
        fitted = [form.point(fit.mode.theta) for fit in null.fits.values()]
        top = max(one.log_posterior(form.observed) for one in fitted)
        added, smoothest = smooth_points(form, null, sites, top)
        if smoothest is None:
            return cls(form, (*fitted, *added), form.model.field, cautious_theta(null))
        return cls(form, (*fitted, *added), smoothest.field, smoothest.theta)

    def p_value(self, exposures: Floats, request: Request) -> float:
        """The p-value of a raised risk, given a column for each exposure that is tried."""
        form, expected = self.form, self.form.expected
        # On this scale a weighted score has the skewness of a count of events.
        exposures = exposures * (expected @ exposures**2) / (expected @ exposures**3)
        rows = sparse.csr_array(exposures.T)
        scales = [1 / np.sqrt(2 * p.matrix.quadratic_forms(rows).clip(1e-12)) for p in self.points]

        def statistics(scores: Floats, skewed: bool) -> Floats:
            heights = []
            for point, scale in zip(self.points, scales, strict=True):
                log_posterior, left = point.residuals(scores)
                own = exposures.T @ left
                roots = np.sqrt(2) * scale[:, None] * own
                if skewed:
                    sums = np.column_stack([own, expected @ exposures**2])
                    skewness = float(form.model.family.skewness)
                    roots = signed_roots(sums, scale, float(expected.sum()), skewness)[:, None]
                heights.append([log_posterior + roots.max(axis=0).clip(0) ** 2 / 2, log_posterior])
            with_effect, without = np.max(heights, axis=0)
            return np.asarray(with_effect - without)

        observed, null = float(statistics(form.observed, True)[0]), np.empty(0)
        while len(null) < request.replicates and not pvalues.stopping_point(null, observed):
            rng = stream(request.seed, Purpose.REPLICATES, len(null))
            count = min(_BLOCK, request.replicates - len(null))
            null = np.r_[null, statistics(form.scores(self.field, self.theta, rng, count), False)]
        return pvalues.sequential(null, observed)


def reaches(distances: Floats, expected: Floats) -> Floats:
    """The distances, beyond the nearest site, over which a source's effect is tried as fading."""
    order = np.argsort(distances)
    beyond, held = (distances - distances[expected > 0].min())[order], np.cumsum(expected[order])
    limits = min(_LEAST_EVENTS, 0.01 * held[-1]), _WIDEST_SHARE * held[-1]
    shortest, longest = np.maximum(beyond[np.searchsorted(held, limits)], beyond[beyond > 0][0])
    return np.geomspace(shortest / 2, longest, _REACHES)


def fading(distances: Floats, nearest: float, reach: Floats) -> Floats:
    """The exposures exp(-(d / reach)^2) of Diggle (1990), with d counted from the nearest site."""
    return np.exp(-(((distances[:, None] - nearest).clip(0) / reach) ** 2))


@dataclass(frozen=True, eq=False)
class _Exposed(LatentModel):
    """A model whose one window's effect acts on each site by its exposure."""

    exposure: Floats | None = None

    @cached_property
    def indicators(self) -> Floats:
        return np.asarray(self.exposure)[:, None]


def effects_of(null: Grid, exposures: Floats, seed: int) -> tuple[Floats, Floats]:
    """The probability of the model with each exposure, and a row of draws of its effect."""
    fields: dict[str, Any] = {
        name: getattr(null.model, name) for name in LatentModel.__dataclass_fields__
    }
    model, evidences, draws = _Exposed(**fields).with_windows(np.arange(0)), [], []
    for number, exposure in enumerate(exposures.T):
        state, near = np.append(null.peak.mode.state, 0.0), null.axes.point(null.peak_node)
        grid = fit_grid(replace(model, exposure=exposure), state, near, null.threads)
        posterior, rng = posterior_of(grid), stream(seed, Purpose.POSTERIOR, number)
        node = rng.choice(len(posterior.nodes), _DRAWS, p=posterior.weights)
        at = node, grid.model.estimands[EFFECT].start
        evidences.append(grid.log_evidence)
        draws.append(rng.normal(posterior.means[at], posterior.sds[at]))
    return softmax(evidences), np.array(draws)


def mixed_curves(weights: Floats, effects: Floats, exposures: Floats) -> Floats:
    """Draws of the ratio at some distances, from each reach in proportion to its weight.

    `exposures` has a row for each distance, and a column for each reach.
    """
    counts = np.diff(np.r_[0, np.round(np.cumsum(weights) / weights.sum() * effects.shape[1])])
    reaches = zip(counts.astype(int), effects, exposures.T, strict=True)
    return np.exp(np.vstack([np.outer(own[:count], along) for count, own, along in reaches]))
