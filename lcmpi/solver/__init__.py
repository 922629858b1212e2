"""From a Hamiltonian to a result: the eigensolver, the fit and the whole job."""
