"""Writes links and their transposes into compressed-row arrays.

Links that reach the same row, as symmetry can make them, become one entry.
"""

from typing import TYPE_CHECKING

import cython
from cython.cimports.lcmpi.kernels.native import (
    U32,
    Flag,
    I32s,
    Int,
    Ints,
    Real,
    Reals,
    address,
    i32s,
    ints,
    narrow,
    prefetch,
    read,
    reals,
    u32s,
    write,
)
from cython.cimports.lcmpi.kernels.structs import Target

if TYPE_CHECKING:
    from numpy import ndarray as Array

    from lcmpi.kernels.arguments import Block, Entries, Lengths

AHEAD = cython.declare(Int, 6)  # rows, whose targets are fetched into the cache


@cython.cfunc
@cython.exceptval(check=True)
def _target(block: "Block") -> Target:
    wide: Flag = block.columns.itemsize == 8
    columns = address(block.columns, 8 if wide else 4, b"ilq")
    return Target(next=ints(block.next), columns=columns, wide=wide, values=reals(block.parts))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _column(t: Target, place: Int) -> Int:
    return cython.cast(Ints, t.columns)[place] if t.wide else cython.cast(I32s, t.columns)[place]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _put(t: Target, place: Int, column: Int, real: Real, imaginary: Real) -> cython.void:
    if t.wide:
        cython.cast(Ints, t.columns)[place] = column
    else:
        cython.cast(I32s, t.columns)[place] = column
    t.values[2 * place], t.values[2 * place + 1] = real, imaginary


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _append(t: Target, row: Int, column: Int, real: Real, imaginary: Real) -> cython.void:
    place: Int = t.next[row]
    t.next[row] = place + 1
    _put(t, place, column, real, imaginary)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _expect(t: Target, row: Int) -> cython.void:
    prefetch(t.values + 2 * t.next[row])
    prefetch(cython.cast(I32s, t.columns) + (t.next[row] << t.wide))


def sort_and_count(entries: "Entries", lengths: "Lengths") -> None:
    """Sort each row by column, and add its distinct entries to the three kinds of length."""
    columns, codes = u32s(entries.columns), narrow(entries.codes)
    local, remote = i32s(lengths.local), i32s(lengths.remote)
    transposed = i32s(lengths.transposed)
    width: Int = entries.columns.shape[1]
    own: Int = entries.own
    absent: Int = own + len(entries.ghost_rows)
    for row in range(len(entries.columns)):
        start: Int = row * width
        for k in range(start + 1, start + width):
            column: U32 = columns[k]
            if columns[k - 1] > column:
                code: U32 = read(codes, k)
                place: Int = k
                while place > start and columns[place - 1] > column:
                    columns[place] = columns[place - 1]
                    write(codes, place, read(codes, place - 1))
                    place -= 1
                columns[place] = column
                write(codes, place, code)
        here: Int = 0
        there: Int = 0
        previous: Int = -1
        for k in range(start, start + width):
            distinct: Int = (columns[k] != previous) & (columns[k] != absent)
            previous = columns[k]
            here, there = (
                here + (distinct & (previous < own)),
                there + (distinct & (previous >= own)),
            )
            transposed[previous] += distinct
        local[row] += here
        remote[row] += there


def fill(
    entries: "Entries", diagonal: "Array", local: "Block", remote: "Block", sent: "Block"
) -> None:
    """Write a sector's links and diagonal. Transposes in other ranks' rows go to `sent`."""
    columns, codes, values = u32s(entries.columns), narrow(entries.codes), reals(entries.parts)
    ghost_rows, energy = ints(entries.ghost_rows), reals(diagonal)
    here, there, away = _target(local), _target(remote), _target(sent)
    width: Int = entries.columns.shape[1]
    own: Int = entries.own
    absent: Int = own + len(entries.ghost_rows)
    first_below: Int = entries.first_below
    first_above: Int = entries.first_above
    first_of_rank: Int = entries.first_of_rank
    rows: Int = len(entries.columns)
    for i in range(rows):
        row: Int = first_above + i
        if i + AHEAD < rows:  # the transposes land all over the sector below
            for k in range((i + AHEAD) * width, (i + AHEAD + 1) * width):
                if columns[k] < own:
                    _expect(here, first_below + columns[k])
                elif columns[k] < absent:
                    _expect(away, columns[k] - own)
        real: Real = 0.0
        imaginary: Real = 0.0
        for k in range(i * width, (i + 1) * width):
            column: Int = columns[k]
            if column == absent:
                break
            vertex: Int = read(codes, k) >> 3
            real, imaginary = real + values[2 * vertex], imaginary + values[2 * vertex + 1]
            if k + 1 < (i + 1) * width and columns[k + 1] == column:
                continue
            if column < own:
                _append(here, row, first_below + column, real, imaginary)
                _append(here, first_below + column, row, real, imaginary)
            else:
                _append(there, row, ghost_rows[column - own], real, imaginary)
                _append(away, column - own, first_of_rank + row, real, imaginary)
            real = imaginary = 0.0
        _append(here, row, row, energy[row], 0.0)


def insert(rows: "Array", received: "Block", remote: "Block") -> None:
    """Add row i of what other ranks sent to rows[i], keeping each row sorted by column."""
    row, source, target = ints(rows), _target(received), _target(remote)
    sources, starts = ints(received.starts), ints(remote.starts)
    for i in range(len(rows)):
        first, count = sources[i], sources[i + 1] - sources[i]
        if not count:
            continue
        # One rank's columns are contiguous, so its entries stay together.
        place: Int = target.next[row[i]]
        target.next[row[i]] += count
        while place > starts[row[i]] and _column(target, place - 1) > _column(source, first):
            place -= 1
            value: Reals = target.values + 2 * place
            _put(target, place + count, _column(target, place), value[0], value[1])
        for k in range(count):
            value = source.values + 2 * (first + k)
            _put(target, place + k, _column(source, first + k), value[0], value[1])


def fold(block: "Block", numbers: "Array") -> None:
    """Copy each entry's one part that is not zero. The column of an imaginary one is inverted."""
    t, out = _target(block), reals(numbers)
    for k in range(len(numbers)):
        real, imaginary = t.values[2 * k], t.values[2 * k + 1]
        out[k] = real + imaginary
        _put(t, k, _column(t, k) ^ -cython.cast(Int, imaginary != 0), real, imaginary)


def unfold(numbers: "Array", block: "Block") -> None:
    """The inverse of `fold`."""
    t, number = _target(block), reals(numbers)
    for k in range(len(numbers)):
        imaginary: Int = _column(t, k) < 0
        _put(t, k, _column(t, k) ^ -imaginary, (1 - imaginary) * number[k], imaginary * number[k])
