"""Kernels for statistics that are a standardised window sum."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayescan.engine.lanes import (
    as_block,
    extremes,
    load,
    store,
    zeros,
)
from bayescan.engine.protocol import LANES
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import finite_kernel, kernel
from bayescan.windows.nested import WindowSet, chain_runs


class Leaders(NamedTuple):
    """Some windows of some replicates."""

    column: Ints
    position: Ints
    side: Ints
    height: Floats  # the scaled sum, times the side


def largest_scaled_sum(windows: WindowSet, scale: Floats, values: Floats, sign: int) -> Floats:
    """The largest of scale * (window sum), or zero, for each penalty group and replicate.

    `values` has a row for each site and a column for each replicate. `scale` is zero for windows
    that are not candidates. A sign of 0 takes absolute sums, and -1 negated ones. The work is done
    in the scale's dtype.
    """
    shape = len(windows.groups) - 1, -(-values.shape[1] // LANES), 1, 2, LANES
    ends = np.zeros(shape, scale.dtype)
    for number, block in enumerate(_blocks(windows, values, scale.dtype)):
        for own, (first, last) in zip(ends[:, number], pairwise(windows.groups), strict=True):
            for run in chain_runs(windows.start[first : last + 1]):
                _widen_ranges(windows.order, windows.start, first + run, scale, block, own)
    largest = np.maximum(-ends[..., 0, :] * (sign <= 0), ends[..., 1, :] * (sign >= 0), dtype=float)
    return np.asarray(largest.reshape(len(ends), -1)[:, : values.shape[1]])


def leading_windows(
    windows: WindowSet, scale: Floats, values: Floats, sign: int, margin: float, least: float = 0.0
) -> tuple[Floats, Leaders]:
    """Each replicate's `largest_scaled_sum` with no penalty, and the windows that come near it.

    They are the best of each batch of chains, if above `least` and within a margin of the largest.
    A window that holds a site whose value is NaN is no candidate.
    """
    order, start, edges = windows.order, windows.start, windows.batches
    signs, largest, found = np.array([[-(sign <= 0)], [sign >= 0]], scale.dtype), [], []
    for number, block in enumerate(_blocks(windows, values, scale.dtype)):
        ends = np.zeros((len(edges) - 1, 2, LANES), scale.dtype)
        for a, b in chain_runs(start[edges]):
            _widen_ranges(order, start, edges[a : b + 1], scale, block, ends[a:b])
        ends *= signs
        largest.append(ends.max(axis=(0, 1)))
        floor = np.where(largest[-1] > least, np.maximum(largest[-1] - margin, 1e-30), np.inf)
        places = np.flatnonzero(ends >= floor.astype(scale.dtype))
        batch, row, lane = np.unravel_index(places, ends.shape)
        position, side = np.empty(len(places), np.int64), 2 * row - 1
        _locate(order, start, edges, scale, block, batch.copy(), lane.copy(), side, position)
        found.append((number * LANES + lane, position, side, ends.flat[places]))
    leaders = Leaders(*map(np.concatenate, zip(*found, strict=True)))
    return np.concatenate(largest, dtype=float)[: values.shape[1]], leaders


def _blocks(windows: WindowSet, values: Floats, dtype: Any) -> Iterator[Floats]:
    """Cut the replicates into blocks that fill the lanes."""
    if len(values) != len(windows.sites):
        raise ValueError(f"Expected one row per site, not {len(values)}.")
    for first in range(0, values.shape[1], LANES):
        yield as_block(values[:, first : first + LANES], dtype)


@kernel
def _widen_ranges(
    order: Ints, start: Ints, edges: Ints, scale: Floats, values: Floats, ends: Floats
) -> None:
    """`ends` holds the lowest and the highest scaled sum so far, between each pair of edges."""
    for batch in range(len(edges) - 1):
        low, high = load(ends, 2 * batch), load(ends, 2 * batch + 1)
        for chain in range(edges[batch], edges[batch + 1]):
            total = zeros(values)
            for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
                total = total + load(values, order[at])
                low, high = extremes(low, high, total, scale[at])
        store(ends, 2 * batch, low)
        store(ends, 2 * batch + 1, high)


@kernel
def _locate(
    order: Ints,
    start: Ints,
    edges: Ints,
    scale: Floats,
    values: Floats,
    batches: Ints,
    lanes: Ints,
    sides: Ints,
    positions: Ints,
) -> None:
    """Find the best window of each of some batches, in one lane and on one side."""
    for row in range(len(batches)):
        best, lane, side = -1.0, np.uint64(lanes[row]), 1.0 * sides[row]
        for chain in range(edges[batches[row]], edges[batches[row] + 1]):
            total = 0.0
            for at in range(np.uint64(start[chain]), np.uint64(start[chain + 1])):
                total += side * values[order[at], lane]
                if total * scale[at] > best:
                    best, positions[row] = total * scale[at], at


def sums_at(windows: WindowSet, positions: Ints, values: Floats, columns: Ints) -> Floats:
    """For each of some windows, the sum over its sites of one column of a matrix."""
    firsts, out = windows.start[windows.chain_of(positions)], np.empty(len(positions))
    positions, columns = np.ascontiguousarray(positions), np.ascontiguousarray(columns)
    _sums_at(windows.order, firsts, positions, np.ascontiguousarray(values, float), columns, out)
    return out


@finite_kernel
def _sums_at(
    order: Ints, firsts: Ints, lasts: Ints, values: Floats, columns: Ints, out: Floats
) -> None:
    for number in range(len(out)):
        total, column = 0.0, np.uint64(columns[number])
        for at in range(np.uint64(firsts[number]), np.uint64(lasts[number] + 1)):
            total += values[order[at], column]
        out[number] = total
