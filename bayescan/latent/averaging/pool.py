"""The windows that an average is taken over: all that can matter, and a sample of the rest.

A window that is sampled with the probability p has its prior weight divided by p, so that any sum
over the pool is an unbiased estimate of that over all windows (Horvitz and Thompson 1952).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayescan.latent.scan.gains import signed_gains
from bayescan.latent.scan.screening import Screen
from bayescan.latent.scan.several import Entry, Several
from bayescan.runtime.arrays import Floats, Ints, largest
from bayescan.runtime.parallel import in_order

_EACH = 300  # windows for each reason to be in the pool
_FLATTENING = 0.7  # a window's Bayes factor differs at other thetas, and beside other windows


class Pool(NamedTuple):
    """Some windows, with the prior weights that they stand for."""

    positions: Ints
    members: sparse.csr_array  # a row of indicators for each window
    log_prior: Floats


def inclusion(log_weight: Floats, count: int) -> Floats:
    """Probabilities that add up to a count, and follow some weights until they reach 1."""
    if np.count_nonzero(log_weight > -np.inf) <= count:
        return (log_weight > -np.inf) * 1.0
    floor = 0.8 * np.log(np.finfo(log_weight.dtype).tiny)
    weight = np.exp((log_weight - log_weight.max()).clip(floor)) * (log_weight > -np.inf)
    heaviest = weight[largest(weight, count)]
    lighter = weight.sum(where=weight < heaviest[0], dtype=float)
    lighter += heaviest[0] * (np.count_nonzero(weight >= heaviest[0]) - count)
    # With all those above it certain, a weight and the lighter ones share what is left.
    per_draw = (lighter + heaviest.cumsum()) / np.arange(1, count + 1)
    least = per_draw[np.flatnonzero(heaviest <= per_draw)[-1]]
    return np.asarray(np.minimum(weight / weight.dtype.type(least), 1))


def systematic(expected: Floats, rng: np.random.Generator) -> Ints:
    """Draw each index its expected number of times, rounded up or down (Madow 1949)."""
    edges = np.cumsum(expected, dtype=float)
    return np.searchsorted(edges, np.arange(rng.random(), edges[-1], 1.0), side="right")


def window_log_prior(screen: Screen) -> Floats:
    """Each window's log prior: a size of n sites has the weight 1 / n, shared among its windows."""
    windows, usable = screen.windows, screen.usable
    length = np.arange(1, len(usable) + 1) - np.repeat(windows.start[:-1], np.diff(windows.start))
    count = np.bincount(length[usable], minlength=length.max() + 1)
    by_size = (count > 0) / np.arange(len(count)).clip(1)
    shared = np.log((by_size / by_size.sum() / count.clip(1)).clip(1e-300))
    return np.where(usable, shared.astype(screen.log_bf.dtype)[length], -np.inf)


def window_pool(screen: Screen, several: Several, rng: np.random.Generator) -> Pool:
    """Sample by the prior, by the lone windows' Bayes factors, and by the gains beside others."""
    windows, log_prior = screen.windows, window_log_prior(screen)
    probability = inclusion(log_prior, _EACH)
    probability += inclusion(log_prior + _FLATTENING * screen.log_bf, _EACH)
    node = several.best_node(0.5)
    scale = several.scales[node]()

    def beside_others(entry: Entry) -> Floats:
        signed = signed_gains(windows, entry.scores, scale)
        gains = np.where(signed == 0, -np.inf, (signed * screen.sign >= 0) * np.abs(signed))
        return inclusion(log_prior + _FLATTENING * gains, _EACH)

    probability = sum(
        in_order(beside_others, several.entries[node], screen.grid.threads), probability
    )
    probability = probability.clip(max=1)
    positions = np.unique(systematic(probability, rng))
    matrix = windows.indicator_rows(positions)
    return Pool(positions, matrix, log_prior[positions] - np.log(probability[positions]))
