"""H as a PETSc matrix that stores no entries."""

from typing import TYPE_CHECKING

import numpy as np

from lcmpi.basis.fock import Sector
from lcmpi.hamiltonian import vectors
from lcmpi.hamiltonian.aij import PETSc
from lcmpi.kernels.compiled import fields, particles
from lcmpi.runtime.memory import give_back
from lcmpi.runtime.types import Mat, Vec

if TYPE_CHECKING:
    from lcmpi.hamiltonian.operator import Hamiltonian

CHUNK_ROWS = 1 << 14


def shell_matrix(hamiltonian: "Hamiltonian") -> Mat:
    """A matrix that follows the Hamiltonian's couplings. Collective."""
    size = hamiltonian.basis.matrix_size
    matrix = PETSc.Mat().createPython((size, size), _Shell(hamiltonian), hamiltonian.basis.comm)
    matrix.setUp()
    return matrix


class _Shell:
    """PETSc's callbacks. They run at the peak of a job's memory, so they go sector by sector."""

    def __init__(self, hamiltonian: "Hamiltonian") -> None:
        self.hamiltonian, self._used = hamiltonian, False

    def mult(self, matrix: Mat, x: Vec, y: Vec) -> None:
        if not self._used:  # SLEPc has just freed vectors of its own
            give_back()
        self._used = True
        y.set(0)
        for part in range(vectors.part_count(self.hamiltonian.layout)):
            self._add_product(x.array_r, part, y.array)

    multTranspose = mult

    def getDiagonal(self, matrix: Mat, out: Vec) -> None:
        out.array[:] = self.hamiltonian.diagonal

    def _add_product(self, x: np.ndarray, part: int, y: np.ndarray) -> None:
        hamiltonian, layout = self.hamiltonian, self.hamiltonian.layout
        basis, every_links, g = hamiltonian.basis, hamiltonian.links, hamiltonian.couplings["g"]
        tables = hamiltonian.tables

        def read(sector: Sector) -> np.ndarray:
            field = every_links[0].scratch.field("read", len(sector), layout.size)
            field.fill(0)
            fields.transfer(sector, layout, part, field, x[sector.matrix_rows].view(float), True)
            return field

        def add(sector: Sector, field: np.ndarray, factor: float = 1.0) -> None:
            field *= factor
            fields.transfer(sector, layout, part, field, y[sector.matrix_rows].view(float), False)

        if part and not basis.comm.allreduce(any(read(sector).any() for sector in basis.sectors)):
            return
        for bosons, sector in enumerate(basis.sectors):
            field = read(sector)
            if bosons:
                add(basis.sectors[bosons - 1], every_links[bosons - 1].absorb(layout, field), g)
            if bosons < len(every_links):
                add(basis.sectors[bosons + 1], every_links[bosons].emit(layout, field), g)
            for start in range(0, len(sector), CHUNK_ROWS):
                rows = field[start : start + CHUNK_ROWS].reshape(-1, layout.kinds, layout.algebra)
                energies, states = (
                    np.empty(rows.shape[:2]),
                    sector.packed[start : start + len(rows)],
                )
                particles.add_energies(basis.grid, states, tables, energies)
                rows *= energies[:, :, None]
            add(sector, field)
