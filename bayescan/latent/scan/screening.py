"""Every window's statistic and Bayes factor, from the fits under H0 alone.

At each theta a window has a score s and an information q, and so a log likelihood ratio LLR:

    T(w) = max[l(theta) + LLR(w, theta)] - max l(theta)
    BF(w) = E[exp(LLR - alpha^2 / 2V) / sqrt(1 + V q) | data, H0]

l is theta's log posterior, alpha the window's estimated effect, and V its prior variance.
See docs/methods.md, "Screening".
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayescan.latent.laplace.axes import Node
from bayescan.latent.laplace.grid import Grid, NodeFit, extend
from bayescan.latent.laplace.hessian import factorise
from bayescan.latent.laplace.mode import Mode
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.gains import IN_CACHE, SiteScores, gains_of, window_sums
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.latent.scan.window_information import WindowInformation
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.parallel import finite_kernel, in_order
from bayescan.windows.nested import NoWindowError, WindowSet, chain_runs

_DEPTH = 4.0  # how far below its peak the best window's posterior of theta is followed
_NO_WEIGHT = -1e30  # stands for the log of zero


@dataclass(frozen=True, eq=False)
class Screen:
    """What the fits under H0 say of each window. Arrays are indexed by a window's position."""

    null: Grid  # as H0's own posterior needs it
    grid: Grid  # the same, as wide as the best window's posterior needs it
    windows: WindowSet
    information: WindowInformation
    sign: int
    usable: Bools  # the candidates of which the data say something
    statistic: Floats  # T, negated for a low window
    log_bf: Floats
    effect: Floats  # the posterior mean of alpha
    effect_sd: Floats
    _node: Floats
    _leading: Floats  # that node's part of the Bayes factor, as a log

    def likeliest(self, position: int) -> tuple[Node, float]:
        """The node with most weight under a window's H1, and the screened log BF there."""
        node = list(self.grid.fits)[int(self._node[position])]
        share = self.grid.fits[node].log_weight - self.grid.log_evidence
        return node, float(self._leading[position]) - share


def site_statistics(model: LatentModel, mode: Mode) -> tuple[SiteScores, SiteInformation]:
    """Each site's score and its variance; and the information on their effects."""
    score, information = model.information(mode.state)
    reduced, *_, marginal = model.marginal(mode.state, score, information)
    hessian = factorise(reduced.random, reduced.prior(mode.theta), marginal)
    random = model.random
    per_site = np.column_stack([random.by_site(score), random.site_information(information)])
    scores = SiteScores(per_site, float(per_site[:, 1].sum()), float(model.family.skewness))
    return scores, SiteInformation.of(hessian)


def screen_windows(
    null: Grid, information: WindowInformation, sign: int, advance: Callable[[int], None]
) -> Screen:
    """Visit the nodes in the order of the grid's fits, adding each to running totals."""
    model, windows = null.model, information.windows
    variance = float(model.cluster_variance)
    totals = np.zeros((8, len(windows.order)), information.dtype)
    # T has two running totals. The Bayes factor's last four are in units of exp(peak).
    top, side, node, peak, leading, mass, first, second = totals
    top[:] = peak[:] = _NO_WEIGHT
    zero, numbers = null.peak.log_posterior, itertools.count()
    eventless = windows.sums(model.random.site_events(model.family.events)) < 0.5

    def measure(fits: Mapping[Node, NodeFit]) -> list[float]:
        return [value for nodes in null.batches(fits) for value in add([fits[n] for n in nodes])]

    def add(fits: list[NodeFit]) -> list[float]:
        jobs = in_order(lambda fit: site_statistics(model, fit.mode), fits, null.threads)
        scores, matrices = zip(*jobs, strict=True)
        scales = information.scales(matrices)
        nodes = [
            (fit.log_posterior - zero, fit.log_weight - zero, float(next(numbers))) for fit in fits
        ]

        def add_run(run: tuple[int, int]) -> list[float]:
            part, largest = slice(*windows.start[list(run)]), []
            held = eventless[part], *totals[:, part]
            for (own, *shape), scale, one in zip(scores, scales, nodes, strict=True):
                (score, due), known = window_sums(windows, own, *run), scale(*run).astype(float)
                found = gains_of(score, due, known, *shape)
                largest.append(_accumulate(*one, sign, variance, score, known, *found, *held))
            return largest

        runs = in_order(add_run, chain_runs(windows.start, IN_CACHE), null.threads)
        gains = np.max(list(runs), axis=0)
        advance(len(fits))
        return [fit.log_weight + gain for fit, gain in zip(fits, gains, strict=True)]

    grid = extend(null, measure, _DEPTH)
    usable = mass > 0
    if not usable.any():
        raise NoWindowError(
            "The data say nothing about any window: each coincides with a stratum or a "
            "covariate, or has no time at risk. Leave out columns that only repeat the area."
        )
    # The rows become the results in place: on a large map each takes tens of megabytes.
    mass[~usable] = leading[~usable] = 1
    first /= mass
    second[:] = np.sqrt((second / mass - first**2).clip(1e-24))
    top[:] = (top - (grid.peak.log_posterior - zero)).clip(0) * side
    peak[:] = np.where(usable, peak - (grid.log_evidence - zero), -np.inf)
    mass[:], leading[:] = peak + np.log(mass), peak + np.log(leading)
    return Screen(
        null=null,
        grid=grid,
        windows=windows,
        information=information,
        sign=sign,
        usable=usable,
        statistic=top,
        log_bf=mass,
        effect=first,
        effect_sd=second,
        _node=node,
        _leading=leading,
    )


@finite_kernel
def _accumulate(
    log_posterior: float,
    log_weight: float,
    number: float,
    sign: int,
    variance: float,
    scores: Floats,
    scales: Floats,
    gains: Floats,
    effects: Floats,
    precisions: Floats,
    eventless: Bools,
    top: Floats,
    side: Floats,
    node: Floats,
    peak: Floats,
    leading: Floats,
    mass: Floats,
    first: Floats,
    second: Floats,
) -> float:
    """Add one node's terms to the totals, and return its largest log likelihood ratio.

    The first and the last loop have no call, so that they run in the SIMD lanes.
    """
    largest = 0.0
    for at in range(len(scores)):
        counted = gains[at] if scores[at] * sign >= 0 else 0.0
        largest = counted if counted > largest else largest
        higher = (precisions[at] > 0) & (log_posterior + counted > top[at])
        top[at] = log_posterior + counted if higher else top[at]
        side[at] = (scores[at] > 0) - 1.0 * (scores[at] < 0) if higher else side[at]
    for at in range(len(scores)):
        if eventless[at] and precisions[at] > 0:
            # With no event inside, the likelihood rises to a plateau as the effect falls,
            # and only the prior gives it a mode.
            known = 0.5 / (scales[at] * scales[at])
            effects[at] = -np.log1p(variance * known / (1 + np.log1p(variance * known)))
            gains[at] = scores[at] * scores[at] / known * -np.expm1(effects[at])
            precisions[at] = -effects[at] / variance
    for at in range(len(scores)):
        usable, effect, kept = precisions[at] > 0, effects[at], 1 / (1 + variance * precisions[at])
        term = log_weight + gains[at] - effect * effect / (2 * variance) if usable else _NO_WEIGHT
        rise = term - peak[at]
        y = (abs(rise) if abs(rise) < 60 else 60.0) / 256
        lesser = 1 - y * (1 - y * (1 / 2 - y * (1 / 6 - y / 24)))
        for _ in range(8):  # exp(-y)^256 is the lesser term over the greater
            lesser *= lesser
        before, weight = (lesser, 1.0) if rise > 0 else (1.0, lesser)
        weight *= usable * np.sqrt(kept)
        peak[at] = term if rise > 0 else peak[at]
        node[at] = number if weight > before * leading[at] else node[at]
        leading[at] = weight if weight > before * leading[at] else before * leading[at]
        effect *= 1 - kept
        mass[at] = before * mass[at] + weight
        first[at] = before * first[at] + weight * effect
        second[at] = before * second[at] + weight * (effect * effect + variance * kept)
    return largest
