"""Each replicate's largest l(theta) + gain(w, theta), over every window and some points.

On a large map the windows are all visited at a few *probes* only. Each serves the points at which
windows score nearly as they do at the probe, and only its leading windows are scored again there.
See docs/methods.md, "Large maps".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayescan.engine.kernels import sums_at
from bayescan.latent.laplace.grid import DEPTH
from bayescan.latent.scan.normal_form import Point, log_likelihoods
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.window_information import Scale
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import in_order

_REACH = 3.0  # a point serves if some pilot replicate's log posterior there is so near its peak

# These are in roots of a gain.
_ALIKE = 0.4  # the most that a window differs between a point and its probe, in root mean square
_MARGIN = 0.35  # below a replicate's best at a probe, within which windows are scored again
_RISE = 0.55  # the most that a leading window is taken to gain, from its probe to a point


@dataclass(frozen=True, eq=False)
class EveryPoint:
    """The search that visits every window at every point."""

    points: tuple[Point, ...]
    scales: tuple[Scale, ...]  # of the windows, at each point
    restriction: Restriction
    sign: int

    def heights(self, scores: Floats, z: Floats) -> tuple[Floats, Floats]:
        """For each column: the largest l, and the largest l + gain in each group of penalties."""
        without, with_window = [], []
        for point, scale in zip(self.points, self.scales, strict=True):
            log_posterior, left = point.residuals(scores)
            gain = self.restriction.largest(np.asarray(scale(), np.float32), left, self.sign, z)
            without.append(log_posterior)
            with_window.append(log_posterior + gain**2)
        return np.max(without, axis=0), np.max(with_window, axis=0)


class Probe(NamedTuple):
    """A point at which every window is visited, and the numbers of the points that it serves."""

    point: Point
    scale: Floats  # of every window, times the root of its penalty
    served: Ints


@dataclass(frozen=True, eq=False)
class Probed(EveryPoint):
    """The search that visits every window at its probes alone."""

    probes: tuple[Probe, ...]

    @classmethod
    def like(cls, whole: EveryPoint, pilot: Floats, sample: Ints, threads: int) -> Self:
        """Choose probes by how a sample of windows scores in some pilot replicates.

        The replicates' peaks gather about the null's theta, so far-off points are left out.
        """
        windows = whole.restriction.windows
        inside = windows.indicators(sample).T

        def scored(at: int) -> tuple[Floats, Floats]:
            log_posterior, left = whole.points[at].residuals(pilot)
            return log_posterior, whole.scales[at].at(sample)[:, None] * (inside @ left)

        found = in_order(scored, range(len(whole.points)), threads)
        heights, roots = map(np.array, zip(*found, strict=True))
        kept = np.flatnonzero((heights > heights.max(axis=0) - _REACH).any(axis=1))
        heights, roots = heights[kept], roots[kept]
        apart = np.array([np.square(roots - one).mean(axis=2).max(axis=1) for one in roots])
        usual = (heights - heights.max(axis=0)).mean(axis=1)
        probes = tuple(
            Probe(whole.points[kept[at]], windows.weighed(whole.scales[kept[at]](), 0.5), kept[own])
            for at, own in _covering(apart <= _ALIKE**2, usual)
        )
        return cls(whole.points, whole.scales, whole.restriction, whole.sign, probes)

    def heights(self, scores: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Among hundreds of areas, one window cannot move theta far from a replicate's own peak."""
        heights = np.full((len(self.points), scores.shape[1]), -np.inf)
        served = np.concatenate([probe.served for probe in self.probes])
        points = [self.points[at] for at in served]
        heights[served] = log_likelihoods(points, scores) + [[one.log_prior] for one in points]
        top = heights.max(axis=0)
        best = np.tile(top, (len(self.restriction.windows.groups) - 1, 1))
        for probe in self.probes:
            if len(own := np.flatnonzero(heights[probe.served].max(axis=0) >= top - DEPTH)):
                block = scores.take(own, axis=1), z[:, own], heights[:, own], best[:, own]
                best[:, own] = self._raised(probe, *block)
        return top, best

    def _raised(
        self, probe: Probe, scores: Floats, z: Floats, heights: Floats, best: Floats
    ) -> Floats:
        """The best so far, raised by a probe's leading windows at each point where they could."""
        windows, left = self.restriction.windows, probe.point.residuals(scores)[1]
        found = self.restriction.leaders(probe.scale, left, self.sign, z, _MARGIN)[1]
        chain = windows.chain_of(found.position)
        group = np.searchsorted(windows.groups, chain, side="right") - 1
        most = (found.height / np.sqrt(windows.penalty[chain]) + _RISE) ** 2
        for at in probe.served:
            hopeful = heights[at, found.column] + most > best[group, found.column]
            if not hopeful.any():
                continue
            column, position, side, _ = (part[hopeful] for part in found)
            own, which = left, column
            if self.points[at] is not probe.point:
                distinct, which = np.unique(column, return_inverse=True)
                own = self.points[at].residuals(scores.take(distinct, axis=1))[1]
            roots = side * sums_at(windows, position, own, which) * self.scales[at].at(position)
            np.maximum.at(best, (group[hopeful], column), heights[at, column] + roots.clip(0) ** 2)
        return best


def _covering(alike: Bools, usual: Floats) -> Iterator[tuple[int, Ints]]:
    """Some points, each with those that it is the first to be like, the usually highest first."""
    left, worth = np.ones(len(usual), bool), 1 / (1 - usual)
    while left.any():
        served = np.flatnonzero(alike[at := int(np.argmax(alike @ (left * worth)))] & left)
        left[served] = False
        yield at, served[np.argsort(-usual[served])]
