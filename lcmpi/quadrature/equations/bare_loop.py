"""The loop of one boson around a bare fermion."""

import numpy as np

from lcmpi.quadrature.equations.mesh import Mesh
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.equations.theory import Theory

ROUNDING = 4 * np.finfo(float).eps  # of one term of a loop


def self_energy(mesh: Mesh, g: float | None = None) -> np.ndarray:
    """The one-boson loop of a bare fermion with helicity up, as it acts on the kinds.

    `g` is as in `Theory.vertex`.
    """
    theory, (states, weights) = mesh.coordinates.theory, mesh.with_loop_boson(FockStates.bare())
    weights = weights / mesh.coordinates.denominator_levels(states)
    return one_loop(theory, theory.vertex(states, 0, g), weights).sum(axis=-1)


def loop_rounding(mesh: Mesh) -> float:
    """How far rounding may move the physical fermion's self-energy, in which partners cancel."""
    theory, (states, weights) = mesh.coordinates.theory, mesh.with_loop_boson(FockStates.bare())
    loop, sizes = theory.transitions(1).self_energy, abs(theory.vertex(states, 0))
    entry, absorbed, emitted, level = loop.terms.rows.T
    own = (loop.rows[entry] == 0) & (loop.columns[entry] == 0)
    weights = weights / mesh.coordinates.denominator_levels(states)
    terms = (
        sizes[absorbed[own] % len(sizes)] * sizes[emitted[own] % len(sizes)] * weights[level[own]]
    )
    return float(ROUNDING * np.linalg.norm(loop.terms.factors[own, None] * terms))


def one_loop(theory: Theory, vertex: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each one-boson state's term of v* weights v, by two bare kinds with helicity up.

    Partners are summed here, before the momenta, so that their large terms cancel first.
    """
    loop, bare = theory.transitions(1).self_energy, theory.channels(0)
    terms = loop.terms(vertex, vertex, weights, real=theory.has_mirror)
    return loop.matrix(terms, len(bare))[np.ix_(bare.up, bare.up)]
