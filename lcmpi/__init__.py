"""Discretized light-cone quantization with Pauli-Villars regularization.

Names load on first use, so reading a result imports neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.3.0"

if TYPE_CHECKING:
    from lcmpi import analytic
    from lcmpi.basis.counting import count_states
    from lcmpi.basis.fock import build_basis
    from lcmpi.driver.run import add_form_factors, run
    from lcmpi.errors import InputError, SolveError
    from lcmpi.hamiltonian.operator import Hamiltonian
    from lcmpi.models.interface import (
        ClosedForm,
        Condition,
        Couplings,
        Model,
        OddSpecies,
        Particles,
        Species,
    )
    from lcmpi.models.observable import Observable
    from lcmpi.models.parameter import Parameter
    from lcmpi.parameters import Parameters
    from lcmpi.quadrature.run import run_quadrature
    from lcmpi.storage.files import load
    from lcmpi.structure.opening import open_state
    from lcmpi.theory.self_energy import pv_coefficients

__all__ = [
    "ClosedForm",
    "Condition",
    "Couplings",
    "Hamiltonian",
    "InputError",
    "Model",
    "Observable",
    "OddSpecies",
    "Parameter",
    "Parameters",
    "Particles",
    "SolveError",
    "Species",
    "add_form_factors",
    "analytic",
    "build_basis",
    "count_states",
    "load",
    "open_state",
    "pv_coefficients",
    "run",
    "run_quadrature",
]

_HOMES = {
    "Hamiltonian": "hamiltonian.operator",
    "InputError": "errors",
    "Observable": "models.observable",
    "Parameter": "models.parameter",
    "Parameters": "parameters",
    "SolveError": "errors",
    "add_form_factors": "driver.run",
    "build_basis": "basis.fock",
    "count_states": "basis.counting",
    "load": "storage.files",
    "open_state": "structure.opening",
    "pv_coefficients": "theory.self_energy",
    "run": "driver.run",
    "run_quadrature": "quadrature.run",
    **dict.fromkeys(
        ["ClosedForm", "Condition", "Couplings", "Model", "OddSpecies", "Particles", "Species"],
        "models.interface",
    ),
}


def __getattr__(name: str) -> Any:
    if name == "analytic":
        return import_module("lcmpi.analytic")
    if name not in _HOMES:
        raise AttributeError(f"module 'lcmpi' has no attribute {name!r}")
    return getattr(import_module(f"lcmpi.{_HOMES[name]}"), name)
