"""Yukawa theory with a vertex that falls off with the boson's transverse momentum.

lcmpi solve --K 7 --Nperp 2 --model soft_yukawa:SoftYukawa --size2 0.2
"""

import numpy as np

from lcmpi import Parameter
from lcmpi.models import Yukawa


class SoftYukawa(Yukawa):
    size2 = Parameter(0.05, minimum=0, help="the source's radius squared, in units of 1/mu^2")

    def vertex(self, before, after, boson, couplings):
        pointlike = super().vertex(before, after, boson, couplings)
        return pointlike * np.exp(-self.size2 * boson.pperp2)
