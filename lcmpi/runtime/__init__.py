"""The machine beneath the calculation: MPI, PETSc, the compiler, memory and signals."""
