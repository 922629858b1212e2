"""Sums over a one-boson state at weak coupling, with no interpolation.

The amplitude is its first order in g, which is known everywhere, and a *rest* of order g^3. Through
order g^4 the rest counts only beside the first order. That term is a sum over the nodes, where the
rest is known. Masses that span many decades then need few nodes, for two reasons: Gauss's rule is
exact to twice the degree of an interpolation, and the mass's large shift cancels node by node.
"""

import numpy as np

from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.gradient import central_differences, scales
from lcmpi.quadrature.integrals.observables import Key, Observer
from lcmpi.runtime.collective import Progress, on_all


class WeakObserver(Observer):
    """It does so for the built-in operators, `kappa` and `Fprime`. The curves are interpolated."""

    def __init__(self, wave: DressedState, first_order: DressedState, progress: Progress) -> None:
        super().__init__(wave, progress)
        self._first_order = Observer(first_order, progress)

    def _gauss_sums(self, key: Key) -> np.ndarray:
        if not isinstance(key, str):
            return super()._gauss_sums(key)
        mesh, first_order = self.wave.low.mesh, self._first_order
        mixed = self._at_rest(mesh.states) - first_order._at_rest(mesh.states)
        if key == "slopes":
            mixed = np.concatenate([_mixed_slopes(self.wave, first_order.wave), mixed])
        _, of_one = first_order._gauss_sums(key)
        sums = np.array([self._bare_terms(key), of_one + mixed @ mesh.weights])
        return self.wave.comm.bcast(sums)


def _mixed_slopes(wave: DressedState, first_order: DressedState) -> np.ndarray:
    """At each node, the terms of `integrands.slopes` between the first order and the rest.

    They are integrated by parts, so that the rest's own slope is not needed. Collective.
    """
    mesh, channels = wave.low.mesh, wave.theory.channels(1)
    states, total = mesh.states, np.zeros((2, len(mesh)))
    at_rest = first_order.amplitudes(states).whole
    rest = wave.amplitudes(states).whole - at_rest
    scale = on_all(wave.comm, lambda: scales(mesh.coordinates, states, channels.strikes))
    for struck, charge in channels.strikes.items():
        by_axis = central_differences(first_order, states, at_rest, struck, scale[struck])
        for P, slope, curvature in by_axis:
            total[0] -= charge.kept(curvature, rest)[0] / abs(P) ** 2
            if wave.theory.has_spin:
                (flip,) = charge.flipped(slope, rest) - charge.flipped(rest, slope)
                total[1] += (flip / P).real / 2
    return total
