"""H = D + g (L + U), as products on fields and as a PETSc matrix."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lcmpi.errors import InputError, LcmpiError
from lcmpi.grid.basis.fock import Basis, filled_slots
from lcmpi.grid.hamiltonian import check_operator, vectors
from lcmpi.grid.hamiltonian.aij import PETSc, assemble
from lcmpi.grid.hamiltonian.layout import COMPLEX, Layout
from lcmpi.grid.hamiltonian.linkage import Inputs, Linkage
from lcmpi.grid.hamiltonian.links import Links
from lcmpi.grid.hamiltonian.particles import Twist
from lcmpi.grid.hamiltonian.terms import Energies, Terms
from lcmpi.kernels.compiled import particles
from lcmpi.problem.loading.probe import probe
from lcmpi.problem.loading.problem import load_model, start_couplings
from lcmpi.problem.particles import Couplings
from lcmpi.problem.sectors import SectorCouplings
from lcmpi.runtime.collective import Progress, on_all, silent
from lcmpi.runtime.memory import release_free_memory
from lcmpi.runtime.types import Mat, Vec

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

MAX_SCIPY_ROWS = 5_000_000  # every rank gets the whole matrix
MATRIX_ROUNDING = 1e-11  # of a product's largest entry; a row can sum 10^5 terms
LEAST_G = 1e-150  # zero to the last digit of any result, yet a matrix can be scaled back from it


class DamagedMatrix(LcmpiError):
    """Unlike a solve that fails, this is nothing that a fit could step around."""


class Hamiltonian:
    """This rank's rows of the Hamiltonian. Construction and all methods are collective.

    The couplings start at the values that the parameters fix, or else where the model starts its
    fit. With `operator="shell"` the matrix stores no entries, and works from the links.

    All sectors have those `couplings`, until `set_higher_sectors` gives the others their own.
    """

    _tables: list[Energies]
    _tables_at: SectorCouplings | None
    _summed: list[Energies] | None  # the tables that `energies` was made from

    def __init__(self, basis: Basis, operator: str = "aij", progress: Progress = silent) -> None:
        check_operator(operator)
        self.basis, self.operator = basis, operator
        self.model = on_all(basis.comm, lambda: load_model(basis.parameters))
        on_all(basis.comm, lambda: probe(self.model))
        self.terms = Terms(basis.grid, self.model)
        self.couplings = start_couplings(self.model)
        self.higher: tuple[Couplings, ...] = ()
        self._matrix: Mat | None = None
        self._is_checked = False
        self.forget()
        self._linkage = Linkage(basis, self.terms, self.couplings, progress)
        self.layout = self._linkage.layout

    def __enter__(self) -> "Hamiltonian":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # after an error, the other ranks may not be here
            self.destroy()

    def __reduce__(self) -> tuple[type, tuple[Basis, str], dict[str, object]]:
        """A pickled Hamiltonian is built again from its basis."""
        state: dict[str, object] = {"couplings": self.couplings, "higher": self.higher}
        return Hamiltonian, (self.basis, self.operator), state

    def set_couplings(self, **couplings: float) -> None:
        """Change g, M0sq or other couplings of the model. The matrix changes in place."""
        if unknown := couplings.keys() - self.couplings.keys():
            raise InputError(f"the model has {', '.join(self.couplings)}, not {unknown.pop()}")
        old = self.couplings
        self.couplings = old | {name: float(value) for name, value in couplings.items()}
        if self._matrix is not None and self.operator == "aij" and self.couplings != old:
            self._update_matrix(self._matrix)

    def set_higher_sectors(self, higher: Sequence[Couplings]) -> None:
        """Give the states with 1, 2, ... bosons couplings of their own."""
        self.higher = tuple(higher)
        if self._matrix is not None and self.operator == "aij":
            self._update_matrix(self._matrix)

    @property
    def by_sector(self) -> SectorCouplings:
        return SectorCouplings(self.couplings, self.higher)

    @property
    def emission_g(self) -> list[float]:
        """For each of the `links`, the g of the sector that emits."""
        by_sector = self.by_sector
        return [by_sector.of(bosons)["g"] for bosons in range(len(self.basis.sectors) - 1)]

    @property
    def links(self) -> list[Links]:
        """The links of sectors 1, 2, ... with their values at the present couplings."""
        return self._linkage.links(self.terms, self.by_sector)

    @property
    def tables(self) -> list[Energies]:
        """For each sector, the particles' energies at the present couplings."""
        if self._tables_at != (couplings := self.by_sector):
            energies = partial(self.terms.energies, couplings, len(self.basis.sectors))
            self._tables, self._tables_at = on_all(self.basis.comm, energies), couplings
        return self._tables

    @property
    def energies(self) -> np.ndarray:
        """D by row of the basis and slot for a kind of fermion."""
        if (new := self.tables) is not self._summed:
            shift = None if self._summed is None else self._constant_between(self._summed, new)
            if shift is None:
                self.sum_over_particles(new, self._energies)
            else:
                self._energies += shift
            self._summed = new
        return self._energies

    @property
    def bare_energy(self) -> float:
        """D of the bare physical fermion."""
        return self.basis.comm.bcast(float(self.tables[0].by_cell[self.basis.grid.bare_cell, 0]))

    @property
    def diagonal(self) -> np.ndarray:
        """D on this rank's rows of the matrix."""
        if self.basis.grid.has_plain_rows:
            return self.energies.ravel()
        counts = [
            self.layout.form(sector).invariant_counts[sector.stabilisers, None]
            * filled_slots(sector.filled, self.layout.kinds)
            for sector in self.basis.sectors
        ]
        return np.repeat(self.energies, np.concatenate(counts).ravel())

    @property
    def matrix(self) -> Mat:
        """The PETSc matrix, made on first use. A rank's rows are its slices of the sectors."""
        if self._matrix is None and self.operator == "aij":
            self._matrix = self._assembled()
        elif self._matrix is None:
            size = self.basis.matrix_size
            self._matrix = PETSc.Mat().createPython((size, size), _Shell(self), self.basis.comm)
            self._matrix.setUp()
        return self._matrix

    def checked_matrix(self, again: bool = False) -> Mat:
        """`matrix`. The first time, or `again`, a stored one is checked against the links."""
        is_new = self._matrix is None
        matrix = self.matrix
        if self.operator == "aij" and (again or not self._is_checked):
            self._check_matrix()
        if self.operator == "aij" and is_new:
            release_free_memory()  # the assembly leaves holes, which SLEPc's vectors cannot use
        return matrix

    def _check_matrix(self) -> None:
        basis, layout, (x, y) = self.basis, self.layout, self.matrix.createVecs()
        field = vectors.random_field(basis, layout)
        x.set(0)
        vectors.add_to_vector(basis, layout, field, 0, x.array)
        self.matrix.mult(x, y)
        x.destroy()
        size = y.norm(PETSc.NormType.INFINITY)
        y.scale(-1)
        vectors.add_to_vector(basis, layout, self.apply(layout, field), 0, y.array)
        error = y.norm(PETSc.NormType.INFINITY)
        y.destroy()
        if not error <= MATRIX_ROUNDING * size:
            raise DamagedMatrix(
                f"the MATAIJ matrix disagrees with the links that it was built from, by "
                f"{error:.1e} in a product. That is a fault in lcmpi, PETSc or this machine's "
                "memory; --operator shell does without the matrix."
            )
        self._is_checked = True

    def to_scipy(self) -> "csr_matrix":
        """The whole matrix on every rank, as SciPy CSR, with rows in the order of a result file."""
        from scipy import sparse

        basis, size = self.basis, self.basis.matrix_size
        if size[1] > MAX_SCIPY_ROWS or self.operator != "aij":
            raise InputError(f"to_scipy needs operator='aij' and at most {MAX_SCIPY_ROWS:,} rows")
        starts, columns, values = self.matrix.getValuesCSR()
        own = sparse.csr_matrix((values, columns, starts), shape=size)
        whole = sparse.vstack(basis.comm.allgather(own), format="csr")
        lengths = np.concatenate([np.diff(sector.matrix_bounds) for sector in basis.sectors])
        moves = basis.matrix_starts.ravel() - (np.cumsum(lengths) - lengths)
        order = np.arange(size[1]) + np.repeat(moves, lengths)
        return whole[order][:, order]

    def destroy(self) -> None:
        """Free the PETSc matrix. It is made again if it is asked for."""
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None

    def free_work_arrays(self) -> None:
        self.links[0].scratch.clear()

    def forget(self) -> None:
        """Free the diagonal, until it is asked for."""
        self._energies = np.empty((self.basis.local_rows, len(self.basis.grid.slots)))
        self._summed, self._tables_at = None, None

    def part(self, bosons: int, twist: Twist | None = None) -> "Hamiltonian":
        """A shell operator on the sectors with at most so many bosons, sharing these links."""
        part = object.__new__(Hamiltonian)  # a copy would go by `__reduce__`, and find new links
        vars(part).update(vars(self))
        part.basis, part._linkage = self.basis.truncated(bosons), self._linkage.part(bosons)
        part.operator, part._matrix = "shell", None
        if twist is not None:
            part.terms = self.terms.twisted(twist)
        part.forget()
        return part

    def sum_over_particles(self, tables: Sequence[Energies], out: np.ndarray) -> None:
        """For each row, the fermion's entry of one table plus the bosons' entries of another."""
        cells = self.basis.grid.bare_cell, self.basis.grid.cell_steps
        for sector, energies in zip(self.basis.sectors, tables, strict=True):
            particles.add_energies(sector.packed, *cells, *energies, out[sector.rows])

    def link_values(self, terms: Terms) -> list[np.ndarray]:
        """The `values` of each sector's links, by these terms."""
        return self._linkage.values(terms, self.by_sector)

    def apply(self, layout: Layout, field: np.ndarray, shift: complex = 0) -> np.ndarray:
        """(H - shift) field, from the links."""
        out = np.empty_like(field)
        np.multiply(layout.by_axes(field), self.energies[:, None, :, None], out=layout.by_axes(out))
        for links, g in zip(self.links, self.emission_g, strict=True):
            above, below = links.above.rows, links.below.rows
            emitted = links.emit(layout, field[below])
            out[above] += np.multiply(emitted, g, out=emitted)
            absorbed = links.absorb(layout, field[above])
            out[below] += np.multiply(absorbed, g, out=absorbed)
        for sector in self.basis.sectors if shift else ():
            numbers = layout.numbers(out[sector.rows])
            factor = shift if layout.algebra == COMPLEX else shift.real
            numbers -= factor * layout.numbers(field[sector.rows])
        return out

    def apply_to_parts(
        self, layout: Layout, parts: list[np.ndarray], shift: complex
    ) -> list[np.ndarray]:
        """The same for a real field and perhaps an imaginary one, which a complex shift mixes."""
        images = [self.apply(layout, part, shift) for part in parts]
        if len(parts) == 2:
            images[0] += shift.imag * parts[1]
            images[1] -= shift.imag * parts[0]
        return images

    def _constant_between(self, before: list[Energies], after: list[Energies]) -> float | None:
        """What was added to every state's energy, if that is all that changed."""
        old, new = before[0], after[0]
        if before[-1] is not old or after[-1] is not new:  # the sectors differ
            return None
        grid = self.basis.grid
        in_use = (grid.slots.filled[:, None] > 0) & grid.fermion_allowed.ravel()
        change = (new.by_cell - old.by_cell)[in_use.ravel()]
        constant = np.ptp(change) <= 1e-15 * max(1, abs(change).max())
        return change.item(0) if constant and np.array_equal(old.by_mode, new.by_mode) else None

    def _off_diagonal(self) -> tuple[list[float], Inputs]:
        """All that the entries off the diagonal depend on: each sector's g, and the rest."""
        inputs = self._linkage.inputs(self.terms, self.by_sector)
        return [g or LEAST_G for g in self.emission_g], inputs

    def _assembled(self) -> Mat:
        self._matrix_at = self._off_diagonal()
        return assemble(self.basis, self.links, self.layout, self._matrix_at[0], self.diagonal)

    def _update_matrix(self, matrix: Mat) -> None:
        (new_g, inputs), (old_g, old_inputs) = self._off_diagonal(), self._matrix_at
        ratio, *other_ratios = {new / old for new, old in zip(new_g, old_g, strict=True)}
        if inputs != old_inputs or other_ratios:
            new = self._assembled()
            new.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            new.destroy()
            return
        if ratio != 1:
            matrix.scale(ratio)
        diagonal = matrix.createVecLeft()
        diagonal.array[:] = self.diagonal
        matrix.setDiagonal(diagonal)
        diagonal.destroy()
        self._matrix_at = new_g, inputs


class _Shell:
    """The callbacks of a PETSc matrix that stores no entries, and follows the couplings."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian

    def mult(self, matrix: Mat, x: Vec, y: Vec) -> None:
        basis, layout = self.hamiltonian.basis, self.hamiltonian.layout
        y.set(0)
        for part in range(vectors.part_count(layout)):
            field = vectors.part_of_vector(basis, layout, x.array_r, part)
            if basis.comm.allreduce(bool(field.any())):
                image = self.hamiltonian.apply(layout, field)
                vectors.add_to_vector(basis, layout, image, part, y.array)

    multTranspose = mult

    def getDiagonal(self, matrix: Mat, out: Vec) -> None:
        out.array[:] = self.hamiltonian.diagonal
