"""A window's log likelihood ratio, or *gain*, from its score s and its information q.

The profile likelihood is taken to have a binomial shape, which tends to the normal one as the
frailties' own variance takes over from the counts'. With p the window's share of the expected
events, k the skew and x = k s / q, the ratios of observed to expected events inside and outside are
a = 1 + x (1 - p) and b = 1 - x p, and

    gain = q [a log(a) / (1 - p) + b log(b) / p] / k^2,        effect = log(a / b) / k.

A Poisson shape would forget that the events which a low window lacks fall outside it, and overstate
a large one's ratio twofold. See docs/methods.md, "Screening".
"""

from typing import NamedTuple

import numpy as np

from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import finite_kernel, in_order
from bayescan.windows.nested import WindowSet, chain_runs

IN_CACHE = 250
"""The cost that makes runs of windows whose sums stay in the processor's cache."""

_RUNS = 32  # that a thread searches at a time
_NEARLY_ALL = 0.99  # the most of its expected events that either side is taken to lack
_SERIES = 1 / 3  # below this x, the series are right to eight digits


class SiteScores(NamedTuple):
    """What a fit leaves to an effect of each site."""

    per_site: Floats  # two columns: the score, and its variance or expected events
    total: float  # the events that are expected on the whole map
    skewness: float

    def barring(self, taken: Bools) -> "SiteScores":
        """The figures by which no window that holds a taken site has a gain."""
        per_site = self.per_site.copy()
        per_site[taken, 1] = 2 * self.total
        return self._replace(per_site=per_site)

    def less(self, explained: Floats) -> "SiteScores":
        """The figures once an effect has taken something from each score."""
        return self._replace(per_site=self.per_site - np.outer(explained, [1, 0]))


def gains_of(
    score: Floats, expected: Floats, scale: Floats, total: float, skewness: float
) -> Floats:
    """Three rows: some windows' gains, their effects, and the information at those effects.

    `scale` is 1 / sqrt(2 q). All three are zero where it is, or if a window holds all the events.
    """
    score, expected, scale = (np.ascontiguousarray(one, float) for one in (score, expected, scale))
    out = np.empty((3, len(score)))
    _gains(score, expected, scale, total, skewness, *out)
    return out


def signed_roots(sums: Floats, scale: Floats, total: float, skewness: float) -> Floats:
    """The signed root of twice each window's gain, from rows of its score and expected events."""
    gains = gains_of(sums[:, 0], sums[:, 1], scale, total, skewness)[0]
    return np.asarray(np.sign(sums[:, 0]) * np.sqrt(2 * gains.clip(0)))


def window_sums(windows: WindowSet, per_site: Floats, first: int, last: int) -> Floats:
    """Two rows: the scores and the expected events of the windows of some chains."""
    start = windows.start[first : last + 1]
    out = np.empty((2, start[-1] - start[0]))
    _paired_sums(windows.order, start, per_site, out)
    return out


def signed_gains(windows: WindowSet, scores: SiteScores, scale: Floats) -> Floats:
    """Every window's gain, negated for a low one."""
    (per_site, *shape), out = scores, np.empty_like(scale)
    for first, last in chain_runs(windows.start, IN_CACHE):
        own = slice(windows.start[first], windows.start[last])
        score, expected = window_sums(windows, per_site, first, last)
        np.copysign(gains_of(score, expected, scale[own], *shape)[0], score, out[own])
    return out


def best_gain(
    windows: WindowSet, scores: SiteScores, scale: Floats, sign: int, threads: int
) -> tuple[float, int, int]:
    """The largest of `signed_gains` on a side, after its penalty; with its window and its side."""
    (per_site, *shape), runs = scores, list(chain_runs(windows.start, IN_CACHE))

    def best_of(part: slice) -> tuple[float, int, int]:
        best = 0.0, -1, 0
        for first, last in runs[part]:
            score, expected = window_sums(windows, per_site, first, last)
            own = scale[windows.start[first] : windows.start[last]]
            roots = np.abs(score * own) if not sign else sign * score * own
            # Skew at most doubles the gain that a normal likelihood would give.
            if len(hopeful := np.flatnonzero(roots > np.sqrt(best[0] / 2))):
                gains = gains_of(score[hopeful], expected[hopeful], own[hopeful], *shape)[0]
                gains *= windows.penalty[windows.chain_of(windows.start[first] + hopeful)]
                if gains.max() > best[0]:
                    at = hopeful[gains.argmax()]
                    position = int(windows.start[first] + at)
                    best = float(gains.max()), position, int(np.sign(score[at]))
        return best

    parts = [slice(first, first + _RUNS) for first in range(0, len(runs), _RUNS)]
    return max(in_order(best_of, parts, threads * (len(parts) > 1)), key=lambda found: found[0])


@finite_kernel
def _paired_sums(order: Ints, start: Ints, per_site: Floats, out: Floats) -> None:
    for chain in range(len(start) - 1):
        score = expected = 0.0
        for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
            score += per_site[order[at], 0]
            expected += per_site[order[at], 1]
            place = at - np.uint64(start[0])
            out[0, place], out[1, place] = score, expected


@finite_kernel
def _skew(information: float, expected: float, share: float, skewness: float) -> float:
    left = information / (expected * (1 - share))
    return skewness * left * left if left < 1 else skewness


@finite_kernel
def _by_series(score: float, plain: float, excess: float, share: float) -> tuple[float, float]:
    """The gain and the effect, where `plain` is s / q, from log(1 + u) = 2 artanh(u / (2 + u))."""

    def quotients(u: float) -> tuple[float, float]:
        """[(1 + u) log(1 + u) - u] / u^2, and log(1 + u) / u."""
        t = u / (2 + u)
        y = t * t
        rest = 1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9 + y / 11)))
        return (1 - t) * (1 + (t + y) * rest) / 2, (1 - t) * (1 + y * rest)

    inside, outside = quotients(excess * (1 - share)), quotients(-excess * share)
    gain = score * plain * ((1 - share) * inside[0] + share * outside[0])
    return gain, plain * ((1 - share) * inside[1] + share * outside[1])


@finite_kernel
def window_gain(
    score: float, information: float, expected: float, total: float, skewness: float
) -> tuple[float, float, float]:
    """One window's gain, its effect, and the information at that effect."""
    share = expected / total
    skew = _skew(information, expected, share, skewness)
    excess = skew * score / information
    excess = _NEARLY_ALL / share if excess * share > _NEARLY_ALL else excess
    excess = -_NEARLY_ALL / (1 - share) if excess * (1 - share) < -_NEARLY_ALL else excess
    a, b = 1 + excess * (1 - share), 1 - excess * share
    if abs(excess) < _SERIES:
        gain, effect = _by_series(score, score / information, excess, share)
        return gain, effect, information * a * b
    log_a, log_b = np.log(a), np.log(b)
    gain = a * log_a / (1 - share) + b * log_b / share
    return information / (skew * skew) * gain, (log_a - log_b) / skew, information * a * b


@finite_kernel
def _gains(
    scores: Floats,
    expected: Floats,
    scales: Floats,
    total: float,
    skewness: float,
    gains: Floats,
    effects: Floats,
    precisions: Floats,
) -> None:
    """`window_gain` for many. The first loop has no call, so that it runs in the SIMD lanes."""
    for at in range(len(scores)):
        score, own, variance = scores[at], expected[at], 2 * scales[at] * scales[at]
        usable = (variance > 0) & (own > 0) & (own < total)
        own, variance = (own, variance) if usable else (total / 2, 1.0)
        score, share = score * usable, own / total
        excess = _skew(1 / variance, own, share, skewness) * score * variance
        near = abs(excess) < _SERIES
        gains[at], effects[at] = _by_series(score, score * variance, excess * near, share)
        precision = usable * (1 + excess * (1 - share)) * (1 - excess * share) / variance
        precisions[at] = precision if near else -1.0
    for at in range(len(scores)):
        if precisions[at] < 0:
            known = 0.5 / (scales[at] * scales[at])
            found = window_gain(scores[at], known, expected[at], total, skewness)
            gains[at], effects[at], precisions[at] = found
