"""Build the Hamiltonian, and use it with other tools."""

import numpy as np

import lcmpi

basis = lcmpi.build_basis(lcmpi.Parameters(K=7, Nperp=3, weights="none"))
with lcmpi.Hamiltonian(basis) as hamiltonian:
    hamiltonian.set_couplings(g=13.0, M0sq=0.0)
    print(hamiltonian.matrix.getSize())  # a distributed petsc4py Mat
    values = np.linalg.eigvals(hamiltonian.to_scipy().toarray())
print(f"lowest = {values.real.min():.6f}")
