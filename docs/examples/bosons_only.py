"""Yukawa theory with no Pauli-Villars fermion, as in section 2 of the paper. Give it --masses2."""

from lcmpi.models import Yukawa


class BosonsOnly(Yukawa, fermion_signs=(1,)):
    """The physical fermion is the only kind."""
