"""Sums over the particles of each state."""

from typing import TYPE_CHECKING

from cython.cimports.lcmpi.kernels.native import Int, Real, ints, narrow, read, reals, u8s

if TYPE_CHECKING:
    from numpy import ndarray as Array


def add_energies(
    states: "Array",
    bare: Int,
    cell_steps: "Array",
    of_cells: "Array",
    of_modes: "Array",
    out: "Array",
) -> None:
    """For each state and kind of fermion, the fermion's energy plus those of the bosons."""
    modes, steps, total = narrow(states), ints(cell_steps), reals(out)
    by_cell, by_mode = reals(of_cells), reals(of_modes)
    bosons: Int = states.shape[1]
    kinds: Int = out.shape[1]
    for row in range(len(states)):
        cell: Int = bare
        energy: Real = 0.0
        for i in range(row * bosons, (row + 1) * bosons):
            cell += steps[read(modes, i)]
            energy += by_mode[read(modes, i)]
        for kind in range(kinds):
            total[row * kinds + kind] = by_cell[cell * kinds + kind] + energy


def count_marked(states: "Array", marked: "Array", out: "Array") -> None:
    """For each state, how many of its bosons are in a marked mode."""
    modes, mark, total = narrow(states), u8s(marked), u8s(out)
    bosons: Int = states.shape[1]
    for row in range(len(states)):
        count: Int = 0
        for i in range(row * bosons, (row + 1) * bosons):
            count += mark[read(modes, i)]
        total[row] = count


def expectations(
    states: "Array", field: "Array", phases: "Array", weights: "Array", by_mode: "Array"
) -> tuple[float, float, float]:
    """The norm, and the expectations of the two boson tables that are the columns of `by_mode`.

    A component's probability is its square times weights[row's phase mod 2, component].
    """
    modes, x, phase = narrow(states), reals(field), u8s(phases)
    weight, table = reals(weights), reals(by_mode)
    bosons: Int = states.shape[1]
    size: Int = field.shape[1]
    norm: Real = 0.0
    first: Real = 0.0
    second: Real = 0.0
    for row in range(len(states)):
        probability: Real = 0.0
        for c in range(size):
            value: Real = x[row * size + c]
            probability += weight[(phase[row] & 1) * size + c] * value * value
        a: Real = 0.0
        b: Real = 0.0
        for i in range(row * bosons, (row + 1) * bosons):
            mode: Int = read(modes, i)
            a, b = a + table[2 * mode], b + table[2 * mode + 1]
        norm, first, second = norm + probability, first + probability * a, second + probability * b
    return norm, first, second
