"""Laplace fits over a grid of theta that holds its posterior.

    p(data) = sum over the nodes of p(data | theta) p(theta) volume(node)

A grid never changes: `extend` returns a wider one. See docs/methods.md, "The grid".
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.axes import Axes, Node
from bayescan.latent.laplace.mode import Mode, find_mode
from bayescan.latent.model.condensed import Condensed
from bayescan.latent.model.latent_model import LatentModel
from bayescan.runtime.arrays import Floats
from bayescan.runtime.parallel import in_order

DEPTH = 6.0
"""A grid holds every node whose log weight is expected to be within this of the highest."""

_LEFT_OUT = 1e-3
_HELD = 25_000_000  # numbers in the borders of a batch of Hessians
_THREADED_AREAS = 400  # on smaller maps a fit is mostly Python, and threads only queue


class NodeFit(NamedTuple):
    mode: Mode
    log_posterior: float  # of theta, up to the constant p(data)
    log_weight: float  # the same, times the node's volume


@dataclass(frozen=True, eq=False)
class Grid:
    model: LatentModel
    axes: Axes
    fits: Mapping[Node, NodeFit]
    threads: int

    @cached_property
    def peak_node(self) -> Node:
        """The node at which theta's posterior density is highest."""
        return max(self.fits, key=lambda node: self.fits[node].log_posterior)

    @property
    def peak(self) -> NodeFit:
        """The fit at that node."""
        return self.fits[self.peak_node]

    @cached_property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce([fit.log_weight for fit in self.fits.values()]))

    def including(self, node: Node, state: Floats) -> "Grid":
        """The grid with one more node, whose fit begins at a state."""
        if node in self.fits:
            return self
        return replace(self, fits={**self.fits, node: _fit(self.model, self.axes, node, state)})

    def batches(self, nodes: Iterable[Node]) -> list[list[Node]]:
        """Cut some nodes into runs whose Hessians may be held at once."""
        random, listed = self.model.random, list(nodes)
        step = 1 + _HELD // ((random.size + random.cells) * (self.model.layout.size - random.size))
        return [listed[first : first + step] for first in range(0, len(listed), step)]

    def weights(self) -> dict[Node, float]:
        """The posterior probabilities of the heaviest nodes, which hold nearly all of it."""
        nodes = sorted(self.fits, key=lambda node: self.fits[node].log_weight, reverse=True)
        mass = np.exp(np.array([self.fits[node].log_weight for node in nodes]) - self.log_evidence)
        mass = mass[: np.searchsorted(np.cumsum(mass), 1 - _LEFT_OUT) + 1]
        return dict(zip(nodes, (mass / mass.sum()).tolist(), strict=False))


class WarmStarts:
    """Fits models of one family after another, each from the mode of the last.

    Whenever a fit has had to read many rows, the family is condensed there for those that follow.
    """

    mode: Mode
    """The last fit."""

    def __init__(self, state: Floats, condensed: Condensed | None = None) -> None:
        self.state, self.condensed = state, condensed

    def quick(self, model: LatentModel) -> LatentModel:
        """A model of the family, with its newest condensed form."""
        same = self.condensed is model.condensed
        return model if same else replace(model, condensed=self.condensed)

    def log_posterior(self, model: LatentModel, theta: Theta) -> float:
        """The log posterior of theta, up to a constant."""
        mode = find_mode(model := self.quick(model), theta, self.state)
        self.mode, self.state = mode, mode.state
        if model.likelihood_at(mode.state) is model.family:
            self.condensed = model.condensed_about(mode.state).condensed
        return float(mode.log_evidence + model.field.log_hyperprior(theta))


def fit_grid(model: LatentModel, state: Floats, near: Sequence[float], threads: int) -> Grid:
    """Find the posterior's peak, from a point of the axes that is near it, and cover it."""
    fits = WarmStarts(state, model.condensed)

    def information() -> Floats:
        return model.random.site_information(fits.quick(model).information(fits.state)[1])

    axes = Axes.around_peak(model.field, partial(fits.log_posterior, model), near, information)
    return cover(fits.quick(model), axes, (0,) * len(near), fits.state, threads)


def cover(model: LatentModel, axes: Axes, node: Node, state: Floats, threads: int) -> Grid:
    """Cover the posterior on given axes, from a node about which many rows are condensed anew."""
    threads = threads if model.field.levels >= _THREADED_AREAS else 0
    fit = _fit(model, axes, node, state)
    if (quick := model.condensed_about(fit.mode.state)) is not model:
        model, fit = quick, _fit(quick, axes, node, fit.mode.state)
    seed = Grid(model, axes, {node: fit}, threads)
    return extend(seed, lambda fits: [fit.log_weight for fit in fits.values()], DEPTH)


def extend(
    grid: Grid, measure: Callable[[Mapping[Node, NodeFit]], Sequence[float]], depth: float
) -> Grid:
    """Measure every node once, and add those that are expected within depth of the top.

    A node's measure is its log weight, plus anything that varies smoothly.
    """
    fits, wave, values = dict(grid.fits), grid.fits, dict[Node, float]()
    while wave:
        values |= zip(wave, measure(wave), strict=True)
        floor, starts = max(values.values()) - depth, dict[Node, Floats]()
        for node in (node for node in wave if values[node] > floor):
            for beside in grid.axes.neighbours(node):
                new = beside not in fits and beside not in starts
                if new and _expected(grid.axes, values, beside, node) > floor:
                    starts[beside] = _extrapolated(fits, beside, node)
        fitted = in_order(
            lambda job: _fit(grid.model, grid.axes, *job), starts.items(), grid.threads
        )
        wave = dict(zip(starts, fitted, strict=True))
        fits |= wave
    return replace(grid, fits=fits)


def _expected(axes: Axes, values: Mapping[Node, float], node: Node, parent: Node) -> float:
    """A generous guess at a node's measure. The prior's part is known.

    The rest goes on as it did from the node behind, but falls half as fast, since a likelihood
    may level off.
    """
    behind = tuple(2 * b - a for a, b in zip(node, parent, strict=True))
    if behind not in values:
        return values[parent]
    last, before = (values[one] - axes.log_prior_mass(one) for one in (parent, behind))
    return axes.log_prior_mass(node) + last + max(last - before, (last - before) / 2)


def _fit(model: LatentModel, axes: Axes, node: Node, state: Floats) -> NodeFit:
    mode = find_mode(model, axes.theta(node), state)
    log_posterior = float(mode.log_evidence + model.field.log_hyperprior(mode.theta))
    return NodeFit(mode, log_posterior, log_posterior + axes.log_volume(node))


def _extrapolated(fits: Mapping[Node, NodeFit], node: Node, parent: Node) -> Floats:
    """A guess at a node's mode: by completing a parallelogram, or else a straight line."""
    state, move = fits[parent].mode.state, [a - b for a, b in zip(node, parent, strict=True)]

    def moved(origin: Node, by: Sequence[int], times: int) -> Node:
        return tuple(a + times * b for a, b in zip(origin, by, strict=True))

    for sign in (1, -1) if len(node) == 2 else ():
        side, opposite = moved(node, move[::-1], sign), moved(parent, move[::-1], sign)
        if side in fits and opposite in fits:
            return state + fits[side].mode.state - fits[opposite].mode.state
    behind = moved(parent, move, -1)
    return 2 * state - fits[behind].mode.state if behind in fits else state
