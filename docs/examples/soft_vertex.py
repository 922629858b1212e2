"""A recoiling fermion whose vertex falls off with the boson's transverse momentum.

lcmpi solve --K 11 --Nperp 4 --model soft_vertex:SoftVertex --size2 0.2
"""

import numpy as np

from lcmpi import Condition, Model, Parameter


class SoftVertex(Model):
    size2 = Parameter(0.05, minimum=0, help="the source's radius squared, in units of 1/mu^2")

    def fermion_energy(self, fermion, couplings):
        return fermion.free_energy + couplings["M0prime"] * fermion.x

    def vertex(self, before, after, boson):
        return np.sqrt(after.x / before.x) * np.exp(-self.size2 * boson.pperp2)

    def conditions(self):
        p = self.parameters
        return [
            Condition("g", start=10.0, observable="phi2", target=p.phi2_target),
            Condition("M0prime", start=0.3, observable="M2", target=p.M2),
        ]
