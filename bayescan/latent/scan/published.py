"""The scan of the estimated frailties as Frévent (2022) published it, and its two nulls.

It tests frailties phi ~ N(a 1, sigma^2 A^-1) against another mean inside a window w:

    LLR(w) = -(K / 2) log(1 - h^2),        h = 1_w' B phi / sqrt((1_w' B 1_w) (phi' B phi))

where B = A - A 1 1' A / (1' A 1). See docs/methods.md, "The published tests".
"""

from dataclasses import dataclass

import numpy as np

from bayescan.engine.protocol import LANES
from bayescan.engine.quadratic_forms import QuadraticForms
from bayescan.latent.fields.base import AreaField
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.latent.scan.normal_form import symmetric_root
from bayescan.latent.scan.restriction import Restriction
from bayescan.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class PublishedTest:
    """The published statistic of some frailties, and the source of its replicates."""

    frailty: Floats
    contrasts: Floats  # B
    covariance_root: Floats  # times its own transpose, it is A^-1
    innovations: Floats | None  # the whitened frailties, if replicates permute them
    scale: Floats  # 1 / sqrt(1_w' B 1_w)
    restriction: Restriction
    sign: int

    block = LANES

    def statistic(self) -> Floats:
        """Each window's LLR, negated for a low one."""
        direction = self._direction(self.frailty[:, None])[:, 0]
        correlation = self.restriction.windows.sums(direction) * self.scale
        statistic = np.sign(correlation) * self._log_ratio(correlation)
        return self.restriction.applied(statistic, _standardised(self.frailty))

    def _direction(self, frailties: Floats) -> Floats:
        """B phi / sqrt(phi' B phi) for each column phi."""
        centred = frailties - frailties.mean(axis=0)
        product = self.contrasts @ centred
        length = np.sqrt((centred * product).sum(axis=0).clip(0))
        return np.asarray(product / np.where(length > 1e-9, length, np.inf))

    def _log_ratio(self, correlation: Floats) -> Floats:
        return np.asarray(-len(self.frailty) / 2 * np.log1p(-np.minimum(correlation**2, 1 - 1e-15)))

    def replicates(self, rng: np.random.Generator) -> Floats:
        """One block of frailty vectors under H0, with shape (sites, LANES)."""
        if self.innovations is None:
            return self.covariance_root @ rng.standard_normal((len(self.frailty), LANES))
        return self.covariance_root @ rng.permuted(
            np.tile(self.innovations[:, None], LANES), axis=0
        )

    def maxima(self, frailties: Floats) -> Floats:
        direction, z = self._direction(frailties), _standardised(frailties)
        largest = self.restriction.largest(self.scale, direction, self.sign, z)
        return self.restriction.windows.penalised(self._log_ratio(largest))

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        return self.maxima(self.replicates(rng))


def published_test(estimates: Estimates, restriction: Restriction) -> PublishedTest:
    """The test of a posterior's mean frailties, with A at its mean hyperparameters."""
    request, field = estimates.problem.request, estimates.grid.model.field
    assert isinstance(field, AreaField)
    means, frailty = estimates.hyperparameter_means, estimates.mean[FRAILTY]
    shape = [one.unbounded(means[one.name]) for one in field.hyperparameters[1:]]
    precision, sign = field.published_precision(*shape), request.sign
    permute = request.test == "permutation"
    windows, totals = restriction.windows, precision.sum(axis=1)
    contrasts = precision - np.outer(totals, totals / totals.sum())
    scale = 1 / np.sqrt(np.where(windows.allowed, QuadraticForms(windows)(contrasts), np.inf))
    root = symmetric_root(precision) if permute else np.linalg.cholesky(precision).T
    innovations = root @ (frailty - frailty.mean()) if permute else None
    return PublishedTest(
        frailty, contrasts, np.linalg.inv(root), innovations, scale, restriction, sign
    )


def _standardised(frailties: Floats) -> Floats:
    """Like the statistic, these z scores ignore the frailties' mean and scale."""
    return np.asarray((frailties - frailties.mean(axis=0)) / frailties.std(axis=0).clip(1e-12))
