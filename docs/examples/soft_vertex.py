"""A recoiling fermion whose vertex falls off with the boson's transverse momentum.

lcmpi solve --K 11 --Nperp 4 --model soft_vertex:SoftVertex
"""

import numpy as np

from lcmpi import Condition, Model

SIZE2 = 0.05  # the source's radius squared, in units of 1/mu^2


class SoftVertex(Model):
    def fermion_energy(self, fermion, couplings):
        return fermion.free_energy + couplings["M0prime"] * fermion.x

    def vertex(self, before, after, boson):
        return np.sqrt(after.x / before.x) * np.exp(-SIZE2 * boson.pperp2)

    def conditions(self):
        p = self.parameters
        return [
            Condition("g", start=10.0, observable="phi2", target=p.phi2_target),
            Condition("M0prime", start=0.3, observable="M2", target=p.M2),
        ]
