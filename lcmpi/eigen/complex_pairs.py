"""Looks for a state below the dressed fermion that the sweeps and Davidson cannot see.

Both work near one real energy. With an indefinite metric and a strong coupling, a pair of levels
can lie lower but far off the real axis. Krylov-Schur, from a random vector, finds such a pair.
"""

import numpy as np

from lcmpi.eigen.lowest import Eigensolver
from lcmpi.eigen.slepc import Request, lowest_pair
from lcmpi.errors import InputError, Interrupted, SolveError
from lcmpi.runtime.collective import agreed_sum

SOFT = 10  # a state is soft within so many times the energy that the cheapest boson costs
STRONG = 0.4  # the soft cloud's plain norm over the bare fermion's; hidden pairs need more
TOLERANCE = 1e-7


def soft_cloud(solver: Eigensolver) -> float:
    """How strong the coupling is. Hard states are left out, since regulators cancel them."""
    wave, comm = solver.wave, solver.monitor.comm
    first = wave.basis.sectors[0].rows
    costs = solver.hamiltonian.energies[:, 0] - solver.eigenvalue.real
    least = min(comm.allgather(costs[first.stop :].min(initial=np.inf)))
    squares = sum(np.einsum("ij,ij->i", part, part) for part in wave.parts)
    bare = sum((part[first, : wave.layout.algebra] ** 2).sum() for part in wave.parts)
    soft, bare = agreed_sum(comm, [np.sum(squares, where=costs < SOFT * abs(least)), bare])
    return soft / bare - 1 if bare and soft >= bare else np.inf


def may_hide_states(solver: Eigensolver) -> bool:
    """Whether the solver's state needs `lowest_eigenvalue` to vouch for it. Collective."""
    indefinite = solver.hamiltonian.basis.grid.structure.indefinite_metric
    return indefinite and solver.method != "lapack" and soft_cloud(solver) > STRONG


def lowest_eigenvalue(solver: Eigensolver) -> complex:
    """The solver's own eigenvalue, unless a lower one is found. Collective."""
    monitor, own = solver.monitor, solver.eigenvalue
    try:
        solver.reserve("krylovschur")
    except InputError:
        monitor.warn(
            "at this coupling a complex pair of levels may lie below the dressed fermion, and "
            "there is too little memory to look for one"
        )
        return own
    monitor.say("looking for lower states off the real axis")
    start, scale = solver.wave.vector(), max(1.0, abs(own))
    noise = np.random.default_rng(monitor.comm.rank).standard_normal(start.getLocalSize())
    start.array[:] += noise / start.getSize() ** 0.5
    request = Request("krylovschur", 1, TOLERANCE * scale, None, {}, monitor)
    outcome = lowest_pair(solver.hamiltonian.matrix, start, own.real, request, lambda: None)
    outcome.vector.destroy()
    if monitor.stop_requested() and not outcome.converged:
        raise Interrupted
    if not outcome.converged:
        raise SolveError("the search for states below the dressed fermion did not converge")
    return outcome.value if outcome.value.real < own.real - 1e3 * TOLERANCE * scale else own
