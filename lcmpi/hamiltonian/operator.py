"""H = D + g (L + L^T), as a PETSc matrix whose structure serves every value of the couplings."""

import copy
from typing import Any

import numpy as np

from lcmpi.basis import kernels as basis_kernels
from lcmpi.basis.fock import Basis
from lcmpi.errors import InputError
from lcmpi.hamiltonian.aij import PETSc, assemble
from lcmpi.hamiltonian.links import build_links
from lcmpi.hamiltonian.terms import Terms
from lcmpi.models import fixed_couplings, load_model
from lcmpi.models.interface import Couplings
from lcmpi.runtime.collective import Progress, silent
from lcmpi.runtime.jit import load_kernels

OPERATORS = ("aij", "shell")
MAX_SCIPY_ROWS = 5_000_000


class Hamiltonian:
    """This rank's rows of the Hamiltonian. Construction and all methods are collective.

    The couplings start at the values that the parameters fix, or else where the model starts its
    fit. With `operator="shell"` the matrix stores no entries, and works from the links.
    """

    def __init__(self, basis: Basis, operator: str = "aij", progress: Progress = silent) -> None:
        if operator not in OPERATORS:
            raise InputError(f"--operator must be aij or shell; got {operator}")
        load_kernels(basis.comm)
        self.basis, self.operator = basis, operator
        self.model = load_model(basis.parameters)
        self.terms = Terms(basis.grid, self.model)
        self.links = build_links(basis, self.terms.vertex, progress)
        self.couplings = {c.coupling: c.start for c in self.model.conditions()}
        self.couplings |= fixed_couplings(basis.parameters)
        self._forget()

    def __enter__(self) -> "Hamiltonian":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # after an error, the other ranks may not be here
            self.destroy()

    def _forget(self) -> None:
        self._matrix: Any = None
        self._matrix_g = 1.0
        self._matrix_couplings: Couplings = {}
        self._diagonal = np.empty(self.basis.local_rows)
        self._diagonal_couplings: Couplings = {}

    def set_couplings(self, **couplings: float) -> None:
        """Change g, M0sq or other couplings of the model. The matrix changes in place."""
        if unknown := couplings.keys() - self.couplings.keys():
            raise InputError(f"the model has {', '.join(self.couplings)}, not {unknown.pop()}")
        self.couplings = self.couplings | {name: float(v) for name, v in couplings.items()}
        if self._matrix is not None:
            self._update_matrix()

    @property
    def diagonal(self) -> np.ndarray:
        """D on this rank's rows."""
        if self._diagonal_couplings != self.couplings:
            self.sum_over_particles(*self.terms.diagonal(self.couplings), self._diagonal)
            self._diagonal_couplings = self.couplings
        return self._diagonal

    @property
    def matrix(self) -> Any:
        """The PETSc matrix, made on first use. A rank's rows are its slices of the sectors."""
        if self._matrix is None:
            if self.operator == "shell":
                size = self.basis.local_rows, self.basis.rows
                self._matrix = PETSc.Mat().createPython((size, size), _Shell(self), self.basis.comm)
                self._matrix.setUp()
            else:
                self._matrix = assemble(self.basis, self.links)
            self._update_matrix()
        return self._matrix

    def to_scipy(self) -> Any:
        """The whole matrix on every rank, as SciPy CSR, with rows in the order of a result file."""
        from scipy import sparse

        basis = self.basis
        if basis.rows > MAX_SCIPY_ROWS or self.operator != "aij":
            raise InputError(f"to_scipy needs operator='aij' and at most {MAX_SCIPY_ROWS:,} rows")
        starts, columns, values = self.matrix.getValuesCSR()
        own = sparse.csr_matrix((values, columns, starts), shape=(basis.local_rows, basis.rows))
        whole = sparse.vstack(basis.comm.allgather(own), format="csr")
        lengths = np.concatenate([np.diff(sector.bounds) for sector in basis.sectors])
        moves = basis.matrix_starts.ravel() - (np.cumsum(lengths) - lengths)
        order = np.arange(basis.rows) + np.repeat(moves, lengths)
        return whole[order][:, order]

    def destroy(self) -> None:
        """Free the PETSc matrix. It is made again if it is asked for."""
        if self._matrix is not None:
            self._matrix.destroy()
        self._forget()

    def truncated(self, bosons: int) -> "Hamiltonian":
        """A shell operator on the sectors with at most so many bosons, sharing these links."""
        part = copy.copy(self)
        part.basis, part.links = self.basis.truncated(bosons), self.links[:bosons]
        part.operator = "shell"
        part._forget()
        return part

    def sum_over_particles(self, by_cell: np.ndarray, by_mode: np.ndarray, out: np.ndarray) -> None:
        """For each row, the fermion's entry of one table plus the bosons' entries of another."""
        grid = self.basis.grid
        for sector in self.basis.sectors:
            basis_kernels.sum_over_particles(
                sector.states, grid.cell_steps, grid.bare_cell, by_cell, by_mode, out[sector.rows]
            )

    def apply(self, field: np.ndarray, out: np.ndarray) -> None:
        """out = H field, from the links. `hamiltonian.kernels` says what a field is."""
        g = self.couplings["g"]
        np.multiply(field, self.diagonal[:, None], out=out)
        for links in self.links:
            above, below = links.above.rows, links.below.rows
            links.emit(field[below], g, out[above])
            out[below] = links.absorb(field[above], g, out[below])

    def _update_matrix(self) -> None:
        if self.operator == "shell" or self._matrix_couplings == self.couplings:
            return
        # A g this small is zero to the last digit of any result, yet the scaling can be undone.
        g = self.couplings["g"] or 1e-150
        if g != self._matrix_g:
            self._matrix.scale(g / self._matrix_g)
        diagonal = self._matrix.createVecLeft()
        diagonal.array[:] = self.diagonal
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        self._matrix_g, self._matrix_couplings = g, self.couplings


class _Shell:
    """The callbacks of a PETSc Python matrix."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.hamiltonian.apply(x.array_r[:, None], y.array[:, None])

    multTranspose = mult

    def getDiagonal(self, matrix: Any, out: Any) -> None:
        out.array[:] = self.hamiltonian.diagonal
