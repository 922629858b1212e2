"""Tables and figures for people. Nothing here imports MPI or PETSc."""
