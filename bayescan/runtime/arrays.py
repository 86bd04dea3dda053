"""Names for the array types in signatures, and two ways to go through arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_PIECE = 2_000_000  # numbers


def sums_by(group: Ints, values: Any, count: int) -> Floats:
    """Add up values by their groups, from 0 to count - 1."""
    return np.bincount(group, values, count).astype(float, copy=False)


def pieces(count: int, each: int) -> list[slice]:
    """Cut rows, of `each` numbers, into pieces whose temporary arrays take little memory."""
    step = max(1, _PIECE // max(each, 1))
    return [slice(first, min(first + step, count)) for first in range(0, max(count, 1), step)]
