"""The Hamiltonian: links between sectors, and the PETSc matrices made from them."""
