"""Sets of windows that do not overlap, with their weights, at one theta.

Each of K slots holds a window with the odds r, for which (1 + r)^K = 2. So a set S has the weight

    K! / (K - |S|)! r^|S| * product of its windows' priors * BF(S).

A set grows by one window at a time, and BF(S + w) = BF(S) BF(w | S). The last factor comes from the
score and the information that w has left once the effects in S are integrated out. Windows join in
the order of their own weights, so that each set is reached once. Between steps the sets are thinned
at random and reweighted, which keeps every sum unbiased (Fearnhead and Clifford 2003).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayescan.latent.averaging.pool import Pool, inclusion, systematic
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.gains import SiteScores
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.latent.scan.window_information import Scale
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import kernel

_NEGLIGIBLE = 2e-3  # the share of the weight so far, below which sets grow no further
_TEMPERING = 0.6  # a weak set may still grow into a strong one
_WORTH_A_FIT = np.log(3.0)  # how much a window must add to the weight, to be in the leading set


class Sets(NamedTuple):
    """Some sets of one size."""

    windows: Ints  # a row for each set, of places in the pool
    effects: Floats  # the estimates of those windows' effects, each given those before it
    variances: Floats  # of those estimates
    log_weight: Floats


class _Growing(NamedTuple):
    """Sets, with a row for each of what it leaves to the pool's windows."""

    sets: Sets
    score: Floats
    information: Floats
    basis: Floats  # (sets, windows so far, pool): the rows of a Cholesky factor
    open: Bools
    outside: Floats  # the factor that its windows put on the events expected elsewhere
    total: Floats  # the events that were expected elsewhere, before that factor


class _Options(NamedTuple):
    """What follows if each set takes each window, with shape (sets, pool)."""

    log_bf: Floats
    effect: Floats
    variance: Floats
    outside: Floats


@dataclass(frozen=True, eq=False)
class SetSpace:
    """The pool's windows as the fit with no cluster sees them, at one theta."""

    pool: Pool
    matrix: SiteInformation
    score: Floats
    information: Floats
    expected: Floats
    total: float  # the events expected on the whole map
    settings: tuple[float, float, int]  # the skewness, the effects' prior variance and the sign
    slots: int

    @classmethod
    def at(
        cls,
        model: LatentModel,
        scores: SiteScores,
        matrix: SiteInformation,
        scale: Scale,
        pool: Pool,
        sign: int,
        slots: int,
    ) -> Self:
        """The space of a node, from its sites' statistics and every window's scale."""
        own, sums = scale.at(pool.positions), pool.members @ scores.per_site
        information = 0.5 / np.where(own > 0, own, np.inf) ** 2
        settings = scores.skewness, float(model.cluster_variance), sign
        score, expected = sums.T.copy()
        return cls(pool, matrix, score, information, expected, scores.total, settings, slots)

    def _empty(self) -> _Growing:
        sets, size = (
            Sets(np.empty((1, 0), np.int64), np.empty((1, 0)), np.empty((1, 0)), np.zeros(1)),
            len(self.score),
        )
        rows = self.score[None], self.information[None], np.empty((1, 0, size))
        return _Growing(sets, *rows, np.ones((1, size), bool), np.ones(1), np.array([self.total]))

    def _options(self, grown: _Growing) -> _Options:
        found = np.empty((4, *grown.score.shape))
        state = grown.score, grown.information, grown.open, grown.outside, grown.total
        _bayes_factors(*state, self.expected, *self.settings, found)
        return _Options(*found)

    def _log_priors(self, size: int) -> Floats:
        """What each window adds to the log prior of a set that has some already."""
        return np.asarray(
            self.pool.log_prior + np.log((self.slots - size) * (2 ** (1 / self.slots) - 1))
        )

    def _grown(self, grown: _Growing, options: _Options, sets: Sets, row: Ints) -> _Growing:
        """The state of new sets, each of which is an old one's row with one more window."""
        window, number = sets.windows[:, -1], np.arange(len(row))
        distinct, which = np.unique(window, return_inverse=True)
        members, inside = self.pool.members, self.pool.members[distinct].T.toarray(order="C")
        shared, overlap = ((members @ one).T[which] for one in (self.matrix.times(inside), inside))
        basis, outside = grown.basis[row], grown.outside[row]
        pivot = np.sqrt(grown.information[row, window] + 1 / (self.settings[1] * outside))[:, None]
        new = (shared - np.einsum("sk,skp->sp", basis[number, :, window], basis)) / pivot
        return _Growing(
            sets,
            grown.score[row] - new * (grown.score[row, window][:, None] / pivot),
            grown.information[row] - new**2,
            np.concatenate([basis, new[:, None]], axis=1),
            grown.open[row] & (overlap == 0),
            outside * options.outside[row, window],
            grown.total[row] - self.expected[window],
        )

    def leading_set(self) -> tuple[list[int], float]:
        """The windows that clearly belong, taken greedily, and the log prior of sets like it."""
        grown, chosen, log_prior = self._empty(), list[int](), 0.0
        while len(chosen) < self.slots:
            options = self._options(grown)
            weights = options.log_bf[0] + self._log_priors(len(chosen))
            if not (total := np.logaddexp.reduce(weights)) > _WORTH_A_FIT:
                break
            chosen.append(int(weights.argmax()))
            log_prior += total - options.log_bf[0, chosen[-1]]
            grown = self._followed(grown, options, chosen[-1])
        return chosen, log_prior

    def log_bf(self, windows: Sequence[int]) -> float:
        """The log Bayes factor of one set."""
        grown, total = self._empty(), 0.0
        for window in windows:
            options = self._options(grown)
            total += options.log_bf[0, window]
            grown = self._followed(grown, options, window)
        return total

    def _followed(self, grown: _Growing, options: _Options, window: int) -> _Growing:
        row = np.zeros(1, np.int64)
        return self._grown(
            grown, options, _joined(grown.sets, options, row, row + window, np.zeros(1)), row
        )

    def explore(
        self, growing: int, kept: int, stretch: float, rng: np.random.Generator
    ) -> Iterator[Sets]:
        """Yield about `kept` weighted sets of each size, from the empty one up.

        About `growing` sets of each size grow further. `stretch` multiplies each log Bayes factor.
        """
        grown, so_far, rank = self._empty(), 0.0, np.arange(0)
        yield grown.sets
        for size in range(self.slots):
            options = self._options(grown)
            weights = (
                grown.sets.log_weight[:, None] + stretch * options.log_bf + self._log_priors(size)
            )
            if (top := weights.max()) == -np.inf:
                return
            rank = rank if size else np.argsort(np.argsort(-weights[0], kind="stable"))
            total = top + np.log(np.exp(weights - top).sum())
            so_far = float(np.logaddexp(so_far, total))
            sample, _ = _thinned(grown.sets, options, weights, 1.0, kept, rng)
            yield sample._replace(
                log_weight=sample.log_weight + total - np.logaddexp.reduce(sample.log_weight)
            )
            if total < so_far + np.log(_NEGLIGIBLE) or size + 1 == self.slots:
                return
            sets, row = _thinned(grown.sets, options, weights, _TEMPERING, growing, rng)
            grown = self._grown(grown, options, sets, row)
            grown = grown._replace(open=grown.open & (rank > rank[sets.windows[:, -1:]]))


def _thinned(
    sets: Sets,
    options: _Options,
    weights: Floats,
    power: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Sets, Ints]:
    """A weighted sample of the sets with one more window, and the row that each grew from."""
    probability = inclusion(power * weights.ravel(), count)
    chosen = np.unique(systematic(probability, rng))
    row, window = np.divmod(chosen, weights.shape[1])
    return _joined(
        sets, options, row, window, weights[row, window] - np.log(probability[chosen])
    ), row


def _joined(sets: Sets, options: _Options, row: Ints, window: Ints, log_weight: Floats) -> Sets:
    effects = np.column_stack([sets.effects[row], options.effect[row, window]])
    variances = np.column_stack([sets.variances[row], options.variance[row, window]])
    return Sets(np.column_stack([sets.windows[row], window]), effects, variances, log_weight)


@kernel
def _bayes_factors(
    scores: Floats,
    informations: Floats,
    is_open: Bools,
    outside: Floats,
    total: Floats,
    expected: Floats,
    skewness: float,
    variance: float,
    sign: int,
    out: Floats,
) -> None:
    """Fill in `_Options`, by Laplace's method on a likelihood of binomial shape.

    With p the window's share of the expected events, k the skew of `window_gain` and x = k alpha,

        l(alpha) = s alpha - q [log(1 - p + p exp(x)) - p x] / (k^2 p (1 - p)).
    """
    for row in range(len(scores)):
        for at in range(scores.shape[1]):
            out[0, row, at], out[1, row, at] = -np.inf, 0.0
            out[2, row, at] = out[3, row, at] = 1.0
            p, q = expected[at] / total[row], informations[row, at]
            if not (is_open[row, at] and 0 < p < 1 - 1e-9 and q > 1e-9 * expected[at]):
                continue
            k = max(skewness * min(1.0, q / (expected[at] * (1 - p))) ** 2, 1e-4)
            q *= outside[row]
            s = min(max(scores[row, at], -q / (k * (1 - p))), q / (k * p))
            alpha = s / (q + 1 / variance)
            alpha /= 1 + max(k * alpha * (0.5 - p), -0.5)
            for _ in range(30):
                grown = np.expm1(k * alpha)
                slope = s - q * grown / (k * (1 + p * grown)) - alpha / variance
                precision = q * (1 + grown) / (1 + p * grown) ** 2 + 1 / variance
                if slope * slope < 0.01 * precision:
                    break
                alpha += min(max(slope / precision, -1 / k), 1 / k)
            spent = q * (np.log1p(p * grown) - p * k * alpha) / (k * k * p * (1 - p))
            log_bf = s * alpha - spent - alpha * alpha / (2 * variance)
            log_bf += (slope * slope / precision - np.log(variance * precision)) / 2
            alpha += slope / precision
            if sign:
                log_bf += np.log(max(math.erfc(-sign * alpha * np.sqrt(precision / 2)), 1e-300))
            out[0, row, at], out[1, row, at] = log_bf, alpha
            out[2, row, at], out[3, row, at] = 1 / precision, 1 / (1 + p * grown)
