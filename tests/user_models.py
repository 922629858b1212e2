"""Models as a user would write them, good and bad."""

import time

import numpy as np

from lcmpi import Condition, Species
from lcmpi.models import Dynamical, Soluble


class Smeared(Soluble):
    def vertex(self, before, after, boson):
        return super().vertex(before, after, boson) / (1 + boson.pperp2 / 8)


class TiltedVertex(Soluble):
    def vertex(self, before, after, boson):
        return super().vertex(before, after, boson) * (1 + boson.px / 10)


class StretchedFermion(Dynamical):
    def fermion_energy(self, fermion, couplings):
        return super().fermion_energy(fermion, couplings) + 0.1 * fermion.px**2


class TwistedBoson(Soluble):
    """Keeps the rotations of D4, and breaks only its reflections."""

    def boson_energy(self, boson, couplings):
        return boson.free_energy + 1e-3 * boson.px * boson.py * (boson.px**2 - boson.py**2)


class SplitRegulator(Soluble):
    """Three regulators of one mass, whose squared couplings add up to that of the usual one."""

    def species(self):
        shares = (0.5, 0.3, 0.2)
        return [Species(1.0), *(Species(self.parameters.mu1sq, 1j * s**0.5, False) for s in shares)]


class FitsZ(Soluble):
    def conditions(self):
        return [Condition("g", 5.0, "Z", 0.9), super().conditions()[1]]


class NotFinite(Soluble):
    def fermion_energy(self, fermion, couplings):
        return np.where(fermion.x < 0.5, np.nan, 1.0)


class NoCoupling(Soluble):
    def conditions(self):
        return super().conditions()[1:]


class FailsAtGammaOne(Soluble):
    def vertex(self, before, after, boson):
        if self.parameters.gamma == 1:
            raise ArithmeticError("a bug in the model")
        return super().vertex(before, after, boson)


class Slow(Soluble):
    """The soluble model, with time to be interrupted in."""

    def boson_energy(self, boson, couplings):
        time.sleep(0.25)
        return boson.free_energy
