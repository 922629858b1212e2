"""What a third boson adds to the two-boson equation by crossing the second: C(1; 2).

Boson 1 looks on. In the frame that it leaves behind, boson 2 has the fraction xi = y2/(1 - y1)
and the momentum k = q2 + xi q1. C is held on the mesh in both bosons, as harmonics of k's angle.
Harmonic m has the orbital angular momentum m with helicity up. The negative ones are held as the
positive ones of the time-reversed function, so that one operator serves both.
"""

from dataclasses import dataclass

import numpy as np

from lcmpi.quadrature.equations import linear
from lcmpi.quadrature.equations.gauss import gauss
from lcmpi.quadrature.equations.mesh import Mesh, Place, locate, profile
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.teams import teams_of
from lcmpi.runtime.types import Comm

STENCIL = 4  # nodes in each variable. Cubics are continuous, which the slopes need


class Stencils:
    """The nodes and weights that give C(first boson; second boson) in some two-boson states.

    `outer` and `scale` are those of the first boson alone. The arrays are sorted by their
    nodes, so that most states find the values that they need in the cache.
    """

    def __init__(self, mesh: Mesh, states: FockStates, outer: Place, scale: np.ndarray) -> None:
        (x, p), (y, q), rule = states.keeping(0).fermion, states.bosons[1], mesh.rule
        second = FockStates.bare(len(x)).emitting(y / x, states.x / x, q - y / x * p)
        inner = locate(mesh.coordinates, second)
        variables = outer.t, inner.u, inner.t, outer.u
        counts = rule.radii, rule.fractions, rule.radii, rule.fractions
        by_variable = [stencil(gauss(n)[0], v) for n, v in zip(counts, variables, strict=True)]
        starts, weights = zip(*by_variable, strict=True)
        order = np.argsort(np.ravel_multi_index(starts, counts), kind="stable")
        self.starts = np.stack(starts, axis=1).take(order, axis=0)
        self.weights = np.stack(weights, axis=1).take(order, axis=0)
        angular = np.moveaxis(profiles(mesh, outer, inner, rule.harmonics), -1, 0)
        self.profiles = np.ascontiguousarray(angular[order], complex)
        self.places = np.empty_like(order)  # of each state, in that order
        self.places[order] = np.arange(len(order))
        self.scale = scale


@dataclass(frozen=True, eq=False)
class Crossing:
    """`values` has C over its `profiles`, for the nodes of boson 2 that this rank's team has.

    Its axes: node of 2, node of 1, harmonic, time reversal, two-boson channel.
    """

    mesh: Mesh
    values: np.ndarray
    comm: Comm

    def at(self, stencils: Stencils) -> np.ndarray:
        """C(first boson; second boson) in any states. Collective."""
        from lcmpi.kernels.compiled import interpolation

        mesh, theory, rule = self.mesh, self.mesh.coordinates.theory, self.mesh.rule
        starts, weights, count = stencils.starts, stencils.weights, len(stencils.starts)
        smooth = np.zeros((count, *self.values.shape[2:]), self.values.dtype)
        across = teams_of(self.comm, len(mesh)).across
        # One radius of boson 1 at a time, so that no rank ever holds more of the others' nodes.
        # Every rank's states are spread alike over the radii, so none waits for another.
        for layer in range(rule.radii):
            slab = linear.gathered(across, self.values[:, layer :: rule.radii], len(mesh))
            interpolation.add_layer(
                slab.view(float), layer, rule.radii, starts, weights, smooth.view(float)
            )

        channels, helicities = theory.channels(2), theory.fields.helicities
        # Without vector bosons, a channel's time-reversed partner is its neighbour.
        by_helicity = len(channels) // helicities, helicities, self.values.itemsize // 8
        # The signs of a time reversal that undoes the one with which these values are held.
        signs = channels.time_reversal[1] * (-1 if theory.has_spin else 1)
        found = np.zeros((count, len(channels)), complex)
        interpolation.sum_harmonics(
            smooth.view(float).reshape(count, rule.harmonics, 2, *by_helicity),
            stencils.profiles.view(float),
            np.ascontiguousarray(signs, float),
            helicities - 1,
            found.view(float),
        )
        scale = stencils.scale[channels.property_of(0, "species")]
        return np.multiply(found[stencils.places].T, scale, order="C")


def profiles(mesh: Mesh, outer: Place, inner: Place, harmonics: int) -> np.ndarray:
    """The dependence on both angles, by harmonic, time reversal and the fermion's helicity."""
    helicities, m = mesh.coordinates.theory.fields.helicities, np.arange(harmonics)[:, None]
    of_first = profile(outer, -m - [0, helicities - 1])
    return of_first[:, :, None] * profile(inner, m + np.arange(helicities))[:, None]


def stencil(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the first of its nearest nodes, and Lagrange's weights for them."""
    starts = np.clip(np.searchsorted(nodes, points) - STENCIL // 2, 0, len(nodes) - STENCIL)
    near = nodes[np.add.outer(np.arange(STENCIL), np.arange(len(nodes) - STENCIL + 1))]
    at_own_node = (near[:, None] - near + np.eye(STENCIL)[..., None]).prod(axis=1)
    a, b, c, d = points - near.take(starts, axis=1)
    ab, cd = a * b, c * d
    weights = np.array([b * cd, a * cd, ab * d, ab * c]) / at_own_node.take(starts, axis=1)
    return starts.astype(np.int64), weights.T
