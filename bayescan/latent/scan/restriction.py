"""Tango's restriction for frailty scans: a window's areas must each stand out, on one side."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayescan.engine.kernels import Leaders, largest_scaled_sum, leading_windows
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.windows.nested import WindowSet

_BARRED = -1e20  # in a running sum it outweighs everything, and still fits float32


@dataclass(frozen=True, eq=False)
class Restriction:
    """An area stands out when the one-sided p-value of its own z score is below the level.

    With no level, every window is a candidate.
    """

    windows: WindowSet
    level: float | None = None

    def applied(self, statistic: Floats, z: Floats) -> Floats:
        """Signed statistics, with zero for the windows that are ruled out."""
        if self.level is None:
            return statistic
        ordinary = np.column_stack([z, -z]) <= -ndtri(self.level)
        not_high, not_low = self.windows.sums(ordinary).T
        return np.where(np.where(statistic > 0, not_high, not_low) == 0, statistic, 0)

    def closed(self, z: Floats, sign: int) -> dict[int, Bools]:
        """The searches that a sign calls for: each one's own sign, and the sites it must avoid."""
        if self.level is None:
            return {sign: np.zeros(z.shape, bool)}
        return {side: side * z <= -ndtri(self.level) for side in ((sign,) if sign else (1, -1))}

    def leaders(
        self, scale: Floats, values: Floats, sign: int, z: Floats, margin: float, least: float = 0.0
    ) -> tuple[Floats, Leaders]:
        """`leading_windows`, with each replicate restricted by its own z scores."""
        if self.level is None:
            return leading_windows(self.windows, scale, values, sign, margin, least)
        found = [
            leading_windows(self.windows, scale, np.where(own, np.nan, values), side, margin, least)
            for side, own in self.closed(z, sign).items()
        ]
        heights, leaders = zip(*found, strict=True)
        return np.max(heights, axis=0), Leaders(*map(np.concatenate, zip(*leaders, strict=True)))

    def best(
        self, scale: Floats, values: Floats, sign: int, z: Floats, least: float
    ) -> tuple[Floats, Ints]:
        """Each replicate's largest scaled sum, and its window if that is above `least`, or -1."""
        heights, leaders = self.leaders(scale, values, sign, z, 0.0, least)
        positions, best = np.full(len(heights), -1), leaders.height == heights[leaders.column]
        columns, first = np.unique(leaders.column[best], return_index=True)
        positions[columns] = leaders.position[best][first]
        return heights, positions

    def largest(self, scale: Floats, values: Floats, sign: int, z: Floats) -> Floats:
        """`largest_scaled_sum`, with each replicate restricted by its own z scores."""
        if self.level is None:
            return largest_scaled_sum(self.windows, scale, values, sign)
        sides = [np.where(own, _BARRED, s * values) for s, own in self.closed(z, sign).items()]
        return np.asarray(np.max([largest_scaled_sum(self.windows, scale, s, 1) for s in sides], 0))
