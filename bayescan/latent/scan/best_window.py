"""Each replicate's largest l(theta) + gain(w, theta), over every window and some points.

On a large map the field is fitted to a replicate at a few points only. At the others, its l and its
windows' scores are weighted sums of those. The windows are all visited at fewer points still, the
*probes*, and only those that lead there are followed. See docs/methods.md, "Large maps".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayescan.engine.kernels import sums_at
from bayescan.latent.laplace.grid import DEPTH
from bayescan.latent.scan.normal_form import Point
from bayescan.latent.scan.restriction import Restriction
from bayescan.latent.scan.window_information import Scale
from bayescan.runtime.arrays import Bools, Floats, Ints, some_columns
from bayescan.runtime.parallel import in_order

_REACH = 3.0  # a point serves if some pilot replicate's log posterior there is so near its peak

# These are in roots of a gain.
_ALIKE = 0.4  # the most that a window differs between a point and its probe, in root mean square
_MARGIN = 0.35  # below a replicate's best at a probe, within which windows are followed
_ROOT_ERROR = 0.01  # the most that a window's weighted sum may miss by, in root mean square

_HEIGHT_ERROR = 0.03  # and the same for l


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
    """A point at which every window is visited."""

    scale: Floats  # of every window, times the root of its penalty
    served: Ints  # the points at which windows score nearly as they do there


class Interpolation(NamedTuple):
    """The weights that give a replicate's figures at each of some points, from those at a few."""

    solved: list[int]  # those few
    of_heights: Floats  # with a last column for a constant
    of_roots: Floats

    @classmethod
    def fitted(cls, heights: Floats, roots: Floats, first: list[int]) -> Self:
        """Add the point that is missed most until none is, by least squares on pilot replicates.

        `heights` has the shape (points, pilots), and `roots` (points, windows, pilots).
        """
        by_window = np.einsum("pwr,qwr->wpq", roots, roots, optimize=True)
        solved, products = list(first), by_window.sum(axis=0)
        while True:
            of_roots = products[:, solved] @ np.linalg.pinv(products[np.ix_(solved, solved)], 1e-12)
            of_heights, missed = _regression(heights, solved)
            of_roots[solved], left = np.eye(len(solved)), np.eye(len(roots))
            left[:, solved] -= of_roots
            squares = ((left @ by_window) * left).sum(axis=2).max(axis=0) / heights.shape[1]
            errors = np.maximum(squares / _ROOT_ERROR**2, missed / _HEIGHT_ERROR**2)
            if errors.max() <= 1:
                return cls(solved, of_heights, of_roots)
            solved.append(int(errors.argmax()))


def _regression(heights: Floats, solved: list[int]) -> tuple[Floats, Floats]:
    """Each point's weights for l, and their mean squared error in a pilot that is left out."""
    mean = heights.mean(axis=1, keepdims=True)
    centred = heights - mean
    inverse = np.linalg.pinv(centred[solved], 1e-10)
    weights = centred @ inverse
    weights[solved] = np.eye(len(solved))
    leverage = np.einsum("rs,sr->r", inverse, centred[solved]) + 1 / heights.shape[1]
    errors = np.square((centred - weights @ centred[solved]) / (1 - leverage).clip(1e-12))
    return np.hstack([weights, mean - weights @ mean[solved]]), errors.mean(axis=1)


@dataclass(frozen=True, eq=False)
class Probed(EveryPoint):
    """The search that visits every window at its probes alone."""

    near: Ints  # the points that can matter, by whose order the rest are numbered
    between: Interpolation  # whose first solved points are the probes
    probes: tuple[Probe, ...]

    @classmethod
    def like(cls, whole: EveryPoint, pilot: Floats, sample: Ints, threads: int) -> Self:
        """Choose the points by how a sample of windows scores in some pilot replicates.

        The replicates' peaks gather about the null's theta, so far-off points are left out.
        """
        windows = whole.restriction.windows
        inside = windows.indicator_rows(sample)

        def scored(at: int) -> tuple[Floats, Floats]:
            log_posterior, left = whole.points[at].residuals(pilot)
            return log_posterior, whole.scales[at].at(sample)[:, None] * (inside @ left)

        found = in_order(scored, range(len(whole.points)), threads)
        heights, roots = map(np.array, zip(*found, strict=True))
        near = np.flatnonzero((heights > heights.max(axis=0) - _REACH).any(axis=1))
        heights, roots = heights[near], roots[near]
        apart = np.array([np.square(roots - one).mean(axis=2).max(axis=1) for one in roots])
        chosen = dict(_covering(apart <= _ALIKE**2, (heights - heights.max(axis=0)).mean(axis=1)))
        probes = tuple(
            Probe(windows.weighed(whole.scales[near[at]](), 0.5), own) for at, own in chosen.items()
        )
        between = Interpolation.fitted(heights, roots, list(chosen))
        return cls(whole.points, whole.scales, whole.restriction, whole.sign, near, between, probes)

    def heights(self, scores: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Among hundreds of areas, one window cannot move theta far from a replicate's own peak."""
        windows, (solved, of_heights, of_roots) = self.restriction.windows, self.between
        points = self.near[solved]
        known, lefts = zip(*(self.points[at].residuals(scores) for at in points), strict=True)
        heights = of_heights[:, :-1] @ known + of_heights[:, -1:]
        top = heights.max(axis=0)
        leaders = [
            self._leaders(probe, left, z, own)
            for probe, left in zip(self.probes, lefts, strict=False)
            if len(own := np.flatnonzero(heights[probe.served].max(axis=0) >= top - DEPTH))
        ]
        column, position, side = np.unique(np.hstack(leaders), axis=1)
        roots = [
            side * sums_at(windows, position, left, column) * self.scales[at].at(position)
            for at, left in zip(points, lefts, strict=True)
        ]
        raised = (heights[:, column] + (of_roots @ roots).clip(0) ** 2).max(axis=0)
        group = np.searchsorted(windows.groups, windows.chain_of(position), side="right") - 1
        best = np.tile(top, (len(windows.groups) - 1, 1))
        np.maximum.at(best, (group, column), raised)
        return top, best

    def _leaders(self, probe: Probe, left: Floats, z: Floats, own: Ints) -> Ints:
        """Three rows: the columns, positions and sides of some columns' leaders at a probe."""
        left, z = some_columns(left, own), z[:, own]
        found = self.restriction.leaders(probe.scale, left, self.sign, z, _MARGIN)[1]
        return np.array([own[found.column], found.position, found.side])


def _covering(alike: Bools, usual: Floats) -> Iterator[tuple[int, Ints]]:
    """Some points, each with those that it is the first to be like, the usually highest first."""
    left, worth = np.ones(len(usual), bool), 1 / (1 - usual)
    while left.any():
        served = np.flatnonzero(alike[at := int(np.argmax(alike @ (left * worth)))] & left)
        left[served] = False
        yield at, served
