"""From a Hamiltonian to its lowest states: the eigensolver and the fit."""
