"""Counts what each rank holds and sends. Nothing is timed, so the ranks may share cores.

mpirun --oversubscribe -n 64 python tests/benchmarks/partition.py K Nperp
"""

import json
import sys

import numpy as np

import lcmpi


def counts(hamiltonian):
    basis, matrix = hamiltonian.basis, hamiltonian.matrix
    starts, columns, _ = matrix.getValuesCSR()
    owners = np.searchsorted(matrix.getOwnershipRanges(), np.unique(columns), side="right") - 1
    foreign = owners[owners != basis.comm.rank]
    low, high = matrix.getOwnershipRange()
    halos = [links.halo for links in hamiltonian.links]
    held = sum(array.nbytes for links in hamiltonian.links for array in links.table)
    held += sum(sector.packed.nbytes for sector in basis.sectors)
    held += len(columns) * (16 + columns.itemsize) + 16 * len(foreign)
    return {
        "rows": basis.local_rows,
        "nonzeros": int(starts[-1]),
        "product_ghosts": len(foreign),
        "cut_links": int(np.sum((columns < low) | (columns >= high))) // 2,
        "product_messages": len(np.unique(foreign)),
        "sweep_ghosts": sum(halo.ghosts for halo in halos),
        "sweep_messages": sum(np.count_nonzero(halo.ghost_counts) for halo in halos),
        "bytes": held,
    }


def main():
    basis = lcmpi.build_basis(lcmpi.Parameters(*map(int, sys.argv[1:3])))
    with lcmpi.Hamiltonian(basis) as hamiltonian:
        ranks = basis.comm.gather(counts(hamiltonian))
    if ranks:
        columns = {name: np.array([rank[name] for rank in ranks]) for name in ranks[0]}
        print(json.dumps({n: {"mean": c.mean(), "max": int(c.max())} for n, c in columns.items()}))


if __name__ == "__main__":
    main()
