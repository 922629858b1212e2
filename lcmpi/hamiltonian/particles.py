"""The momenta of cells and modes, as a model's methods see them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from lcmpi.basis import symmetry
from lcmpi.basis.grid import Grid
from lcmpi.models.interface import Particles

Twist = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Kinematics:
    """A twist Q moves each boson by y Q and lets the fermion recoil, as form factors need.

    The momenta are those of the states' images under the group `element`.
    """

    grid: Grid
    twist: Twist = (0.0, 0.0)
    element: int = 0

    def fermions(self, cells: np.ndarray) -> list[Particles]:
        """The fermions in `cells`, once for each kind."""
        p, side, extent = self.grid.parameters, self.grid.shape[2], self.grid.extent

        def read(name: str) -> np.ndarray:
            if name == "mass2":
                return np.full(len(cells), p.M2)
            lost = cells // side**2 * (2 / p.K)
            if name == "x":
                return 1 - lost
            line = cells // side
            return self._transverse(name, line % side - extent, cells - line * side - extent, -lost)

        shared: Callable[[str], np.ndarray] = (
            read if self.grid.structure.kinds == 1 else cache(read)
        )
        return [Particles(shared, kind) for kind in range(self.grid.structure.kinds)]

    def bosons(self, chosen: np.ndarray) -> Particles:
        modes = self.grid.modes

        def read(name: str) -> np.ndarray:
            if name == "mass2":
                return np.array([kind.mass2 for kind in self.grid.species])[modes.species[chosen]]
            y = modes.n[chosen] / self.grid.parameters.K
            return (
                y if name == "x" else self._transverse(name, modes.nx[chosen], modes.ny[chosen], y)
            )

        return Particles(read)

    def _transverse(
        self, name: str, nx: np.ndarray, ny: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        axis = ("px", "py").index(name)
        steps = symmetry.act(self.element, nx, ny)[axis] if self.element else (nx, ny)[axis]
        momentum = steps / self.grid.parameters.box
        return momentum + share * self.twist[axis] if self.twist[axis] else momentum


def is_transverse(*particles: Particles) -> bool:
    """Whether a transverse momentum of any of them has been read."""
    return any(vars(each).keys() & {"px", "py"} for each in particles)
