"""What is left of counts by area and period, once each area and each period has its own rate.

    link(mean of area i in period t) = offset + a[i] + b[t] + e[i, t],    e ~ N(0, sigma^2)

With v a cell's variance given a and b, its weight is W = v / (1 + sigma^2 v), and its score s is
the posterior mode of e over sigma^2, less what a and b could absorb. Sigma solves

    sum of s^2 = sum of W (1 - h),

where h is the cell's leverage (Breslow and Clayton 1993).
See docs/methods.md, "The scatter in space and time".
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc, expit, logit, wrightomega

from bayescan.engine.lanes import empty_block
from bayescan.engine.protocol import LANES
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import stop_if_cancelled

_MOST_SWEEPS, _CONVERGED = 50, 1e-6
_PROJECTIONS = 3  # the weights are nearly a product of their margins, for which one would do
_LARGEST_SIGMA = 5.0
_LEAST_SKEW = 1e-3
_DRAWN = 1_000_000  # counts drawn at a time


@dataclass(frozen=True, eq=False)
class CellCounts:
    """Counts with shape (sites, periods)."""

    cases: Floats | Ints
    measure: Floats  # in proportion to the expected cases; or, with `trials`, the people
    trials: bool = False

    def without(self, cells: tuple[Ints, slice]) -> Self:
        """The same counts, less those of some sites in some periods."""
        kept = np.ones(self.cases.shape, bool)
        kept[cells] = False
        return replace(self, cases=self.cases * kept, measure=self.measure * kept)

    @property
    def followed(self) -> bool:
        """Whether there are several sites, and most people live at one with several periods."""
        repeated = self.measure[(self.measure > 0).sum(axis=1) > 1]
        return len(repeated) > 1 and bool(2 * repeated.sum() > self.measure.sum())

    @cached_property
    def fitted(self) -> tuple[Floats, Floats]:
        """Each cell's mean and variance, with a rate for each site and for each period.

        A site or period with no case, or with no control, is fitted exactly and has no variance.
        """
        live = self.measure > 0
        for outcome in (self.cases, self.measure - self.cases)[: 1 + self.trials]:
            live &= outcome.any(axis=0) & outcome.any(axis=1, keepdims=True)
        cases, measure = self.cases * live, self.measure * live
        rate = np.clip(cases.sum() / max(measure.sum(), 1e-300), 1e-300, None)
        predictor = np.full(cases.shape, logit(min(rate, 0.99)) if self.trials else np.log(rate))

        def moments() -> tuple[Floats, Floats]:
            mean = measure * (expit(predictor) if self.trials else np.exp(predictor))
            return mean, mean * expit(-predictor) if self.trials else mean

        for _ in range(_MOST_SWEEPS):
            largest = 0.0
            for axis in (1, 0):
                mean, variance = moments()
                step = _weighted_mean(cases - mean, variance, axis).clip(-1, 1)
                predictor, largest = predictor + step, max(largest, np.abs(step).max())
            if largest < _CONVERGED:
                break
        mean, variance = moments()
        return np.where(live, mean, self.cases), variance


@dataclass(frozen=True, eq=False)
class Interaction:
    """The cells' scores and weights at one variance of their own effects."""

    counts: CellCounts
    variance: float = 0.0

    @cached_property
    def weights(self) -> Floats:
        """The variance of each cell's score, before the margins take their part."""
        sampling = self.counts.fitted[1]
        return np.asarray(sampling / (1 + self.variance * sampling))

    @cached_property
    def skewness(self) -> float:
        """The third cumulant of the counts over their variance: 1 for Poisson ones."""
        mean, sampling = self.counts.fitted
        total = mean[sampling > 0].sum()
        return float(2 * sampling.sum() / total - 1) if total else 1.0

    @cached_property
    def scores(self) -> Floats:
        """The scores of the observed counts."""
        mean, sampling = self.counts.fitted
        skew = 2 * _ratio(sampling, mean) - 1
        skew = np.where(np.abs(skew) < _LEAST_SKEW, _LEAST_SKEW, skew)
        return self._scores(self.counts.cases - mean, skew)

    def _scores(self, residuals: Floats, skew: Any = 1.0) -> Floats:
        """The scores of any residuals, whose last two axes are the sites and the periods.

        A cell's mean is taken to grow by v (exp(k e) - 1) / k, where k is its skew. The mode of e
        then has a closed form, in Wright's omega function.
        """
        sampling, scores = self.counts.fitted[1], residuals
        if self.variance:
            counts, live = sampling + skew * residuals, sampling > 0
            start = np.log(self.variance * np.where(live, sampling, 1)) + self.variance * counts
            scores = live * (counts - wrightomega(start) / self.variance) / skew
        for axis in (-1, -2) * _PROJECTIONS:
            scores = scores - self.weights * _weighted_mean(scores, self.weights, axis)
        return scores

    def replicates(self, rng: np.random.Generator) -> Floats:
        """One block of scores, with shape (sites, periods, LANES).

        Each site keeps its cases, and deals them among periods with log-normal effects.
        """
        sampling = self.counts.fitted[1]
        block, step = empty_block(*sampling.shape, dtype=np.float32), _DRAWN // sampling.size + 1
        cases = sampling.sum(axis=1).round().astype(np.int64)
        for first in range(0, LANES, step):
            stop_if_cancelled()
            shape = min(step, LANES - first), *sampling.shape
            effects = rng.normal(0, np.sqrt(self.variance), shape) if self.variance else 0.0
            means = np.broadcast_to(sampling * np.exp(effects), shape)
            drawn = rng.multinomial(cases, _ratio(means, means.sum(axis=2, keepdims=True)))
            block[..., first : first + step] = np.moveaxis(self._scores(drawn - sampling), 0, 2)
        return np.asarray(block)

    @cached_property
    def _free(self) -> Floats:
        """One less each cell's leverage."""
        by_site, by_period = (
            1 - _ratio(self.weights, self.weights.sum(axis, keepdims=True)) for axis in (1, 0)
        )
        return np.asarray(by_site * by_period)

    @property
    def surplus(self) -> float:
        """The sum of the squared scores, less its expectation."""
        return float((self.scores**2 - self.weights * self._free).sum())

    @property
    def p_variation(self) -> float:
        """The score test of a larger variance, by the chi-squared of the same three cumulants."""
        squares = self.weights**2 * self._free
        second = 2 * squares.sum()
        third = (squares * (8 * self.weights * self._free + 4)).sum()
        if self.surplus <= 0 or second <= 0:
            return 1.0
        degrees = 8 * second**3 / third**2
        return float(chdtrc(degrees, degrees + self.surplus * np.sqrt(2 * degrees / second)))


def estimated_variance(counts: CellCounts) -> float:
    """The variance of the cells' own effects that some counts show."""
    from scipy.optimize import brentq

    @cache
    def surplus(sigma: float) -> float:
        return Interaction(counts, sigma**2).surplus

    if surplus(0.0) <= 0:
        return 0.0
    if surplus(_LARGEST_SIGMA) >= 0:
        return _LARGEST_SIGMA**2
    return float(brentq(surplus, 0.0, _LARGEST_SIGMA, xtol=1e-4, rtol=1e-2) ** 2)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """A ratio whose top is zero wherever its bottom is."""
    return np.asarray(top / np.where(bottom > 0, bottom, 1))


def _weighted_mean(scores: Floats, weights: Floats, axis: int) -> Floats:
    """The effect of each site or each period that one step of Newton's method gives."""
    return _ratio(scores.sum(axis, keepdims=True), weights.sum(axis, keepdims=True))
