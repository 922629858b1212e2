"""Evaluates a model on the grid, and checks what it returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcmpi.basis import symmetry
from lcmpi.basis.grid import Grid
from lcmpi.errors import InputError
from lcmpi.models.interface import Couplings, Model, Particles

Twist = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Terms:
    """A model's matrix elements.

    A twist Q moves each boson by y Q and lets the fermion recoil, as the form factor needs.
    """

    grid: Grid
    model: Model
    twist: Twist = (0.0, 0.0)

    def diagonal(self, couplings: Couplings) -> tuple[np.ndarray, np.ndarray]:
        """The fermion's energy for each cell, and the energy of each boson mode."""
        cells, fermions, bosons = self._on_grid
        by_cell, modes = np.zeros(math.prod(self.grid.shape)), self.grid.modes
        by_cell[cells] = self._checked("fermion_energy", len(cells), fermions, couplings)
        by_mode = self._checked("boson_energy", len(modes), bosons, couplings).astype(float)
        if self._must_be_symmetric:
            table = by_cell.reshape(self.grid.shape)
            self._check_symmetric("fermion_energy", table, table[:, ::-1])
            self._check_symmetric("fermion_energy", table, table.transpose(0, 2, 1))
            self._check_symmetric("boson_energy", by_mode, by_mode[self.grid.orbit_starts])
        return by_cell, by_mode

    def vertex(self, cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """H/g for the emission of `modes` into empty states, leaving the fermion in `cells`."""
        factor, transverse = self._vertex_factor(cells, modes, 0)
        if transverse and self._must_be_symmetric:
            for element in range(1, len(symmetry.ELEMENTS)):
                image, _ = self._vertex_factor(cells, modes, element)
                self._check_symmetric("vertex", factor, image)
        return self._mode_factors[modes] * factor

    def vertex_is_transverse(self) -> bool:
        """Whether the vertex reads a transverse momentum."""
        modes = np.array([np.argmin(self.grid.modes.nx**2 + self.grid.modes.ny**2)])
        return self._vertex_factor(self.grid.bare_cell + self.grid.cell_steps[modes], modes, 0)[1]

    def _vertex_factor(
        self, cells: np.ndarray, modes: np.ndarray, element: int
    ) -> tuple[np.ndarray, bool]:
        particles = (
            self._fermions(cells - self.grid.cell_steps[modes], element),
            self._fermions(cells, element),
            self._bosons(modes, element),
        )
        factor = self._checked("vertex", len(cells), *particles)
        return factor, any(vars(each).keys() & {"px", "py"} for each in particles)

    @cached_property
    def _mode_factors(self) -> np.ndarray:
        """c sqrt(w / n) / (L sqrt(8 pi^3))."""
        modes = self.grid.modes
        coupling = np.array([kind.coupling for kind in self.grid.species], dtype=complex)
        measure = self.grid.parameters.box * math.sqrt(8 * math.pi**3)
        return coupling[modes.species] * np.sqrt(modes.weight / modes.n) / measure

    @cached_property
    def _on_grid(self) -> tuple[np.ndarray, Particles, Particles]:
        cells = np.flatnonzero(self.grid.fermion_allowed)
        return cells, self._fermions(cells), self._bosons(np.arange(len(self.grid.modes)))

    @property
    def _must_be_symmetric(self) -> bool:
        return self.grid.parameters.symmetry == "d4" and not any(self.twist)

    def _fermions(self, cells: np.ndarray, element: int = 0) -> Particles:
        p, side, extent = self.grid.parameters, self.grid.shape[2], self.grid.extent

        def read(name: str) -> np.ndarray:
            if name == "mass2":
                return np.full(len(cells), p.M2)
            lost = cells // side**2 * (2 / p.K)
            if name == "x":
                return 1 - lost
            line = cells // side
            nx, ny = line % side - extent, cells - line * side - extent
            return self._transverse(name, element, nx, ny, -lost)

        return Particles(read)

    def _bosons(self, chosen: np.ndarray, element: int = 0) -> Particles:
        modes = self.grid.modes

        def read(name: str) -> np.ndarray:
            if name == "mass2":
                return np.array([kind.mass2 for kind in self.grid.species])[modes.species[chosen]]
            y = modes.n[chosen] / self.grid.parameters.K
            if name == "x":
                return y
            return self._transverse(name, element, modes.nx[chosen], modes.ny[chosen], y)

        return Particles(read)

    def _transverse(
        self, name: str, element: int, nx: np.ndarray, ny: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        axis = ("px", "py").index(name)
        steps = symmetry.act(element, nx, ny)[axis] if element else (nx, ny)[axis]
        momentum = steps / self.grid.parameters.box
        return momentum + share * self.twist[axis] if self.twist[axis] else momentum

    def _checked(self, method: str, size: int, *arguments: Any) -> np.ndarray:
        values = np.asarray(getattr(self.model, method)(*arguments))
        real = method != "vertex"
        usable = values.shape in ((), (size,)) and values.dtype.kind in ("iuf" if real else "iufc")
        if not (usable and np.isfinite(values).all()):
            raise InputError(
                f"--model {self.grid.parameters.model}: {method} must return one finite "
                f"{'real ' if real else ''}number for each particle"
            )
        return np.broadcast_to(values, (size,))

    def _check_symmetric(self, method: str, values: np.ndarray, images: np.ndarray) -> None:
        if np.array_equal(values, images):
            return
        if not np.allclose(values, images, rtol=1e-11, atol=1e-13):
            raise InputError(
                f"--model {self.grid.parameters.model}: {method} changes under a rotation or "
                "reflection of the transverse plane. Run it with --symmetry none."
            )
