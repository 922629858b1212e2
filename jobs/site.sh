# Your cluster's settings. Every SLURM script here reads this file, and no other needs editing.
# Remove the # from the lines that you need.

# The modules that provide MPI, a complex PETSc and SLEPc, and HDF5:
# module load openmpi petsc-complex slepc-complex hdf5-parallel python

# What starts the ranks, if not mpirun. The scripts add -n.
# LCMPI_LAUNCHER="srun --mpi=pmix"

# For jobs/submit.sh, which passes them to sbatch:
# LCMPI_ACCOUNT=my-project
# LCMPI_PARTITION=compute

# How often a job may requeue itself at its time limit, if not 20 times:
# LCMPI_MAX_REQUEUES=50

# The virtual environment, if it is not .venv in the checkout:
# LCMPI_VENV=$HOME/venvs/lcmpi
