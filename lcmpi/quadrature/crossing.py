"""What a third boson adds to the two-boson equation by crossing the second: C(1; 2).

Boson 1 looks on. In the frame that it leaves behind, boson 2 has the fraction xi = y2/(1 - y1)
and the momentum k = q2 + xi q1. C is held on the mesh in both bosons, as harmonics of k's angle.
Harmonic m has the orbital angular momentum m with helicity up. The negative ones are held as the
positive ones of the time-reversed function, so that one operator serves both.
"""

from dataclasses import dataclass

import numpy as np

from lcmpi.quadrature import linear
from lcmpi.quadrature.coordinates import gauss
from lcmpi.quadrature.mesh import Mesh, Place, locate, profile
from lcmpi.quadrature.teams import teams_of
from lcmpi.quadrature.theory import FockStates
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.types import Comm

STENCIL = 4  # nodes in each variable. Cubics are continuous, which the slopes need


@dataclass(frozen=True, eq=False)
class Crossing:
    """`values` has C over its `profiles`, for the nodes of boson 2 that this rank's team has.

    Its axes: node of 2, node of 1, harmonic, time reversal, species of 1 and of 2, component.
    """

    mesh: Mesh
    values: np.ndarray
    comm: Comm

    def at(self, pairs: FockStates) -> np.ndarray:
        """C(first boson; second boson) in any states. Collective."""
        from lcmpi.kernels.compiled import interpolation

        mesh, theory, rule = self.mesh, self.mesh.coordinates.theory, self.mesh.rule
        outer, inner, scale = on_all(self.comm, lambda: self._locate(pairs))
        variables = outer.t, inner.u, inner.t, outer.u
        counts = rule.radii, rule.fractions, rule.radii, rule.fractions
        stencils = [stencil(gauss(count)[0], v) for count, v in zip(counts, variables, strict=True)]
        starts, weights = (np.stack(part, axis=1) for part in zip(*stencils, strict=True))
        # Sorted by their nodes, most states find the values in the cache.
        order = np.argsort(np.ravel_multi_index(tuple(starts.T), counts))
        starts, weights = starts[order], weights[order]
        smooth = np.zeros((len(pairs), *self.values.shape[2:]), self.values.dtype)
        across = teams_of(self.comm, len(mesh)).across
        # One radius of boson 1 at a time, so that no rank ever holds more of the others' nodes.
        # Every rank's states are spread alike over the radii, so none waits for another.
        for layer in range(rule.radii):
            slab = linear.gathered(across, self.values[:, layer :: rule.radii], len(mesh))
            interpolation.add_layer(
                slab.view(float), layer, rule.radii, starts, weights, smooth.view(float)
            )

        harmonics, _, *shape = self.values.shape[2:]
        species, parts = shape[0] * shape[1], self.values.itemsize // 8
        angular = np.moveaxis(profiles(mesh, outer, inner, harmonics), -1, 0)[order]
        # The signs of a time reversal that undoes the one with which these values are held.
        signs = theory.time_reversed(np.ones((*shape, 1))) * (-1 if theory.helicities == 2 else 1)
        found = np.zeros((len(pairs), *shape), complex)
        interpolation.sum_harmonics(
            smooth.view(float).reshape(len(pairs), harmonics, 2, species, theory.components, parts),
            np.ascontiguousarray(angular, complex).view(float),
            np.ascontiguousarray(signs, float),
            theory.helicities - 1,
            found.view(float),
        )
        return np.multiply(np.moveaxis(found[np.argsort(order)], 0, -1), scale, order="C")

    def _locate(self, pairs: FockStates) -> tuple[Place, Place, np.ndarray]:
        first, (y, q) = pairs.keeping(0), pairs.bosons[1]
        x, p = first.fermion
        second = FockStates.bare(len(x)).emitting(y / x, pairs.x / x, q - y / x * p)
        outer, inner = (locate(self.mesh.coordinates, states) for states in (first, second))
        return outer, inner, spectator_scale(self.mesh, first)[:, None, None]


def profiles(mesh: Mesh, outer: Place, inner: Place, harmonics: int) -> np.ndarray:
    """The dependence on both angles, by harmonic, time reversal and component."""
    theory, m = mesh.coordinates.theory, np.arange(harmonics)[:, None]
    of_first = profile(outer, -m - [0, theory.helicities - 1])
    return of_first[:, :, None] * profile(inner, m + theory.helicity)[:, None]


def spectator_scale(mesh: Mesh, first: FockStates) -> np.ndarray:
    """How C falls as boson 1 gets harder, by its species."""
    return 1 / (first.x * mesh.coordinates.denominator(first)[:, 0])


def stencil(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the first of its nearest nodes, and Lagrange's weights for them."""
    starts = np.clip(np.searchsorted(nodes, points) - STENCIL // 2, 0, len(nodes) - STENCIL)
    near = [nodes[starts + i] for i in range(STENCIL)]
    weights = np.ones((STENCIL, len(points)))
    for i, j in np.argwhere(~np.eye(STENCIL, dtype=bool)):
        weights[i] *= (points - near[j]) / (near[i] - near[j])
    return starts.astype(np.int64), np.ascontiguousarray(weights.T)
