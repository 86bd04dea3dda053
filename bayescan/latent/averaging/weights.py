"""The joint posterior of theta and of the set of windows.

    p(node, S | data) is in proportion to p(node | data, no cluster) * weight(S | node)

A clear set of windows is also fitted exactly. That shows which nodes can matter, and its exact
Bayes factor at each corrects the approximate ones.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.averaging.pool import Pool, window_pool
from bayescan.latent.averaging.window_sets import Sets, SetSpace
from bayescan.latent.laplace.axes import Node
from bayescan.latent.laplace.grid import DEPTH, Grid, NodeFit, cover
from bayescan.latent.scan.screening import Screen, site_statistics
from bayescan.latent.scan.several import Several, most_windows
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import in_order

_MOST_NODES = 48  # beyond which every second one is left out, as on a chessboard
_GROWING, _KEPT = 300, 4000  # sets of each size, over all the nodes
_FEWEST = 4  # at any one node
_CLEAR = 5.0  # a log Bayes factor from which its relative error is worth correcting


@dataclass(frozen=True, eq=False)
class SetPosterior:
    """Weighted sets of windows at some nodes of a grid."""

    grid: Grid  # of the model with no cluster
    pool: Pool
    sets: dict[Node, list[Sets]]  # by size, from the empty set up
    slots: int
    sign: int

    @cached_property
    def log_weights(self) -> Floats:
        """The log weight of each number of windows, on the scale of the grid's evidence."""
        totals = np.full(self.slots + 1, -np.inf)
        for node, by_size in self.sets.items():
            for size, sets in enumerate(by_size):
                own = self.grid.fits[node].log_weight + np.logaddexp.reduce(sets.log_weight)
                totals[size] = np.logaddexp(totals[size], own)
        return totals

    @property
    def node_log_weights(self) -> dict[Node, float]:
        """The log weight of each node, with all its sets."""
        return {
            node: self.grid.fits[node].log_weight
            + np.logaddexp.reduce(np.concatenate([sets.log_weight for sets in by_size]))
            for node, by_size in self.sets.items()
        }

    @cached_property
    def window_shares(self) -> Floats:
        """The probability that each window of the pool is in the set, given that some is."""
        shares, total = (
            np.zeros(len(self.pool.positions)),
            np.logaddexp.reduce(self.log_weights[1:]),
        )
        for node, by_size in self.sets.items():
            for windows, *_, log_weight in by_size[1:]:
                weight = np.exp(log_weight + self.grid.fits[node].log_weight - total)
                np.add.at(shares, windows, weight[:, None])
        return shares

    def log_bf_any(self, variance: float | None = None) -> float:
        """The log odds of some window against none, on request under a narrower prior variance."""
        used, terms = self.grid.model.cluster_variance, []
        for node, by_size in self.sets.items():
            for _, effects, variances, log_weight in by_size[1:]:
                change = narrowed(effects, variances, used, variance or used, self.sign).sum(axis=1)
                terms.append(self.grid.fits[node].log_weight + log_weight + change)
        return float(logsumexp(np.concatenate(terms)) - self.log_weights[0])


def narrowed(mean: Floats, variance: Floats, used: float, narrower: float, sign: int) -> Floats:
    """What a narrower prior adds to the log Bayes factor of an effect whose posterior is normal."""
    extra = 1 / narrower - 1 / used
    shrink = 1 + extra * variance
    change = (np.log(used / narrower / shrink) - extra * mean**2 / shrink) / 2
    if sign:
        side = sign * mean / np.sqrt(variance)
        change += log_ndtr(side / np.sqrt(shrink)) - log_ndtr(side)
    return np.asarray(change)


def with_effects(grid: Grid, node: Node, members: Sequence[Ints]) -> Grid:
    """The model with an effect in some windows, on the same axes, beginning at a node."""
    state = np.append(grid.fits[node].mode.state, np.zeros(len(members)))
    return cover(grid.model.with_windows(*members), grid.axes, node, state, grid.threads)


def set_posterior(screen: Screen, several: Several, seed: int) -> SetPosterior:
    """Weigh sets of windows at each node that could matter."""
    pool = window_pool(screen, several, stream(seed, Purpose.AVERAGE))
    grid, slots = several.grid, most_windows(screen.windows)

    def spaces(grid: Grid, nodes: Sequence[Node]) -> list[SetSpace]:
        found = list(
            in_order(lambda n: site_statistics(grid.model, grid.fits[n].mode), nodes, grid.threads)
        )
        scales = screen.information.scales([matrix for _, matrix in found])
        return [
            SetSpace.at(grid.model, *own, scale, pool, screen.sign, slots)
            for own, scale in zip(found, scales, strict=True)
        ]

    start = several.best_node(0.5)
    leading, log_prior = spaces(grid, [start])[0].leading_set()
    members = [screen.windows.members(position) for position in pool.positions[leading]]
    exact = with_effects(grid, start, members).fits if leading else {}
    guesses = {node: fit.log_weight for node, fit in grid.fits.items()}
    for node, fit in exact.items():
        guesses[node] = np.logaddexp(guesses.get(node, -np.inf), fit.log_weight + log_prior)
    shares = _shares(guesses)
    for node in shares.keys() - grid.fits.keys():
        grid = grid.including(node, exact[node].mode.state[: -len(leading)])

    left_out = [_left_out(fits, shares) for fits in (grid.fits, exact or grid.fits)]

    def explore(job: tuple[int, tuple[Node, SetSpace]]) -> list[Sets]:
        (number, (node, space)), stretch = job, 1.0
        if node in exact and (approximate := space.log_bf(leading)) > _CLEAR:
            known = exact[node].mode.log_evidence - grid.fits[node].mode.log_evidence
            known += abs(screen.sign) * len(leading) * np.log(2)
            stretch = float(np.clip(known / approximate, 0.7, 1.4))
        growing, kept = (_FEWEST + int(usual * shares[node]) for usual in (_GROWING, _KEPT))
        found = space.explore(growing, kept, stretch, stream(seed, Purpose.AVERAGE, 1, number))
        return [
            one._replace(log_weight=one.log_weight + left_out[size > 0])
            for size, one in enumerate(found)
        ]

    every = (space for nodes in grid.batches(shares) for space in spaces(grid, nodes))
    jobs = enumerate(zip(shares, every, strict=True))
    sets = dict(zip(shares, in_order(explore, jobs, grid.threads), strict=True))
    return SetPosterior(grid, pool, sets, slots, screen.sign)


def _left_out(fits: Mapping[Node, NodeFit], visited: Iterable[Node]) -> float:
    """The log of a grid's whole weight over that of the nodes that are visited."""
    own = [fits[node].log_weight for node in visited if node in fits]
    return (
        float(logsumexp([fit.log_weight for fit in fits.values()]) - logsumexp(own)) if own else 0.0
    )


def _shares(guesses: dict[Node, float]) -> dict[Node, float]:
    """The nodes to visit, each with its share of the work, from a guess at their log weights."""
    top = max(guesses.values())
    nodes = [node for node in sorted(guesses) if guesses[node] > top - DEPTH]
    if len(nodes) > _MOST_NODES:
        nodes = [node for node in nodes if sum(node) % 2 == 0]
    roots = np.exp((np.array([guesses[node] for node in nodes]) - top) / 2)
    return dict(zip(nodes, (roots / roots.sum()).tolist(), strict=True))
