"""Fewer windows that still come near every one: the larger a window, the fewer its centres.

The centres are ranked so that the first r of them are spread evenly over the map. That of rank r
keeps its windows of up to k n / r areas, out of n centres. So a window of any size above k holds
about k centres at which a window of that size is tried.
"""

from typing import NamedTuple

import numpy as np

from bayescan.geography.distances import farthest_first
from bayescan.windows.nested import WindowSet

_FEWEST_CENTRES = 6  # in a window, below which the nearest that is tried would miss too much of it


class Thinned(NamedTuple):
    """Some of a set's windows."""

    windows: WindowSet
    whole: int  # k: every window of up to so many areas is kept


def thinned(windows: WindowSet, most: int) -> Thinned | None:
    """The densest such choice of at most some windows, or None if that would be too sparse."""
    centres, of_chain = np.unique(windows.centre, return_inverse=True)
    rank = np.argsort(farthest_first(windows.sites.plane()[centres], len(centres)))
    reach, lengths = len(centres) / (1 + rank[of_chain]), np.diff(windows.start)
    whole = _FEWEST_CENTRES - 1
    while whole < lengths.max() and np.minimum((whole + 1) * reach, lengths).sum() <= most:
        whole += 1
    if whole < _FEWEST_CENTRES:
        return None
    kept = windows.beginnings(np.minimum(whole * reach, lengths).astype(np.int64))
    return Thinned(windows.only(windows.allowed & kept), whole)
