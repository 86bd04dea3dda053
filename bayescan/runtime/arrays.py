"""Names for the array types in signatures, and some ways to go through large arrays."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_PIECE = 2_000_000  # numbers


def sums_by(group: Ints, values: Any, count: int) -> Floats:
    """Add up values by their groups, from 0 to count - 1."""
    return np.bincount(group, values, count).astype(float, copy=False)


def some_columns(values: Floats, columns: Ints) -> Floats:
    """A matrix's columns of some rising numbers. If those are all, it is the matrix itself."""
    return values if len(columns) == values.shape[1] else values.take(columns, axis=1)


def searched(table: Floats, values: Floats, side: Literal["left", "right"] = "left") -> Ints:
    """`np.searchsorted`. In a long table it is several times quicker for values in order."""
    order, places = np.argsort(values, axis=None), np.empty(np.shape(values), np.int64)
    places.flat[order] = np.searchsorted(table, np.take(values, order), side)
    return places


def largest(values: Floats, count: int) -> Ints:
    """The places of the largest few values, in rising order.

    `np.argpartition` is very slow where many values are equal.
    """
    some = np.sort(values[:: 1 + len(values) // (1_000 * count)])
    among = np.flatnonzero(values >= some[-min(count, len(some))])
    return among[np.argsort(values[among])[-count:]]


def pieces(count: int, each: int) -> list[slice]:
    """Cut rows, of `each` numbers, into pieces whose temporary arrays take little memory."""
    step = max(1, _PIECE // max(each, 1))
    return [slice(first, min(first + step, count)) for first in range(0, max(count, 1), step)]
