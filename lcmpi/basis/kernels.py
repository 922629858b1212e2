"""Compiled loops over Fock states: enumerate them, and find the states one boson below.

A state is the ascending list of its bosons' mode numbers. A row of the matrix stands for an orbit
of states and is named by the lexicographically least of them. Rows are in lexicographic order.

Kernels share these arguments:
    modes     one row (h, nx, ny, first mode of the orbit, place in the orbit) for each mode
    reach     the fermion's largest nx^2 + ny^2 for each h
    extent    the fermion's largest |nx|
    group     the symmetry group, as a byte
    tallies   symmetry.TALLIES
"""

import numpy as np
from numpy import ndarray as Array

from lcmpi.runtime.jit import helper, kernel

H, NX, NY, ORBIT, PLACE = range(5)
ROW_WORK = 5  # what a row costs, in links, for its diagonal and its entry in each vector
LATTICE = "i4[,], i8[], i8, i8, u8[,]"


@helper
def _passes(h: int, x: int, y: int, reach: Array, extent: int) -> bool:
    return (x * x + y * y <= reach[h]) & (abs(x) <= extent) & (abs(y) <= extent)


@helper
def _size(elements: int) -> int:
    pairs = elements - ((elements >> 1) & 0x55)
    nibbles = (pairs & 0x33) + ((pairs >> 2) & 0x33)
    return (nibbles + (nibbles >> 4)) & 0x0F


@helper
def _least_images(state: Array, length: int, modes: Array, group: int, tallies: Array) -> int:
    """The elements that take a state to its least image: a coset of its stabiliser."""
    elements, start = group, 0
    while start < length and elements & (elements - 1):
        stop = start + 1
        while stop < length and modes[state[stop], ORBIT] == modes[state[start], ORBIT]:
            stop += 1
        best, winners = np.uint64(0), 0
        for g in range(8):
            word = np.uint64(0)
            for i in range(start, stop):
                word += tallies[np.uint32(modes[state[i], PLACE]), g]
            word *= np.uint64((elements >> g) & 1)
            winners = (winners * int(word <= best)) | (int(word >= best) << g)
            best = max(best, word)
        elements, start = winners & elements, stop
    return elements


@kernel(f"{LATTICE}, i8[], i8[], u4[,], i8, u4[], i8[,], i8[,], u4[,], u1[], i4[]")
def walk(
    modes: Array,
    reach: Array,
    extent: int,
    group: int,
    tallies: Array,
    ends: Array,
    emissions: Array,
    prefixes: Array,
    bosons: int,
    state: Array,
    sums: Array,
    totals: Array,
    states: Array,
    stabilisers: Array,
    work: Array,
) -> None:
    """Extend each prefix to len(state) modes in every way that can lead to a row of `bosons`.

    ends[h] is the number of modes up to h. totals[prefix] receives the number of extensions and
    their work: ROW_WORK each, plus links. They are stored too, if `states` has room for any.
    A prefix of a least image is itself a least image, so other prefixes are dropped at once.
    """
    depth, given, side, stored = len(state), prefixes.shape[1], 2 * extent + 1, 0
    top = max(given - 1, 0)
    for task in range(len(prefixes)):
        state[0] = sums[0, H] = sums[0, NX] = sums[0, NY] = 0
        for level in range(given):
            state[level] = prefixes[task, level]
            for axis in range(3):
                sums[level + 1, axis] = sums[level, axis] + modes[state[level], axis]
        top_limit = state[top] + 1 if given else len(modes)
        level = top
        while level >= top:
            # The bosons still to come are at least as hard as this one.
            limit = ends[(len(ends) - 1 - sums[level, H]) // (bosons - level)]
            mode = state[level]
            if mode >= (min(limit, top_limit) if level == top else limit):
                level -= 1
                state[max(level, 0)] += 1
                continue
            h = sums[level, H] + modes[mode, H]
            x = sums[level, NX] + modes[mode, NX]
            y = sums[level, NY] + modes[mode, NY]
            elements = 0
            if level < bosons - 1 or _passes(h, x, y, reach, extent):
                elements = _least_images(state, level + 1, modes, group, tallies)
            if elements & 1 and level < depth - 1:
                level += 1
                sums[level, H], sums[level, NX], sums[level, NY] = h, x, y
                state[level] = mode
                continue
            if elements & 1:
                entries = ROW_WORK
                if depth == bosons:
                    for i in range(depth):
                        m = state[i]
                        entries += (i == 0 or m != state[i - 1]) & _passes(
                            h - modes[m, H], x - modes[m, NX], y - modes[m, NY], reach, extent
                        )
                    if len(emissions):
                        cell = (h * side + extent - x) * side + extent - y
                        entries += emissions[cell] // _size(elements)
                totals[task, 0] += 1
                totals[task, 1] += entries
                if len(states):
                    for i in range(depth):
                        states[stored, i] = state[i]
                    stabilisers[stored], work[stored] = elements, entries
                    stored += 1
            state[level] += 1


@helper
def _compare(states: Array, row: int, key: Array) -> int:
    for i in range(states.shape[1]):
        if states[row, i] != key[i]:
            return 1 if states[row, i] > key[i] else -1
    return 0


@helper
def _search(states: Array, key: Array, near: int) -> int:
    """The last row that is not above `key`, or -1. Gallops outward from the row `near`."""
    if len(states) == 0:
        return -1
    low, high, step = near, near, 1
    if _compare(states, near, key) <= 0:
        high = near + 1
        while high < len(states) and _compare(states, high, key) <= 0:
            low, high, step = high, high + step, 2 * step
        high = min(high, len(states))
    else:
        low = near - 1
        while low >= 0 and _compare(states, low, key) > 0:
            low, high, step = low - step, low, 4 * step
        low = max(low, -1)
    while high - low > 1:
        middle = (low + high) >> 1
        if _compare(states, middle, key) <= 0:
            low = middle
        else:
            high = middle
    return low


@kernel("u4[,], u4[,], i8[]")
def locate(states: Array, keys: Array, rows: Array) -> None:
    """For each key, the last of the sorted `states` that is not above it, or -1."""
    near = 0
    for k in range(len(keys)):
        rows[k] = _search(states, keys[k], near)
        near = max(rows[k], 0)


@kernel(f"{LATTICE}, i8[,], u4[,], u1[], u4[,], i8[], u1[], i8[,], f8[], u4[,]")
def find_parents(
    modes: Array,
    reach: Array,
    extent: int,
    group: int,
    tallies: Array,
    shifts: Array,
    states: Array,
    stabilisers: Array,
    parents: Array,
    near: Array,
    counts: Array,
    links: Array,
    factors: Array,
    foreign: Array,
) -> tuple[int, int]:
    """List each state's links to the sector below; return how many, and how many are foreign.

    links[:, k] is (row among `parents`, mode removed, fermion's cell, element that takes the
    remainder to its least image). If that image is not among `parents`, the row is -1 and the
    image is appended to `foreign`. factors[k] is sqrt(occupation x ratio of orbit sizes).
    """
    bosons, side, found, missing = states.shape[1], 2 * extent + 1, 0, 0
    for row in range(len(states)):
        h = x = y = 0
        for i in range(bosons):
            m = states[row, i]
            h, x, y = h + modes[m, H], x + modes[m, NX], y + modes[m, NY]
        first, occupation = found, 0
        for i in range(bosons):
            m = states[row, i]
            occupation += 1
            if i + 1 < bosons and states[row, i + 1] == m:
                continue
            if _passes(h - modes[m, H], x - modes[m, NX], y - modes[m, NY], reach, extent):
                key = foreign[missing]
                for j in range(bosons - 1):
                    key[j] = states[row, j + (j >= i)]
                elements = _least_images(key, bosons - 1, modes, group, tallies)
                g = _size((elements & -elements) - 1)
                if g:
                    for j in range(bosons - 1):
                        image, k = key[j] + shifts[np.uint32(modes[key[j], PLACE]), g], j
                        while k and key[k - 1] > image:
                            key[k] = key[k - 1]
                            k -= 1
                        key[k] = image
                parent = _search(parents, key, near[i])
                near[i] = max(parent, 0)
                if parent < 0 or _compare(parents, parent, key):
                    parent = -1
                    missing += 1
                links[0, found], links[1, found], links[3, found] = parent, m, g
                links[2, found] = (h * side + extent - x) * side + extent - y
                factors[found] = np.sqrt(occupation * _size(elements) / _size(stabilisers[row]))
                found += 1
            occupation = 0
        counts[row] = found - first
    return found, missing


@kernel("u4[,], i8[], i8, f8[], f8[], f8[]")
def sum_over_particles(
    states: Array, steps: Array, bare_cell: int, by_cell: Array, by_mode: Array, out: Array
) -> None:
    """For each state, a fermion table's entry plus the entries of a boson table."""
    for row in range(len(states)):
        cell, total = bare_cell, 0.0
        for i in range(states.shape[1]):
            cell += steps[states[row, i]]
            total += by_mode[states[row, i]]
        out[row] = by_cell[cell] + total


@kernel("u4[,], c16[], f8[,], f8[]")
def boson_expectations(states: Array, amplitudes: Array, by_mode: Array, out: Array) -> None:
    """Add to `out` the expectations of the two boson tables that are the columns of `by_mode`."""
    first = second = 0.0
    for row in range(len(states)):
        a = b = 0.0
        for i in range(states.shape[1]):
            a += by_mode[states[row, i], 0]
            b += by_mode[states[row, i], 1]
        probability = amplitudes[row].real ** 2 + amplitudes[row].imag ** 2
        first += probability * a
        second += probability * b
    out[0] += first
    out[1] += second
