"""Compiled loops over the links between a sector and the one below it.

Row i has the next counts[i] links. Link k leads to row columns[k] below. Its matrix element is
values[codes[k] >> 3], and codes[k] & 7 is the group element that took it there.

A field has a row for each row of the basis. With one column it is a scalar, and with two it is a
transverse vector, which turns with the group element of each link.
"""

import numpy as np
from numpy import ndarray as Array

from lcmpi.runtime.jit import kernel

LINKS = "u1[], u4[], u4[], c16[]"


@kernel("u1[], u4[], u4[], i8, u4[]")
def settle(counts: Array, columns: Array, codes: Array, own: int, ghost_order: Array) -> None:
    """Renumber the ghosts, which are the columns from `own` on, and sort each row by column."""
    start = 0
    for row in range(len(counts)):
        for k in range(start, start + counts[row]):
            column, code = columns[k], codes[k]
            if column >= own:
                column = own + ghost_order[column - own]
            while k > start and columns[k - 1] > column:
                columns[k], codes[k] = columns[k - 1], codes[k - 1]
                k -= 1
            columns[k], codes[k] = column, code
        start += counts[row]


@kernel(f"{LINKS}, f8[,], const c16[,], f8, f4[], c16[,]")
def gather(
    counts: Array,
    columns: Array,
    codes: Array,
    values: Array,
    turns: Array,
    below: Array,
    factor: float,
    scales: Array,
    out: Array,
) -> None:
    """out += factor x scales x (L below). Empty `scales` count as ones."""
    stop = np.uint64(0)
    for row in range(len(counts)):
        start, stop = stop, stop + np.uint64(counts[row])
        scale = factor * scales[row] if len(scales) else factor
        x = y = 0j
        if out.shape[1] == 1:
            for k in range(start, stop):
                x += values[np.uint32(codes[k] >> 3)] * below[columns[k], 0]
        else:
            for k in range(start, stop):
                value, g = values[np.uint32(codes[k] >> 3)], codes[k] & 7
                a, b = value * below[columns[k], 0], value * below[columns[k], 1]
                x += turns[g, 0] * a + turns[g, 2] * b
                y += turns[g, 1] * a + turns[g, 3] * b
            out[row, 1] += scale * y
        out[row, 0] += complex(scale * x.real, scale * x.imag)


@kernel(f"{LINKS}, f8[,], const c16[,], f8, c16[,]")
def scatter(
    counts: Array,
    columns: Array,
    codes: Array,
    values: Array,
    turns: Array,
    above: Array,
    factor: float,
    out: Array,
) -> None:
    """out += factor x (L^T above)."""
    stop = np.uint64(0)
    for row in range(len(counts)):
        start, stop = stop, stop + np.uint64(counts[row])
        x = complex(factor * above[row, 0].real, factor * above[row, 0].imag)
        if out.shape[1] == 1:
            for k in range(start, stop):
                out[columns[k], 0] += values[np.uint32(codes[k] >> 3)] * x
        else:
            y = factor * above[row, 1]
            for k in range(start, stop):
                value, g = values[np.uint32(codes[k] >> 3)], codes[k] & 7
                out[columns[k], 0] += value * (turns[g, 0] * x + turns[g, 1] * y)
                out[columns[k], 1] += value * (turns[g, 2] * x + turns[g, 3] * y)


@kernel("u1[], f8[,], c16[,]")
def project(stabilisers: Array, projectors: Array, field: Array) -> None:
    """Keep the part of each vector that its state's stabiliser leaves unchanged."""
    for row in range(len(stabilisers)):
        if stabilisers[row] > 1:
            p, x, y = projectors[stabilisers[row]], field[row, 0], field[row, 1]
            field[row, 0], field[row, 1] = p[0] * x + p[1] * y, p[2] * x + p[3] * y


@kernel("const c16[,], u4[], c16[,]")
def pack(field: Array, rows: Array, buffer: Array) -> None:
    """buffer = field[rows]."""
    for column in range(field.shape[1]):
        for k in range(len(rows)):
            buffer[k, column] = field[rows[k], column]


@kernel("c16[,], u4[], c16[,]")
def accumulate(buffer: Array, rows: Array, field: Array) -> None:
    """field[rows] += buffer, where rows may repeat."""
    for column in range(field.shape[1]):
        for k in range(len(rows)):
            field[rows[k], column] += buffer[k, column]
