"""What a run has found, gathered into one record."""

import math
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lcmpi.driver.plan import Plan
from lcmpi.eigen.choice import chosen_tolerance
from lcmpi.errors import InputError
from lcmpi.hamiltonian.scales import measure_scales
from lcmpi.loading.problem import built_in_name, load_model
from lcmpi.models.interface import Couplings
from lcmpi.observables import Observables, Tally
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import versions
from lcmpi.storage.result import Record

if TYPE_CHECKING:
    from lcmpi.basis.fock import Basis
    from lcmpi.eigen.states import Eigenstates
    from lcmpi.observables.gradient import Gradient


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """What `run` returns: what the file records, and this rank's rows of each eigenvector."""

    basis: "Basis"
    amplitudes: list[np.ndarray]
    _observables: Observables

    def observables(self) -> Observables:
        """The observables of the lowest state."""
        return self._observables


def observe(
    basis: "Basis", states: "Eigenstates", slope: "Gradient | None", every: bool
) -> dict[int, Observables]:
    """The observables of the lowest state, or of `every` state that has a norm. Collective."""

    def of(state: int, slope: "Gradient | None") -> Observables:
        grid, amplitudes = basis.grid, states.amplitudes[state]
        tally = Tally(grid.parameters, grid.species, grid.structure, grid.modes, len(basis.sectors))
        for bosons, sector in enumerate(basis.sectors):
            chi = slope.amplitudes[sector.rows] if slope and bosons <= slope.bosons else None
            tally.add(sector.packed, amplitudes[sector.rows], chi)
        return tally.finish(states.eigenvalues[state].real, slope is not None, basis.comm)

    observed = {0: of(0, slope)}
    for state in range(1, len(states.amplitudes) if every else 1):
        with suppress(InputError):
            observed[state] = of(state, None)
    return observed


def solution_of(
    plan: Plan,
    basis: "Basis",
    states: "Eigenstates",
    couplings: Couplings,
    history: list[dict[str, float]],
    observables: Observables,
    digest: str,
    store: str,
    monitor: Monitor,
) -> Solution:
    """The record of a run. It warns of what is doubtful in it."""
    parameters, comm = basis.parameters, basis.comm
    eigenvalues, residuals = states.eigenvalues, states.residuals
    _warn_of_doubts(eigenvalues[0], observables, monitor)
    summary: dict[str, Any] = {
        "states": plan.sizes.states,
        "physical_states": plan.sizes.physical_states,
        "rows": plan.sizes.rows,
        "Lperp": parameters.box,
        **{name: couplings.get(name, math.nan) for name in ("g", "M0sq", "M0prime")},
        **{name: couplings[name] for name in ("m0",) if name in couplings},
        "M2": float(eigenvalues[0].real),
        "M2_imag": float(eigenvalues[0].imag),
        **observables.scalars(),
        "residual": float(residuals.max()),
        "ranks": comm.size,
        "peak_memory_bytes": monitor.peaks["observables"],
    }
    how = {
        "operator": plan.operator,
        "nonzeros": states.nonzeros,
        "eigensolver": states.method,
        "pair_search": states.pair_search,
        "petsc_options": " ".join(f"-{k} {v or ''}".strip() for k, v in plan.options.items()),
        "model_sha256": digest,
        "built_in_model": built_in_name(parameters.model),
    }
    if tolerance := chosen_tolerance(plan.options):
        how["eps_tol"] = tolerance
    return Solution(
        parameters=parameters,
        summary=summary,
        couplings={name: float(value) for name, value in couplings.items()},
        eigenvalues=eigenvalues,
        residuals=residuals,
        history={name: np.array([step[name] for step in history]) for name in history[0]},
        timings=monitor.seconds,
        peak_memory=monitor.peaks,
        provenance=versions() | how,
        scales=comm.bcast(asdict(measure_scales(load_model(parameters)))),
        form_factors=(),
        store=store,
        run_id=comm.bcast(str(uuid.uuid4())),
        basis=basis,
        amplitudes=states.amplitudes,
        _observables=observables,
    )


def _warn_of_doubts(eigenvalue: complex, observables: Observables, monitor: Monitor) -> None:
    if abs(eigenvalue.imag) > 1e-7:
        monitor.warn(f"the lowest eigenvalue is complex, {eigenvalue:.8g}; M2 is its real part")
    if observables.Z < 0.1:
        monitor.warn(
            f"the lowest state has Z = {observables.Z:.2g}, so it may not be the dressed fermion"
        )
    if math.isnan(observables.Fprime):
        monitor.warn("the lowest state has none of the bare fermion, so Fprime is not set")
