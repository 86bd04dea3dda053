"""The arithmetic of a factor that is held in panels (Ng and Peyton 1993).

A panel's own rows hold T, the inverse of its triangle of L, and those below them hold L's part B.
Every step is then a product of a small matrix with some strips.

    factor:      [T^-1; B] T^-1' = the panel's part of S, less the products of earlier panels
    forward:     x[own] = T x[own],        x[below] -= B x[own]
    backward:    x[own] = T' (x[own] - B' x[below])

Takahashi's recursion gives Z = S^-1 on the pattern of L, from the last panel back. With W = B T,

    Z[below, own] = -Z[below, below] W,        Z[own, own] = T' T - W' Z[below, own]
"""

import numpy as np

from bayescan.engine.lanes import STRIP, load_strip, store_strip
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import inner_kernel


@inner_kernel
def _subtract(
    target: Floats,
    targets: Ints,
    source: Floats,
    sources: Ints,
    matrix: Floats,
    down: int,
    across: int,
) -> None:
    """target[targets[i]] -= the sum over j of matrix[i * down + j * across] * source[sources[j]].

    Four rows are found at once. Where fewer are left, the last is found several times.
    """
    u, last = np.uint64, len(targets) - 1
    for i in range(0, last + 1, 4):
        a, b, c, d = u(i), u(min(i + 1, last)), u(min(i + 2, last)), u(min(i + 3, last))
        for s in range(0, target.shape[1], STRIP):
            first, second = load_strip(target, targets[a], s), load_strip(target, targets[b], s)
            third, fourth = load_strip(target, targets[c], s), load_strip(target, targets[d], s)
            for j in range(u(len(sources))):
                strip, at = load_strip(source, sources[j], s), j * u(across)
                first = first - strip * matrix[a * u(down) + at]
                second = second - strip * matrix[b * u(down) + at]
                third = third - strip * matrix[c * u(down) + at]
                fourth = fourth - strip * matrix[d * u(down) + at]
            store_strip(target, targets[a], s, first)
            store_strip(target, targets[b], s, second)
            store_strip(target, targets[c], s, third)
            store_strip(target, targets[d], s, fourth)


@inner_kernel
def _clear(block: Floats, rows: Ints) -> None:
    for at in range(np.uint64(len(rows))):
        for s in range(0, block.shape[1], STRIP):
            store_strip(block, rows[at], s, 0.0)


@inner_kernel
def factor(
    first: Ints,
    row_start: Ints,
    row: Ints,
    entry_start: Ints,
    updates: Ints,
    entries: Floats,
    counting: Ints,
    work: Floats,
    spare: Floats,
) -> bool:
    """Overwrite the lower triangle of S with the factor, unless S is not positive definite.

    Each update is a panel, an earlier one, and where the earlier one's rows reach and pass it.
    `counting` is 0, 1, 2 and so on. `work` has a strip for each row, and `spare` one for each lane.
    """
    u, update = np.uint64, 0
    for p in range(len(first) - 1):
        own, width = first[p], first[p + 1] - first[p]
        rows, panel = row[row_start[p] : row_start[p + 1]], entries[entry_start[p] :]
        _clear(work, rows)
        for r in range(len(rows)):
            for k in range(width):
                work[rows[u(r)], u(k)] = panel[u(r * width + k)]
        while updates[update, 0] == p:
            earlier, reach = updates[update, 1], updates[update, 2]
            count = first[earlier + 1] - first[earlier]
            part = entries[entry_start[earlier] + (reach - row_start[earlier]) * count :]
            _clear(spare, counting[:count])
            for r in range(updates[update, 3] - reach):
                for k in range(count):
                    spare[u(k), u(row[u(reach + r)] - own)] = part[u(r * count + k)]
            below = row[reach : row_start[earlier + 1]]
            _subtract(work, below, spare, counting[:count], part, count, 1)
            update += 1
        # Each column of the triangle is taken from the later ones, and from those of -T'.
        _clear(spare, counting[:width])
        for k in range(width):
            pivot = work[u(own + k), u(k)]
            if not pivot > 0:
                return False
            scale, spare[u(k), u(k)] = 1 / np.sqrt(pivot), -1.0
            for r in range(k + 1):
                spare[u(r), u(k)] *= scale
            for j in range(k + 1, width):
                weight = work[u(own + j), u(k)] * scale
                for r in range(k + 1):
                    spare[u(r), u(j)] -= weight * spare[u(r), u(k)]
                for r in range(j, width):
                    work[u(own + r), u(j)] -= weight * scale * work[u(own + r), u(k)]
        for r in range(width):
            for k in range(width):
                panel[u(r * width + k)] = -spare[u(k), u(r)]
        for r in range(width, len(rows)):
            strip = load_strip(spare, 0, 0) * -work[rows[u(r)], 0]
            for k in range(1, width):
                strip = strip - load_strip(spare, k, 0) * work[rows[u(r)], u(k)]
            store_strip(work, rows[u(r)], 0, strip)
            for k in range(width):
                panel[u(r * width + k)] = work[rows[u(r)], u(k)]
    return True


@inner_kernel
def _triangle(block: Floats, own: Ints, panel: Floats, transposed: bool) -> None:
    """Multiply a panel's own strips by T, or by T'."""
    u, width = np.uint64, len(own)
    for step in range(width):
        i = step if transposed else width - 1 - step
        for s in range(0, block.shape[1], STRIP):
            strip = load_strip(block, own[u(i)], s) * panel[u(i * width + i)]
            for j in range(i + 1, width) if transposed else range(i):
                at = j * width + i if transposed else i * width + j
                strip = strip + load_strip(block, own[u(j)], s) * panel[u(at)]
            store_strip(block, own[u(i)], s, strip)


@inner_kernel
def _lone_column(block: Floats, rows: Ints, panel: Floats, backward: bool) -> None:
    """The whole step of a panel that has one column, as about half of them do."""
    for s in range(0, block.shape[1], STRIP):
        strip = load_strip(block, rows[0], s)
        if backward:
            for r in range(np.uint64(1), np.uint64(len(rows))):
                strip = strip - load_strip(block, rows[r], s) * panel[r]
            store_strip(block, rows[0], s, strip * panel[0])
        else:
            strip = strip * panel[0]
            store_strip(block, rows[0], s, strip)
            for r in range(np.uint64(1), np.uint64(len(rows))):
                store_strip(block, rows[r], s, load_strip(block, rows[r], s) - strip * panel[r])


@inner_kernel
def substitute(
    first: Ints,
    row_start: Ints,
    row: Ints,
    entry_start: Ints,
    entries: Floats,
    forward: Ints,
    backward: Ints,
    given: Ints,
    values: Floats,
    wanted: Ints,
    out: Floats,
    block: Floats,
) -> None:
    """Put values in some rows, go forward through some panels and back through others, and read.

    Unless every row is given, the rest are zero. Columns are taken a block at a time.
    """
    u = np.uint64
    for column in range(0, values.shape[1], block.shape[1]):
        lanes = min(block.shape[1], values.shape[1] - column)
        whole = lanes - lanes % STRIP
        if len(given) < len(block):
            for panels in (forward, backward):
                for p in panels:
                    _clear(block, row[row_start[p] : row_start[p] + first[p + 1] - first[p]])
        for at in range(u(len(given))):
            for s in range(0, block.shape[1], STRIP):
                if s < whole:
                    store_strip(block, given[at], s, load_strip(values, at, column + s))
                else:
                    store_strip(block, given[at], s, 0.0)
            for lane in range(whole, lanes):
                block[u(given[at]), u(lane)] = values[at, u(column + lane)]
        for p in forward:
            width, panel = first[p + 1] - first[p], entries[entry_start[p] :]
            rows = row[row_start[p] : row_start[p + 1]]
            if width == 1:
                _lone_column(block, rows, panel, False)
                continue
            _triangle(block, rows[:width], panel, False)
            _subtract(block, rows[width:], block, rows[:width], panel[width * width :], width, 1)
        for p in backward[::-1]:
            width, panel = first[p + 1] - first[p], entries[entry_start[p] :]
            rows = row[row_start[p] : row_start[p + 1]]
            if width == 1:
                _lone_column(block, rows, panel, True)
                continue
            _subtract(block, rows[:width], block, rows[width:], panel[width * width :], 1, width)
            _triangle(block, rows[:width], panel, True)
        for at in range(u(len(wanted))):
            for s in range(0, whole, STRIP):
                store_strip(out, at, column + s, load_strip(block, wanted[at], s))
            for lane in range(whole, lanes):
                out[at, u(column + lane)] = block[u(wanted[at]), u(lane)]


@inner_kernel
def takahashi(
    first: Ints,
    row_start: Ints,
    row: Ints,
    entry_start: Ints,
    panel_of: Ints,
    entries: Floats,
    inverse: Floats,
    counting: Ints,
    slopes: Floats,
    found: Floats,
    part: Floats,
) -> None:
    """Fill in Z. The last three have a strip for each row of a panel: for [T; -W], for Z, and for
    the part of Z[below, below] that one later panel holds."""
    u, flat, slopes_flat = np.uint64, part.reshape(-1), slopes.reshape(-1)
    for p in range(len(first) - 2, -1, -1):
        width, panel = first[p + 1] - first[p], entries[entry_start[p] :]
        rows = row[row_start[p] : row_start[p + 1]]
        own, below = counting[:width], counting[width : len(rows)]
        _clear(slopes, counting[: len(rows)])
        _clear(found, counting[: len(rows)])
        for r in range(width):
            for k in range(width):
                slopes[u(r), u(k)] = panel[u(r * width + k)]
        _subtract(slopes, below, slopes, own, panel[width * width :], width, 1)
        reach = width
        while reach < len(rows):
            later, past = panel_of[rows[reach]], reach
            while past < len(rows) and rows[past] < first[later + 1]:
                past += 1
            at, count = row_start[later], first[later + 1] - first[later]
            for r in range(reach, len(rows)):
                while row[u(at)] < rows[u(r)]:
                    at += 1
                place = entry_start[later] + (at - row_start[later]) * count - first[later]
                for k in range(reach, past):
                    part[u(r), u(k - reach)] = -inverse[u(place + rows[u(k)])]
            inside, onward = counting[reach:past], counting[reach : len(rows)]
            _subtract(found, onward, slopes, inside, flat[reach * STRIP :], STRIP, 1)
            beyond = counting[past : len(rows)]
            _subtract(found, inside, slopes, beyond, flat[past * STRIP :], 1, STRIP)
            reach = past
        _subtract(found, own, slopes, own, slopes_flat, 1, STRIP)
        _subtract(found, own, found, below, slopes_flat[width * STRIP :], 1, STRIP)
        for r in range(len(rows)):
            for k in range(width):
                value = found[u(r), u(k)]
                inverse[u(entry_start[p] + r * width + k)] = -value if r < width else value
