"""From a plan to the eigenstates: basis, Hamiltonian, fit and gradient."""

from functools import partial

from lcmpi.basis.fock import Basis, enumerate_basis
from lcmpi.driver.plan import Plan
from lcmpi.driver.planning import check_plan
from lcmpi.driver.truncations import GridFit
from lcmpi.eigen.lowest import Eigensolver
from lcmpi.eigen.states import Eigenstates, lowest_states
from lcmpi.errors import Interrupted
from lcmpi.fit import Step
from lcmpi.hamiltonian.operator import Hamiltonian
from lcmpi.models import calls
from lcmpi.observables.gradient import Gradient, gradient
from lcmpi.runtime.memory import release_free_memory
from lcmpi.runtime.monitor import Monitor
from lcmpi.storage.checkpoint import Checkpoints


def calculate(
    plan: Plan, memory_limit: float | None, checkpoints: Checkpoints, resume: bool, monitor: Monitor
) -> tuple[Basis, Eigenstates, dict[str, float], list[Step], Gradient | None]:
    """The basis, its lowest states, the couplings, the fit's history and the gradient."""
    comm = monitor.comm
    with monitor.phase("basis"):
        basis = enumerate_basis(plan.grid, plan.sizes, comm, monitor.step, plan.operator == "aij")
    with monitor.phase("assembly"):
        hamiltonian = Hamiltonian(basis, plan.operator, monitor.step)
    with monitor.phase("fit"):
        reserve = partial(check_plan, plan, comm, memory_limit)
        solver = Eigensolver(hamiltonian, monitor, plan.options, plan.has_room, reserve)
        fit = GridFit(solver, partial(checkpoints.save, basis))
        try:
            fit.run(checkpoints.load(basis) if resume else None)
            states = lowest_states(solver, plan.grid.parameters.nev)
        except Interrupted:
            raise Interrupted(f"stopped by a signal; {checkpoints.advice()}") from None
        history = fit.history
        del solver, fit
        hamiltonian.forget()
        release_free_memory()
    with monitor.phase("observables"):
        try:
            slope = gradient(
                hamiltonian, states.eigenvalues[0], states.amplitudes[0], monitor, reserve
            )
        except Interrupted:
            raise Interrupted(f"stopped by a signal; {checkpoints.advice()}") from None
        couplings = hamiltonian.couplings | calls.derived(hamiltonian.model, hamiltonian.couplings)
    return basis, states, couplings, history, slope
