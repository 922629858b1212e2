"""Models for the tests of form factors."""

import os
import signal

import numpy as np

from lcmpi.models import Soluble


def moves_beyond(boson, momentum):
    """Whether the state has more than this transverse momentum. It must be below a lattice step."""
    return len(boson.x) > 20 and (abs(boson.px) / boson.x).min() > momentum


class Phased(Soluble):
    """A complex vertex with all of D4."""

    def vertex(self, before, after, boson):
        return super().vertex(before, after, boson) * np.exp(0.05j * np.cos(boson.pperp2))


class PhasedAndTilted(Soluble):
    def vertex(self, before, after, boson):
        return super().vertex(before, after, boson) * (1 + (0.1 + 0.05j) * boson.px)


class Fragile(Soluble):
    """Not finite for 1 < Q2 <= 4, when Lperp is 0.5."""

    def boson_energy(self, boson, couplings):
        broken = moves_beyond(boson, 0.5001) and not moves_beyond(boson, 1.0001)
        return boson.free_energy * (np.nan if broken else 1)


class Signalled(Soluble):
    """Sends its process the signal $STOP_WITH once Q2 is above 1, when Lperp is 0.5."""

    def boson_energy(self, boson, couplings):
        if "STOP_WITH" in os.environ and moves_beyond(boson, 0.5001):
            os.kill(os.getpid(), getattr(signal, os.environ["STOP_WITH"]))
        return boson.free_energy
