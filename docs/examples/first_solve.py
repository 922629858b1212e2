"""Solve one problem and store it. Runs with or without mpirun."""

from mpi4py import MPI

import lcmpi

parameters = lcmpi.Parameters(K=11, Nperp=4)
solution = lcmpi.run(parameters, MPI.COMM_WORLD, output="first.h5", overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"g = {solution.summary['g']:.6f}")
    print(f"the bosons carry {solution.observables().momentum_fractions['B']:.4f} of the momentum")
