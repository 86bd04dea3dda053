"""Where the hyperparameters are evaluated. Node i of an axis lies at

    peak + integral from 0 to i of min(step cosh(growth t), cap) dt,

evenly spaced near the posterior's peak and further apart in its tails. A `VarianceAxis` lays its
nodes in the same way along another scale, which ends at a variance of zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Hyperparameter, Theta
from bayescan.runtime.arrays import Floats

Node = tuple[int, ...]
_STEP = 1.5  # in posterior sds; the trapezoid rule's error on a normal density is then 3e-4
_SHEAR_STEP = 0.5  # between the shapes from which a field's log scale is interpolated
_FURTHEST = 120  # nodes from the peak, which is past the bounds for any step above 1e-6


def locate_peak(
    log_density: Callable[[float], float], start: float, step: float, bounds: tuple[float, float]
) -> tuple[float, float]:
    """The peak of a log density, and the sd that its curvature implies.

    A rough answer from a handful of evaluations is the aim, since each is a model fit. A density
    that rises all the way to a bound has its peak there.
    """
    known = cache(log_density)
    at = start
    for _ in range(200):
        middle, left, right = (known(round(at + side * step, 9)) for side in (0, -1, 1))
        if max(left, right) > middle:
            moved = at + (step if right > left else -step)
            if not bounds[0] <= moved <= bounds[1]:
                break
            at = moved
            continue
        bend = max(2 * middle - left - right, 1e-12)
        at, sd = at + step * (right - left) / (2 * bend), step / np.sqrt(bend)
        if sd > step / 4:
            return at, sd
        step = max(2 * sd, step / 8)
    return at, step


def trace_profile(
    log_density: Callable[[float], float],
    peak: float,
    step: float,
    bounds: tuple[float, float],
    depth: float,
) -> dict[float, float]:
    """A log density at even steps from its peak, out to where it has fallen by depth."""
    heights = {peak: log_density(peak)}
    for side in (-step, step):
        at = peak + side
        while bounds[0] < at < bounds[1]:
            heights[at] = log_density(at)
            if heights[at] < max(heights.values()) - depth:
                break
            at += side
    return dict(sorted(heights.items()))


@dataclass(frozen=True)
class Axis:
    """The nodes of one hyperparameter. Its methods take indices, which need not be whole."""

    peak: float
    step: float
    growth: float
    cap: float
    bounds: tuple[float, float]

    def value(self, index: Any) -> Any:
        """The hyperparameter at an index."""
        return self.peak + self._distance(index)

    def spacing(self, index: Any) -> Any:
        """The derivative of `value`, which is the width that a node stands for."""
        return np.minimum(
            self.step * np.cosh(np.minimum(self.growth * np.abs(index), 50)), self.cap
        )

    @property
    def _bend(self) -> float:
        """The index at which the spacing reaches its cap."""
        return float(np.arccosh(self.cap / self.step) / self.growth)

    def _distance(self, index: Any) -> Any:
        curved = np.clip(index, -self._bend, self._bend)
        return self.step * np.sinh(self.growth * curved) / self.growth + self.cap * (index - curved)

    @cached_property
    def nodes(self) -> dict[int, tuple[float, float]]:
        """By index, within the bounds: each node's value, and the log of its spacing."""
        index = np.arange(-_FURTHEST, _FURTHEST + 1)
        value = self.value(index)
        index = index[(index == 0) | ((self.bounds[0] <= value) & (value <= self.bounds[1]))]
        pairs = zip(self.value(index).tolist(), np.log(self.spacing(index)).tolist(), strict=True)
        return dict(zip(index.tolist(), pairs, strict=True))


@dataclass(frozen=True)
class VarianceAxis(Axis):
    """An axis of log precisions, whose nodes are laid along 2 arsinh(sigma / s).

    That is the log scale for a large sigma, and a linear one below s, which is a sigma that the
    data can hardly tell from zero. So a few nodes cover all the negligible variances. The last lies
    half a step from zero, as the midpoint rule needs.
    """

    negligible: float  # the log precision of s

    def _along(self, theta: float) -> float:
        return float(2 * np.arcsinh(np.exp((self.negligible - theta) / 2)))

    @cached_property
    def _shift(self) -> float:
        """How far from the peak node 0 lies, in steps."""
        whole = self._along(self.peak)
        curved = min(whole, self._distance(self._bend))
        zero = np.arcsinh(self.growth * curved / self.step) / self.growth
        return float((zero + (whole - curved) / self.cap) % 1 - 0.5)

    def _half(self, index: Any) -> Any:
        """The value of arsinh(sigma / s). Past zero it is next to nothing."""
        left = self._along(self.peak) - self._distance(index + self._shift)
        return np.clip(left / 2, 1e-30, 300)

    def value(self, index: Any) -> Any:
        return self.negligible - 2 * np.log(np.sinh(self._half(index)))

    def spacing(self, index: Any) -> Any:
        return super().spacing(index + self._shift) / np.tanh(self._half(index))


def axis_of(known: Hyperparameter, peak: float, sd: float, information: Floats) -> Axis:
    """A hyperparameter's axis, given its posterior's peak and sd, and each level's information."""
    s, negligible = known.spacing, known.negligible(information)
    if negligible is None:
        return Axis(peak, min(_STEP * sd, s.near), s.growth, s.far, known.bounds)
    sd /= np.sqrt(1 + np.exp(peak - negligible))  # on the axis's own scale
    return VarianceAxis(peak, min(_STEP * sd, s.near), s.growth, s.far, known.bounds, negligible)


def theta_at(field: Field, point: Sequence[float]) -> Theta:
    """A point's first coordinate is log tau plus the field's `log_scale`."""
    return (point[0] - field.log_scale(*point[1:]), *point[1:]) if point else ()


@dataclass(frozen=True)
class Axes:
    """One axis for each of a field's hyperparameters, of which there may be none."""

    field: Field
    axes: tuple[Axis, ...]

    @classmethod
    def around_peak(
        cls,
        field: Field,
        log_density: Callable[[Theta], float],
        near: Sequence[float],
        information: Callable[[], Floats],
    ) -> "Axes":
        """Search along each axis in turn, and then along the first again.

        `information` gives that of each of the field's levels, once the peak has been found.
        """
        point, known = list(near), field.hyperparameters
        steps, sds = [one.spacing.search for one in known], [0.0] * len(known)
        for axis in [*range(len(known)), *[0] * (len(known) > 1)]:

            def along(value: float, axis: int = axis) -> float:
                return log_density(theta_at(field, [*point[:axis], value, *point[axis + 1 :]]))

            point[axis], sds[axis] = locate_peak(
                along, point[axis], steps[axis], known[axis].bounds
            )
            steps[axis] = min(2 * sds[axis], steps[axis])
        found = information()
        return cls(
            field, tuple(axis_of(*one, found) for one in zip(known, point, sds, strict=True))
        )

    def _nodes(self, node: Node) -> list[tuple[float, float]]:
        return [axis.nodes[index] for axis, index in zip(self.axes, node, strict=True)]

    def point(self, node: Node) -> list[float]:
        return [value for value, _ in self._nodes(node)]

    def theta(self, node: Node) -> Theta:
        return theta_at(self.field, self.point(node))

    def log_volume(self, node: Node) -> float:
        """The log volume of the cell that a node stands for."""
        return float(sum(log_spacing for _, log_spacing in self._nodes(node)))

    def log_prior_mass(self, node: Node) -> float:
        """The log prior probability that a node stands for."""
        return float(self.field.log_hyperprior(self.theta(node)) + self.log_volume(node))

    def neighbours(self, node: Node) -> list[Node]:
        return [
            (*node[:number], node[number] + move, *node[number + 1 :])
            for number, axis in enumerate(self.axes)
            for move in (1, -1)
            if node[number] + move in axis.nodes
        ]

    def between(self, indices: Floats) -> list[Floats]:
        """Each hyperparameter's theta at indices of shape (..., axes), which need not be whole."""
        from scipy.interpolate import interpn

        if not self.axes:
            return []
        scale, *shape = (axis.value(indices[..., n]) for n, axis in enumerate(self.axes))
        if not shape:
            return [scale - self.field.log_scale()]
        shape = [one.clip(*axis.bounds) for one, axis in zip(shape, self.axes[1:], strict=True)]
        steps = [one // _SHEAR_STEP for one in shape]
        known = [_SHEAR_STEP * np.arange(one.min() - 1, one.max() + 3) for one in steps]
        shear = np.vectorize(self.field.log_scale)(*np.meshgrid(*known, indexing="ij"))
        between = interpn(known, shear, np.stack(shape, axis=-1), "cubic")
        return [scale - between.reshape(scale.shape), *shape]
