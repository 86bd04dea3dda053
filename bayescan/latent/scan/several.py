"""Windows that enter the calibrated test together, so that clusters cannot hide each other.

At a theta, take the best window, remove its fitted effect from the scores, and take the best that
overlaps none before it, for as long as the gains g1, g2, ... exceed a penalty P. Then

    T = max over theta of [l(theta) + g1 + (g2 - P) + (g3 - P) + ...] - max l(theta).

Several windows leave the field less to explain, so they are sought along a *ridge*: from the peak
of l towards a variance of zero. See docs/methods.md, "Several clusters".
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescan.engine.pvalues import gumbel_quantile
from bayescan.latent.laplace.axes import Node
from bayescan.latent.laplace.grid import DEPTH, Grid
from bayescan.latent.laplace.mode import Mode, find_mode
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.gains import SiteScores, best_gain
from bayescan.latent.scan.normal_form import Point
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.screening import Screen, site_statistics
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.latent.scan.window_information import WHOLE_AREAS, Scale
from bayescan.runtime.arrays import Bools, Floats
from bayescan.windows.nested import WindowSet

_BEYOND_CHANCE = 0.5
_STRIDE = 2  # nodes of the grid between those of the ridge
_UNCHANGED = 0.2  # a change of the log likelihood, below which a field has become negligible
_MOST_GROWTH = 1.5  # of a gain over the one before it, for leaving out hopeless replicates


def most_windows(windows: WindowSet) -> int:
    """How many windows may enter together: five, and up to ten on a large map."""
    return int(np.clip(np.sqrt(len(windows.sites)) / 5, 5, 10))


def penalty_given(chance: Floats) -> float:
    """What a further window must gain: a little more than chance gives one time in twenty."""
    return gumbel_quantile(chance, 0.05) + _BEYOND_CHANCE


class Entry(NamedTuple):
    """A window that entered, given those before it."""

    position: int
    gain: float  # its log likelihood ratio, after any penalty on its shape
    side: int
    scores: SiteScores  # that it was chosen from, which bar the sites of the windows before it


@dataclass(frozen=True, eq=False)
class Several:
    """The windows that the data take at each node of the ridge."""

    grid: Grid  # the screen's, with the ridge
    entries: dict[Node, list[Entry]]  # each list ends with the first window that is far too weak
    scales: dict[Node, Scale]
    penalty: float

    def height(self, node: Node, share: float = 1.0) -> tuple[float, int]:
        """The log posterior with a node's windows, and their number, at a share of the penalty."""
        gains, penalty = np.array([one.gain for one in self.entries[node]]), share * self.penalty
        count = max(int(np.cumprod(gains > penalty).sum()), 1)
        total = gains[:count].sum() - (count - 1) * penalty
        return float(self.grid.fits[node].log_posterior + total), count

    def best_node(self, share: float = 1.0) -> Node:
        """The node at which `height` is greatest."""
        return max(self.entries, key=lambda node: self.height(node, share))

    @property
    def best_mode(self) -> Mode:
        """The fit with no cluster, at the theta that suits the windows that nearly enter."""
        return self.grid.fits[self.best_node(0.5)].mode

    def with_statistic(self, statistic: Floats, windows: WindowSet) -> Floats:
        """The windows' own statistics, in which the first of several has that of them all."""
        height, count = self.height(node := self.best_node())
        if count == 1:
            return statistic
        first, raised = self.entries[node][0], statistic.copy()
        joint = (height - self.grid.peak.log_posterior) / windows.penalty[
            windows.chain_of(first.position)
        ]
        raised[first.position] = first.side * max(joint, abs(statistic[first.position]))
        return raised


def several_windows(screen: Screen, restriction: Restriction, z: Floats, penalty: float) -> Several:
    """Walk along the ridge until no set of windows could gain by going on. `z` is by site."""
    grid = screen.grid
    entries, scales, heights = dict[Node, list[Entry]](), dict[Node, Scale](), list[Floats]()
    state, sides = grid.peak.mode.state, restriction.closed(z, screen.sign)
    for node in _ridge(grid):
        grid = grid.including(node, state)
        fit = grid.fits[node]
        (scores, matrix), state = site_statistics(grid.model, fit.mode), fit.mode.state
        (scales[node],) = screen.information.scales([matrix])
        scale = scales[node]()
        entries[node] = list(_entering(screen, scores, matrix, scale, sides, penalty / 2))
        if len(entries[node]) > 1 and entries[node][1].gain > penalty:
            entries[node] = list(_refitted(grid.model, fit.mode, screen.windows, entries[node]))
        height = Several(grid, entries, scales, penalty).height(node, 0.5)[0]
        heights.append(np.array([height, fit.mode.log_evidence, height - fit.log_posterior]))
        negligible = len(heights) > 1 and np.abs(heights[-1] - heights[-2])[1:].max() < _UNCHANGED
        if negligible or height < max(one[0] for one in heights) - DEPTH:
            break
    return Several(grid, entries, scales, penalty)


def _refitted(
    model: LatentModel, mode: Mode, windows: WindowSet, entries: list[Entry]
) -> Iterator[Entry]:
    """The same windows, each with the gain of an exact fit given those before it.

    The gains from scores are too rough to add up where the effects are large. Under a strong
    field a few windows could then seem to explain more than the field does.
    """
    state = mode.state
    for entry in entries:
        model = model.with_windows(*model.windows, windows.members(entry.position))
        start, prior = np.append(state, 0.0), model.prior(mode.theta)
        state = find_mode(model, mode.theta, start).state
        before, after = (
            model.log_posterior(prior, one, model.likelihood_at(one)).value
            for one in (start, state)
        )
        gain = after - before + state[-1] ** 2 / (2 * model.cluster_variance)
        yield entry._replace(gain=gain * windows.penalty[windows.chain_of(entry.position)])


def _ridge(grid: Grid) -> Iterator[Node]:
    """The nodes from the peak towards a variance of zero."""
    yield (node := grid.peak_node)
    while node and node[0] < (last := max(grid.axes.axes[0].nodes)):
        yield (node := (min(node[0] + _STRIDE, last), *node[1:]))


def _entering(
    screen: Screen,
    scores: SiteScores,
    matrix: SiteInformation,
    scale: Floats,
    sides: Mapping[int, Bools],
    least: float,
) -> Iterator[Entry]:
    """The windows of one node, best first, up to and with the first that gains too little.

    `sides` has the sites that are closed to a window of each sign that is sought.
    """
    windows = screen.windows
    for _ in range(most_windows(windows)):
        gain, position, side = max(
            best_gain(windows, scores.barring(closed), scale, sign, screen.grid.threads)
            for sign, closed in sides.items()
        )
        if position < 0:
            return
        yield Entry(position, gain, side, scores)
        if gain <= least:
            return
        inside = windows.indicators([position])
        effect = 2 * (scores.per_site[:, 0] @ inside[:, 0]) * float(scale[position]) ** 2
        scores = scores.less(effect * matrix.times(inside)[:, 0]).barring(inside[:, 0] > 0)


@dataclass(frozen=True, eq=False)
class RidgePoint:
    """The normal form at a node of the ridge, where replicates take their windows."""

    point: Point
    scale: Scale

    @cached_property
    def _plain(self) -> Floats:
        return np.asarray(self.scale(), np.float32)

    def heights(
        self,
        scores: Floats,
        z: Floats,
        beaten: Floats,
        restriction: Restriction,
        sign: int,
        penalty: float,
    ) -> tuple[Floats, Floats]:
        """For each replicate: theta's log posterior, and that with its windows.

        No more windows are sought where `beaten` is out of reach.
        """
        windows, plain = restriction.windows, self._plain
        scale, most = windows.weighed(plain, 0.5), most_windows(windows)
        # On a larger map a window's effect changes the scores of fewer others.
        growth = 1 + (_MOST_GROWTH - 1) * min(1, WHOLE_AREAS / len(windows.sites))
        log_posterior, left = self.point.residuals(scores)
        height, own = log_posterior + penalty, np.arange(len(beaten))  # those that still seek
        for count in range(1, most + 1):
            roots, positions = restriction.best(scale, left, sign, z[:, own], np.sqrt(penalty))
            entered = positions >= 0
            height[own] += (roots**2 - penalty) * (entered | (count == 1))
            reach = height[own] + (most - count) * (growth * roots**2 - penalty)
            going = entered & (reach > beaten[own])
            if count == most or not going.any():
                break
            own, left, positions = own[going], left[:, going], positions[going]
            inside = windows.indicators(positions)
            effects = 2 * np.nansum(inside * left, axis=0) * plain[positions] ** 2
            left = np.where(inside > 0, np.nan, left - self.point.matrix.times(inside) * effects)
        return log_posterior, height
